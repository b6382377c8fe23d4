"""The one writer of a store.

It never appends to a file that an earlier run, or a failed write, may have left torn: it starts
a new segment. So nothing is ever truncated, and a position never changes its meaning.
"""

import errno
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from framestore.budget import Budget
from framestore.contents import StoreContents
from framestore.damage import set_aside
from framestore.outages import Outage, OutageLog
from framestore.reader import cursor_position
from framestore.segment import (
    IndexEntry,
    Segment,
    SegmentContents,
    StoredFrame,
    read_entry,
    scan_segment,
    write_index,
)
from station.errors import reason
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import PartStatus
from station.times import SECOND_NS


class StoreStatus(PartStatus):
    """How much a store holds."""

    frames: int
    seconds_held: int
    bytes: int
    budget_bytes: int


class FrameStore(StoreContents):
    """The writer of a store: it appends frames, expires them by budget and salvages damage."""

    def __init__(self, disk: Disk, folder: Path, budget_bytes: int) -> None:
        """Open whatever is in the folder, even on a disk that cannot be written."""
        super().__init__(disk, folder)
        self.outages = OutageLog(disk, folder)
        self.is_needed: Callable[[Segment], bool] = lambda segment: True
        """Whether a segment has yet to reach someone. The store's owner sets this."""
        self.before_loss: Callable[[Segment], None] = lambda segment: None
        """Is shown each undelivered segment that would go. An OSError refuses the new frame."""
        self.before_expiry: Callable[[Segment], None] = lambda segment: None
        """Is shown each delivered segment while it can still be read."""
        self.budget = Budget(budget_bytes, self.state.ceiling_bytes)
        self.salvage_count = 0
        self._about_to_expire = RangeSet()
        # A reader may have got further than a store that was restored from a backup.
        cursors = self.layout.visible_names(self.layout.cursors)
        reached = [cursor_position(self.layout, name).segment for name in cursors]
        self._last_number = max([self._last_number, *reached])

    def status(self) -> StoreStatus:
        """Return how much the store holds, and the problems that it has met."""
        return StoreStatus(
            frames=self.held.size,
            seconds_held=self.times_ns().size // SECOND_NS,
            bytes=self.used_bytes,
            budget_bytes=self.budget.limit_bytes,
            **self.problems.summary(),
        )

    def add(self, stored: StoredFrame) -> None:
        """Append a frame, expiring delivered segments if the disk is full.

        The frame counts as held after the next `sync`. After an OSError it is not stored.
        """
        record = stored.encode()
        while True:
            try:
                self._append(stored, record)
                return
            except OSError as error:
                self._abandon_growing()
                if not self.free_space(error):
                    raise

    def _append(self, stored: StoredFrame, record: bytes) -> None:
        if self._growing is None or self._growing.size >= self.budget.segment_bytes:
            self._start_segment()
        assert self._growing is not None
        if stored.run:
            self.layout.mark_format(2)
        self._disk.append(self.layout.segment(self._growing.number), record)
        entry = IndexEntry.of(stored, self._growing.size, len(record))
        self._growing.include([entry])
        self._growing_entries.append(entry)
        self._unsynced_count += 1

    def sync(self) -> None:
        """Make the added frames durable, and count them as held.

        After an OSError, the frames added since the last sync are not stored.
        """
        if not self._unsynced_count or self._growing is None:
            return
        entries = self._growing_entries
        first, self._unsynced_count = len(entries) - self._unsynced_count, 0
        try:
            self._disk.sync(self.layout.segment(self._growing.number))
        except OSError:
            del entries[first:]
            self.segments[-1] = self._growing = Segment(self._growing.number).include(entries)
            self._abandon_growing()
            raise
        for entry in entries[first:]:
            self.held.add(entry.id, entry.id + 1)

    def _start_segment(self) -> None:
        self._seal_growing()
        self.layout.mark_format()
        for segment in self.budget.make_room(self.segments, self.is_needed):
            self._expire(segment)
        self._save_state()
        self._last_number += 1
        self._disk.replace(self.layout.segment(self._last_number), b"")
        self._growing, self._growing_entries = Segment(self._last_number), []
        self.segments.append(self._growing)
        self._look_ahead()

    def _seal_growing(self) -> None:
        self.sync()
        if (segment := self._growing) is None:
            return
        self._growing = None
        if not segment.frame_count:
            self._remove(segment)
            return
        size = self._disk.size(self.layout.segment(segment.number))
        write_index(self.layout, segment.number, SegmentContents(self._growing_entries, size))

    def _abandon_growing(self) -> None:
        with suppress(OSError):
            self._seal_growing()
        self._growing = None

    def free_space(self, error: OSError) -> bool:
        """Expire one delivered segment if the error is a full disk, and tell whether one went.

        This is for a disk that fills before the budget does. No undelivered segment is given up.
        """
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            return False
        for segment in self.segments:
            if segment is not self._growing and not self.is_needed(segment):
                with suppress(OSError):
                    self._expire(segment)
                    return True
        return False

    def _expire(self, segment: Segment) -> None:
        if self.is_needed(segment):
            self.before_loss(segment)
            # The index goes first, so that a disk which refuses all changes records no loss.
            self._disk.remove(self.layout.index(segment.number))
            self._record_loss(segment.times_ns, "the buffer was full")
            self._remove(segment)
            return
        self.before_expiry(segment)
        self.state.note_expired(segment.ids - segment.cut_off)
        # Noted before the frames go, or a restart would ask for them again. On a full disk the
        # index makes room for the note, and failing that the frames do.
        self._disk.remove(self.layout.index(segment.number))
        with suppress(OSError):
            self._save_state()
        self._remove(segment)
        with suppress(OSError):
            self._save_state()

    def _remove(self, segment: Segment) -> None:
        # The index goes first, so that one without its segment always means damage.
        self._disk.remove(self.layout.index(segment.number))
        self._disk.remove(self.layout.segment(segment.number))
        self.segments.remove(segment)
        self._recount()

    def _save_state(self) -> None:
        sealed = (each for each in self.segments if each is not self._growing)
        self.state.save(self.budget.ceiling_bytes, list(filter(self.is_needed, sealed)))

    def check_present(self, entries: Iterable[IndexEntry]) -> None:
        """Record the loss of any undelivered frame that `unindexed` gave before a restart."""
        lost_ns = self._undelivered_ns(0, [each for each in entries if not self.has_id(each.id)])
        self._record_new_loss(lost_ns, "a file was damaged")

    def check_segments_present(self) -> None:
        """Record the loss of undelivered segments that have gone together with their indexes."""
        ids, times_ns = self.state.undelivered()
        gone = ids - self.listed_ids() - self.expired
        if not gone or self.problems.counts["unreadable"]:
            return
        if self.is_needed(Segment(0, ids=gone)):
            self._record_new_loss(times_ns - self.times_ns(), "a file has gone")
        with suppress(OSError):
            self._save_state()

    def _record_new_loss(self, times_ns: RangeSet, cause: str) -> None:
        if times_ns:
            known = (
                (each.start_ns, each.end_ns) for each in self.outages.read() if not each.channel
            )
            self._record_loss(times_ns - RangeSet(known), cause)

    def _undelivered_ns(self, number: int, entries: Iterable[IndexEntry]) -> RangeSet:
        """Return the data times of those frames of a segment that have yet to reach someone."""
        needed = (each for each in entries if self.is_needed(Segment(number).include([each])))
        return Segment(number).include(needed).times_ns

    def _record_loss(self, times_ns: RangeSet, cause: str) -> None:
        for start_ns, end_ns in times_ns:
            self.outages.record(Outage(start_ns, end_ns, cause))
        if times_ns:
            lost_s = times_ns.size // SECOND_NS
            self.problems.report("loss", f"{cause}; {lost_s} s of data are recorded as an outage")

    def about_to_expire(self) -> RangeSet:
        """Return the ids of the undelivered frames that a little more data would expire."""
        return self._about_to_expire

    def _look_ahead(self) -> None:
        losing = self.budget.next_to_lose(self.segments, self.is_needed)
        self._about_to_expire = RangeSet(span for segment in losing for span in segment.ids)

    def maintain(self) -> None:
        """Look for damage, and salvage the segments that have any. Call now and then."""
        self.outages.flush()
        self._look_ahead()
        try:
            self._suspects.scrub([each for each in self.segments if each is not self._growing])
            for segment in self._suspects.among(self.segments):
                # Making room for one segment's frames may have expired the next.
                if segment in self.segments:
                    self._salvage(segment)
        except OSError as error:
            self.problems.report("salvage", f"cannot salvage: {reason(error)}; will try again")

    def _salvage(self, segment: Segment) -> None:
        """Copy a damaged segment's good frames to a new one, and set the file aside."""
        if segment is self._growing:
            self._seal_growing()
        number = segment.number
        found = scan_segment(self.layout, number)
        good = Segment(number).include(found.entries)
        if good.frame_count >= segment.frame_count and found.damaged_bytes == found.torn_bytes:
            write_index(self.layout, number, found)
            return
        lost = [e for e in self._entries(segment) if e.id not in good.ids]
        lost_ns = self._undelivered_ns(number, lost)
        # Out of the list first, so that making room for its frames cannot expire it.
        place = self.segments.index(segment)
        self.segments.remove(segment)
        try:
            for entry in found.entries:
                if stored := read_entry(self.layout, number, entry):
                    self.add(stored)
            self.sync()
            set_aside(self.layout, number)
        except OSError:
            self.segments.insert(min(place, max(0, len(self.segments) - 1)), segment)
            raise
        finally:
            self._recount()
        self.salvage_count += 1
        rest = f"{len(lost)} were" if lost else f"whatever {found.damaged_bytes:,} bytes held was"
        self.problems.report(
            "damage",
            f"segment {number} was damaged; {good.frame_count} frames were salvaged, "
            f"{rest} not, and the file is in {self.layout.damaged}",
        )
        self._record_loss(lost_ns, "a file was damaged")
        with suppress(OSError):
            self._save_state()

    def close(self) -> None:
        """Seal the segment that is being written.

        This only saves the next start some reading; a store that is never closed loses nothing.
        """
        self._abandon_growing()
