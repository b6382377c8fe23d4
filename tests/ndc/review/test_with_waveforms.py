"""Reviews at an NDC with waveforms: marks, magnitudes, templates, late data and backups."""

import json
import shutil
from dataclasses import replace

import pytest

from arraystation.backup.create import back_up
from arraystation.cli.common.configs import load_ndc
from ndc.catalogue.detections import Catalogue
from ndc.sources import Sources
from sim.ground import GroundMotion
from sim.network.recorded import DirectNdc
from station import InputError
from station.status import ChannelStatus, Flag
from tests.support.analysts import Analyst, review_service
from tests.support.backups import backup
from tests.support.carried import GROUND, SENSORS, Site, at, bulletin_of, recorded_station
from tests.support.field_builders import write_blocks

pytestmark = pytest.mark.slow


def repeating(start_ns, end_ns):
    """The same five minutes, with their earthquake, from whenever they are asked for."""
    blocks = GROUND(at(0), at(0) + end_ns - start_ns)
    return [replace(each, start_ns=start_ns) for each in blocks]


@pytest.fixture
def ndc(tmp_path):
    station = recorded_station(tmp_path, repeating)
    with DirectNdc(config := station.write_ndc(tmp_path / "ndc")) as ndc:
        ndc.station, ndc.config = station, config
        ndc.receive(station.frames(at(0), at(300)))
        ndc.wait(1, flush=True)
        (event,) = bulletin_of(ndc.settings)
        ndc.anna = Analyst(review_service(ndc.settings), event.id)
        yield ndc


def test_a_pick_says_whether_its_data_is_authentic(ndc, cli, tmp_path):
    Site(ndc.config, cli).take(write_blocks(GROUND(at(300), at(600)), tmp_path / "flash.mseed"))
    signed, imported = bulletin_of(ndc.settings)
    waveforms = review_service(ndc.settings).waveforms

    def faults(event):
        return waveforms.faults_at(event.arrivals[0].onset, event.origin.time_ns)

    assert faults(signed) == [] and faults(imported)[0] == "unsigned"


def test_a_magnitude_follows_the_origin_and_can_be_left_out(ndc):
    before = ndc.anna.draft.event.magnitude.value
    farther = ndc.anna.move("SPITS", 1.9, "SL").do("locate").draft.event.magnitude.value
    assert before < farther < before + 0.3
    event = (
        ndc.anna.do("reading", station="SPITS", kind="ML", is_used=False).do("locate").draft.event
    )
    assert event.magnitude is None and "left out" in dict(event.missing_magnitudes)["ML"]
    ndc.anna.do("reading", station="SPITS", kind="ML", is_used=True)
    assert ndc.anna.draft.event.magnitude.value == farther


def test_a_rejection_tells_of_the_events_template(ndc):
    ndc.anna.do("accept").do("template", band=[2, 8])
    assert "template stays in use for SPITS" in ndc.anna.do("reject").said


def test_the_running_detector_takes_up_a_template_and_so_does_reprocessing(ndc, cli):
    def repeats():
        with Catalogue(ndc.settings.catalogue, read_only=True) as catalogue:
            return [each for each in catalogue.repeats("SPITS") if each.coefficient > 0.99]

    ndc.anna.do("accept").do("template", band=(2, 8)).do("template", band=(2, 6))
    assert f"2 to 6 Hz, for SPITS ({len(SENSORS)} channels)" in ndc.anna.said
    ndc.receive(ndc.station.frames(at(300), at(600)))
    ndc.wait(1, flush=True)
    (repeat,) = repeats()
    assert (repeat.template, round((repeat.time_ns - at(0)) / 1e9)) == (ndc.anna.id, 448)
    assert repeat.magnitude == pytest.approx(ndc.anna.draft.event.magnitude.value, abs=0.05)
    cli("ndc", "reprocess", ndc.config, "--start", "2025-11-01", "--end", "2025-11-02")
    assert len(repeats()) == 2


