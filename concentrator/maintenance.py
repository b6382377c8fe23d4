"""The maintenance log: every command, change and note, as a line of JSON each."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ndc_link.remote.diagnosis import LogPosition
from station.runtime.disk import Disk
from station.runtime.line_files import append_lines, read_lines
from station.times import iso

_FORMAT_VERSION = 1
_CHECKED_BYTES = 512


class MaintenanceLog:
    """The file in a station's store that says who did what, and when."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk = disk
        self._path = folder / "maintenance.log"

    def record(self, wall_ns: int, user: str, kind: str, text: str) -> None:
        """Append an entry, which is durable on return. A failing disk raises OSError."""
        entry = {"time": iso(wall_ns), "user": user, "kind": kind, "text": text}
        append_lines(self._disk, self._path, {"format": _FORMAT_VERSION} | entry)

    def read(self) -> Iterator[dict[str, Any]]:
        """Yield each entry's time, user, kind and text, oldest first, skipping torn lines."""
        return _entries(self._disk.read(self._path))

    def latest(self, most_bytes: int) -> tuple[list[dict[str, Any]], bool]:
        """Return the entries in the end of the file, and whether those are all."""
        offset = max(0, self._disk.size(self._path) - most_bytes)
        return list(_entries(self._disk.read(self._path, offset))), not offset

    def after(
        self, position: LogPosition, most_bytes: int
    ) -> tuple[list[dict[str, Any]], LogPosition]:
        """Return some entries after a position, and the position after them.

        A position that is not of this file, as after a restore, stands for its start.
        """
        offset = position[0] if position[0] > 0 and position == self._position(position[0]) else 0
        data = self._disk.read(self._path, offset, most_bytes)
        if b"\n" not in data and len(data) == most_bytes:
            data = b"".join(self._disk.read(self._path, offset).partition(b"\n")[:2])
        data = data[: data.rfind(b"\n") + 1]
        return list(_entries(data)), self._position(offset + len(data))

    def _position(self, offset: int) -> LogPosition:
        offset = min(offset, self._disk.size(self._path))
        first = max(0, offset - _CHECKED_BYTES)
        return offset, zlib.crc32(self._disk.read(self._path, first, offset - first))


def _entries(data: bytes) -> Iterator[dict[str, Any]]:
    keys = "time", "user", "kind", "text"
    whole = (entry for entry in read_lines(data) if entry.keys() >= set(keys))
    return ({key: str(entry[key]) for key in keys} for entry in whole)
