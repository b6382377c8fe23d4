"""Samples as a file gives them, before their id and their values have been judged."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.channels import ChannelId
from station.samples import Extent
from station.status import UNKNOWN_STATUS, ChannelStatus
from station.times import MILLISECOND_NS, SECOND_NS, span_ns

# A record whose time is off by more than this share of a sample begins a run of its own.
_MOST_DRIFT = 0.01


@dataclass(frozen=True, slots=True, eq=False)
class RawRun:
    """Evenly spaced values under the id that their file gives them, which may be unusable."""

    trace_id: str
    start_ns: int
    rate_hz: Fraction
    values: NDArray[Any]
    status: ChannelStatus = UNKNOWN_STATUS
    suggested_id: str | None = None
    """What to call it if `trace_id` is unusable, where the format knows better than a repair."""
    source: str = ""
    """Where it comes from, in formats in which different channels can carry the same id."""
    is_sound: bool = True
    """False if the samples do not end on the value that their record states."""
    is_converted: bool = False
    """True if the values are known to be no longer counts, however they look."""
    trace_number: int = 0
    """Its trace's place in a Stream, in which traces of one channel may differ in their units."""

    def extent(self, channel: ChannelId) -> Extent:
        """Return the run's span of time, as that of a channel."""
        end_ns = self.start_ns + span_ns(len(self.values), self.rate_hz)
        return Extent(channel, self.rate_hz, self.start_ns, end_ns)

    def part(self, first: int, stop: int) -> "RawRun":
        """Return the values from index `first` up to but not including `stop`, unmasked."""
        start_ns = self.start_ns + span_ns(first, self.rate_hz)
        return replace(self, start_ns=start_ns, values=np.ma.getdata(self.values)[first:stop])


@dataclass(slots=True)
class Portion:
    """What some of a file holds, and what is wrong with it."""

    runs: list[RawRun] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    status_records: int = 0
    """How many records hold logs or state of health, and no samples."""


class _GrowingRun:
    __slots__ = ("count", "first", "interval_ns", "parts", "tolerance_ns")

    def __init__(self, first: RawRun, resolution_ns: int) -> None:
        self.first, self.parts, self.count = first, [first.values], len(first.values)
        self.interval_ns = SECOND_NS / float(first.rate_hz)
        drift_ns = min(_MOST_DRIFT * self.interval_ns, MILLISECOND_NS)
        self.tolerance_ns = min(max(drift_ns, resolution_ns), 0.9 * self.interval_ns)


class RunJoiner:
    """Joins records into runs for as long as the run's own clock agrees with their time stamps.

    Comparing each record only with the one before would let a slow drift add up without bound.
    """

    def __init__(self, resolution_ns: int) -> None:
        """`resolution_ns` is how far the format's rounding alone can move a time stamp."""
        self._resolution_ns = resolution_ns
        self._runs: list[_GrowingRun] = []
        self._latest: dict[Hashable, _GrowingRun] = {}

    def extend(self, kind: Hashable, start_ns: int, values: NDArray[Any]) -> bool:
        """Add a record to the latest run of its kind, or return False if it does not follow it."""
        if (run := self._latest.get(kind)) is None:
            return False
        if abs(start_ns - run.first.start_ns - run.count * run.interval_ns) > run.tolerance_ns:
            return False
        run.parts.append(values)
        run.count += len(values)
        return True

    def begin(self, kind: Hashable, first: RawRun) -> None:
        """Begin a new run with a record. `kind` holds all that later records must share with it."""
        self._latest[kind] = _GrowingRun(first, self._resolution_ns)
        self._runs.append(self._latest[kind])

    def runs(self) -> list[RawRun]:
        """Return the runs, in the order in which they began."""
        return [replace(run.first, values=np.concatenate(run.parts)) for run in self._runs]
