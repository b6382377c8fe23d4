"""Reading a store, from any process, while it is being written."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from framestore.layout import Layout
from framestore.records import encode_state, load_state, scan_records
from framestore.segment import Segment, StoredFrame, read_entry, read_index, scan_segment
from station.ranges import RangeSet
from station.runtime.disk import Disk

_BATCH_BYTES = 1_000_000
_PAGE_BYTES = 4096
_SKIPS_BETWEEN_LISTINGS = 30


class Position(NamedTuple):
    """A place in a store: a segment's number, and a byte offset in that segment."""

    segment: int = 0
    offset: int = 0


class FrameReader:
    """Reads a store's frames by order of arrival or by data time, skipping any damage."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        self.layout = Layout(disk, folder)
        self.damaged_segments: set[int] = set()
        self._sealed: dict[int, Segment] = {}

    def after(self, position: Position) -> tuple[list[StoredFrame], Position]:
        """Return the next batch of frames in order of arrival, and the position after it.

        The batch is empty at the end of the store.
        """
        frames, end, _ = self._batch(position)
        if frames:
            return frames, end
        # Listed before reading again: a segment that has a successor has stopped growing.
        numbers = [number for number in self.layout.segment_numbers() if number >= position.segment]
        for number in numbers:
            start = position if number == position.segment else Position(number)
            frames, position, has_junk = self._batch(start)
            if frames:
                break
            if has_junk and number != numbers[-1]:
                self._report_damage(number)
        return frames, position

    def _batch(self, start: Position) -> tuple[list[StoredFrame], Position, bool]:
        """Read frames from one segment, and return them with the position after them.

        The third value tells whether there were only bytes that make no frame, or none so far.
        """
        for size in (_BATCH_BYTES, -1):
            data = self.layout.disk.read(self.layout.segment(start.segment), start.offset, size)
            if records := [each for each in scan_records(data) if each.is_frame]:
                end = records[-1].offset + records[-1].size
                if end != sum(record.size for record in records):
                    self._report_damage(start.segment)
                frames = list(map(StoredFrame.decode, records))
                return frames, Position(start.segment, start.offset + end), False
            if len(data) < _BATCH_BYTES:
                break
        return [], start, bool(data)

    def __iter__(self) -> Iterator[StoredFrame]:
        frames, position = self.after(Position())
        while frames:
            yield from frames
            frames, position = self.after(position)

    def times_ns(self) -> RangeSet:
        """Return the spans of data time that the stored frames cover."""
        whole = Segment(0)
        for number in self.layout.segment_numbers():
            contents = read_index(self.layout, number) or scan_segment(self.layout, number)
            whole.include(contents.entries)
        return whole.times_ns

    def between(self, start_ns: int, end_ns: int) -> Iterator[StoredFrame]:
        """Return the frames that overlap a span of data time, in order of that time."""
        numbers = self.layout.segment_numbers()
        self._sealed = {each: self._sealed[each] for each in numbers if each in self._sealed}
        found = []
        for number in numbers:
            known = self._sealed.get(number)
            if known is not None and not known.times_ns.overlaps(start_ns, end_ns):
                continue
            contents = read_index(self.layout, number)
            if contents is None:
                contents = scan_segment(self.layout, number)
            elif known is None:
                self._sealed[number] = Segment(number).include(contents.entries)
            found += [
                (entry.start_ns, number, entry)
                for entry in contents.entries
                if entry.start_ns < end_ns and start_ns < entry.end_ns
            ]
        return filter(None, (read_entry(self.layout, number, e) for _, number, e in sorted(found)))

    def _report_damage(self, number: int) -> None:
        """Note damage in memory only: a reader without a cursor changes nothing on disk."""
        self.damaged_segments.add(number)


class Cursor(FrameReader):
    """A named reader that the store waits for, and that takes up where it last saved."""

    def __init__(self, disk: Disk, folder: Path, name: str) -> None:
        super().__init__(disk, folder)
        self._path = self.layout.cursors / name
        saved = load_state(disk, self._path)
        self.position = Position(*saved.get("position", ()))
        self.saved_notes: dict[str, Any] = saved.get("notes", {})
        self._saved = self.position, self.saved_notes
        self._skips_left = 0

    def force_listing(self) -> None:
        """Make the next `read` list the segments, so that it misses nothing."""
        self._skips_left = 0

    def read(self) -> list[StoredFrame]:
        """Return the next batch of frames and move past it. It is empty if nothing is new."""
        if self._skips_left and self._looks_unchanged():
            self._skips_left -= 1
            return []
        frames, self.position = self.after(self.position)
        self._skips_left = _SKIPS_BETWEEN_LISTINGS
        return frames

    def _looks_unchanged(self) -> bool:
        """Tell from file sizes alone whether nothing is new, which saves listing a long folder.

        It can be wrong after failed writes, so it is trusted only a few times in a row.
        """
        layout, (number, offset) = self.layout, self.position
        size = layout.disk.size
        return size(layout.segment(number)) == offset > 0 and not (
            size(layout.index(number)) or size(layout.segment(number + 1))
        )

    def save(self, notes: dict[str, Any]) -> None:
        """Store the position durably, with the reader's own `notes`.

        Call it once all that was read has had its effect on disk.
        """
        if (self.position, notes) != self._saved:
            state = encode_state({"position": self.position, "notes": notes})
            # Twice, a page apart: a reader that starts over makes its frames count as unread.
            self.layout.disk.replace(self._path, state + bytes(_PAGE_BYTES) + state)
            self._saved = self.position, notes

    def _report_damage(self, number: int) -> None:
        self.layout.suspect(number)


def cursor_position(layout: Layout, name: str) -> Position:
    """Return where a named cursor last saved, or the start of the store if it never did."""
    return Position(*load_state(layout.disk, layout.cursors / name).get("position", ()))
