"""The geometry of the station's strips and of the maps. The templates turn it into SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ndc.serving.web import charts
from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.labels import MAP_RADIUS
from seismology.earth.coastlines import coastlines
from seismology.earth.sphere import wrap_deg
from seismology.events import KM_PER_DEG
from seismology.numerics import Floats
from station.ranges import RangeSet
from station.samples import SampleBlock

COLUMNS, ROWS = 600, 60

_FARTHEST_DEG = 165
_MARGIN = 1.25
_GRID_POINTS = 145
# The finest coastlines are out by up to a kilometre, which a closer map would pass off as exact.
_LEAST_COAST_MAP_KM = 30
_COAST_DETAIL_UNITS = 1.5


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
    curves, window = map(charts.Curve.of, runs), TimeWindow(start_ns, end_ns)
    path = charts.envelope(curves, window, (mean - peak, mean + peak), COLUMNS, ROWS)
    return TraceDrawing(path, round(peak))


def bars(spans: RangeSet, start_ns: int, end_ns: int) -> list[tuple[int, int]]:
    """Return the first column and the width of each span on a strip."""
    return charts.bars(spans, start_ns, end_ns, COLUMNS)


class Map:
    """An azimuthal equidistant map, which works at the poles too."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._latitude, self._longitude = math.radians(latitude_deg), math.radians(longitude_deg)
        self.units_per_km = 1.0

    def _offsets_km(self, places_deg: ArrayLike) -> Floats:
        """Return how far east and south of the centre each latitude and longitude lies."""
        there, longitude = np.radians(np.asarray(places_deg, np.float64).reshape(-1, 2)).T
        sin_here, cos_here = math.sin(self._latitude), math.cos(self._latitude)
        apart = longitude - self._longitude
        east, ahead = np.cos(there) * np.sin(apart), np.cos(there) * np.cos(apart)
        north = cos_here * np.sin(there) - sin_here * ahead
        up = sin_here * np.sin(there) + cos_here * ahead
        distance_km = np.degrees(np.arctan2(np.hypot(east, north), up)) * KM_PER_DEG
        azimuth = np.arctan2(east, north)
        return np.column_stack([distance_km * np.sin(azimuth), -distance_km * np.cos(azimuth)])

    def fit(self, places: Sequence[tuple[float, float]], least_km: float) -> "Map":
        """Scale the map to show some places and at least `least_km` all round, and return it."""
        reach_km = float(np.hypot(*self._offsets_km(places).T).max(initial=least_km))
        self.units_per_km = MAP_RADIUS / _MARGIN / reach_km
        return self

    def point(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Return a place's x and y in the drawing, where y grows southwards."""
        x, y = (self._offsets_km([latitude_deg, longitude_deg])[0] * self.units_per_km).tolist()
        return round(x, 1), round(y, 1)

    @property
    def scale_bar(self) -> tuple[float, str]:
        """The scale bar's length in the drawing, and its label."""
        length_km = charts.round_below(0.6 * MAP_RADIUS / self.units_per_km)
        label = f"{length_km:,g} km" if length_km >= 1 else f"{length_km * 1000:g} m"
        return round(length_km * self.units_per_km, 1), label

    def coast(self) -> str | None:
        """Return the coastlines as a path, or None if the map is too close for them."""
        if 2 * MAP_RADIUS / self.units_per_km < _LEAST_COAST_MAP_KM:
            return None
        places_deg, is_shore = coastlines(_COAST_DETAIL_UNITS / self.units_per_km)
        return self._path(self._offsets_km(places_deg) * self.units_per_km, is_shore)

    def graticule(self) -> list[tuple[str, str, list[tuple[float, float]]]]:
        """Return each parallel and meridian as its path, its label, and places for that.

        The places of a parallel run from the left. Those of a meridian run from the equator, since
        meridians crowd together at a pole.
        """
        reach_deg = min(150.0, 1.5 * MAP_RADIUS / self.units_per_km / KM_PER_DEG)
        latitude_deg, longitude_deg = math.degrees(self._latitude), math.degrees(self._longitude)
        south, north = max(-90, latitude_deg - reach_deg), min(90, latitude_deg + reach_deg)
        wide_deg = min(180, reach_deg / max(1e-9, math.cos(math.radians(max(-south, north)))))
        west, east = longitude_deg - wide_deg, longitude_deg + wide_deg
        lines = []
        for value in (each for each in _multiples(south, north) if abs(each) < 90):
            places = np.linspace((value, west), (value, east), _GRID_POINTS)
            lines.append(self._line(places, f"{abs(value):g}°{'NS'[value < 0]}"))
        for value in _multiples(west, east):
            places = np.linspace((south, value), (north, value), _GRID_POINTS)
            wrapped = round(wrap_deg(value), 6)
            lines.append(self._line(places, f"{abs(wrapped):g}°{'EW'[wrapped < 0]}"))
        return [line for line in lines if line[0]]

    def _line(self, places_deg: Floats, label: str) -> tuple[str, str, list[tuple[float, float]]]:
        points = self._offsets_km(places_deg) * self.units_per_km
        ordered = points[np.lexsort([points[:, 0], abs(places_deg[:, 0])])]
        spots = [(x, y) for x, y in ordered[self._is_near(ordered)].round(1).tolist()]
        return self._path(points, np.ones(len(points) - 1, np.bool_)), label, spots

    def _is_near(self, points: Floats) -> NDArray[np.bool_]:
        """Mark the points away from the antipode, where neighbours lie on opposite sides."""
        return np.asarray(np.hypot(*points.T) < _FARTHEST_DEG * KM_PER_DEG * self.units_per_km)

    def _path(self, points: Floats, is_joined: NDArray[np.bool_]) -> str:
        """Return a path of the pieces between points that are joined and may cross the map."""
        is_near, starts, ends = self._is_near(points), points[:-1], points[1:]
        is_off = (np.minimum(starts, ends) > MAP_RADIUS) | (np.maximum(starts, ends) < -MAP_RADIUS)
        drawn = np.flatnonzero(is_joined & is_near[:-1] & is_near[1:] & ~is_off.any(axis=1))
        parts = []
        for run in np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1) if len(drawn) else ():
            line = np.rint(2 * points[run[0] : run[-1] + 2]) / 2
            line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
            if len(line) > 1:
                parts.append("M" + "L".join(f"{x:g} {y:g}" for x, y in line.tolist()))
        return "".join(parts)


def _multiples(low: float, high: float) -> list[float]:
    step = charts.round_below((high - low) / 4)
    step = 30 if step >= 20 else step
    return [round(n * step, 6) for n in range(math.ceil(low / step), math.ceil(high / step))]
