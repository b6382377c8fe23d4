"""The names of a store's files, and its format version."""

import re
from contextlib import suppress
from pathlib import Path

from station.errors import InputError
from station.runtime.disk import Disk

FORMAT_VERSION = 2
"""A store has format 1 until it holds a frame of a later run, so that a roll-back can open it."""

_FORMAT_LINE = b"arraystation frame store, format %d\n"
_SEGMENT_NAME = re.compile(r"(\d{10})\.(frames|index)")


class Layout:
    """The paths of one store's files, and the disk that they are on."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        """Read the store's format version, and refuse a store that a later version wrote."""
        self.disk = disk
        self.folder = folder
        self.segments = folder / "segments"
        self.cursors = folder / "cursors"
        self.suspects = folder / "suspects"
        self.damaged = folder / "damaged"
        self.state = folder / "state"
        self._format = folder / "FORMAT"
        match = re.search(rb"format (\d+)", disk.read(self._format))
        self._version = int(match[1]) if match else 0
        if self._version > FORMAT_VERSION:
            raise InputError(
                f"{folder}: this store has format {self._version}, and this arraystation reads "
                f"up to {FORMAT_VERSION}; upgrade arraystation. The store was left untouched."
            )

    def mark_format(self, version: int = 1) -> None:
        """Write the store's format version, unless this or a later one is written already."""
        if self._version < version:
            self.disk.replace(self._format, _FORMAT_LINE % version)
            self._version = version

    def segment_numbers(self, even_if_missing: bool = False) -> list[int]:
        """Return the numbers of the segments, in order.

        With `even_if_missing`, those of which only the index is left are included.
        """
        matches = map(_SEGMENT_NAME.fullmatch, self.disk.names(self.segments))
        return sorted({int(m[1]) for m in matches if m and (even_if_missing or m[2] == "frames")})

    def segment(self, number: int) -> Path:
        """Return the path of a segment's frames."""
        return self.segments / f"{number:010}.frames"

    def index(self, number: int) -> Path:
        """Return the path of a segment's index."""
        return self.segments / f"{number:010}.index"

    def suspect(self, number: int) -> None:
        """Leave a note that a segment may be damaged, since only the writer may salvage it."""
        with suppress(OSError):
            self.disk.replace(self.suspects / str(number), b"")

    def visible_names(self, folder: Path) -> list[str]:
        """List a folder, without the temporary files that a power cut can leave."""
        return [name for name in self.disk.names(folder) if not name.startswith(".")]
