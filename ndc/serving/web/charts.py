"""The geometry of a chart with axes: its curves, ticks, shaded spans and marks.

Curves are drawn on a grid that the browser stretches. Labels are placed in percent and keep their
size, so they are spaced for the narrowest screen.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ndc.serving.web.addresses import TimeWindow
from seismology.numerics import Floats
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import DAY_NS, HOUR_NS, MILLISECOND_NS, MINUTE_NS, SECOND_NS, iso

COLUMNS, ROWS = 1200, 400

_TIME_STEPS_NS = [
    *(n * MILLISECOND_NS for n in (10, 20, 50, 100, 200, 500)),
    *(n * unit_ns for unit_ns in (SECOND_NS, MINUTE_NS) for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR_NS for n in (1, 2, 3, 6, 12)),
    *(n * DAY_NS for n in (1, 2, 4, 7, 14)),
]
_MOST_TIME_TICKS = 8
_LAST_LABEL_PERCENT = 91
_MARGIN = 0.06
# On a phone, as a share of a chart's width.
_LETTER_PERCENT = 3.0


class Curve(NamedTuple):
    """Evenly spaced values with no gap among them."""

    start_ns: int
    rate_hz: float
    values: NDArray[Any]

    @classmethod
    def of(cls, run: SampleBlock, values: NDArray[Any] | None = None) -> "Curve":
        """Make a curve of a run's samples, or of other values for the same times."""
        return cls(run.start_ns, float(run.rate_hz), run.samples if values is None else values)


class AxisTick(NamedTuple):
    """A labelled place on an axis, in percent from the left or from the top."""

    percent: float
    label: str
    is_minor: bool = False
    """Whether a narrow screen has no room for its label."""


class TimeMark(NamedTuple):
    """A labelled time, such as a pick. Labels that would overprint are in different rows."""

    percent: float
    label: str
    row: int
    is_leftwards: bool


@dataclass(frozen=True)
class Chart:
    """All that the template needs to draw one chart."""

    paths: Mapping[str, str]
    """SVG paths on the grid, by their class in the style sheet."""
    x_ticks: Sequence[AxisTick]
    y_ticks: Sequence[AxisTick]
    shades: Mapping[str, Sequence[tuple[int, int]]] = field(default_factory=dict)
    """The first column and the width of each shaded span, by its class."""


def envelope(
    curves: Iterable[Curve],
    window: TimeWindow,
    limits: tuple[float, float],
    columns: int = COLUMNS,
    rows: int = ROWS,
) -> str:
    """Return a path through each column's lowest and highest value. A gap stays blank."""
    parts, (low, high) = [], limits
    for curve in curves:
        step = SECOND_NS / curve.rate_hz * columns / window.length_ns
        left = (curve.start_ns - window.start_ns) * columns / window.length_ns
        edges = np.arange(math.floor(left), left + step * len(curve.values))
        firsts = np.unique(np.ceil((edges - left) / step).clip(0).astype(int))
        firsts = firsts[firsts < len(curve.values)]
        tops, bottoms = (
            np.rint(rows * (high - f.reduceat(curve.values, firsts).astype(float)) / (high - low))
            for f in (np.maximum, np.minimum)
        )
        # A column's own first value may fall a rounding error short of it.
        xs = np.floor(left + firsts * step + 1e-6)
        points = np.column_stack([xs, tops, bottoms]).astype(int).tolist()
        parts.append("M" + "L".join(f"{x} {top}V{bottom}" for x, top, bottom in points))
    return "".join(parts)


