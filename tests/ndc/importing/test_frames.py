"""Importing signed frames, with the NDC stopped."""

import json
import shutil
from dataclasses import replace

import pytest

from benchmarks import month_without_link as month
from ndc.alerts import Outbox
from ndc.receiver.core import Ndc
from ndc.sources import Sources
from sim.network.recorded import DirectNdc, RecordedStation, write_store
from station.cd11.data import DataBody, build_data_frame
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.runtime.disk import Disk
from station.times import DAY_NS, MINUTE_NS
from tests.support.builders import FRAME_NS, altered
from tests.support.carried import GROUND, SENSORS, Site, at, louder, received

pytestmark = pytest.mark.slow


def exported(path, frames):
    path.write_bytes(b"".join(frame.raw for frame in frames))
    return path


def test_a_month_that_is_carried_home_gives_what_the_link_would_have(tmp_path, cli):
    # The station runs for a while on some days, across midnight too, and fills the budget.
    starts_ns = [at(0) + day * DAY_NS - 10 * MINUTE_NS for day in (1, 9, 17, 29)]
    spans_ns = [(each, each + 25 * MINUTE_NS) for each in starts_ns]
    station, budget = month.record(tmp_path, spans_ns, 7 * MINUTE_NS), 'budget = "400 kB"'
    linked = received(station.write_ndc(tmp_path / "linked", budget), tmp_path / "buffer")
    site = Site(station.write_ndc(tmp_path / "carried", budget), cli)
    assert site.counts(tmp_path / "buffer") == (6000, 0, 0)
    assert len(month.bulletin_of(linked)) == 16
    for what in month.archive_of, month.report_of, month.bulletin_of:
        assert what(site.settings) == what(linked)
    with Outbox(site.settings.alerts) as ours, Outbox(linked.alerts) as theirs:
        assert ours.messages() == [] != theirs.messages()
    before = site.files(), site.events(), month.report_of(site.settings)
    assert site.counts(tmp_path / "buffer") == (0, 6000, 0)
    assert (site.files(), site.events(), month.report_of(site.settings)) == before


def test_an_outage_is_filled_and_searched_as_if_it_had_never_been(recorded, site, tmp_path):
    frames = list(recorded.frames(at(0), at(1200)))
    whole = received(
        recorded.write_ndc(tmp_path / "linked"), write_store(frames, tmp_path / "buffer")
    )
    with DirectNdc(site.config) as ndc:
        ndc.receive(frames[:30] + frames[75:])
        ndc.wait(1, flush=True)
    assert len(site.events()) == 2
    assert site.counts(tmp_path / "buffer") == (450, 750, 0)
    for what in month.archive_of, month.report_of:
        assert what(site.settings) == what(whole)
    # An event keeps the id that it was given before the outage was filled.
    ours, theirs = (month.bulletin_of(each) for each in (site.settings, whole))
    assert [each[1:] for each in ours] == [each[1:] for each in theirs]
    late = [each.late for each in Sources(site.settings).detections()]
    assert late[:2] + late[-2:] == [False] * 4 and late[2]


def test_imported_frames_neither_answer_for_the_link_nor_count_twice(recorded, site, tmp_path):
    frames = list(recorded.frames(at(0), at(100)))
    site.counts(exported(tmp_path / "a.cd11", frames))
    with DirectNdc(site.config) as ndc:
        numbers = ndc.core.intakes["SPITS"].numbers
        assert not numbers.acknowledged(ndc.provider)
        assert ndc.status().stations[0].latest_time is None
        assert Sources(site.settings).history(site.settings.stations[0]).latest() == {}
        ndc.receive(frames)
        assert numbers.acknowledged(ndc.provider).size == 10
    assert month.report_of(site.settings)["stations"][0]["signatures"]["frames"]["verified"] == 10


def test_only_what_the_link_would_accept_is_archived(recorded, site, tmp_path):
    frames = list(recorded.frames(at(0), at(40)))
    stranger = RecordedStation(tmp_path / "thief", "SPITS", SENSORS, GROUND)
    frames[1] = Frame.parse(altered(frames[1].raw, 500))
    (frames[2],) = stranger.frames(at(20), at(30))
    subframes = DataBody.decode(frames[3].body).subframes
    frames[3] = build_data_frame("SPITS", 1, at(30), FRAME_NS, subframes, None)
    assert site.counts(exported(tmp_path / "a.cd11", frames), status=1) == (10, 0, 30)
    for words in "signature is wrong", "no certificate", "frame is not signed":
        assert words in site.problems
    assert {(t.stats.npts, t.stats.mseed.dataquality) for t in site.archive()} == {(200, "D")}


