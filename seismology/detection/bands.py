"""Whether an arrival's low frequencies agree with its broadband slowness.

A whitened fit leans on the highest frequencies, whose phases turn fastest with slowness, and lifts
the notches of the spectrum. Both are where the ground at each site, clipping and faults common to
all channels rule. Such a fit can look good and be far off, so it is checked against the lowest two
octaves of the signal as they were recorded.
"""

import math

import numpy as np

from seismology.arrays.fk import SURE_POWER, PlaneWave, Spectra, best_plane_wave
from seismology.numerics import Floats

# Noise is coherent too at low frequencies, so only those that are nearly all signal count.
_CLEAR_SHARE = 0.8
_LOW_BAND_RATIO = 4.0
_FEWEST_FREQUENCIES = 3
_DISAGREEING_ERRORS = 1.5


def reconcile_bands(
    wave: PlaneWave,
    spectra: Spectra,
    frequencies_hz: Floats,
    signal_shares: Floats,
    offsets_km: Floats,
    reach_s_km: float,
) -> PlaneWave:
    """Return the wave, or the low band's if that disagrees and fits far better.

    The error covers both. `spectra` are not whitened.
    """
    is_clear = signal_shares >= _CLEAR_SHARE
    lowest_hz = frequencies_hz[is_clear].min(initial=math.inf)
    kept = is_clear & (frequencies_hz <= _LOW_BAND_RATIO * lowest_hz)
    if kept.sum() < _FEWEST_FREQUENCIES:
        return wave
    scaled = spectra[kept] / (np.linalg.norm(spectra[kept], axis=0) + 1e-30)
    low = best_plane_wave(scaled, frequencies_hz[kept], offsets_km, wave.slowness_s_km, reach_s_km)
    if not low.beats_chance(len(offsets_km)):
        return wave
    is_better = low.relative_power >= max(SURE_POWER, (1 + wave.relative_power) / 2)
    is_outside = wave.errors_from(low) > _DISAGREEING_ERRORS
    if is_better and is_outside and low.is_unlike(wave, _DISAGREEING_ERRORS):
        return low.covering(wave)
    return wave.covering(low)
