"""A trace of any length in few enough values to print or draw, with each station's part in it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.threshold.traces import ThresholdTrace
from station.runtime.logs import some_names


@dataclass
class StationPart:
    """What one station has given to a trace."""

    name: str
    distance_deg: float
    highest: Floats
    """Its highest reading in each step, as it was counted."""
    counted_s: int = 0
    clipped_s: int = 0
    lowest_s: int = 0
    """For how long its reading was the lowest, and so mattered most."""
    gain_doubt: float = 0
    """The most that was added to its readings, for being far quieter than all other stations."""

    @property
    def median(self) -> float | None:
        """The median of its steps."""
        known = self.highest[np.isfinite(self.highest)]
        return float(np.median(known)) if len(known) else None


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
    known_s: int = 0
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
        self.known_s += int(np.isfinite(limit.magnitudes).sum())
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
            part.counted_s += int(np.isfinite(counted).sum())
            part.clipped_s += int(trace.is_clipped[row].sum())
            part.lowest_s += int((counted == least).sum())
            part.gain_doubt = max(part.gain_doubt, float(limit.doubts[row].max()))

    @property
    def median(self) -> float | None:
        """The median of the steps that have a limit."""
        known = self.highest_known[np.isfinite(self.highest_known)]
        return float(np.median(known)) if len(known) else None

    @property
    def peak(self) -> tuple[int, float] | None:
        """The time of the highest limit, in seconds since 1970, and that limit."""
        if np.isnan(self.highest_known).all():
            return None
        index = int(np.nanargmax(self.highest_known))
        highest = float(self.highest_known[index])
        # An event raises the limit for as long as its P is in the window, and is in the middle.
        lower = (
            np.flatnonzero(
                ~(np.pad(self.highest_known, 1, constant_values=np.nan) > highest - 0.05)
            )
            - 1
        )
        middle = (lower[lower < index][-1] + lower[lower > index][0]) // 2
        return int(self.firsts_s[middle]), highest


def gain_caution(name: str, doubt: float) -> str:
    """Say that a station's readings were raised, and why."""
    return (
        f"{name} is far quieter than any other station, so its gain may be stated too high; its "
        f"readings were raised by up to {doubt:.2f}"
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
