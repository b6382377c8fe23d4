"""The names of a store's files, and its format version."""

import re
from contextlib import suppress
from pathlib import Path

from station.errors import InputError
from station.runtime.disk import Disk

FORMAT_VERSION = 1

_FORMAT_LINE = b"arraystation frame store, format %d\n"
_SEGMENT_NAME = re.compile(r"(\d{10})\.(frames|index)")


class Layout:
    def __init__(self, disk: Disk, folder: Path) -> None:
        """Refuses a store that a later version wrote."""
        self.disk = disk
        self.folder = folder
        self.segments = folder / "segments"
        self.cursors = folder / "cursors"
        self.suspects = folder / "suspects"
        self.damaged = folder / "damaged"
        self.state = folder / "state"
        self._format = folder / "FORMAT"
        match = re.search(rb"format (\d+)", disk.read(self._format))
        self._is_marked = match is not None
        if match and int(match[1]) > FORMAT_VERSION:
            raise InputError(
                f"{folder}: this store has format {int(match[1])}, and this arraystation reads "
                f"up to {FORMAT_VERSION}; upgrade arraystation. The store was left untouched."
            )

    def mark_format(self) -> None:
        if not self._is_marked:
            self.disk.replace(self._format, _FORMAT_LINE % FORMAT_VERSION)
            self._is_marked = True

    def segment_numbers(self, even_if_missing: bool = False) -> list[int]:
        """An index can tell of a segment that is missing."""
        matches = map(_SEGMENT_NAME.fullmatch, self.disk.names(self.segments))
        return sorted({int(m[1]) for m in matches if m and (even_if_missing or m[2] == "frames")})

    def segment(self, number: int) -> Path:
        return self.segments / f"{number:010}.frames"

    def index(self, number: int) -> Path:
        return self.segments / f"{number:010}.index"

    def suspect(self, number: int) -> None:
        """Only the writer may salvage, so others leave it a note."""
        with suppress(OSError):
            self.disk.replace(self.suspects / str(number), b"")

    def visible_names(self, folder: Path) -> list[str]:
        """Without the temporary files that a power cut can leave."""
        return [name for name in self.disk.names(folder) if not name.startswith(".")]
