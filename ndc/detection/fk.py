"""Broadband f-k analysis: the plane wave that best explains the sensors' spectra."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ndc.detection.steering import Floats, delays_s, spread_km

Spectra = NDArray[np.complex128]
"""One row per frequency, one column per sensor."""

_MOST_POINTS = 161
_FEWEST_POINTS = 21
_FINE_POINTS = 11
_REFINEMENTS = 6
_PHASE_STEP_RAD = 0.9
# A wave fills only a part of its window, so neighbouring frequencies tell much the same.
_REDUNDANCY = 2.0
_SITE_DELAY_S = 0.002


@dataclass(frozen=True, slots=True)
class PlaneWave:
    slowness_s_km: Floats
    relative_power: float
    covariance: Floats
    """Of the slowness vector."""


def power_map(
    spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, steps_s_km: Floats
) -> NDArray[np.float32]:
    """Relative power on a square grid of slowness, east by north, with elevation left out.

    Steering is separable in east and north, so each frequency costs one matrix product.
    """
    power = np.zeros((len(steps_s_km), len(steps_s_km)), np.float32)
    radians_per_hz = -math.tau * offsets_km.T[:2, :, None] * steps_s_km
    for spectrum, frequency_hz in zip(spectra.astype(np.complex64), frequencies_hz, strict=True):
        phases = (frequency_hz * radians_per_hz).astype(np.float32)
        east, north = np.cos(phases) + 1j * np.sin(phases)
        beams = (east.T * spectrum) @ north
        power += beams.real**2 + beams.imag**2
    return power / np.float32(spectra.shape[1] * np.sum(np.abs(spectra) ** 2))


def best_plane_wave(
    spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, start: Floats, reach_s_km: float
) -> PlaneWave:
    """Search within `reach_s_km` east and north of the slowness `start`."""
    weights = np.sum(np.abs(spectra) ** 2, axis=1)
    typical_hz = math.sqrt(np.average(frequencies_hz**2, weights=weights))
    step_s_km = _PHASE_STEP_RAD / (math.tau * typical_hz * spread_km(offsets_km)[1])
    points = min(max(2 * math.ceil(reach_s_km / step_s_km) + 1, _FEWEST_POINTS), _MOST_POINTS)
    reach_s_km = min(reach_s_km, step_s_km * (points // 2))
    best = start
    # The correction for elevation depends on the slowness, so each pass takes it from the last.
    for _ in range(1 + _REFINEMENTS):
        steered = spectra * np.exp(
            1j * math.tau * np.outer(frequencies_hz, delays_s(offsets_km, best))
        )
        steps_s_km = np.linspace(-reach_s_km, reach_s_km, points)
        power = power_map(steered, frequencies_hz, offsets_km, steps_s_km)
        best = best + steps_s_km[np.array(np.unravel_index(power.argmax(), power.shape))]
        reach_s_km, points = 2 * float(steps_s_km[1] - steps_s_km[0]), _FINE_POINTS
    relative_power = float(power.max())
    return PlaneWave(
        best, relative_power, _covariance(weights, typical_hz, offsets_km, relative_power)
    )


def _covariance(weights: Floats, typical_hz: float, offsets_km: Floats, power: float) -> Floats:
    """From the scatter of the sensors' phases that leaves this much power unexplained."""
    count = len(offsets_km)
    independent = max(weights.sum() ** 2 / (weights**2).sum() / _REDUNDANCY, 1)
    # The fit takes three sensors' freedom, and chance alone explains one sensor's share.
    noise_over_signal = (
        (1 - min(power, 1)) / max(power - 1 / count, 0.01) * count / max(count - 3, 1)
    )
    variance_s2 = noise_over_signal / (2 * independent * (math.tau * typical_hz) ** 2)
    places_km = offsets_km[:, :2] - offsets_km[:, :2].mean(axis=0)
    moments_km2 = places_km.T @ places_km + 1e-6 * np.eye(2)
    return np.asarray((variance_s2 + _SITE_DELAY_S**2) * np.linalg.inv(moments_km2))
