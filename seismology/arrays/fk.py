"""Broadband f-k analysis: the plane wave that best explains the sensors' spectra."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.steering import delays_s, radius_km, spread_km
from seismology.compiled import compiled
from seismology.numerics import Floats

Spectra = NDArray[np.complex128]
"""One row per frequency, one column per sensor."""

FEW_SITES = 8
"""With no more sites than this, a side lobe can fit better than the true wave."""
COHERENT_POWER, SURE_POWER = 0.3, 0.9
"""The relative powers from which a wave counts as coherent, and as hardly disturbed."""

_MOST_POINTS = 161
_FEWEST_POINTS = 21
_FINE_POINTS = 11
_FINE_GRIDS, _NEWTON_STEPS = 2, 4
_PHASE_STEP_RAD = 0.9
# The rock under each site delays it a little, and more so on a wide array.
_SITE_DELAY_S = 0.003
# The rock's velocity is assumed, and 3.7 km/s in place of 5 changes the vertical slowness by this.
_VERTICAL_ERROR_S_KM = 0.07
# The first grid can miss a peak's top by nearly this share, so each such peak is climbed.
_TALL_PEAK, _MOST_PEAKS = 0.7, 5
_FAR_S_KM = 0.04
# One real wave's slowness differs by up to this from second to second, or from band to band.
_WANDER_S_KM, _WANDER_SHARE = 0.025, 0.25
# The odds assume that the sites' misfits are noise. With few sites, one site's delay can beat them.
_DECISIVE_LOG_ODDS, _DECISIVE_WITH_FEW = 2.0, 6.0


@dataclass(frozen=True, slots=True)
class PlaneWave:
    """A fitted plane wave: its slowness vector, and the share of the power that it explains."""

    slowness_s_km: Floats
    relative_power: float
    covariance: Floats
    """The covariance of the slowness vector."""
    is_aliased: bool = False
    """Whether a wave with a very different slowness fits about as well."""
    is_of_envelopes: bool = False
    """Whether the slowness is that of the envelopes. The power is still that of the waveforms."""

    @property
    def is_coherent(self) -> bool:
        """Whether the waveforms add up along this slowness."""
        is_unsure = self.is_aliased or self.is_of_envelopes
        return self.relative_power >= COHERENT_POWER and not is_unsure

    def beats_chance(self, sites: int) -> bool:
        """Tell whether the wave is coherent on more than the three sites that any fit aligns."""
        return self.is_coherent and self.relative_power >= min(3 / sites, SURE_POWER)

    def errors_from(self, other: "PlaneWave") -> float:
        """Return by how many of this wave's standard errors another's slowness is off."""
        apart_s_km = self.slowness_s_km - other.slowness_s_km
        return math.sqrt(apart_s_km @ np.linalg.solve(self.covariance, apart_s_km))

    def is_unlike(self, other: "PlaneWave", errors: float) -> bool:
        """Tell whether another is off by over so many errors, and further than one wave wanders."""
        wander_s_km = max(_WANDER_S_KM, _WANDER_SHARE * math.hypot(*self.slowness_s_km))
        is_apart = math.dist(self.slowness_s_km, other.slowness_s_km) > wander_s_km
        return is_apart and self.errors_from(other) > errors

    def covering(self, other: "PlaneWave") -> Self:
        """Return this wave with another estimate of it inside two errors.

        What the other's own error explains of the difference widens nothing.
        """
        half_s_km = (self.slowness_s_km - other.slowness_s_km) / 2
        share = 1 - 2 / max(other.errors_from(self) ** 2, 2)
        return replace(self, covariance=self.covariance + share * np.outer(half_s_km, half_s_km))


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
    steps_s_km = search_steps(typical_hz, offsets_km, reach_s_km)
    steered = steer(spectra, frequencies_hz, offsets_km, start)
    power = power_map(steered, frequencies_hz, offsets_km, steps_s_km)
    within_s_km = 2 * float(steps_s_km[1] - steps_s_km[0])
    peaks = [
        _climb(spectra, frequencies_hz, offsets_km, start + steps_s_km[index], within_s_km)
        for index in tall_peaks(power)
    ]
    best, relative_power = max(peaks, key=lambda peak: peak[1])
    covariance = _covariance(independent, typical_hz, offsets_km, relative_power)
    rivals = _spread_of_rivals(power, steps_s_km, independent * len(offsets_km))
    covariance = max(covariance, rivals, key=np.trace) + _slope_covariance(offsets_km)
    far = max((top for place, top in peaks if math.dist(place, best) > _FAR_S_KM), default=None)
    is_aliased = far is not None and not is_decisive(
        relative_power, far, independent, len(offsets_km)
    )
    return PlaneWave(best, relative_power, covariance, is_aliased)


def search_steps(typical_hz: float, offsets_km: Floats, reach_s_km: float) -> Floats:
    """Return the slownesses of a grid that misses no peak. On a wide array it reaches less far."""
    step_s_km = _PHASE_STEP_RAD / (math.tau * typical_hz * spread_km(offsets_km)[1])
    points = min(max(2 * math.ceil(reach_s_km / step_s_km) + 1, _FEWEST_POINTS), _MOST_POINTS)
    reach_s_km = min(reach_s_km, step_s_km * (points // 2))
    return np.linspace(-reach_s_km, reach_s_km, points)


def tall_peaks(power: NDArray[np.float32]) -> NDArray[np.intp]:
    """Return the indices of the highest peaks of a map, the highest first."""
    is_peak = np.zeros(power.shape, np.bool_)
    # A slope that the map's edge cuts off is no peak.
    is_peak[1:-1, 1:-1] = (power == scipy.ndimage.maximum_filter(power, 3))[1:-1, 1:-1]
    is_peak &= power >= _TALL_PEAK * power.max()
    is_peak.flat[power.argmax()] = True
    return np.argwhere(is_peak)[np.argsort(-power[is_peak], stable=True)[:_MOST_PEAKS]]


def _climb(
    spectra: Spectra, frequencies_hz: Floats, offsets_km: Floats, best: Floats, reach_s_km: float
) -> tuple[Floats, float]:
    """Return the slowness and relative power of the top within `reach_s_km` of `best`."""
    # The correction for elevation depends on the slowness, so each pass takes it from the last.
    for _ in range(_FINE_GRIDS):
        steered = steer(spectra, frequencies_hz, offsets_km, best)
        steps_s_km = np.linspace(-reach_s_km, reach_s_km, _FINE_POINTS)
        power = power_map(steered, frequencies_hz, offsets_km, steps_s_km)
        best = best + steps_s_km[np.array(np.unravel_index(power.argmax(), power.shape))]
        reach_s_km = 2 * float(steps_s_km[1] - steps_s_km[0])
    # The top is too flat for the grids' single precision, whose rounding would choose a point.
    for _ in range(_NEWTON_STEPS):
        steered = steer(spectra, frequencies_hz, offsets_km, best)
        best = best + _step_to_peak(steered, frequencies_hz, offsets_km, reach_s_km)
        reach_s_km /= 2
    beams = steer(spectra, frequencies_hz, offsets_km, best).sum(axis=1)
    total = len(offsets_km) * np.vdot(spectra, spectra).real
    return best, float(np.vdot(beams, beams).real / total)


def is_decisive(power: float, rival_power: float, independent: float, sites: int) -> bool:
    """Tell whether a fit leaves so much less unexplained than its rival that chance is no cause."""
    ratio = max(1 - rival_power, 1e-6) / max(1 - power, 1e-6)
    # The beam takes one site's freedom.
    log_odds = independent * (sites - 1) * math.log(ratio)
    return log_odds > (_DECISIVE_WITH_FEW if sites <= FEW_SITES else _DECISIVE_LOG_ODDS)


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
