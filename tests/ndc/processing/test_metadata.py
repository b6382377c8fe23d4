"""An inventory that is changed, broken or wrong under a running NDC, and reprocessing after it."""

import json
import re
import shutil
from dataclasses import replace
from fractions import Fraction

import pytest
from obspy.clients.fdsn import Client

from ndc.alerts import Outbox
from ndc.catalogue.detections import Catalogue
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.snapshot import Snapshots
from ndc.reprocessing import Reprocessing
from ndc.serving.autodrm import answer
from ndc.serving.web.server import WebServer
from ndc.sources import Sources
from sim.bench import free_address
from sim.network.recorded import DirectNdc
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.status import ChannelStatus, Flag
from station.times import iso
from tests.support.carried import GROUND, SENSORS, Site, at, louder, recorded_station, swapped
from tests.support.event_builders import forget_detections
from tests.support.waiting import background_loop

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return recorded_station(tmp_path_factory.mktemp("station"))


@pytest.fixture
def site(recorded, tmp_path, cli):
    return Site(recorded.write_ndc(tmp_path, "[services]\nmin_free_disk = 0\n"), cli)


def alarms(ndc):
    """The subjects of all alarms so far, after one more review."""
    ndc.wait(20)
    snapshot = Snapshots(Sources(ndc.settings), ndc.now_ns).assess(ndc.status(), ndc.now_ns)
    with AlarmOutbox(ndc.settings.alerts) as outbox:
        StationAlarms(outbox, lambda *_: None).review(snapshot)
        return [each.subject for each in outbox.messages() if each.topic == "alarm"]


def faults(ndc):
    ndc.wait(20)
    return ndc.status().stations[0].detector.metadata_faults


def first(**changes):
    return [replace(SENSORS[0], **changes), *SENSORS[1:]]


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        (
            first(nm_per_count=0.18213),
            "is signed with 0.01821 nm per count, and the inventory has 0.1821",
        ),
        (first(rate_hz=Fraction(40)), "comes at 20 Hz, and the inventory has 40"),
        (first(end_ns=at(-10)), "has no epoch in the inventory at the time of its data"),
        (SENSORS[1:], "is not in the inventory"),
        (first(channel=replace(SENSORS[0].channel, location="00")), "is not in the inventory"),
        (
            first(channel=replace(SENSORS[0].channel, network="IM")),
            "is in the inventory under network 'IM'",
        ),
    ],
)
def test_data_that_disagrees_with_its_metadata_raises_an_alarm(recorded, site, sensors, words):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(20)))
        assert (alarms(ndc), faults(ndc)) == ([], [])
        site.list_sensors(sensors)
        (subject,) = alarms(ndc)
        assert subject.partition("; the data from")[0] == f"SPITS: metadata: NO.SPB1..HHZ {words}"
        site.list_sensors(SENSORS)
        assert faults(ndc) == []
        assert ndc.status().stations[0].detector.latest_problem.startswith("no longer so: ")


def test_under_another_network_code_data_and_metadata_are_still_served_alike(recorded, site, cli):
    site.config.write_text(site.config.read_text().replace('"NO"', '"IM"'))
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(200)))
        (subject,) = alarms(ndc)
    assert "inventory has network 'NO' and the configuration 'IM'" in subject
    served = Sources(ndc.settings).metadata(ndc.settings.stations[0]).document
    assert served.get_contents()["channels"] == [trace.id for trace in site.archive()]
    assert len(site.detections()) == 2


def test_a_broken_file_leaves_the_last_good_one_in_force_across_a_restart(recorded, site, cli):
    path = site.folder / "stations.xml"
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(200)))
        good = path.read_bytes()
        path.write_bytes(good[:3000])
        (subject,) = alarms(ndc)
        assert str(path) in subject and "last good version stays in force" in subject
    with DirectNdc(site.config, ndc.now_ns) as ndc:
        ndc.receive(recorded.frames(at(200), at(500)))
        assert alarms(ndc) == [subject]
        assert len(Sources(site.settings).sensors(site.settings.stations[0])) == len(SENSORS)
        assert [each.amplitude_nm > 0 for each in site.detections()] == [True] * 4
        # Whoever gives a command is there to mend the file.
        assert str(path) in cli("ndc", "reprocess", site.config, status=2).stderr
        path.write_bytes(good)
        assert faults(ndc) == []