def test_waveforms_that_come_after_a_review_flag_it_even_without_a_detection(tmp_path):
    station = recorded_station(tmp_path, GroundMotion(SENSORS, 1).blocks)
    with DirectNdc(station.write_ndc(tmp_path / "ndc")) as ndc:
        frames = list(station.frames(at(0), at(300)))
        ndc.receive(frames[:12] + frames[20:])
        service = review_service(ndc.settings)
        made = Analyst(service, service.begin(at(150), "anna"))
        made.do("add", station="SPITS", time=at(150) / 1e9, phase="P")
        made.do("add", station="SPITS", time=at(162) / 1e9, phase="S")
        found = {
            "backazimuth_deg": 9,
            "backazimuth_error_deg": 1,
            "slowness_s_km": 0.16,
            "slowness_error_s_km": 0.01,
        }
        made.do("change", pick=1, direction=found).do("locate").do("accept")
        for late, expected in [([], []), (frames[12:20], ["waveforms from SPITS"])]:
            ndc.receive(late)
            ndc.wait(1, flush=True)
            with Sources(ndc.settings).bulletin() as bulletin:
                assert [what for _, what in bulletin.flagged()] == expected


def test_a_backup_has_the_reviews_and_a_restore_keeps_newer_ones(ndc, cli, tmp_path):
    def restored(*words):
        outcome = json.loads(cli("restore", tmp_path / "backups", *words, "--json").stdout)
        (event,) = json.loads(cli("bulletin", outcome["config"], "--json").stdout)["events"]
        return [each["text"] for each in event["review"]["comments"]]

    ndc.anna.do("comment", text="old").do("accept").do("template")
    backup(ndc.config, tmp_path / "backups")
    ndc.anna.do("comment", text="new").do("accept")
    assert restored("--to", tmp_path / "other") == ["old"]
    assert (tmp_path / "other/reviewed-templates/SPITS/templates.csv").exists()
    for path in ndc.config.parent.glob("reviews.sqlite*"):
        shutil.copy(path, tmp_path / "other")
    assert restored("--to", tmp_path / "other") == ["old", "new"]
    for path in tmp_path.glob("other/reviews.sqlite*"):
        path.write_bytes(b"rubbish" * 1000)
    assert restored("--to", tmp_path / "other") == ["old"]


def test_data_from_an_open_vault_is_not_authentic_even_when_its_frames_have_gone(tmp_path):
    def opened(start_ns, end_ns):
        status = ChannelStatus(Flag.VAULT_OPEN, start_ns)
        blocks, site = GROUND(start_ns, end_ns), SENSORS[0].channel.site
        return [replace(b, status=status) if b.channel.site == site else b for b in blocks]

    station = recorded_station(tmp_path, opened)
    with DirectNdc(station.write_ndc(tmp_path / "ndc")) as ndc:
        ndc.receive(station.frames(at(0), at(300)))
        ndc.wait(1, flush=True)
    (event,) = bulletin_of(ndc.settings)

    def faults():
        waveforms = review_service(ndc.settings).waveforms
        return waveforms.faults_at(event.arrivals[0].onset, event.origin.time_ns)

    (fault,) = faults()
    assert fault.startswith("tampered with on ")
    (segments,) = ndc.settings.store.glob("stations/*/segments")
    for path in segments.iterdir():
        path.unlink()
    assert fault in faults()


def test_a_magnitude_whose_data_comes_late_flags_the_event_and_is_measured_on_accepting(tmp_path):
    station = recorded_station(tmp_path, GROUND)
    with DirectNdc(station.write_ndc(tmp_path / "ndc")) as ndc:
        for second in range(0, 300, 10):
            ndc.receive(station.frames(at(second), at(second + 10)))
            ndc.wait(1)
            if events := bulletin_of(ndc.settings):
                break
        anna = Analyst(review_service(ndc.settings), events[0].id)
        # From further off, the window of its S waves has not closed yet.
        anna.do("change", pick=anna.pick("SPITS", "SL").id, time=at(second + 9) / 1e9)
        assert anna.do("locate").do("accept").state.latest.event.magnitude is None
        ndc.receive(station.frames(at(second + 10), at(400)))
        ndc.wait(1, flush=True)
        with Sources(ndc.settings).bulletin() as bulletin:
            assert [event.id for event, _ in bulletin.flagged()] == [anna.id]
        assert "it has ML" in anna.do("accept").said
        assert anna.state.latest.event.magnitude.kind == "ML"


def test_lost_reviews_are_not_made_anew_and_every_backup_says_so(ndc, cli, tmp_path):
    ndc.anna.do("reject").service.store.close()
    ndc.wait(1)
    for path in ndc.config.parent.glob("reviews.sqlite*"):
        path.unlink()
    with pytest.raises(InputError, match="lacks the reviews"):
        review_service(ndc.settings).state(ndc.anna.id, "anna")
    assert not ndc.settings.review.file.exists()
    for _ in range(2):
        outcome = back_up(ndc.config, load_ndc, tmp_path / "backups", False, 3)
        assert any("lacks the reviews" in each for each in outcome.problems)
