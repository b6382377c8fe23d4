"""Detection on frames in any order, and the rebuild."""

import shutil
from dataclasses import replace
from functools import cache, partial

import pytest

from ndc.archive.archiver import Archiver
from ndc.catalogue.detections import Catalogue
from ndc.processing.array_detection import ArrayDetectionTask
from ndc.processing.stored_array import ArrayPlan
from ndc.rebuild import rebuild
from ndc.receiver.core import Ndc
from ndc.settings import NdcSettings
from ndc.workers.restarting import RestartingTask
from sim.ground import GroundMotion, SimulatedEvent
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.times import DAY_NS, SECOND_NS
from tests.support.builders import FRAME_NS, at
from tests.support.event_builders import forget_detections
from tests.support.field_builders import write_blocks

SENSORS = [sensor for sensor in spits_sensors() if sensor.is_vertical]
EVENTS = [
    SimulatedEvent(at(second), 40 * number, 100, 12)
    for number, second in enumerate([95, 338, 611, 825])
]
ONSETS = sorted(time for event in EVENTS for time in (event.p_time_ns, event.s_time_ns))
GROUND = GroundMotion(SENSORS, 3, EVENTS).blocks(at(0), at(1000))


@cache
def subframes_of(number, shift_ns):
    blocks = (each.between(at(10 * number), at(10 * number + 10)) for each in GROUND)
    return tuple(Subframe.build(replace(b, start_ns=b.start_ns + shift_ns), None) for b in blocks)


class Centre:
    def __init__(self, folder, **keys):
        write_sensors(SENSORS, folder / "stations.xml")
        (folder / "trust").mkdir()
        station = {
            "name": "SPITS",
            "network": "NO",
            "inventory": "stations.xml",
            "accept": ["unsigned"],
        }
        self.settings = NdcSettings.model_validate(
            {"station": [station | keys]}, context={"folder": folder}
        )
        self.ndc = Ndc(self.settings, Trust([]), Disk(), lambda: 0)
        self.catalogue = Catalogue(self.settings.catalogue)
        self.now_ns = self.sequence = 0
        self.restart()

    def restart(self):
        (station,) = self.settings.stations
        plan = ArrayPlan.read(station)
        self.task = RestartingTask(
            "w", partial(ArrayDetectionTask, self.settings, station, plan, Disk())
        )

    def send(self, numbers, rows=slice(None), shift_ns=0):
        for number in numbers:
            start_ns, subframes = at(10 * number), subframes_of(number, shift_ns)[rows]
            self.sequence += 1
            frame = build_data_frame(
                "SPITS", self.sequence, start_ns + shift_ns, FRAME_NS, subframes, None
            )
            self.ndc.intakes["SPITS"].take(frame)
            self.wait(5)

    def wait(self, seconds):
        self.now_ns += seconds * SECOND_NS
        self.ndc.step(self.now_ns)
        while self.task.step(self.now_ns):
            pass

    def lateness(self, onsets=ONSETS):
        """Of each arrival, once there is exactly one detection for each."""
        assert self.task.problems.latest is None
        entries = self.catalogue.detections()
        assert [e.detection.time_ns / SECOND_NS for e in entries] == pytest.approx(
            [time_ns / SECOND_NS for time_ns in onsets], abs=0.7
        )
        return [entry.late for entry in entries]


@pytest.fixture
def centre(tmp_path):
    centre = Centre(tmp_path)
    yield centre
    centre.catalogue.close()


def test_live_frames_give_each_arrival_without_waiting(centre):
    centre.send(range(12))
    assert centre.lateness(ONSETS[:2]) == [False] * 2
    centre.send(range(12, 100))
    assert centre.lateness() == [False] * 8


@pytest.mark.parametrize("backfill", [range(20, 70), range(69, 19, -1)])
def test_backfill_is_detected_once_and_marked_late(centre, backfill):
    centre.send([*range(20), *range(70, 80), *backfill, *range(80, 100)])
    centre.wait(30)
    assert centre.lateness() == [False] * 2 + [True] * 4 + [False] * 2


def test_an_arrival_at_the_very_edge_of_an_outage(centre):
    centre.send([*range(34), *range(61, 100), *range(34, 61)])
    centre.wait(30)
    assert len(centre.lateness()) == 8


def test_one_late_site_neither_delays_nor_repeats_detections(centre):
    centre.send(range(20))
    centre.send(range(20, 50), rows=slice(1, None))
    assert centre.lateness(ONSETS[:4]) == [False] * 4
    centre.send(range(20, 50), rows=slice(1))
    centre.send(range(50, 100))
    centre.wait(30)
    assert centre.lateness() == [False] * 8