@pytest.mark.parametrize("is_running", [True, False])
def test_a_late_correction_is_flagged_and_reprocessed_though_its_frames_are_gone(
    tmp_path, cli, is_running
):
    station = recorded_station(tmp_path / "station", louder(GROUND, at(300), 10))
    station.sensors = [replace(each, nm_per_count=None) for each in SENSORS]
    site = Site(station.write_ndc(tmp_path / "ndc", 'budget = "100 kB"'), cli)
    site.list_sensors(SENSORS)
    with DirectNdc(site.config) as ndc:
        ndc.receive(station.frames(at(0), at(1000)))
        assert ndc.core.intakes["SPITS"].store.times_ns().lowest > at(500)
        before, sizes = site.events(), [each.amplitude_nm for each in site.detections()]
        if is_running:
            site.list_sensors(swapped(at(300), 10))
            assert "from 2025-11-01T00:05:00 to 2025-11-01T00:16:40 was searched" in faults(ndc)[0]
    site.list_sensors(swapped(at(300), 10))
    for command in "bulletin", "preflight":
        told = cli(command, site.config, status=0)
        assert "metadata that have changed" in " ".join((told.stdout + told.stderr).split())
    (done,) = json.loads(cli("ndc", "reprocess", site.config, "--json").stdout)["stations"]
    assert done["problems"] == []
    after = site.events()
    assert [each.id for each in after] == [each.id for each in before]
    assert after[0].origin == before[0].origin and after[1].revision == before[1].revision + 1
    changes = [
        new.magnitude.value - old.magnitude.value for old, new in zip(before, after, strict=True)
    ]
    assert changes == pytest.approx([0, -1, -1], abs=0.011)
    # The step in the noise was an arrival, and is none under the right metadata.
    right = [each.amplitude_nm for each in site.detections()]
    assert right == pytest.approx(sizes[:2] + [each / 10 for each in sizes[-4:]], rel=0.02)
    with DirectNdc(site.config, ndc.now_ns) as ndc:
        ndc.receive(station.frames(at(1000), at(1100)))
        assert faults(ndc) == []
        assert site.events()[:3] == after
    assert "No result is known" in cli("ndc", "reprocess", site.config).stderr


def test_a_move_changes_the_bulletin_and_corrects_no_other_time(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(600)))
    before = site.events()
    site.list_sensors([replace(each, latitude_deg=each.latitude_deg - 1) for each in SENSORS])
    cli("ndc", "reprocess", site.config, "--start", iso(at(300)), "--end", iso(at(600)))
    after = site.events()
    assert [each.id for each in after] == [each.id for each in before]
    assert after[1].origin.latitude_deg == pytest.approx(before[1].origin.latitude_deg - 1, abs=0.1)
    with Outbox(site.settings.alerts) as outbox:
        assert all(each.revision > 1 for each in outbox.messages() if each.posted_ns > at(700))


def test_an_arrival_that_moves_across_the_end_of_the_range_is_kept(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(300)))
    p, s = site.detections()
    with Catalogue(site.settings.catalogue) as catalogue:
        forget_detections(catalogue, "SPITS", s.time_ns, at(300))
        catalogue.add("SPITS", [replace(s, time_ns=s.time_ns - 10**8)])
    cli("ndc", "reprocess", site.config, "--end", iso(s.time_ns - 10**7))
    assert site.detections() == [p, s]


def test_a_change_during_a_search_is_not_taken_as_dealt_with(recorded, site):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(300)))
        begun = Reprocessing(site.settings, site.settings.stations, Disk())
        site.list_sensors(first(latitude_deg=78.18))
        ndc.wait(20)
    begun.search({"SPITS": RangeSet([(at(0), at(300))])}, lambda *_: None)
    outstanding = Reprocessing(site.settings, site.settings.stations, Disk()).outstanding_ns()
    assert list(outstanding["SPITS"]) == [(at(0), at(300))]


