"""The maintenance log: every command, change and note, as a line of JSON each."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from station.runtime.disk import Disk
from station.times import iso

_FORMAT_VERSION = 1


class MaintenanceLog:
    """The file in a station's store that says who did what, and when."""

    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk = disk
        self._path = folder / "maintenance.log"

    def record(self, wall_ns: int, user: str, kind: str, text: str) -> None:
        """Append an entry, which is durable on return. A failing disk raises OSError."""
        entry = {"time": iso(wall_ns), "user": user, "kind": kind, "text": text}
        line = json.dumps({"format": _FORMAT_VERSION} | entry).encode() + b"\n"
        if size := self._disk.size(self._path):
            is_torn = self._disk.read(self._path, size - 1) != b"\n"
            self._disk.append(self._path, b"\n" * is_torn + line)
            self._disk.sync(self._path)
        else:
            self._disk.replace(self._path, line)

    def read(self) -> Iterator[dict[str, Any]]:
        """Yield each entry's time, user, kind and text, oldest first, skipping torn lines."""
        for line in self._disk.read(self._path).splitlines():
            try:
                entry = json.loads(line)
                yield {key: str(entry[key]) for key in ("time", "user", "kind", "text")}
            except (ValueError, KeyError, TypeError):
                continue  # A line that a power cut tore.