def test_frames_without_any_signature_are_marked_as_unsigned(site, tmp_path):
    subframes = [Subframe.build(block, None) for block in GROUND(at(0), at(10))]
    frame = build_data_frame("SPITS", 1, at(0), FRAME_NS, subframes, None)
    assert site.take(exported(tmp_path / "a.cd11", [frame]))["samples_unsigned"] == 1000
    assert {trace.stats.mseed.dataquality for trace in site.archive()} == {"R"}


def test_other_signed_samples_for_a_held_time_are_reported_and_replace_nothing(
    recorded, site, tmp_path
):
    site.counts(exported(tmp_path / "a.cd11", recorded.frames(at(0), at(30))))
    before = site.files()
    other = RecordedStation(tmp_path / "s", "SPITS", SENSORS, louder(GROUND, at(0), 3))
    other.keys = recorded.keys
    path = exported(tmp_path / "b.cd11", other.frames(at(20), at(30)))
    result = site.take(path, status=1)
    assert (result["samples_conflicting"], "both are kept" in result["problems"][0]) == (1000, True)
    assert sum(map(len, site.archive())) == 4000
    for name, data in before.items():
        assert all(data[n : n + 512] in name.read_bytes() for n in range(0, len(data), 512))
    assert site.counts(path) == (0, 10, 0)


def test_a_lost_archive_comes_back_from_the_same_disk(recorded, site, tmp_path):
    store = write_store(recorded.frames(at(0), at(600)), tmp_path / "buffer")
    site.config.write_text(site.config.read_text() + 'budget = "100 kB"')
    site.counts(store)
    before = month.archive_of(site.settings)
    shutil.rmtree(site.settings.archive)
    imported, held, _ = site.counts(store)
    assert imported + held == 600 > held
    assert month.archive_of(site.settings) == before


def test_damage_in_a_carried_store_is_named_and_the_rest_is_taken(recorded, site, tmp_path):
    store = write_store(recorded.frames(at(0), at(400)), tmp_path / "site" / "buffer", 10**6)
    (tmp_path / "site" / "notes.txt").write_text("Cold.")
    first, second, *_ = sorted(store.glob("segments/*.frames"))
    first.write_bytes(b"\0" * 100 + first.read_bytes()[100:])
    second.unlink()
    imported, _, _ = site.counts(tmp_path / "site", status=1)
    assert 200 < imported < 390
    assert f"{first}: 1 of its frames" in site.problems and str(second) in site.problems


def test_frames_that_are_still_to_be_forwarded_are_not_pushed_out(recorded, site, tmp_path, cli):
    forward = 'budget = "100 kB"\n[[station.forward]]\nname = "IDC"\nroutes = ["127.0.0.1:9"]'
    site.config.write_text(site.config.read_text() + forward)
    store = write_store(recorded.frames(at(0), at(1200)), tmp_path / "buffer")
    assert "yet to be forwarded" in cli("import", site.config, store, status=2).stderr
    (checked,) = json.loads(cli("frames", "check", site.config, "--json").stdout)["stores"]
    assert checked["outages"] == [] and checked["frames"] > 10
    site.config.write_text(site.config.read_text().replace("100 kB", "1 MB"))
    imported, held, refused = site.counts(store)
    assert (imported + held, held, refused) == (1200, 10 * checked["frames"], 0)
    assert len(site.events()) == 4
    settings = Site(site.config, cli).settings
    ndc = Ndc(settings, Trust.load(settings.trust), Disk(), lambda: 0)
    assert ndc.status().stations[0].destinations[0].frames_waiting == 120
    ndc.close()


def test_a_signed_factor_that_the_inventory_contradicts_is_reported(recorded, site, tmp_path):
    site.list_sensors([replace(s, nm_per_count=10 * s.nm_per_count) for s in SENSORS])
    assert site.counts(exported(tmp_path / "a.cd11", recorded.frames(at(0), at(10))), status=1)[0]
    assert "is signed with 0.01821 nm per count, and the inventory has 0.1821" in site.problems