def test_data_that_wrong_metadata_left_unsearched_is_remembered(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(100)))
        site.list_sensors([replace(each, end_ns=at(-10)) for each in SENSORS])
        ndc.wait(10)
        ndc.receive(recorded.frames(at(100), at(300)))
        site.list_sensors(SENSORS)
        assert "from 2025-11-01T00:01:40 to 2025-11-01T00:05:00 was searched" in faults(ndc)[0]
    assert site.detections() == []
    cli("ndc", "reprocess", site.config)
    assert len(site.events()) == 1


def test_a_false_arrival_at_the_end_of_the_data_is_withdrawn(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(300)))
    before = site.detections()
    with Catalogue(site.settings.catalogue) as catalogue:
        catalogue.add("SPITS", [replace(before[0], time_ns=at(293))])
    cli("ndc", "reprocess", site.config, "--start", "2025-01-01")
    # Kernels that were just compiled and those from the cache differ in a sum's last bit.
    assert site.detections() == [
        replace(each, snr=pytest.approx(each.snr, 1e-4)) for each in before
    ]


def test_after_a_new_network_code_a_rebuild_tells_of_the_old_files(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(60)))
    site.config.write_text(site.config.read_text().replace('"NO"', '"IM"'))
    assert "earlier network code" in cli("ndc", "rebuild", site.config, status=1).stderr
    shutil.rmtree(site.settings.archive / "2025" / "NO")
    cli("ndc", "rebuild", site.config)


def test_results_without_data_are_kept_and_named(recorded, site, cli):
    with DirectNdc(site.config) as ndc:
        ndc.receive(recorded.frames(at(0), at(300)))
    before = site.detections(), site.events()
    shutil.rmtree(site.settings.archive)
    told = cli("ndc", "reprocess", site.config, "--start", "2025-01-01", status=1).stderr
    assert "are left as they are" in told
    assert (site.detections(), site.events()) == before
    assert "no data" in cli("ndc", "reprocess", site.config, "--end", "2020-01-01", status=1).stderr


@pytest.mark.parametrize(
    ("status", "count"),
    [
        (ChannelStatus(Flag.CLOCK_DIFFERENTIAL, clock_offset_us=2000), 2),
        (ChannelStatus(Flag.CLOCK_DIFFERENTIAL, clock_offset_us=900_000), 0),
        (ChannelStatus(Flag.INPUT_SHORTED), 0),
        (ChannelStatus(Flag.DEAD_CHANNEL), 0),
        (ChannelStatus(Flag.CALIBRATING), 0),
    ],
)
def test_the_archive_is_searched_with_the_status_that_the_frames_had(tmp_path, cli, status, count):
    def flagged(start_ns, end_ns):
        return [replace(block, status=status) for block in GROUND(start_ns, end_ns)]

    station = recorded_station(tmp_path / "station", flagged)
    site = Site(station.write_ndc(tmp_path / "ndc"), cli)
    with DirectNdc(site.config) as ndc:
        ndc.receive(station.frames(at(0), at(250)))
    live = [each.as_json() for each in site.detections()]
    cli("ndc", "reprocess", site.config, "--start", "2025-01-01")
    assert [each.as_json() for each in site.detections()] == live and len(live) == count


def test_every_epoch_that_is_served_has_a_start(site):
    path = site.folder / "stations.xml"
    path.write_text(re.sub(r' startDate="[^"]*"', "", path.read_text()))
    sources = Sources(site.settings)
    request = "BEGIN IMS2.0\nMSG_TYPE REQUEST\nMSG_ID 1 X\nSTATION IMS2.0\nCHANNEL IMS2.0\nSTOP\n"
    lines = b"".join(answer(sources, request).chunks).decode().splitlines()
    rows = [line for line in lines if line.startswith("NO ")]
    assert len(rows) == 11 and all("1900/01/01" in row for row in rows)
    address = free_address()
    with background_loop() as run:
        run(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        (network,) = Client(f"http://{address}").get_stations(level="channel")
    nodes = [network, *network, *(channel for each in network for channel in each)]
    assert {node.start_date.year for node in nodes} == {1900}
