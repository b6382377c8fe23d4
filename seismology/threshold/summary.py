"""A trace of any length in few enough values to print or draw, with each station's part in it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.threshold.limit import DISBELIEVED
from seismology.threshold.traces import ThresholdTrace
from station.runtime.logs import some_names


class _Tally:
    """Magnitudes counted by the hundredth, so that any number of them gives a median."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, magnitudes: Floats) -> None:
        hundredths = np.rint(100 * magnitudes[np.isfinite(magnitudes)]).astype(int)
        values, counts = np.unique(hundredths, return_counts=True)
        self._counts.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    @property
    def count(self) -> int:
        return self._counts.total()

    @property
    def median(self) -> float | None:
        values = sorted(self._counts)
        below = np.cumsum([self._counts[each] for each in values])
        return values[below.searchsorted(self.count / 2)] / 100 if values else None


@dataclass
class StationPart:
    """What one station has given to a trace."""

    name: str
    distance_deg: float
    highest: Floats
    """Its highest reading in each step, as it was counted."""
    readings: _Tally = field(default_factory=_Tally)
    clipped_s: int = 0
    lowest_s: int = 0
    """For how long its reading was the lowest, and so mattered most."""
    gain_doubt: float = 0
    """The most by which it was quieter than the other stations make credible."""

    @property
    def median(self) -> float | None:
        """The median of its readings."""
        return self.readings.median

    @property
    def counted_s(self) -> int:
        """For how long it was counted."""
        return self.readings.count


@dataclass
class TraceSummary:
    """The limit in steps of equal length. Each step gives its worst second."""

    firsts_s: NDArray[np.int64]
    step_s: int
    highest: Floats
    """NaN if any second of the step has no limit."""
    highest_known: Floats
    lowest: Floats
    station_counts: NDArray[np.int64]
    """The fewest that set the limit in each step."""
    peak: tuple[int, float] | None = None
    """The time of the highest limit, in seconds since 1970, and that limit."""
    limits: _Tally = field(default_factory=_Tally)
    unchecked_s: int = 0
    """For how long the limit rested on one station that is not trusted."""
    stations: dict[str, StationPart] = field(default_factory=dict)

    @classmethod
    def of(
        cls, traces: Iterable[ThresholdTrace], spans: Iterable[range], step_s: int
    ) -> "TraceSummary":
        """Gather some traces, which together cover the seconds of `spans`."""
        firsts_s = np.concatenate([np.arange(each.start, each.stop, step_s) for each in spans])
        unset = (np.full(len(firsts_s), value) for value in (-np.inf, np.nan, np.nan))
        summary = cls(firsts_s, step_s, *unset, np.full(len(firsts_s), 2**31))  # type: ignore[call-arg,arg-type]
        for trace in traces:
            summary._add(trace)
        return summary

    def _add(self, trace: ThresholdTrace) -> None:
        seconds, limit = np.arange(trace.seconds.start, trace.seconds.stop), trace.limit
        steps, edges = np.unique(
            self.firsts_s.searchsorted(seconds, "right") - 1, return_index=True
        )

        def fold(into: NDArray[np.number], combine: np.ufunc, values: NDArray[np.number]) -> None:
            into[steps] = combine(into[steps], combine.reduceat(values, edges))

        fold(self.highest, np.maximum, limit.magnitudes)
        fold(self.highest_known, np.fmax, limit.magnitudes)
        fold(self.lowest, np.fmin, limit.magnitudes)
        fold(self.station_counts, np.minimum, limit.station_counts)
        self.limits.add(limit.magnitudes)
        self.unchecked_s += int(limit.is_unchecked.sum())
        if np.fmax.reduce(limit.magnitudes) > (self.peak[1] if self.peak else -np.inf):
            self.peak = _peak(trace)
        least = np.fmin.reduce(limit.counted, axis=0, initial=np.inf)
        for row, (name, distance_deg) in enumerate(
            zip(trace.names, trace.distances_deg, strict=True)
        ):
            if name not in self.stations:
                self.stations[name] = StationPart(
                    name, distance_deg, np.full(len(self.firsts_s), np.nan)
                )
            part, counted = self.stations[name], limit.counted[row]
            fold(part.highest, np.fmax, counted)
            part.readings.add(counted)
            part.clipped_s += int(trace.is_clipped[row].sum())
            part.lowest_s += int((counted == least).sum())
            part.gain_doubt = max(part.gain_doubt, float(limit.doubts[row].max()))

    @property
    def median(self) -> float | None:
        """The median of the limit, where there is one."""
        return self.limits.median

    @property
    def known_s(self) -> int:
        """For how long there is a limit."""
        return self.limits.count

    @property
    def unchecked_caution(self) -> str | None:
        """Say for how long nothing checked the limit's only station, if for over a tenth."""
        if (percent := round(100 * self.unchecked_s / max(self.known_s, 1))) <= 10:
            return None
        return (
            f"For {percent} % of the time the limit rests on one station, whose gain is unchecked"
        )


def _peak(trace: ThresholdTrace) -> tuple[int, float]:
    limits = trace.limit.magnitudes
    index = int(np.nanargmax(limits))
    # An event raises the limit for as long as its P is in the window, and is in the middle.
    lower = np.flatnonzero(~(np.pad(limits, 1, constant_values=np.nan) > limits[index] - 0.05)) - 1
    middle = (lower[lower < index][-1] + lower[lower > index][0]) // 2
    return trace.seconds[middle], float(limits[index])


def gain_caution(name: str, doubt: float) -> str:
    """Say that a station was not wholly believed, and why."""
    outcome = f"its readings were raised by up to {doubt:.2f}"
    if doubt >= DISBELIEVED:
        outcome = "while that is so, it counts only where it shows a signal"
    return (
        f"{name} is far quieter than any other station, so it may be dead or its gain stated too "
        f"high; {outcome}"
    )


def grouped_reasons(left_out: Mapping[str, str]) -> list[str]:
    """Name the stations that set no limit, grouped by the reason."""
    return [
        f"{some_names([name for name, own in left_out.items() if own == why])}: {why}"
        for why in dict.fromkeys(left_out.values())
    ]


def rounded_up(magnitude: float) -> float | None:
    """Round a limit to the hundredth above it. One that is not known is None."""
    return None if math.isnan(magnitude) else math.ceil(100 * magnitude - 1e-9) / 100
