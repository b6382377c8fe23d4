"""What the archiver's cursor has put into the archive, so that a restored archive is noticed.

A backup that copies file by file may hold a cursor that is newer than the day files. So the cursor
notes how long each file was, and from which segment on the frames went into it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ndc.archive.sds import DayKey, SdsWriter, day_file_path, format_day_key, parse_day_key
from station.runtime.disk import Disk

_MAX_FILES = 4000


class FileNote(NamedTuple):
    """One day file as it was at the last checkpoint."""

    size_bytes: int
    first_segment: int
    last_segment: int
    was_unsorted: bool
    """Whether it has ever been, in which case a copy of it may lack its marker."""


class WrittenFiles:
    """The day files that the frames which are still held have gone into."""

    def __init__(self, disk: Disk, root: Path, saved: Mapping[str, Sequence[int]]) -> None:
        self._disk, self._root = disk, root
        self.notes: dict[DayKey, FileNote] = {}
        for name, (size_bytes, first, last, was_unsorted) in saved.items():
            self.notes[parse_day_key(name)] = FileNote(size_bytes, first, last, bool(was_unsorted))

    def as_json(self) -> dict[str, list[int]]:
        """Return the notes in the form that is saved with the cursor."""
        return {format_day_key(key): list(map(int, note)) for key, note in self.notes.items()}

    def _size(self, key: DayKey) -> int:
        return self._disk.size(day_file_path(self._root, *key))

    def sorted_bytes(self, key: DayKey) -> int:
        """Return how much of a file's beginning is known to be in order, whatever its marker."""
        note = self.notes.get(key)
        return 0 if note is None or note.was_unsorted else note.size_bytes

    def in_doubt(self) -> list[DayKey]:
        """Return the files of which a part is not known to be in order."""
        return [key for key in self.notes if self._size(key) > self.sorted_bytes(key)]

    def short(self) -> list[DayKey]:
        """Return the files that hold less than was noted."""
        return [key for key, note in self.notes.items() if self._size(key) < note.size_bytes]

    def update(self, sds: SdsWriter, first_segment: int, last_segment: int) -> list[DayKey]:
        """Note the files written since the last call, and return those that have lost some."""
        short = []
        for key, file in sds.touched.items():
            old = self.notes.pop(key, FileNote(0, first_segment, 0, False))
            if (size_bytes := self._size(key)) < old.size_bytes + file.appended_bytes:
                short.append(key)
            was_unsorted, file.appended_bytes = old.was_unsorted or file.was_unsorted, 0
            first = min(old.first_segment, first_segment)
            self.notes[key] = FileNote(size_bytes, first, last_segment, was_unsorted)
        return short

    def forget_before(self, segment: int) -> None:
        """Drop the files whose frames have all expired, and the oldest if there are too many."""
        kept = [each for each in self.notes.items() if each[1].last_segment >= segment]
        self.notes = dict(kept[-_MAX_FILES:])
