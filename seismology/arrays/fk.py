"""Broadband f-k analysis: the plane wave that best explains the sensors' spectra."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.steering import delays_s, radius_km, spread_km
from seismology.compiled import compiled
from seismology.numerics import Floats

Spectra = NDArray[np.complex128]
"""One row per frequency, one column per sensor."""

_MOST_POINTS = 161
_FEWEST_POINTS = 21
_FINE_POINTS = 11
_FINE_GRIDS, _NEWTON_STEPS = 2, 4
_PHASE_STEP_RAD = 0.9
# The rock under each site delays it a little, and more so on a wide array.
_SITE_DELAY_S = 0.003
# The rock's velocity is assumed, and 3.7 km/s in place of 5 changes the vertical slowness by this.
_VERTICAL_ERROR_S_KM = 0.07


@dataclass(frozen=True, slots=True)
class PlaneWave:
    """A fitted plane wave: its slowness vector, and the share of the power that it explains."""

    slowness_s_km: Floats
    relative_power: float
    covariance: Floats
    """The covariance of the slowness vector."""


def power_map(
    spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, steps_s_km: Floats
) -> NDArray[np.float32]:
    """Return the relative power on a square grid of slowness, east by north.

    Elevation is left out. The steps must be evenly spaced, with zero as the middle one.
    """
    half = len(steps_s_km) // 2
    radians_hz = -math.tau * (steps_s_km[-1] / half) * np.ascontiguousarray(offsets_km.T[:2])
    power = _power(np.ascontiguousarray(spectra), frequencies_hz, radians_hz, half)
    return np.asarray(power / (spectra.shape[1] * np.vdot(spectra, spectra).real), np.float32)


@compiled
def _power(
    spectra: Spectra, frequencies_hz: Floats, radians_hz: Floats, half: int
) -> NDArray[np.float32]:
    """Compute the beam power at each point of a slowness grid, `half` steps to each side.

    Steering is separable in east and north, so each frequency costs one matrix product. Steering to
    the south is the conjugate of steering to the north, which halves that product.
    """
    sensors, points, width = spectra.shape[1], 2 * half + 1, half + 1
    eastward = np.empty((2 * points, sensors), np.float32)
    northward = np.empty((2 * width, sensors), np.float32)
    beams = np.empty((2 * points, 2 * width), np.float32)
    even, odd = np.zeros((points, width), np.float32), np.zeros((points, width), np.float32)
    for number in range(len(frequencies_hz)):
        spectrum, phasors = spectra[number], np.exp(1j * frequencies_hz[number] * radians_hz)
        east, west, north = spectrum.copy(), spectrum.copy(), np.ones(sensors, np.complex128)
        for step in range(width):
            for j in range(sensors):
                eastward[half + step, j] = east[j].real
                eastward[points + half + step, j] = east[j].imag
                eastward[half - step, j] = west[j].real
                eastward[points + half - step, j] = west[j].imag
                northward[step, j], northward[width + step, j] = north[j].real, north[j].imag
                east[j] *= phasors[0, j]
                west[j] *= phasors[0, j].conjugate()
                north[j] *= phasors[1, j]
        np.dot(eastward, northward.T, beams)
        for row in range(points):
            for step in range(width):
                by_cos = beams[row, step], beams[points + row, step]
                by_sin = beams[row, width + step], beams[points + row, width + step]
                even[row, step] += by_cos[0] ** 2 + by_cos[1] ** 2 + by_sin[0] ** 2 + by_sin[1] ** 2
                odd[row, step] += by_cos[1] * by_sin[0] - by_cos[0] * by_sin[1]
    power = np.empty((points, points), np.float32)
    for row in range(points):
        for step in range(width):
            power[row, half + step] = even[row, step] + 2 * odd[row, step]
            power[row, half - step] = max(even[row, step] - 2 * odd[row, step], 0)
    return power


def steer(spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, along: Floats) -> Spectra:
    """Take the delays of a plane wave with the slowness `along` out of the sensors' spectra."""
    cycles = np.outer(frequencies_hz, delays_s(offsets_km, along))
    return np.asarray(spectra * np.exp(1j * math.tau * cycles))


