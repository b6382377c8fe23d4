"""The NDC's state at one moment, taken once for all pages, scrapes and alarms."""

import threading
import time
from dataclasses import dataclass

from concentrator import control
from ndc.services.condition import (
    Assessor,
    Condition,
    Finding,
    Level,
    Status,
    disk_failures,
    free_bytes,
)
from ndc.services.sources import Sources
from station.times import MINUTE_NS, SECOND_NS

_FRESH_NS = SECOND_NS
_DISK_FAILURE_LASTS_NS = 3 * MINUTE_NS


@dataclass(frozen=True)
class Snapshot:
    time_ns: int
    status: Status
    conditions: list[Condition]
    """Worst first."""
    disk: Finding
    free_bytes: dict[str, int]


class Watch:
    """May be shared between threads. However many ask, the receiver is asked once a second."""

    def __init__(self, sources: Sources, started_ns: int) -> None:
        self._sources = sources
        limits = sources.settings.services
        self._assessors = {name: Assessor(limits, started_ns) for name in sources.stations}
        self._lock = threading.Lock()
        self._latest: Snapshot | None = None
        self._disk_failures = 0, 0  # how many, and when the last was

    def snapshot(self) -> Snapshot:
        """Raises InputError if the receiver does not answer."""
        with self._lock:
            if self._latest is None or abs(time.time_ns() - self._latest.time_ns) > _FRESH_NS:
                self._latest = self.assess(
                    control.ask(self._sources.settings.store, "status"), time.time_ns()
                )
            return self._latest

    def assess(self, status: Status, now_ns: int) -> Snapshot:
        sources, conditions = self._sources, []
        for each in status["stations"]:
            latest = sources.history(sources.stations[each["name"]]).latest()
            conditions.append(self._assessors[each["name"]].assess(each, latest, now_ns))
        free = free_bytes(sources.settings)
        disk = self._disk(disk_failures(status["stations"]), min(free.values()), now_ns)
        return Snapshot(now_ns, status, sorted(conditions, key=lambda c: c.rank), disk, free)

    def _disk(self, failure_count: int, free: int, now_ns: int) -> Finding:
        if failure_count > self._disk_failures[0]:
            self._disk_failures = failure_count, now_ns
        if failure_count and now_ns - self._disk_failures[1] < _DISK_FAILURE_LASTS_NS:
            return Finding(Level.FAULT, "writes to the disk fail")
        is_low = free < self._sources.settings.services.min_free_disk
        return Finding(
            Level.WARNING if is_low else Level.GOOD, f"{free / 1e9:,.1f} GB free on the disk"
        )
