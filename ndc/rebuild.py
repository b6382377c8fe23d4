"""Remaking the archive, the catalogue and the events from the frames.

What is older than the oldest frame held cannot be remade, and is left as it is.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from framestore import FrameReader
from ndc.archive.archiver import Archiver
from ndc.catalogue.detections import Catalogue
from ndc.processing.event_builder import EventBuilder
from ndc.processing.stored_array import WARM_UP_NS, ArrayPlan, StoredArray
from ndc.processing.three_component import ThreeComponentTask
from ndc.receiver.intake import Intake
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.tasks import DETECTOR, EVENTS, TASKS
from station.cd11.trust import Trust
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.process import sole_owner
from station.times import HOUR_NS, SECOND_NS, iso

_SAME_ARRIVAL_NS = 2 * SECOND_NS


@dataclass
class Rebuilt:
    """What a rebuild did for one station."""

    station: str
    frames: int = 0
    samples_added: int = 0
    detections: int = 0
    problems: list[str] = field(default_factory=list)


def rebuild(settings: NdcSettings, disk: Disk, progress: Callable[[str], None]) -> list[Rebuilt]:
    """Remake everything from the frames that are held. The NDC must not be running."""
    plans = [ArrayPlan.read(station) for station in settings.stations]
    trust, results, covered_ns = Trust.load(settings.trust), [], RangeSet()
    with ExitStack() as locks:
        locks.enter_context(sole_owner(settings.store))
        for task in TASKS:
            locks.enter_context(sole_owner(settings.worker_lock(task.name), wait=True))
        for station, plan in zip(settings.stations, plans, strict=True):
            results.append(result := Rebuilt(station.name))
            progress(f"{station.name}: archiving")
            _release_held_back(settings, station, disk, trust)
            times_ns = _rebuild_archive(settings, station, disk, result)
            if EVENTS.reads(station):
                covered_ns |= times_ns
                pairs = ThreeComponentTask(settings, station, disk, Problems(station.name))
                for span_ns in times_ns.pieces(HOUR_NS):
                    pairs.search(*span_ns)
            elif DETECTOR.reads(station) and plan is not None:
                covered_ns |= times_ns
                reader = FrameReader(disk, settings.store_of(station))
                array = StoredArray(station, plan, reader, Problems(station.name))
                with Catalogue(settings.catalogue) as catalogue:
                    _rebuild_catalogue(array, catalogue, times_ns, result, progress)
        if covered_ns:
            progress("forming events")
            _rebuild_events(settings, disk, covered_ns)
    return results


def _rebuild_events(settings: NdcSettings, disk: Disk, times_ns: RangeSet) -> None:
    """Form the events of some spans anew. Those that are found again keep their ids."""
    Catalogue(settings.catalogue).close()
    with closing(EventBuilder(settings, disk, time.time_ns, Problems("events"))) as builder:
        for start_ns, end_ns in times_ns.pieces(HOUR_NS):
            builder.review(start_ns, end_ns, 0, is_rebuilding=True)
        while builder.advance(0, flush=True):
            pass


def _release_held_back(
    settings: NdcSettings, station: StationSettings, disk: Disk, trust: Trust
) -> None:
    intake = Intake(station, disk, settings.store_of(station), trust, time.time_ns)
    while intake.quarantine.is_under_review:
        intake.commit(0)
    intake.close()


def _rebuild_archive(
    settings: NdcSettings, station: StationSettings, disk: Disk, result: Rebuilt
) -> RangeSet:
    """Archive all of a station's frames again, and return the times that they cover."""
    archiver = Archiver(settings, station, disk, Problems(station.name))
    archiver.start_over()
    times_ns = RangeSet()
    while frames := archiver.cursor.read():
        archiver.archive(frames)
        result.frames += len(frames)
        for stored in frames:
            times_ns.add(stored.start_ns, stored.end_ns)
    archiver.finish()
    archiver.checkpoint()
    if missing := archiver.missing_after_rebuild():
        first = min(missing, key=lambda each: each.start_ns)
        result.problems.append(
            "the archive still lacks data whose frames have expired or are damaged; the first "
            f"hole is in {first.channel}, from {iso(first.start_ns)} to {iso(first.end_ns)}"
        )
    archiver.checkpoint()
    result.samples_added = archiver.sample_count
    return times_ns


def _rebuild_catalogue(
    array: StoredArray,
    catalogue: Catalogue,
    times_ns: RangeSet,
    result: Rebuilt,
    progress: Callable[[str], None],
) -> None:
    name, has_detected = result.station, False
    for start_ns, end_ns in times_ns.pieces(HOUR_NS):
        progress(f"{name}: detecting from {iso(start_ns)}")
        found = array.detect(start_ns, end_ns)
        if found is None:
            if kept := catalogue.detections(name, start_ns, end_ns):
                result.problems.append(
                    f"from {iso(start_ns)} the inventory's channels make no array, so "
                    f"{len(kept)} earlier detections are left as they are"
                )
            continue
        has_detected = True
        were_late = RangeSet(
            (time_ns - _SAME_ARRIVAL_NS, time_ns + _SAME_ARRIVAL_NS)
            for entry in catalogue.detections(name, start_ns, end_ns)
            if entry.late and (time_ns := entry.detection.time_ns)
        )
        # An earlier run may have been warmed up by frames that have expired since.
        catalogue.remove(name, max(start_ns, times_ns.lowest + WARM_UP_NS), end_ns)
        catalogue.add(name, [each for each in found if each.time_ns in were_late], late=True)
        catalogue.add(name, found)
        result.detections += len(found)
    if times_ns and not has_detected and not result.problems:
        result.problems.append("the inventory's channels make no array in any of the frames")
