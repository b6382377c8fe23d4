"""The bands, windows and trial slownesses that suit an array's aperture and sampling rate."""

import math
from dataclasses import dataclass

import numpy as np

from seismology.arrays.array import FEWEST_SENSORS, Array
from seismology.arrays.steering import spread_km
from seismology.numerics import Floats
from station.errors import InputError
from station.metadata.geometry import aperture_km

LEAST_SLOWNESS_S_KM, MOST_SLOWNESS_S_KM = 1 / 0.7, 1 / 0.23
"""A faster wave is in the ground, and a slower one is wind."""

_SOUND_KM_S = 0.34
_BANDS_HZ = ((0.25, 1.0), (0.5, 2.0), (1.0, 4.0), (2.0, 8.0))
# Across fewer wavelengths sound looks like a seismic wave, and across more it is not coherent.
_FEWEST_WAVELENGTHS, _MOST_WAVELENGTHS = 0.5, 40.0
_HIGHEST_PER_RATE = 0.4
_TIME_BANDWIDTH = 24.0
_SHORTEST_S, _LONGEST_S = 10.0, 18.0
_PHASE_STEP_RAD = 0.5
_FEWEST_STEPS, _MOST_STEPS = 12, 80


@dataclass(frozen=True, eq=False)
class ScanBand:
    """One band in which the detector looks for a plane wave."""

    low_hz: float
    high_hz: float
    window_s: float
    padding: int
    """How many times longer zeros make a window, so that long delays do not wrap around it."""
    steps_s_km: Floats
    """The trial slownesses, both east and north."""
    trials: float
    """How many independent chances the trial slownesses give noise to pass a high threshold."""

    @property
    def name(self) -> str:
        """The name that a detection gives as its beam, such as `F 1-4 Hz`."""
        return f"F {self.low_hz:g}-{self.high_hz:g} Hz"


def choose_bands(array: Array) -> list[ScanBand]:
    """Return the bands for an array, or raise InputError if no band suits it."""
    if len(array.verticals) < FEWEST_SENSORS:
        raise InputError(f"{array.name}: infrasound needs {FEWEST_SENSORS} sites or more")
    across_km, rate_hz = aperture_km(array.verticals), float(array.rate_hz)
    crossing_s = across_km / _SOUND_KM_S
    bands = [
        _band(low_hz, high_hz, crossing_s, array.offsets_km)
        for low_hz, high_hz in _BANDS_HZ
        if _FEWEST_WAVELENGTHS <= crossing_s * high_hz <= _MOST_WAVELENGTHS
        and high_hz <= _HIGHEST_PER_RATE * rate_hz
    ]
    if not bands:
        raise InputError(
            f"{array.name}: no band of infrasound suits an aperture of {across_km:.3f} km "
            f"at {rate_hz:g} samples a second"
        )
    return bands


def _band(low_hz: float, high_hz: float, crossing_s: float, offsets_km: Floats) -> ScanBand:
    window_s = max(_SHORTEST_S, _TIME_BANDWIDTH / (high_hz - low_hz), 3 * crossing_s)
    window_s = min(window_s, _LONGEST_S)
    typical_rad_s = math.tau * math.sqrt((low_hz**2 + low_hz * high_hz + high_hz**2) / 3)
    narrow, wide = (typical_rad_s * each for each in spread_km(offsets_km))
    reach_s_km = 1.1 * MOST_SLOWNESS_S_KM
    half = min(max(round(reach_s_km * wide / _PHASE_STEP_RAD), _FEWEST_STEPS), _MOST_STEPS)
    # A smooth random field passes a level of z deviations in z / sqrt(2 pi) places for each unit
    # of its own width, and the thresholds are near z = 5.5.
    sides = (1 + 5.5 * reach_s_km * each for each in (narrow, wide))
    padding = 2 if crossing_s > window_s / 5 else 1
    steps_s_km = np.linspace(-reach_s_km, reach_s_km, 2 * half + 1)
    return ScanBand(low_hz, high_hz, window_s, padding, steps_s_km, math.prod(sides))
