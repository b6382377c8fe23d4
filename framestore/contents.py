"""What the writer of a store knows to be in it, and finding a frame there by its id."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from framestore.damage import Suspects
from framestore.frame_ids import frame_id
from framestore.layout import Layout
from framestore.segment import (
    IndexEntry,
    Segment,
    StoredFrame,
    read_entry,
    read_index,
    scan_segment,
    write_index,
)
from framestore.state import StoreState
from station.cd11.frame import Frame
from station.errors import reason
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems


class StoreContents:
    """A store's segments and the ids of their frames, which `FrameStore` keeps up to date."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        self.layout = Layout(disk, folder)
        self.problems = Problems(str(folder))
        self.state = StoreState(self.layout)
        self.held = RangeSet()
        """The ids of the frames that are safely on disk."""
        self.segments: list[Segment] = []
        self._disk = disk
        self._growing: Segment | None = None
        self._growing_entries: list[IndexEntry] = []
        self._unsynced_count = 0
        self._suspects = Suspects(self.layout)
        self._earlier_times: tuple[list[Segment], RangeSet] = [], RangeSet()
        self._sealed_entries = lru_cache(maxsize=4)(self._load_entries)
        numbers = self.layout.segment_numbers(even_if_missing=True)
        for number in numbers:
            self._open_segment(number)
        self._recount()
        self._last_number = max(numbers, default=0)

    def _open_segment(self, number: int) -> None:
        path = self.layout.segment(number)
        try:
            contents = read_index(self.layout, number)
            if contents is None:
                contents = scan_segment(self.layout, number)
                # A killed process leaves frames that can be read but are not yet on the disk.
                with suppress(OSError):
                    self._disk.sync(path)
                    write_index(self.layout, number, contents)
            is_damaged = contents.damaged_bytes > contents.torn_bytes
            size = self._disk.size(path)
            if contents.size != size or is_damaged:
                self._suspects.add(number)
        except OSError as error:
            self.problems.report("unreadable", f"{path.name}: {reason(error)}; left out")
            return
        beyond = (each for each in contents.entries if each.offset + each.size > size)
        cut_off = RangeSet((each.id, each.id + 1) for each in beyond)
        self.segments.append(Segment(number, cut_off=cut_off).include(contents.entries))

    @property
    def expired(self) -> RangeSet:
        """The ids of the frames that were delivered, and have since been removed."""
        return self.state.expired

    @property
    def used_bytes(self) -> int:
        """The size of all the segments together."""
        return sum(segment.size for segment in self.segments)

    def listed_ids(self) -> RangeSet:
        """Return the ids in all segments, with those of damaged frames that await salvage."""
        return RangeSet(span for segment in self.segments for span in segment.ids)

    def times_ns(self) -> RangeSet:
        """Return the spans of data time that the stored frames cover."""
        # Asked for with every status, and only the last of a thousand segments changes.
        if (earlier := self.segments[:-1]) != self._earlier_times[0]:
            self._earlier_times = earlier, RangeSet(s for each in earlier for s in each.times_ns)
        latest_ns = self.segments[-1].times_ns if self.segments else RangeSet()
        return self._earlier_times[1] | latest_ns

    def between(self, start_ns: int, end_ns: int) -> tuple[RangeSet, RangeSet]:
        """Return the ids of the frames that overlap a span of data time, and the times of those."""
        ids, times_ns = RangeSet(), RangeSet()
        for segment in self.segments:
            if not segment.times_ns.overlaps(start_ns, end_ns):
                continue
            if start_ns <= segment.times_ns.lowest and segment.times_ns.highest < end_ns:
                ids, times_ns = ids | segment.ids, times_ns | segment.times_ns
                continue
            for entry in self._entries(segment):
                if entry.start_ns < end_ns and start_ns < entry.end_ns:
                    ids.add(entry.id, entry.id + 1)
                    times_ns.add(entry.start_ns, entry.end_ns)
        return ids & self.held, times_ns

    def _recount(self) -> None:
        self.held = RangeSet(span for each in self.segments for span in each.ids - each.cut_off)
        for entry in self._growing_entries[len(self._growing_entries) - self._unsynced_count :]:
            self.held.remove(entry.id, entry.id + 1)

    def unindexed(self) -> list[IndexEntry]:
        """Return the entries of the growing segment, of whose frames no index tells yet."""
        return list(self._growing_entries) if self._growing else []

    def read(self, identity: int) -> bytes | None:
        """Return the bytes of the frame with this id, or None if it is gone or damaged."""
        stored = self.load(identity)
        return stored.frame.raw if stored else None

    def load(self, identity: int) -> StoredFrame | None:
        """Return the latest sound copy of a frame. Without one, it no longer counts as held."""
        for segment, entry in self._find(identity):
            with suppress(OSError):
                if stored := read_entry(self.layout, segment.number, entry):
                    return stored
            self._suspects.add(segment.number)
        self.held.remove(identity, identity + 1)
        return None

    def contains(self, frame: Frame, run: int = 0) -> bool:
        """Tell whether this very frame is stored in a run, going by its signed bytes.

        A number alone proves nothing, since it may have been used for other data. Nor does another
        CRC: anyone can turn an ECDSA signature into a second valid one.
        """
        identity = frame_id(run, frame.sequence)
        if not (crcs := [entry.crc for _, entry in self._find(identity)]):
            return False
        if frame.crc in crcs:
            return True
        known = self.load(identity)
        return known is not None and known.frame.signed_bytes == frame.signed_bytes

    def has_id(self, identity: int) -> bool:
        """Tell whether a frame has this id, even one that is not synced yet or has expired."""
        is_new = self._growing is not None and identity in self._growing.ids
        return is_new or identity in self.held or identity in self.expired

    def _find(self, identity: int) -> Iterator[tuple[Segment, IndexEntry]]:
        candidates = self.segments if identity in self.held else self.segments[-1:]
        for segment in reversed(candidates):
            if identity in segment.ids:
                entries = reversed(self._entries(segment))
                yield from ((segment, entry) for entry in entries if entry.id == identity)

    def _entries(self, segment: Segment) -> list[IndexEntry]:
        if segment is self._growing:
            return self._growing_entries
        return self._sealed_entries(segment.number)

    def _load_entries(self, number: int) -> list[IndexEntry]:
        with suppress(OSError):
            if contents := read_index(self.layout, number):
                return contents.entries
            self._suspects.add(number)
            return scan_segment(self.layout, number).entries
        return []