def bars(
    spans: RangeSet, start_ns: int, end_ns: int, columns: int = COLUMNS
) -> list[tuple[int, int]]:
    """Return the first column and the width of each span. The shortest still gets a column."""
    length_ns, filled = end_ns - start_ns, RangeSet()
    for first_ns, stop_ns in spans:
        first = (first_ns - start_ns) * columns // length_ns
        filled.add(first, -((start_ns - stop_ns) * columns // length_ns))
    return [(first, stop - first) for first, stop in filled]


def time_chart(
    curves: Sequence[Curve], window: TimeWindow, shades: Mapping[str, RangeSet], least_range: float
) -> Chart:
    """Draw curves against time, on an axis that holds all their values and `least_range`."""
    shaded = {name: bars(spans, *window) for name, spans in shades.items()}
    if not curves:
        return Chart({}, _time_ticks(window), [], shaded)
    low = min(float(curve.values.min()) for curve in curves)
    limits = _padded(low, max(float(curve.values.max()) for curve in curves), least_range)
    path = envelope(curves, window, limits)
    return Chart({"curve": path}, _time_ticks(window), _value_ticks(*limits), shaded)


def range_chart(
    lows: Floats,
    highs: Floats,
    step_ns: int,
    window: TimeWindow,
    shades: Mapping[str, RangeSet],
    fitted: Floats,
    level: float | None = None,
) -> Chart:
    """Draw each step's range of values, on an axis that holds `fitted`, and a line at `level`."""
    shaded = {name: bars(spans, *window) for name, spans in shades.items()}
    if not len(known := fitted[np.isfinite(fitted)]):
        return Chart({}, _time_ticks(window), [], shaded)
    low, high = _padded(float(known.min()), float(known.max()), 1)
    edges = np.arange(len(lows) + 1) * step_ns * COLUMNS / window.length_ns
    bottoms, tops = (ROWS * (high - each) / (high - low) for each in (lows, highs))
    starts = np.isnan(np.append(np.nan, highs))
    paths = {
        "curve": "".join(
            f"{'M' if starts[n] else 'L'}{edges[n]:.0f} {bottoms[n]:.0f}"
            f"V{tops[n]:.0f}H{edges[n + 1]:.0f}"
            for n in np.flatnonzero(np.isfinite(highs))
        )
    }
    if level is not None:
        paths["model"] = f"M0 {ROWS * (high - level) / (high - low):.0f}h{COLUMNS}"
    return Chart(paths, _time_ticks(window), _value_ticks(low, high, fewest=3), shaded)


def frequency_chart(frequencies_hz: Floats, levels_db: Mapping[str, Floats]) -> Chart:
    """Draw levels against the logarithm of frequency. A level that is NaN is left out."""
    decades = np.log10(frequencies_hz)
    first, width = decades[0], decades[-1] - decades[0]
    known = np.concatenate([each[np.isfinite(each)] for each in levels_db.values()])
    low, high = _padded(float(known.min()), float(known.max()), 20)
    paths = {}
    for name, values in levels_db.items():
        xs, ys = (decades - first) / width * COLUMNS, (high - values) / (high - low) * ROWS
        if points := [f"{x:.0f} {y:.0f}" for x, y in zip(xs, ys, strict=True) if math.isfinite(y)]:
            paths[name] = "M" + "L".join(points)
    ticks = [
        AxisTick(round(percent, 2), f"{digit * 10.0**power:.3g}", digit > 1 and width > 2.5)
        for power in range(math.floor(first), math.ceil(first + width))
        for digit in (1, 3)
        if 0 <= (percent := 100 * float(power + math.log10(digit) - first) / width) <= 97
    ]
    return Chart(paths, ticks, _value_ticks(low, high, fewest=4))


def time_marks(labelled: Iterable[tuple[int, str]], window: TimeWindow) -> list[TimeMark]:
    """Place a label for each time in a window, in the first row that has room for it."""
    marks: list[TimeMark] = []
    rows_end: list[float] = []
    for time_ns, label in sorted(labelled):
        percent, width = _percent(time_ns, window), _LETTER_PERCENT * (len(label) + 1)
        if not 0 <= percent <= 100:
            continue
        left = percent - width if (is_leftwards := percent + width > 100) else percent
        row = next((n for n, end in enumerate(rows_end) if end <= left), len(rows_end))
        rows_end[row : row + 1] = [left + width]
        marks.append(TimeMark(percent, label, row, is_leftwards))
    return marks


def round_below(value: float) -> float:
    """Return the largest number that begins with 1, 2 or 5 and zeros, and is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((each * power for each in (1, 2, 5) if each * power <= value), default=power)


def _percent(time_ns: int, window: TimeWindow) -> float:
    return round(100 * (time_ns - window.start_ns) / window.length_ns, 3)


def _padded(low: float, high: float, least_range: float) -> tuple[float, float]:
    half = max(high - low, least_range) * (0.5 + _MARGIN)
    return (low + high) / 2 - half, (low + high) / 2 + half


def _value_ticks(low: float, high: float, fewest: float = 2.2) -> list[AxisTick]:
    step = round_below((high - low) / fewest)
    decimals = max(0, -math.floor(math.log10(step)))
    values = (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [
        AxisTick(round(100 * (high - value) / (high - low), 2), f"{value:z,.{decimals}f}")
        for value in values
    ]


def _time_ticks(window: TimeWindow) -> list[AxisTick]:
    # Labels with decimals are longer.
    most = _MOST_TIME_TICKS if window.length_ns > 4 * SECOND_NS else _MOST_TIME_TICKS - 2
    fitting = (each for each in _TIME_STEPS_NS if window.length_ns <= most * each)
    step_ns = next(fitting, _TIME_STEPS_NS[-1])
    times_ns = range(-(-window.start_ns // step_ns) * step_ns, window.end_ns, step_ns)
    is_crowded = window.length_ns > most // 2 * step_ns
    return [
        AxisTick(percent, _time_label(each, step_ns), is_crowded and each // step_ns % 2 == 1)
        for each in times_ns
        if (percent := _percent(each, window)) <= _LAST_LABEL_PERCENT
    ]


def _time_label(time_ns: int, step_ns: int) -> str:
    text = iso(time_ns)
    if step_ns >= HOUR_NS and time_ns % DAY_NS == 0:
        return text[5:10]
    return text[11 : 16 if step_ns >= MINUTE_NS else 19 if step_ns >= SECOND_NS else 22]
