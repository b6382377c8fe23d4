"""What the archiver's cursor has put into the archive, so that a restored archive is noticed.

A backup that copies file by file may hold a cursor that is newer than the day files. So the cursor
notes how long each file was, which record was its last, and from which segment on the frames went
into it.
"""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ndc.archive.day_file import DayFile
from ndc.archive.sds import DayKey, SdsWriter, day_file_path, format_day_key, parse_day_key
from station.formats.miniseed import RECORD_BYTES
from station.runtime.disk import Disk

_MAX_FILES = 4000


class FileNote(NamedTuple):
    """One day file as it was at the last checkpoint."""

    size_bytes: int
    first_segment: int
    last_segment: int
    was_unsorted: bool
    """Whether it has ever been, in which case a copy of it may lack its marker."""
    last_record_crc: int = 0
    """0 if it is not known."""


class WrittenFiles:
    """The day files that the frames which are still held have gone into."""

    def __init__(self, disk: Disk, root: Path, saved: Mapping[str, Sequence[int]]) -> None:
        self._disk, self._root = disk, root
        self.notes: dict[DayKey, FileNote] = {}
        for name, (size_bytes, first, last, was_unsorted, *crc) in saved.items():
            note = FileNote(size_bytes, first, last, bool(was_unsorted), *crc)
            self.notes[parse_day_key(name)] = note

    def as_json(self) -> dict[str, list[int]]:
        """Return the notes in the form that is saved with the cursor."""
        return {format_day_key(key): list(map(int, note)) for key, note in self.notes.items()}

    def _size(self, key: DayKey) -> int:
        return self._disk.size(day_file_path(self._root, *key))

    def _crc_before(self, key: DayKey, offset: int) -> int:
        path = day_file_path(self._root, *key)
        return zlib.crc32(self._disk.read(path, max(0, offset - RECORD_BYTES), RECORD_BYTES))

    def _has_lost(self, key: DayKey, note: FileNote, appended_bytes: int = 0) -> bool:
        """Tell whether a file is shorter than it should be, or lacks what was its last record."""
        if self._size(key) < note.size_bytes + appended_bytes:
            return True
        if not note.last_record_crc or note.last_record_crc == self._crc_before(
            key, note.size_bytes
        ):
            return False
        # Sorting moves the record.
        data = memoryview(self._disk.read(day_file_path(self._root, *key)))
        records = (data[at : at + RECORD_BYTES] for at in range(0, len(data), RECORD_BYTES))
        return note.last_record_crc not in map(zlib.crc32, records)

    def note_shortened(self, key: DayKey, file: DayFile) -> None:
        """Note that we have taken samples out of a file ourselves."""
        file.appended_bytes = 0
        if key in self.notes:
            self.notes[key] = self.notes[key]._replace(size_bytes=0, last_record_crc=0)

    def sorted_bytes(self, key: DayKey) -> int:
        """Return how much of a file's beginning is known to be in order, whatever its marker."""
        note = self.notes.get(key)
        return 0 if note is None or note.was_unsorted else note.size_bytes

    def in_doubt(self) -> list[DayKey]:
        """Return the files of which a part is not known to be in order."""
        return [key for key in self.notes if self._size(key) > self.sorted_bytes(key)]

    def short(self) -> list[DayKey]:
        """Return the files that hold less than was noted."""
        return [key for key, note in self.notes.items() if self._has_lost(key, note)]

    def update(self, sds: SdsWriter, first_segment: int, last_segment: int) -> list[DayKey]:
        """Note the files written since the last call, and return those that have lost some."""
        short = []
        for key, file in sds.touched.items():
            old = self.notes.pop(key, FileNote(0, first_segment, 0, False))
            if self._has_lost(key, old, file.appended_bytes):
                short.append(key)
            was_unsorted, file.appended_bytes = old.was_unsorted or file.was_unsorted, 0
            first = min(old.first_segment, first_segment)
            size_bytes = self._size(key)
            crc = self._crc_before(key, size_bytes)
            self.notes[key] = FileNote(size_bytes, first, last_segment, was_unsorted, crc)
        return short

    def forget_before(self, segment: int) -> None:
        """Drop the files whose frames have all expired, and the oldest if there are too many."""
        kept = [each for each in self.notes.items() if each[1].last_segment >= segment]
        self.notes = dict(kept[-_MAX_FILES:])
