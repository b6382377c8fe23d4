"""Remaking the archive from the frames and the imported samples, and the results from the archive.

What is older than the oldest of those cannot be remade, and is left as it is.
"""

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from ndc.archive.archiver import Archiver
from ndc.archive.history.writer import HistoryWriter
from ndc.archive.retention import files_of_day
from ndc.archive.sds import day_file_path
from ndc.receiver.intake import Intake
from ndc.reprocessing import Progress, Reprocessing
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.tasks import TASKS
from station.cd11.trust import Trust
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.process import sole_owner
from station.times import DAY_NS, iso


@dataclass
class Rebuilt:
    """What a rebuild did for one station."""

    station: str
    frames: int = 0
    samples_added: int = 0
    detections: int = 0
    problems: list[str] = field(default_factory=list)


def rebuild(settings: NdcSettings, disk: Disk, progress: Progress) -> list[Rebuilt]:
    """Remake everything from the data that the stores hold. The NDC must not be running."""
    reprocessing = Reprocessing(settings, settings.stations, disk)
    trust, results, spans_ns = Trust.load(settings.trust), {}, {}
    with ExitStack() as locks:
        locks.enter_context(sole_owner(settings.store))
        for task in TASKS:  # The workers of a killed NDC may still be saving.
            with sole_owner(settings.worker_lock(task.name), wait=True):
                pass
        for number, station in enumerate(settings.stations):
            progress("archiving", number, len(settings.stations))
            results[station.name] = result = Rebuilt(station.name)
            _release_held_back(settings, station, disk, trust)
            spans_ns[station.name] = _rebuild_archive(settings, station, disk, result)
        progress("archiving", len(settings.stations), len(settings.stations))
        if any(station.inventory for station in settings.stations):
            for each in reprocessing.search(spans_ns, progress):
                results[each.station].detections = each.detections
                results[each.station].problems += each.problems
                if spans_ns[each.station] and not (each.hours or each.problems):
                    text = "the inventory's channels make no array in any of the frames"
                    results[each.station].problems.append(text)
    return list(results.values())


def _under_other_networks(
    settings: NdcSettings, station: StationSettings, history: HistoryWriter, times_ns: RangeSet
) -> Path | None:
    """Return a day file of some times that the station wrote under another network code."""
    days = (
        day for day in history.day_numbers() if times_ns.overlaps(day * DAY_NS, (day + 1) * DAY_NS)
    )
    keys = (key for day in days for key in files_of_day(history, day))
    paths = (
        day_file_path(settings.archive, channel, day)
        for channel, day in keys
        if channel.network != station.network_of(channel.site)
    )
    return next(filter(Path.exists, paths), None)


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
    """Archive a station's frames and imported samples again, and return their times."""
    archiver = Archiver(settings, station, disk, Problems(station.name))
    archiver.start_over()
    times_ns = RangeSet()
    while frames := archiver.cursor.read():
        archiver.archive(frames)
        result.frames += len(frames)
        for stored in frames:
            times_ns.add(stored.start_ns, stored.end_ns)
    while (imported_ns := archiver.archive_imported()) is not None:
        times_ns |= imported_ns
    if archiver.rebuilt_from_ns is not None:
        times_ns.remove(-(2**63), archiver.rebuilt_from_ns)
    archiver.finish()
    archiver.checkpoint()
    if missing := archiver.missing_after_rebuild():
        first = min(missing, key=lambda each: each.start_ns)
        result.problems.append(
            "the archive still lacks data whose frames have expired or are damaged; the first "
            f"hole is in {first.channel}, from {iso(first.start_ns)} to {iso(first.end_ns)}"
        )
    archiver.checkpoint()
    if old := _under_other_networks(settings, station, archiver.history_writer, times_ns):
        result.problems.append(
            f"the archive also holds this data under its earlier network code, as in {old}; both "
            "are served until you move the old files away"
        )
    result.samples_added = archiver.sample_count
    return times_ns