def best_plane_wave(
    spectra: Spectra,
    frequencies_hz: Floats,
    offsets_km: Floats,
    start: Floats,
    reach_s_km: float,
    padding: int = 1,
) -> PlaneWave:
    """Find the best-fitting plane wave within `reach_s_km` east and north of slowness `start`.

    `padding` is the factor by which zeros have lengthened the windows.
    """
    weights = np.sum(np.abs(spectra) ** 2, axis=1)
    independent = max(float(weights.sum() ** 2 / (weights**2).sum()) / padding, 1)
    typical_hz = math.sqrt(np.average(frequencies_hz**2, weights=weights))
    step_s_km = _PHASE_STEP_RAD / (math.tau * typical_hz * spread_km(offsets_km)[1])
    points = min(max(2 * math.ceil(reach_s_km / step_s_km) + 1, _FEWEST_POINTS), _MOST_POINTS)
    reach_s_km = min(reach_s_km, step_s_km * (points // 2))
    best = start
    # The correction for elevation depends on the slowness, so each pass takes it from the last.
    for refinement in range(1 + _FINE_GRIDS):
        steered = steer(spectra, frequencies_hz, offsets_km, best)
        steps_s_km = np.linspace(-reach_s_km, reach_s_km, points)
        power = power_map(steered, frequencies_hz, offsets_km, steps_s_km)
        best = best + steps_s_km[np.array(np.unravel_index(power.argmax(), power.shape))]
        if refinement == 0:
            rivals = _spread_of_rivals(power, steps_s_km, independent * len(offsets_km))
        reach_s_km, points = 2 * float(steps_s_km[1] - steps_s_km[0]), _FINE_POINTS
    # The top is too flat for the grids' single precision, whose rounding would choose a point.
    for _ in range(_NEWTON_STEPS):
        steered = steer(spectra, frequencies_hz, offsets_km, best)
        best = best + _step_to_peak(steered, frequencies_hz, offsets_km, reach_s_km)
        reach_s_km /= 2
    beams = steer(spectra, frequencies_hz, offsets_km, best).sum(axis=1)
    relative_power = float(np.vdot(beams, beams).real / (len(offsets_km) * weights.sum()))
    covariance = _covariance(independent, typical_hz, offsets_km, relative_power)
    covariance = max(covariance, rivals, key=np.trace) + _slope_covariance(offsets_km)
    return PlaneWave(best, relative_power, covariance)


def _step_to_peak(
    steered: Spectra, frequencies_hz: Floats, offsets_km: Floats, reach_s_km: float
) -> Floats:
    """Return Newton's step in slowness towards more power, or none where there is no peak."""
    places_km, radians_s = offsets_km[:, :2], math.tau * frequencies_hz
    beams = steered.sum(axis=1).conj()
    slopes = -1j * radians_s[:, None] * (steered @ places_km)
    by_sensor = ((beams * radians_s**2) @ steered).real
    curvature = (places_km.T * by_sensor) @ places_km - (slopes.conj().T @ slopes).real
    (east, mixed), (_, north) = curvature
    if not (east > 0 and east * north > mixed**2 * (1 + 1e-9)):
        return np.zeros(2)
    step_s_km = np.linalg.solve(curvature, (beams @ slopes).real)
    return np.asarray(step_s_km * reach_s_km / max(abs(step_s_km).max(), reach_s_km))


def side_lobe_ratio(
    wave: PlaneWave, spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, reach_s_km: float
) -> float:
    """Return the second highest peak's power over the wave's, within `reach_s_km` of zero."""
    half = int(np.clip(6 * reach_s_km * radius_km(offsets_km) * frequencies_hz[-1], 12, 50))
    levelled = steer(spectra, frequencies_hz, offsets_km * [0, 0, 1], wave.slowness_s_km)
    steps_s_km = np.linspace(-reach_s_km, reach_s_km, 2 * half + 1)
    power = power_map(levelled, frequencies_hz, offsets_km, steps_s_km)
    peaks = np.sort(power[power == scipy.ndimage.maximum_filter(power, 3)])
    return float(peaks[-2]) / wave.relative_power if len(peaks) > 1 else 0.0


def _spread_of_rivals(power: NDArray[np.float32], steps_s_km: Floats, freedom: float) -> Floats:
    """Return the likelihood's second moments about its peak, which tall side lobes widen."""
    unexplained = np.maximum(1 - power.astype(np.float64), 1e-6)
    likelihood = (unexplained.min() / unexplained) ** freedom
    peak = np.unravel_index(power.argmax(), power.shape)
    east, north = (steps_s_km - steps_s_km[index] for index in peak)
    mixed = east @ likelihood @ north
    moments = [
        [east**2 @ likelihood.sum(axis=1), mixed],
        [mixed, north**2 @ likelihood.sum(axis=0)],
    ]
    return np.asarray(np.array(moments) / likelihood.sum() + 1e-12 * np.eye(2))


def _covariance(independent: float, typical_hz: float, offsets_km: Floats, power: float) -> Floats:
    """Estimate the slowness covariance from the phase scatter that unexplained power implies."""
    count = len(offsets_km)
    # The fit takes three sensors' freedom, and chance alone explains one sensor's share.
    noise, signal = 1 - min(power, 1), max(power - 1 / count, 0.01)
    noise_over_signal = noise / signal * count / max(count - 3, 1)
    variance_s2 = noise_over_signal / (2 * independent * (math.tau * typical_hz) ** 2)
    site_delay_s = _SITE_DELAY_S * max(1, spread_km(offsets_km)[1])
    places_km = offsets_km[:, :2] - offsets_km[:, :2].mean(axis=0)
    moments_km2 = places_km.T @ places_km + 1e-6 * np.eye(2)
    return np.asarray((variance_s2 + site_delay_s**2) * np.linalg.inv(moments_km2))


def _slope_covariance(offsets_km: Floats) -> Floats:
    """Return what a slope adds: on one, a wrong correction for elevation is like a slowness."""
    centred_km = offsets_km - offsets_km.mean(axis=0)
    slope = np.linalg.lstsq(centred_km[:, :2], centred_km[:, 2], rcond=1e-6)[0]
    return np.asarray(_VERTICAL_ERROR_S_KM**2 * np.outer(slope, slope))
