"""The limit for one origin time, over a region or the globe."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Place
from seismology.numerics import Floats
from seismology.threshold.levels import MARGIN_S, beam_magnitudes, noise_nm_s
from seismology.threshold.limit import NetworkLimit, StationChoices, StationReadings, network_limit
from seismology.threshold.paths import MonitoredArray, PathGroup, SourcePlaces, paths_to
from seismology.threshold.traces import LATEST_S
from seismology.threshold.velocity import ArraySamples
from station.errors import InputError
from station.samples import SampleBlock

MOST_CELLS = 70_000
STEPS_DEG = (0.01, 5.0)

_USUAL_STEPS_DEG = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)
_USUAL_CELLS = 16_200
# Enough for the window before the earliest, in the widest cell.
_EARLIEST_S = 200
# What a window of noise reads, over one sensor's RMS. A beam reads less.
_PEAK_OVER_NOISE = 2.5
_NOT_COVERED = "its data does not cover the time at which P would come"


@dataclass(frozen=True)
class MapGrid:
    """Cells of latitude and longitude. The east edge may be beyond 180°."""

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float
    step_deg: float
    depth_km: float = 0

    @classmethod
    def over(cls, region: str | None, step_deg: float | None, depth_km: float = 0) -> "MapGrid":
        """Make a grid over "SOUTH,NORTH,WEST,EAST" or else the globe. Raises InputError."""
        try:
            south, north, west, east = map(float, (region or "-90,90,-180,180").split(","))
            is_region = -90 <= south < north <= 90 and -180 <= min(west, east) <= 360
            is_region &= max(west, east) <= 360 and 0 < abs(east - west) <= 360
        except ValueError:
            is_region = False
        if not is_region:
            raise InputError(
                f"the region is south, north, west and east in degrees, as in 60,85,0,70, and not "
                f"{region!r}"
            )
        east = west + ((east - west) % 360 or 360)
        area = (north - south) * (east - west)
        if step_deg is None:
            step_deg = next(each for each in _USUAL_STEPS_DEG if area / each**2 <= _USUAL_CELLS)
        if not STEPS_DEG[0] <= step_deg <= STEPS_DEG[1] or area / step_deg**2 > MOST_CELLS:
            least = max(math.ceil(100 * math.sqrt(area / MOST_CELLS)) / 100, STEPS_DEG[0])
            raise InputError(
                f"the cells of this region must be from {least:g}° to {STEPS_DEG[1]:g}°"
            )
        return cls(south, north, west, east, step_deg, depth_km)

    @cached_property
    def edges_deg(self) -> tuple[Floats, Floats]:
        """The latitudes and the longitudes between the cells, which are no wider than the step."""
        latitudes, longitudes = (
            np.linspace(low, high, max(math.ceil((high - low) / self.step_deg - 1e-9), 1) + 1)
            for low, high in [(self.south_deg, self.north_deg), (self.west_deg, self.east_deg)]
        )
        return latitudes, longitudes

    @property
    def centres_deg(self) -> tuple[Floats, Floats]:
        """The latitude of each row of cells, and the longitude of each column."""
        latitudes, longitudes = ((each[1:] + each[:-1]) / 2 for each in self.edges_deg)
        return latitudes, longitudes

    @cached_property
    def places(self) -> SourcePlaces:
        """The cells' centres, row by row, with a radius that reaches their corners."""
        latitudes, longitudes = np.meshgrid(*self.centres_deg, indexing="ij")
        radius_km = self.step_deg * KM_PER_DEG / math.sqrt(2)
        return SourcePlaces(
            Points.at(latitudes.ravel(), longitudes.ravel()), self.depth_km, radius_km
        )


@dataclass(frozen=True)
class ThresholdMap:
    """What the stations read for each cell of a grid, at one origin time."""

    grid: MapGrid
    time_s: int
    stations: list[Place]
    readings: StationReadings
    left_out: dict[str, str]
    """Why each other station reads nothing."""

    def limit(self, choices: StationChoices) -> NetworkLimit:
        """Work out the limit in each cell, row by row from the south."""
        return network_limit(self.readings, choices)

    def as_rows(self, values: Floats) -> Floats:
        """Arrange a value for each cell by latitude and longitude."""
        return values.reshape(len(self.grid.centres_deg[0]), -1)


def map_data_s(time_s: int) -> range:
    """Return the seconds of data that a map of some origin time is made from."""
    return range(time_s - _EARLIEST_S, time_s + LATEST_S + MARGIN_S)


def threshold_map(
    recorded: Iterable[tuple[MonitoredArray, Sequence[SampleBlock]]],
    grid: MapGrid,
    time_s: int,
    times: TravelTimes,
) -> ThresholdMap:
    """Read each station for each cell. A station comes once for each epoch of its metadata."""
    rows: dict[str, Floats] = {}
    places: dict[str, Place] = {}
    left_out: dict[str, str] = {}
    for station, blocks in recorded:
        samples = ArraySamples(station.array, blocks, map_data_s(time_s))
        own, why = np.full((6, len(grid.places.points.up)), np.nan), "it is out of range"
        for paths in paths_to(station, grid.places, times):
            why = samples.velocity(paths.band_hz).why_unusable or _NOT_COVERED
            own[:5, paths.indices] = _read(station, samples, paths, time_s)
        if np.isnan(own[0]).all():
            left_out[station.name] = why
            continue
        own[5] = np.fmin.reduce(noise_nm_s(station, samples))
        rows[station.name] = np.where(np.isnan(own[0]), rows.get(station.name, own), own)
        places[station.name] = station.place
    laid = np.array([*rows.values()]).reshape(len(rows), 6, len(grid.places.points.up))
    magnitudes, before, quietest, is_clipped, scatters, noise = laid.swapaxes(0, 1)
    readings = StationReadings(
        [*rows], magnitudes, before, quietest, is_clipped > 0, scatters, noise
    )
    unread = {name: why for name, why in left_out.items() if name not in rows}
    return ThresholdMap(grid, time_s, [*places.values()], readings, unread)


def _read(station: MonitoredArray, samples: ArraySamples, paths: PathGroup, time_s: int) -> Floats:
    """Return the largest reading in each path's window and in the one before, and the rest."""
    lengths = paths.window_s
    span = time_s + paths.lead_s - lengths, 2 * int(lengths.max())
    magnitudes, is_clipped = beam_magnitudes(station, samples, paths, *span)
    half = np.arange(magnitudes.shape[1]) // lengths[:, None]
    return np.array(
        [
            magnitudes.max(axis=1, where=half == 1, initial=-np.inf),
            magnitudes.max(axis=1, where=half == 0, initial=-np.inf),
            np.log10(_PEAK_OVER_NOISE * np.fmin.reduce(noise_nm_s(station, samples))) + paths.terms,
            is_clipped.any(axis=1, where=half == 1),
            np.full(len(lengths), paths.scatter),
        ]
    )
