"""Files that grow by a line of JSON at a time, and survive a torn one."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from station.runtime.disk import Disk


def append_lines(disk: Disk, path: Path, *entries: dict[str, Any]) -> None:
    """Append entries, which are durable on return. A failing disk raises OSError."""
    lines = b"".join(json.dumps(each).encode() + b"\n" for each in entries)
    if size := disk.size(path):
        is_torn = disk.read(path, size - 1) != b"\n"
        disk.append(path, b"\n" * is_torn + lines)
        disk.sync(path)
    else:
        disk.replace(path, lines)


def read_lines(data: bytes) -> Iterator[dict[str, Any]]:
    """Yield the entries in some bytes, skipping any line that a power cut tore."""
    for line in data.splitlines():
        with suppress(ValueError):
            if isinstance(entry := json.loads(line), dict):
                yield entry
