"""A series of looks as one table, beside what the inventory lists for each of them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.links import Indices, components
from seismology.sensor_history.looks import Axis, Look, blank_figures
from station.metadata.geometry import Sensor
from station.times import EARLIEST_NS

# Two channels are of one group if they moved alike in this share of the looks that they shared.
_OFTEN = 0.25


class LookTable:
    """The figures by look and channel. A channel is known by the number of its column."""

    def __init__(self, looks: Sequence[Look], sensors: Sequence[Sensor]) -> None:
        looks = sorted((each for each in looks if each.channels), key=lambda each: each.start_ns)
        self.starts_ns = np.array([each.start_ns for each in looks], np.int64)
        self.ends_ns = np.array([each.end_ns for each in looks], np.int64)
        self.channels = sorted({c for own in {each.channels for each in looks} for c in own})
        columns = {channel: column for column, channel in enumerate(self.channels)}
        self.figures = blank_figures(len(looks), len(columns))
        places = {own: [columns[c] for c in own] for own in {each.channels for each in looks}}
        for row, look in enumerate(looks):
            self.figures[row, places[look.channels]] = look.figures
        self.axes = self.figures["axis"].min(axis=0, initial=Axis.OTHER)
        self.epochs: list[list[Sensor]] = [[] for _ in columns]
        """Each channel's epochs in the inventory, the oldest first."""
        for sensor in sorted(sensors, key=lambda each: each.span_ns):
            if sensor.channel in columns:
                self.epochs[columns[sensor.channel]].append(sensor)

    def measured(self, name: str, columns: Indices) -> Floats:
        """Return one of the figures, for some channels."""
        return np.asarray(self.figures[name][:, columns], np.float64)

    @cached_property
    def has_data(self) -> NDArray[np.bool_]:
        """By look and channel, whether there were samples, even if they were a flat line."""
        return np.asarray(np.isfinite(self.figures["level"]) | (self.figures["axis"] != Axis.OTHER))

    def sensor_name(self, column: int) -> str:
        """Return a channel's id without its component."""
        return str(self.channels[column])[:-1]

    def partner(self, column: int) -> int | None:
        """Return the second horizontal that goes with a first."""
        seconds = np.flatnonzero(self.axes == Axis.SECOND).tolist()
        return next((c for c in seconds if self.sensor_name(c) == self.sensor_name(column)), None)

    def groups(self, axis: Axis) -> list[Indices]:
        """Return the sets of channels along an axis that often moved alike."""
        columns = np.flatnonzero(self.axes == axis)
        if axis is Axis.FIRST:
            columns = columns[[self.partner(each) is not None for each in columns.tolist()]]
        circles = self.figures["circle"][:, columns]
        pairs = []
        for number, own in enumerate(circles.T):
            is_shared = (own[:, None] >= 0) & (circles >= 0)
            alike = (is_shared & (own[:, None] == circles)).sum(axis=0)
            is_often = alike > _OFTEN * is_shared.sum(axis=0)
            pairs += [(number, other) for other in np.flatnonzero(is_often) if other > number]
        return [columns[each] for each in components(np.array(pairs, np.intp))]

    def in_circle(self, columns: Indices) -> Floats:
        """Return 0 where a channel is in its group's largest circle of that look, and else NaN."""
        circles = self.figures["circle"][:, columns]
        sizes = [((own[:, None] == circles) & (circles >= 0)).sum(axis=1) for own in circles.T]
        largest = circles[np.arange(len(circles)), np.argmax(sizes, axis=0), None]
        return np.where((circles == largest) & (circles >= 0), 0.0, np.nan)

    def listed_gains(self, columns: Indices) -> Floats:
        """Return the logarithm of the counts for a nanometre. Without one, the last gain holds."""
        return np.column_stack([self._listed(_gains(self.epochs[c]), 0.0) for c in columns])

    def listed_angles_deg(self, columns: Indices) -> Floats:
        """Return a horizontal's azimuth. For a vertical it is 0, or 180 if that points down."""
        found = []
        for column in columns:
            axis, epochs = self.axes[column], self.epochs[column]
            if axis == Axis.VERTICAL:
                angles_deg = [(each, 180.0 * (each.dip_deg > 0)) for each in epochs]
            else:
                angles_deg = [(each, each.azimuth_deg) for each in epochs]
            found.append(self._listed(angles_deg, 90.0 * (axis == Axis.SECOND)))
        return np.column_stack(found)

    def _listed(self, values: list[tuple[Sensor, float]], default: float) -> Floats:
        if not values:
            return np.full(len(self.starts_ns), default)
        starts_ns = [each.start_ns or EARLIEST_NS for each, _ in values]
        numbers = np.searchsorted(starts_ns, (self.starts_ns + self.ends_ns) // 2, "right") - 1
        return np.array([value for _, value in values]).take(numbers.clip(0))


def _gains(epochs: Sequence[Sensor]) -> list[tuple[Sensor, float]]:
    return [(each, -math.log(each.nm_per_count)) for each in epochs if each.nm_per_count]
