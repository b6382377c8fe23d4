"""Old days leave the archive and the catalogue only if asked to, and a full disk is foreseen."""

import shutil

import pytest

from ndc.monitoring.snapshot import Snapshots
from ndc.sources import Sources
from sim.ground import GroundMotion, SimulatedEvent
from sim.network.recorded import DirectNdc, RecordedStation
from station.times import DAY_NS
from tests.support.carried import SENSORS, Site, at

pytestmark = pytest.mark.slow

DAY_S = 86_400
QUAKES = [SimulatedEvent(at(day * DAY_S + 100), 120, 100, 30) for day in range(4)]
RETENTION = "[retention]\narchive_days = 1\ncatalogue_days = 2\n"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    ground = GroundMotion(SENSORS, 1, QUAKES).blocks
    return RecordedStation(tmp_path_factory.mktemp("station"), "SPITS", SENSORS, ground)


def days_kept(site):
    times_ns = [trace.stats.starttime.ns for trace in site.archive()]
    kinds = (
        times_ns,
        [d.time_ns for d in site.detections()],
        [e.origin.time_ns for e in site.events()],
    )
    return [sorted({(each - at(0)) // DAY_NS for each in kind}) for kind in kinds]


def receive(recorded, site, days):
    with DirectNdc(site.config) as ndc:
        for day in days:
            ndc.receive(recorded.frames(at(day * DAY_S), at(day * DAY_S + 180), 30))
        for _ in range(4):
            ndc.wait(601)
        return ndc.status().stations[0].archive


def test_nothing_is_removed_by_default(recorded, tmp_path, cli):
    receive(recorded, site := Site(recorded.write_ndc(tmp_path), cli), range(4))
    assert days_kept(site) == [[0, 1, 2, 3]] * 3


def test_old_days_go_without_being_taken_for_a_loss(recorded, tmp_path, cli):
    site = Site(recorded.write_ndc(tmp_path, RETENTION), cli)
    assert receive(recorded, site, range(4)).problems == {}
    assert days_kept(site) == [[2, 3], [1, 2, 3], [1, 2, 3]]
    assert receive(recorded, site, []).problems == {}
    assert days_kept(site)[0] == [2, 3]
    history = Sources(site.settings).uptime(site.settings.stations[0], at(0), at(4 * DAY_S))
    assert history.up.range_count == 4
    cli("ndc", "rebuild", site.config)
    assert days_kept(site) == [[2, 3], [1, 2, 3], [1, 2, 3]]


def test_a_backup_tells_days_that_have_expired_from_days_that_are_lost(recorded, tmp_path, cli):
    site = Site(recorded.write_ndc(tmp_path / "ndc", RETENTION), cli)
    receive(recorded, site, [0, 1])
    cli("backup", site.config, tmp_path / "backups")
    receive(recorded, site, [2])
    assert days_kept(site)[0] == [1, 2]
    cli("backup", site.config, tmp_path / "backups")
    (lost := min(site.files())).unlink()
    told = cli("backup", site.config, tmp_path / "backups", status=1)
    assert f"{lost}: has gone" in told.stdout + told.stderr


def test_one_wrong_clock_removes_nothing(recorded, tmp_path, cli):
    site = Site(recorded.write_ndc(tmp_path, RETENTION), cli)
    receive(recorded, site, [0, 1])
    with DirectNdc(site.config, at(999 * DAY_S)) as ndc:
        ndc.wait(601)
    with DirectNdc(site.config, at(DAY_S + 999)) as ndc:
        for frame in recorded.frames(at(3 * DAY_S), at(3 * DAY_S + 180), 30):
            ndc.core.intakes["SPITS"].take(frame)
        ndc.wait(601, flush=True)
        ndc.wait(601)
    assert days_kept(site) == [[0, 1, 3]] * 3


@pytest.mark.parametrize(
    ("days_free", "more", "words"),
    [
        (9.5, "", "full within 10 days"),
        (20, "", None),
        (9.5, "[retention]\narchive_days = 5\n", None),
    ],
)
def test_the_disk_is_known_to_fill_some_days_before(
    recorded, tmp_path, cli, monkeypatch, days_free, more, words
):
    settings = f'budget = "100 kB"\n[services]\nmin_free_disk = 0\n{more}'
    site = Site(recorded.write_ndc(tmp_path, settings), cli)
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(900), 60))
        free_bytes = days_free * sum(map(len, site.files().values())) * DAY_S / 900
        usage = shutil.disk_usage(tmp_path)._replace(free=round(free_bytes))
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        disk = Snapshots(Sources(site.settings), 0).assess(ndc.status(), ndc.now_ns).disk
    assert (bool(disk.level), (words or "free") in disk.text) == (bool(words), True)