@pytest.mark.parametrize("checkpoint", [True, False])
def test_restarts_lose_and_repeat_nothing(centre, checkpoint):
    for numbers in [range(10), range(10, 34), range(34, 35), range(35, 62), range(62, 100)]:
        centre.send(numbers)
        if checkpoint:
            centre.task.close()
        centre.restart()
    assert centre.lateness() == [False] * 8


@pytest.mark.parametrize("kept", [0, 2])
def test_a_catalogue_that_is_older_than_the_cursor_is_filled_again(centre, kept):
    centre.send(range(100))
    centre.task.close()
    forget_detections(centre.catalogue, "SPITS", ONSETS[kept] - SECOND_NS, at(1000))
    centre.restart()
    centre.wait(30)
    assert "as after a restore" in centre.task.problems.latest
    centre.task.problems.latest = None
    assert centre.lateness() == [False] * kept + [True] * (8 - kept)


def test_frames_from_a_wrong_future_do_not_end_live_detection(centre):
    centre.send(range(2), shift_ns=300 * DAY_NS)
    centre.send(range(100))
    centre.wait(30)
    assert centre.lateness()[-2:] == [False] * 2


def test_rebuild_remakes_the_archive_and_the_catalogue(centre):
    settings = centre.settings
    centre.send([*range(20), *range(70, 100), *range(20, 70)])
    centre.wait(30)
    archiver = RestartingTask("a", partial(Archiver, settings, settings.stations[0], Disk()))
    while archiver.step(0, flush=True):
        pass
    lateness = centre.lateness()
    assert rebuild(settings, Disk(), lambda *_: None)[0].samples_added == 0
    assert centre.lateness() == lateness
    shutil.rmtree(settings.archive)
    forget_detections(centre.catalogue, "SPITS", at(0), at(1000))
    assert rebuild(settings, Disk(), lambda *_: None)[0].samples_added == 9 * 80_000
    assert len(centre.lateness()) == 8


def test_a_wrong_inventory_is_named_and_costs_no_detection(centre):
    centre.send(range(15))
    others = [replace(s, channel=replace(s.channel, site=f"X{n}")) for n, s in enumerate(SENSORS)]
    write_sensors(others, centre.settings.stations[0].inventory)
    assert "left as they are" in rebuild(centre.settings, Disk(), lambda *_: None)[0].problems[0]
    assert len(centre.catalogue.detections()) == 2
    centre.restart()
    centre.send(range(15, 50))
    assert "nothing is detected" in centre.task.problems.latest


def test_a_catalogue_that_is_deleted_under_the_detector_is_begun_anew(centre):
    centre.send(range(15))
    for path in centre.settings.catalogue.parent.glob("catalogue*"):
        path.unlink()
    centre.send(range(15, 40))
    with Catalogue(centre.settings.catalogue, read_only=True) as catalogue:
        assert len(catalogue.detections()) == 2


def test_templates_are_sought_in_live_and_back_filled_data_across_a_restart(tmp_path):
    table = "file,low_hz,high_hz\n"
    for name, second in [("early", 94), ("late", 337)]:
        write_blocks([b.between(at(second), at(second + 20)) for b in GROUND], tmp_path / name)
        table += f"{name},2,8\n"
    (tmp_path / "templates.csv").write_text(table)
    centre = Centre(tmp_path, templates=".")

    def found():
        repeats = centre.catalogue.repeats("SPITS")
        return [(each.template, each.time_ns) for each in repeats if not each.rejected_for]

    centre.send([*range(8), *range(28, 48)])
    assert found() == [("late", at(337))]
    centre.send(range(8, 28))
    centre.restart()
    centre.wait(5)
    centre.wait(100)
    assert found() == [("early", at(94)), ("late", at(337))]


def test_an_arrival_just_after_an_outage_is_found_however_soon_the_back_fill_ends(centre):
    centre.send([*range(20), 33, 34])
    centre.send(range(20, 33))
    centre.wait(30)
    centre.send(range(35, 45))
    assert centre.lateness(ONSETS[:4])[:3] == [False, False, True]


@pytest.mark.parametrize("first_lost, pause_s", [(3, 0), (60, 150)])
def test_an_arrival_just_after_an_outage_is_found_if_the_back_fill_cannot_wait_for_live_data(
    centre, first_lost, pause_s
):
    centre.send([*range(first_lost), 82, *range(81, first_lost - 1, -1)])
    centre.wait(pause_s)
    centre.send(range(83, 100))
    centre.wait(30)
    assert len(centre.lateness()) == 8
