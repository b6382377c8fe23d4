"""The record of data that is gone for good, and why."""

import json
from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from framestore.records import encode_state, scan_records
from station.runtime.disk import Disk
from station.times import iso

_MAX_FILE_BYTES = 2_000_000
_MAX_UNWRITTEN = 1000


@dataclass(frozen=True, slots=True)
class Outage:
    """A span of data time that is lost for good, and the cause."""

    start_ns: int
    end_ns: int
    cause: str
    channel: str | None = None
    """None when whole frames were lost."""

    def as_json(self) -> dict[str, object]:
        """Return the outage as plain data, with its times in ISO 8601."""
        times = {"start": iso(self.start_ns), "end": iso(self.end_ns)}
        return times | {"channel": self.channel, "cause": self.cause}


class OutageLog:
    """A store's bounded file of outages.

    Losses tend to come with a failing disk, so they wait in memory until it takes them.
    """

    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk = disk
        self._path = folder / "outages"
        self._unwritten: deque[Outage] = deque(maxlen=_MAX_UNWRITTEN)

    def record(self, outage: Outage) -> None:
        """Add an outage, and write it at once if the disk allows."""
        _append_or_join(self._unwritten, outage)
        self.flush()

    def flush(self) -> None:
        """Try to write the outages that wait in memory. A full file loses its older half."""
        if not self._unwritten:
            return
        data = b"".join(encode_state(asdict(outage)) for outage in self._unwritten)
        with suppress(OSError):
            if 0 < self._disk.size(self._path) < _MAX_FILE_BYTES:
                self._disk.append(self._path, data)
                self._disk.sync(self._path)
            else:
                newer_half = self._disk.read(self._path, _MAX_FILE_BYTES // 2)
                self._disk.replace(self._path, newer_half + data)
            self._unwritten.clear()

    def read(self) -> list[Outage]:
        """Return the outages on disk, with adjoining ones joined, and then the unwritten ones."""
        outages: list[Outage] = []
        for record in scan_records(self._disk.read(self._path)):
            _append_or_join(outages, Outage(**json.loads(record.payload)))
        return outages + list(self._unwritten)


def _append_or_join(outages: list[Outage] | deque[Outage], new: Outage) -> None:
    """Add an outage, or extend the last one if the new one is alike and starts within it."""
    last = outages[-1] if outages else None
    is_alike = last and (last.cause, last.channel) == (new.cause, new.channel)
    if last and is_alike and last.start_ns <= new.start_ns <= last.end_ns:
        outages[-1] = replace(last, end_ns=max(last.end_ns, new.end_ns))
    else:
        outages.append(new)
