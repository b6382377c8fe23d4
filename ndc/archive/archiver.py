"""The task that turns a station's frames into day files, and into its history."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from framestore import StoredFrame
from framestore.outages import Outage
from framestore.reader import Position
from ndc.archive import imported_samples
from ndc.archive.history.writer import HistoryWriter
from ndc.archive.imported_samples import ImportedSamples
from ndc.archive.missing import MissingData
from ndc.archive.retention import ArchiveRetention, files_of_day, remove_files
from ndc.archive.sds import DayKey, SdsWriter, day_file_path, exact_runs
from ndc.archive.written_files import WrittenFiles
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import StoreConsumer, accepted_blocks
from ndc.workers.tasks import ARCHIVE
from station.cd11.verdicts import Verdict
from station.formats.miniseed import RecordQuality
from station.ranges import RangeSet
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import DAY_NS, LATEST_NS, SECOND_NS, iso

_TIDY_EVERY_NS = 30 * SECOND_NS

_Rated = list[tuple[SampleBlock, RecordQuality]]


class Archiver(StoreConsumer):
    """Writes one station's accepted samples to the SDS archive, and keeps its history."""

    def __init__(
        self,
        settings: NdcSettings,
        station: StationSettings,
        disk: Disk,
        problems: Problems,
        wall_clock: Callable[[], int] = time.time_ns,
    ) -> None:
        super().__init__(ARCHIVE, settings, station, disk, problems)
        self._disk, self._root = disk, settings.archive
        notes = self.cursor.saved_notes
        self.history_writer = HistoryWriter(disk, settings.store_of(station), station, notes)
        self._written = WrittenFiles(disk, settings.archive, notes.get("files", {}))
        self._missing = MissingData(self.cursor.layout, settings.archive, self.history_writer)
        self._checkpoint_segment = self.cursor.position.segment
        self._day_to_check: int | None = notes.get("day_to_check")
        """After a refill, the latest day that may still lack something."""
        self._imported = ImportedSamples(disk, settings.store_of(station))
        self._batch: int = notes.get(imported_samples.NOTE, 0)
        """The number of the last batch of imported samples that has been archived."""
        self._is_awaited = False
        """Whether an import waits to see the next checkpoint."""
        self._retention = ArchiveRetention(settings, self.history_writer, wall_clock, notes)
        self.rebuilt_from_ns: int | None = None
        """In a rebuild, the end of the days that have expired, if any have."""
        self.sds = self._open_archive()
        self.sample_count = 0
        self._tidy_timer = Every(_TIDY_EVERY_NS)
        # Not if the cursor is lost, is older than the frames, or is from the release 0.1.0.
        has_notes_of_all = (
            "files" in notes and self._checkpoint_segment in self.cursor.layout.segment_numbers()
        )
        if not has_notes_of_all and (day := self._missing.latest_day_with_any()) is not None:
            self._refill_everything(day)
        elif short := self._written.short():
            self._refill(short)
        elif behind := self.history_writer.days_behind():
            self._read_again([key for key in self._written.notes if key[1] in behind])

    def _open_archive(self) -> SdsWriter:
        written, name = self._written, self.station.name
        sds = SdsWriter(self._disk, self._root, name, self.problems, written.sorted_bytes)
        for key in written.in_doubt():
            sds.open(*key)
        return sds

    def _refill(self, short: list[DayKey]) -> None:
        """Go back to the first frames of some day files, which hold less than was put there."""
        first = day_file_path(self._root, *short[0])
        self.problems.report(
            "restored",
            f"{len(short)} day files hold less than was written to them, as after a restore, among "
            f"them {first}; they are being filled again from the frames",
        )
        self._check_afterwards(
            max(day for _, day in short),
            min(self._written.notes[key].first_segment for key in short),
        )
        self._read_again(short)

    def _refill_everything(self, day: int) -> None:
        """Go back to the oldest frame, since a day lacks data and no note says from where."""
        message = f"the archive lacks data of {iso(day * DAY_NS)[:10]}, as after a restore"
        self.problems.report("restored", f"{message}; it is being filled again from the frames")
        self._check_afterwards(day, 0)
        self._written.notes.clear()
        self._go_back(0)

    def _check_afterwards(self, day: int, first_segment: int) -> None:
        """Have a day checked after the refill, if some of the frames that it needs have expired."""
        oldest = min(self.cursor.layout.segment_numbers(), default=None)
        if oldest is None or (oldest > 1 and oldest >= first_segment):
            self._day_to_check = max(day, self._day_to_check or day)

    def _read_again(self, keys: list[DayKey]) -> None:
        if keys:
            self._go_back(min(self._written.notes.pop(key).first_segment for key in keys))

    def _go_back(self, segment: int) -> None:
        self.cursor.position = min(self.cursor.position, Position(segment))
        self._checkpoint_segment, self._batch = self.cursor.position.segment, 0
        self.cursor.force_listing()
        self.sds = self._open_archive()
        self.checkpoint()

    def start_over(self) -> None:
        """Go back to the oldest frame, to rebuild. Records with a damaged time are then dropped."""
        self._written.notes.clear()
        self._go_back(0)
        self.sds.rebuilt_ns = self.cursor.times_ns()
        self.rebuilt_from_ns = self._retention.removed_until_ns()

    def missing_after_rebuild(self) -> list[Outage]:
        """Return what the archive still lacks, in the days of the frames and those just before."""
        days = [day for _, day in self._written.notes] or self.history_writer.day_numbers()
        self._day_to_check, missing = max(days, default=None), []
        while self._day_to_check is not None:
            missing += self._record_what_is_missing(self._day_to_check)
        return missing

    def _record_what_is_missing(self, day: int) -> list[Outage]:
        """Return what a day lacks after a refill, record what is lost, and choose the next day."""
        missing = list(self._missing.of_day(day))
        if has_lost := self._missing.record_outages(missing):
            self.problems.report(
                "loss",
                f"the archive lacks data of {iso(day * DAY_NS)[:10]} whose frames have expired; it "
                "is recorded as an outage, and a newer backup or the station may still hold it",
            )
        # Days whose frames are held are whole again, and say nothing about the days before them.
        is_refilled = any(each == day for _, each in self._written.notes)
        earlier = [each for each in self.history_writer.day_numbers() if each < day]
        self._day_to_check = earlier[-1] if earlier and (has_lost or is_refilled) else None
        return missing

    def step(self, now_ns: int) -> bool:
        """Archive the next frames, and return whether there were any."""
        frames = self.cursor.read()
        self.archive(frames)
        if not frames and self.archive_imported() is not None:
            return True
        if not frames and self._is_awaited:
            self.checkpoint()
        if not frames and (day := self._retention.due_day(now_ns)) is not None:
            self._expire(day)
        if not frames and self._day_to_check is not None:
            self._record_what_is_missing(self._day_to_check)
            return True
        if self._tidy_timer.is_due(now_ns):
            self.sds.tidy()
        return bool(frames)

    def archive(self, frames: Sequence[StoredFrame]) -> None:
        """Add frames to the history, and their accepted samples to the day files."""
        for stored in frames:
            self.history_writer.note(stored)
            self._is_awaited |= stored.is_imported
        rated, linked = [], []
        for stored in frames:
            for block, verdict in accepted_blocks(stored, self.station, self.problems):
                rated.append((block, RecordQuality.of(block, verdict is Verdict.VERIFIED)))
                if self._batch and verdict is Verdict.VERIFIED and not stored.is_imported:
                    linked.append(rated[-1])
        for run, _ in exact_runs(linked):
            self._prefer_signed(run)
        self.sample_count += self.sds.write(self._unexpired(rated))

    def _prefer_signed(self, run: SampleBlock) -> None:
        """Let signed samples from the link take the place of imported ones that differ."""
        for part in filter(self.history_writer.is_imported, run.split(DAY_NS)):
            file = self.sds.open(*(key := (part.channel, part.start_ns // DAY_NS)))
            if file.give_way(part):
                self._written.note_shortened(key, file)
                self.history_writer.note_superseded(part)
                self.problems.report(
                    "conflict",
                    f"{part.channel} from {iso(part.start_ns)[:19]}: the signed samples differ "
                    f"from imported ones, which are moved to {self._root / '.set-aside'}",
                )

    def _unexpired(self, rated: _Rated) -> _Rated:
        """Leave out, in a rebuild, the days that are too old to be kept."""
        if (kept_from_ns := self.rebuilt_from_ns) is None:
            return rated
        parts = ((block.between(kept_from_ns, LATEST_NS), quality) for block, quality in rated)
        return [each for each in parts if len(each[0])]

    def archive_imported(self) -> RangeSet | None:
        """Fill gaps from the next batch of imported samples, and return its times if there is one.

        Call it when the frames have been read, so that signed data comes first.
        """
        if (number := self._imported.following(self._batch)) is None:
            return None
        blocks, is_whole = self._imported.read(number)
        if not is_whole:
            path = self._imported.path(number)
            self.problems.report("damage", f"{path} is damaged; import its data again")
        for block in blocks:
            self.history_writer.note_imported(block)
        rated = [(block, RecordQuality.of(block, is_verified=False)) for block in blocks]
        self.sample_count += self.sds.write(self._unexpired(rated), only_gaps=True)
        self._batch, self._is_awaited = number, True
        return RangeSet((block.start_ns, block.end_ns) for block in blocks)

    def _expire(self, day: int) -> None:
        """Remove a day's files, once nothing that is saved would take that for a loss."""
        self.finish()
        self.checkpoint()
        if keys := files_of_day(self.history_writer, day):
            self.history_writer.note_expired(day)
            for key in keys:
                self._written.notes.pop(key, None)
            self.checkpoint()
            if remove_files(self._disk, self._root, keys):
                logger.info(
                    "%s: the archive's day %s has expired",
                    self.station.name,
                    iso(day * DAY_NS)[:10],
                )
            self.sds = self._open_archive()
        self._retention.note_removed(day)

    def finish(self) -> None:
        """Sort every day file that is out of order."""
        self.sds.tidy(everything=True)

    def checkpoint(self) -> None:
        """Sync the day files, and then save the history and the cursor."""
        segments = self._checkpoint_segment, self.cursor.position.segment
        self._retention.note_written(day for _, day in self.sds.touched)
        short = self._written.update(self.sds, *segments)
        self.sds.sync()
        if short and not self.sds.rebuilt_ns:
            self._refill(short)
            return
        self._checkpoint_segment = self.cursor.position.segment
        self._written.forget_before(min(self.cursor.layout.segment_numbers(), default=0))
        notes = {"files": self._written.as_json(), "day_to_check": self._day_to_check}
        progress = {imported_samples.NOTE: self._batch} | self._retention.as_notes()
        self.cursor.save(self.history_writer.save() | notes | progress)
        self._is_awaited = False

    def close(self) -> None:
        """Save the work and sort the day files before an orderly stop."""
        self.checkpoint()
        self.finish()

    def progress(self) -> dict[str, Any]:
        """Return the number of samples archived since the start, for the status."""
        return {"samples_archived": self.sample_count}
