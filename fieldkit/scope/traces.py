"""Samples as columns to draw: each holds the least and the greatest value in its time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from fieldkit.scope.history import runs_between
from seismology.numerics import Floats
from station.samples import SampleBlock
from station.times import SECOND_NS

FILTERS: dict[str, tuple[float | None, float | None]] = {
    "no filter": (None, None),
    "above 1 Hz": (1, None),
    "2-8 Hz": (2, 8),
    "0.1-1 Hz": (0.1, 1),
    "below 0.1 Hz": (None, 0.1),
}
"""Each filter's lower and upper corner in hertz, by its name."""

_CYCLES_TO_SETTLE = 10
_ROUND = 1, 1.5, 2, 3, 4, 6, 8, 10


class TimeGrid(NamedTuple):
    """Columns of equal length, which lie on multiples of it so that a trace does not shimmer."""

    start_ns: int
    column_ns: int
    columns: int

    @classmethod
    def ending(cls, end_ns: int, span_s: float, columns: int) -> "TimeGrid":
        """Make the grid whose last column holds the moment before `end_ns`."""
        column_ns = round(span_s * SECOND_NS / columns)
        return cls((-(-end_ns // column_ns) - columns) * column_ns, column_ns, columns)

    @property
    def end_ns(self) -> int:
        """The end of the last column."""
        return self.start_ns + self.columns * self.column_ns

    def place(self, time_ns: int) -> float:
        """Return a time in columns from the left edge."""
        return (time_ns - self.start_ns) / self.column_ns


@dataclass(frozen=True, eq=False)
class TraceColumns:
    """One channel on a time grid. A column without samples holds NaN."""

    lows: Floats
    highs: Floats
    clipped: NDArray[np.bool_]
    """Whether a column holds a clipped sample, which is judged before any filter."""
    gaps: NDArray[np.bool_]
    """Whether samples are missing anywhere in a column, between others that came."""
    is_filtered: bool
    """False without a filter, and if the channel's rate is too low for it."""


class TraceScale(NamedTuple):
    """The counts in the middle of a trace, and from there to its top."""

    centre: float
    half_range: float


def trace_columns(
    pieces: Sequence[SampleBlock], grid: TimeGrid, filter_name: str, clip_counts: int
) -> TraceColumns:
    """Filter a channel's samples, and reduce them to a grid. No line crosses a gap."""
    lows, highs = np.full((2, grid.columns), np.nan)
    clipped, gaps = np.zeros((2, grid.columns), bool)
    corners_hz = [each for each in FILTERS[filter_name] if each]
    lead_ns = round(_CYCLES_TO_SETTLE / min(corners_hz, default=1) * SECOND_NS)
    is_filtered = bool(corners_hz)
    for run in runs_between(pieces, grid.start_ns - lead_ns, grid.end_ns):
        values = run.samples.astype(np.float64)
        if (sections := _sections(filter_name, float(run.rate_hz))) is None:
            is_filtered = False
        else:  # Starting from rest at the first value keeps an offset from ringing.
            values = signal.sosfilt(sections, values, zi=signal.sosfilt_zi(sections) * values[0])[0]
        per_sample = SECOND_NS / float(run.rate_hz) / grid.column_ns
        places = grid.place(run.start_ns) + per_sample * np.arange(len(run))
        # The line between two samples crosses the columns' edges, and so has a value on each.
        edges = np.arange(max(0, math.ceil(places[0])), math.floor(places[-1]) + 1)
        on_edges = np.interp(edges, places, values)
        own = np.floor(places).astype(int)
        columns = np.concatenate([own, edges, edges[edges > places[0]] - 1])
        heights = np.concatenate([values, on_edges, on_edges[edges > places[0]]])
        is_seen = (columns >= 0) & (columns < grid.columns)
        np.fmin.at(lows, columns[is_seen], heights[is_seen])
        np.fmax.at(highs, columns[is_seen], heights[is_seen])
        is_clipped = (run.samples >= clip_counts) | (run.samples <= -clip_counts)
        clipped[own[is_clipped & is_seen[: len(run)]]] = True
    for first, stop in gap_columns(pieces, grid):
        gaps[first:stop] = True
    return TraceColumns(lows, highs, clipped, gaps, is_filtered)


def gap_columns(pieces: Sequence[SampleBlock], grid: TimeGrid) -> list[tuple[int, int]]:
    """Return the first column of each gap on a grid, and the one after its last."""
    found = []
    for before, after in pairwise(sorted(pieces, key=lambda each: each.start_ns)):
        if (after.start_ns - before.end_ns) * after.rate_hz >= SECOND_NS // 2:
            first = max(0, math.floor(grid.place(before.end_ns)))
            if first < (stop := min(grid.columns, math.ceil(grid.place(after.start_ns)))):
                found.append((first, stop))
    return found


def last_column(pieces: Sequence[SampleBlock], grid: TimeGrid) -> int:
    """Return the column in which a channel's samples end, or 0 if that is before the grid."""
    ends_ns = (each.end_ns for each in pieces if each.start_ns < grid.end_ns)
    return min(max(0, math.ceil(grid.place(max(ends_ns, default=grid.start_ns)))), grid.columns)


def fitting_scale(trace: TraceColumns, held: TraceScale | None, fixed: float | None) -> TraceScale:
    """Choose a round scale that shows a whole trace, or else centre one of a `fixed` half range.

    The `held` scale stays for as long as it serves, since each change redraws the whole trace.
    """
    if np.isnan(trace.lows).all():
        return TraceScale(0, fixed or 1)
    low, high = float(np.nanmin(trace.lows)), float(np.nanmax(trace.highs))
    if fixed is not None:
        middle = float(np.nanmedian(trace.lows + trace.highs)) / 2
        is_near = held and held.half_range == fixed and abs(held.centre - middle) < fixed / 3
        return held if held and is_near else TraceScale(round(middle), fixed)
    half_range = round_above(max(0.55 * (high - low), 1))
    if held and max(high - held.centre, held.centre - low) <= held.half_range <= 1.7 * half_range:
        return held
    is_about_zero = max(high, -low) <= half_range
    centre = 0 if is_about_zero else round((low + high) / 2)
    return TraceScale(centre, round_above(max(high - centre, centre - low, half_range)))


def round_above(value: float) -> float:
    """Return the least of 1, 2, 3, 4, 6, 8, 10, 15, 20 and so on that is no less than a value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(math.ceil(each * decade) for each in _ROUND if each * decade >= value)


@lru_cache(maxsize=64)
def _sections(filter_name: str, rate_hz: float) -> Floats | None:
    """Design a causal Butterworth filter, which puts nothing ahead of an onset."""
    low_hz, high_hz = FILTERS[filter_name]
    if not 0 < max(low_hz or 0, high_hz or 0) < rate_hz / 2:
        return None
    kind = "bandpass" if low_hz and high_hz else "highpass" if low_hz else "lowpass"
    corners_hz = [low_hz, high_hz] if kind == "bandpass" else low_hz or high_hz
    return np.asarray(signal.butter(3, corners_hz, kind, fs=rate_hz, output="sos"))
