"""Making the station's diagnosis from its status and its log."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from concentrator.acquisition import Acquisition
from concentrator.buffer import Buffer
from concentrator.maintenance import MaintenanceLog
from ndc_link.remote.diagnosis import (
    SETTLED_AFTER_S,
    Diagnosis,
    LineDiagnosis,
    LogEntry,
    LogPosition,
)
from station.channels import cd11_codes
from station.runtime.problems import Problems
from station.times import SECOND_NS

_LOG_BYTES_AT_A_TIME = 6000
_MOST_ADVICE = 8
_LONGEST_TEXT = 300


@cache
def _version() -> str:
    with suppress(PackageNotFoundError):
        return version("arraystation")
    return "unknown"


class Diagnostician:
    """Says in few bytes how the station is, and cheaply whether that has changed."""

    def __init__(
        self,
        acquisition: Acquisition,
        buffer: Buffer,
        log: MaintenanceLog,
        wall_clock: Callable[[], int],
        now_ns: int,
    ) -> None:
        self.parts: list[Problems] = []
        """The problem logs of the station's parts, beside those of its digitizers."""
        self._acquisition, self._buffer, self._log = acquisition, buffer, log
        self._wall_clock, self._started_ns = wall_clock, now_ns
        times_ns = buffer.store.segments[-1].times_ns if buffer.store.segments else None
        self._data_before_start_ns = times_ns.highest + 1 if times_ns else None

    def _advice(self) -> Iterator[str]:
        for driver in self._acquisition.drivers:
            yield from (f"{driver.name}: {each}" for each in driver.problems.advice.values())
        for part in self.parts:
            yield from part.advice.values()

    def state(self, now_ns: int) -> object:
        """Return what the NDC should hear of at once when it changes."""
        acquisition = self._acquisition
        faults = {each: acquisition.line_fault(each, now_ns) for each in acquisition.drivers}
        lines = [(driver, fault and fault.cause) for driver, fault in faults.items()]
        is_settled = now_ns - self._started_ns >= SETTLED_AFTER_S * SECOND_NS
        return lines, list(self._advice()), bool(self._buffer.unwritten), is_settled

    def has_logged_since(self, position: LogPosition) -> bool:
        """Tell whether the maintenance log has entries after a position."""
        try:
            return self._log.after(position, _LOG_BYTES_AT_A_TIME)[1] != position
        except OSError:
            return False

    def diagnose(self, position: LogPosition, now_ns: int) -> Diagnosis:
        """Return the diagnosis, with some of the log's entries after a position."""
        entries: list[dict[str, str]] = []
        with suppress(OSError):
            entries, position = self._log.after(position, _LOG_BYTES_AT_A_TIME)
        store, drivers = self._buffer.store.status(), self._acquisition.drivers
        parts = [*self.parts, *(each.problems for each in drivers)]
        advice = [each[:_LONGEST_TEXT] for each in self._advice()]
        if len(advice) > _MOST_ADVICE:
            advice[_MOST_ADVICE:] = [f"and {len(advice) - _MOST_ADVICE} more"]
        return Diagnosis(
            version=_version(),
            clock_ns=self._wall_clock() // SECOND_NS * SECOND_NS,
            running_s=(now_ns - self._started_ns) // SECOND_NS,
            data_before_start_ns=self._data_before_start_ns,
            buffer_s=store.seconds_held,
            buffer_bytes=store.bytes,
            budget_bytes=store.budget_bytes,
            frames_in_memory=len(self._buffer.unwritten),
            lines=list(self._lines(now_ns)),
            advice=advice,
            problems=sum((each.counts for each in parts), Counter[str]()),
            latest_problem=_cut(next(filter(None, (each.latest for each in self.parts)), None)),
            log=[LogEntry(**{k: text[:1000] for k, text in each.items()}) for each in entries],
            log_position=position,
        )

    def _lines(self, now_ns: int) -> Iterator[LineDiagnosis]:
        for driver in self._acquisition.drivers:
            fault = self._acquisition.line_fault(driver, now_ns)
            codes = (cd11_codes(c.name) for c in self._acquisition.continuous_channels(driver))
            yield LineDiagnosis(
                name=driver.name,
                channels=[".".join(each) for each in codes],
                fault=_cut(fault.cause) if fault else None,
                fault_for_s=(now_ns - fault.since_ns) // SECOND_NS if fault else 0,
                last_error=_cut(driver.problems.latest),
            )


def _cut(text: str | None) -> str | None:
    return text and text[:_LONGEST_TEXT]
