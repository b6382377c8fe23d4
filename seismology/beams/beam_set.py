"""A recipe worked out for one array: each beam's rows and delays."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array, Rows
from seismology.arrays.steering import MAX_BEAM_SLOWNESS_S_KM, delays_s, radius_km, slowness_vector
from seismology.beams.grid import Grid
from seismology.beams.recipe import Band, Beam, Recipe, members
from seismology.numerics import Floats
from station.errors import InputError
from station.runtime.logs import warn

Indices = NDArray[np.int32]

_WIDE_LOW_PER_LOWEST = 1.4
_WIDE_HIGH_PER_HIGHEST = 1.25
_HIGHEST_SHARE_OF_RATE = 0.49


class BeamSet:
    """The beams of a recipe that an array can form, with their bands, delays and families.

    A family is the beams that differ only in their direction and threshold.
    """

    def __init__(self, recipe: Recipe, array: Array) -> None:
        self.array = array
        self.grid = Grid(array.rate_hz)
        rate_hz = float(array.rate_hz)
        self._rows = cache(self._find_rows)
        self.beams = self._usable(recipe)
        bands = sorted({beam.band for beam in self.beams})
        top_hz = _WIDE_HIGH_PER_HIGHEST * max(band.high_hz for band in bands)
        # Starting a little above the lowest band keeps microseisms out of a short f-k window.
        bottom_hz = min(_WIDE_LOW_PER_LOWEST * bands[0].low_hz, bands[0].high_hz / 2)
        wide = Band(max(bottom_hz, bands[0].low_hz), min(top_hz, _HIGHEST_SHARE_OF_RATE * rate_hz))
        self.bands = [*bands, wide]
        """The bands of the beams, and last a wide one for the f-k."""
        self.band_rows = np.array([bands.index(beam.band) for beam in self.beams], np.int32)
        self.coherent = np.array([beam.coherent for beam in self.beams])
        self.coherent_verticals = np.flatnonzero(
            [b.coherent and not b.horizontal for b in self.beams]
        )
        self.thresholds = np.array([beam.threshold for beam in self.beams], np.float32)
        keys = [(b.band, b.coherent, b.horizontal, b.sensors) for b in self.beams]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.families = np.array([numbers[key] for key in keys], np.int32)
        self.first_beams = np.unique(self.families, return_index=True)[1]
        """One beam of each family."""
        self.slowness_s_km = np.array(
            [slowness_vector(beam.slowness_s_km, beam.backazimuth_deg) for beam in self.beams]
        )
        delays = delays_s(array.offsets_km, self.slowness_s_km)
        self.shifts = np.rint(delays * rate_hz).astype(np.int32)
        moveout_s = max(np.abs(delays).max(), radius_km(array.offsets_km) * MAX_BEAM_SLOWNESS_S_KM)
        self.moveout_ticks = max(1, self.grid.ticks(moveout_s))
        """How long before or after the centre a wave can reach a sensor."""

    def rows_of(self, beam: Beam) -> Rows:
        """Return the rows that a beam sums, by component and site."""
        return self._rows(beam.sensors, beam.horizontal, beam.band.high_hz)

    def nearest_beam(self, band_row: int, slowness_s_km: Floats) -> int:
        """Return the coherent vertical beam of a band that is steered nearest to a slowness."""
        beams = self.coherent_verticals[self.band_rows[self.coherent_verticals] == band_row]
        apart_s_km = np.linalg.norm(self.slowness_s_km[beams] - slowness_s_km, axis=1)
        return int(beams[apart_s_km.argmin()])

    def _find_rows(self, sensor_set: str, horizontal: bool, high_hz: float) -> Rows:
        rows, sensors = self.array.rows(horizontal), self.array.sensors
        rows = rows[:, members(sensor_set, [sensors[row].channel.site for row in rows[0]])]
        rates_hz = [min(sensors[row].rate_hz, self.array.rate_hz) for row in rows[0]]
        return rows[:, [high_hz <= _HIGHEST_SHARE_OF_RATE * rate for rate in rates_hz]]

    def _usable(self, recipe: Recipe) -> list[Beam]:
        sites = [sensor.channel.site for sensor in self.array.verticals]
        for name in dict.fromkeys(beam.sensors for beam in recipe.beams):
            if not members(name, sites):
                raise InputError(
                    f"the recipe's sensor set {name!r} matches none of {', '.join(sites)}; "
                    "write all, site codes, or rings such as A0B"
                )
        beams = [beam for beam in recipe.beams if self.rows_of(beam).size]
        rate_hz = float(self.array.rate_hz)
        cause = f"too high for data at {rate_hz:g} Hz, or for horizontals that are not there"
        if not beams:
            raise InputError(f"every beam of the recipe is {cause}")
        if unfit := len(recipe.beams) - len(beams):
            warn(f"{unfit} beams left out: they are {cause}")
        return beams
