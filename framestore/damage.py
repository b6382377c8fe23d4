"""Finding a store's damaged segments, and setting their files aside."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from framestore.layout import Layout
from framestore.records import scan_records
from framestore.segment import Segment

_MAX_DAMAGED_FILES = 16


class Suspects:
    """The segments that may be damaged, as the writer, its readers or scrubbing have found."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._disk = layout, layout.disk
        self._numbers: set[int] = set()
        self._scrubbed: set[int] = set()

    def add(self, number: int) -> None:
        """Note a segment that may be damaged."""
        self._numbers.add(number)

    def scrub(self, sealed: Sequence[Segment]) -> None:
        """Check one more segment, newest first: damage must be found while a second copy exists."""
        unread = [segment for segment in sealed if segment.number not in self._scrubbed]
        if not unread:
            self._scrubbed.clear()
            return
        segment = unread[-1]
        self._scrubbed.add(segment.number)
        records = scan_records(self._disk.read(self._layout.segment(segment.number)))
        if sum(1 for _ in records) < segment.frame_count:
            self.add(segment.number)

    def among(self, segments: Sequence[Segment]) -> Iterator[Segment]:
        """Yield the suspect segments, and forget them once the caller has dealt with them all."""
        notes = self._layout.visible_names(self._layout.suspects)
        self._numbers.update(int(name) for name in notes if name.isdecimal())
        yield from [segment for segment in segments if segment.number in self._numbers]
        self._numbers.clear()
        for name in notes:
            self._disk.remove(self._layout.suspects / name)


def set_aside(layout: Layout, number: int) -> None:
    """Move a segment's file to the folder of damaged ones, which keeps only the latest."""
    disk, path = layout.disk, layout.segment(number)
    disk.remove(layout.index(number))
    with suppress(FileNotFoundError):
        disk.move(path, layout.damaged / path.name)
    for name in disk.names(layout.damaged)[:-_MAX_DAMAGED_FILES]:
        disk.remove(layout.damaged / name)
