"""The geometry of the pages' drawings. The templates turn it into SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seismology.earth.sphere import wrap_deg
from seismology.events import KM_PER_DEG
from station.ranges import RangeSet
from station.samples import SampleBlock

COLUMNS, ROWS = 600, 60

_MAP_RADIUS = 150
_LABEL_ROOM = 18
_FARTHEST_DEG = 160
_MARGIN = 1.25
_ROUND_NUMBERS = (1, 2, 5)


class TraceDrawing(NamedTuple):
    """A trace as an SVG path, and the amplitude at the drawing's edge."""

    path: str
    peak_counts: int


def trace(runs: Sequence[SampleBlock], start_ns: int, end_ns: int) -> TraceDrawing:
    """Draw each column's lowest and highest sample, about the mean. A gap stays blank."""
    if not runs:
        return TraceDrawing("", 0)
    mean = np.concatenate([run.samples for run in runs]).mean()
    peak = max(1.0, *(float(np.abs(run.samples - mean).max()) for run in runs))
    parts = []
    for run in runs:
        offsets_ns = run.start_ns - start_ns + np.arange(len(run)) * (1e9 / float(run.rate_hz))
        columns, firsts = np.unique((offsets_ns * COLUMNS // (end_ns - start_ns)).astype(int), True)
        heights = np.rint(ROWS / 2 * (1 - (run.samples - mean) / peak)).astype(int)
        tops, bottoms = (f.reduceat(heights, firsts).tolist() for f in (np.minimum, np.maximum))
        points = zip(columns.tolist(), tops, bottoms, strict=True)
        parts.append("M" + "L".join(f"{x} {top}V{bottom}" for x, top, bottom in points))
    return TraceDrawing("".join(parts), round(peak))


def bars(spans: RangeSet, start_ns: int, end_ns: int) -> list[tuple[int, int]]:
    """Return the first column and the width of each span. The shortest still gets a column."""
    length_ns, columns = end_ns - start_ns, RangeSet()
    for first_ns, stop_ns in spans:
        first = (first_ns - start_ns) * COLUMNS // length_ns
        columns.add(first, -((start_ns - stop_ns) * COLUMNS // length_ns))
    return [(first, stop - first) for first, stop in columns]


class Map:
    """An azimuthal equidistant map, which works at the poles too."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._latitude, self._longitude = math.radians(latitude_deg), math.radians(longitude_deg)
        self.units_per_km = 1.0

    def offset_km(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Return how far east and north of the centre a place lies on the map."""
        here, there = self._latitude, math.radians(latitude_deg)
        apart = math.radians(longitude_deg) - self._longitude
        east = math.cos(there) * math.sin(apart)
        cos_apart = math.cos(apart)
        north = math.cos(here) * math.sin(there) - math.sin(here) * math.cos(there) * cos_apart
        up = math.sin(here) * math.sin(there) + math.cos(here) * math.cos(there) * cos_apart
        sine = math.hypot(east, north)
        scale = math.degrees(math.atan2(sine, up)) * KM_PER_DEG / sine if sine else 0
        return east * scale, north * scale

    def fit(self, places: Sequence[tuple[float, float]], least_km: float) -> "Map":
        """Scale the map to show some places and at least `least_km` all round, and return it."""
        reach_km = max(least_km, *(math.hypot(*self.offset_km(*place)) for place in places), 0)
        self.units_per_km = _MAP_RADIUS / _MARGIN / reach_km
        return self

    def point(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Return a place's x and y in the drawing, where y grows southwards."""
        east_km, north_km = self.offset_km(latitude_deg, longitude_deg)
        return round(east_km * self.units_per_km, 1), round(-north_km * self.units_per_km, 1)

    @property
    def scale_bar(self) -> tuple[float, str]:
        """The scale bar's length in the drawing, and its label."""
        length_km = _round_below(0.6 * _MAP_RADIUS / self.units_per_km)
        label = f"{length_km:,g} km" if length_km >= 1 else f"{length_km * 1000:g} m"
        return round(length_km * self.units_per_km, 1), label

    def graticule(self) -> list[tuple[str, str, tuple[float, float]]]:
        """Return each parallel and meridian as its path, its label, and where that goes."""
        reach_deg = min(150.0, 1.5 * _MAP_RADIUS / self.units_per_km / KM_PER_DEG)
        latitude_deg, longitude_deg = math.degrees(self._latitude), math.degrees(self._longitude)
        south, north = max(-90, latitude_deg - reach_deg), min(90, latitude_deg + reach_deg)
        wide_deg = min(180, reach_deg / max(1e-9, math.cos(math.radians(max(-south, north)))))
        west, east = longitude_deg - wide_deg, longitude_deg + wide_deg
        lines = []
        for value in _multiples(south, north):
            points = [(value, float(each)) for each in np.linspace(west, east, 73)]
            lines.append(self._line(points, f"{abs(value):g}°{'NS'[value < 0]}", axis=0))
        for value in _multiples(west, east):
            points = [(float(each), value) for each in np.linspace(south, north, 73)]
            wrapped = round(wrap_deg(value), 6)
            lines.append(self._line(points, f"{abs(wrapped):g}°{'EW'[wrapped < 0]}", axis=1))
        return [line for line in lines if line[0]]

    def _line(
        self, places: list[tuple[float, float]], label: str, axis: int
    ) -> tuple[str, str, tuple[float, float]]:
        path, pen, inside = "", "M", []
        for place in places:
            x, y = self.point(*place)
            # Near the antipode, neighbours lie on opposite sides of the map.
            if math.hypot(x, y) / self.units_per_km > _FARTHEST_DEG * KM_PER_DEG:
                pen = "M"
                continue
            path, pen = f"{path}{pen}{x} {y}", "L"
            if max(abs(x), abs(y)) < _MAP_RADIUS - _LABEL_ROOM:
                inside.append((x, y))
        return (path if inside else ""), label, min(inside, key=lambda p: p[axis], default=(0, 0))


def _round_below(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return max((each * power for each in _ROUND_NUMBERS if each * power <= value), default=power)


def _multiples(low: float, high: float) -> list[float]:
    step = _round_below((high - low) / 4)
    step = 30 if step >= 20 else step
    return [round(n * step, 6) for n in range(math.ceil(low / step), math.ceil(high / step))]
