"""Where true north lies for a group of instruments whose rotations to each other are known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from fieldkit.checks.findings import COVERAGE_SIGMAS
from fieldkit.checks.p_motion import PMotion
from seismology.earth.sphere import wrap_deg
from seismology.sensors.microseisms import Microseisms, neighbours
from seismology.sensors.rotation import Rotation, RotationFit, fit_rotation, mean_deg
from seismology.sensors.survey import Instrument
from station.metadata.geometry import offsets_km

# Geology bends all waves from one quarter alike, so they count as one measurement.
_SAME_DIRECTION_DEG = 15
_BENDING_DEG = {"event list": 5.0, "f-k": 8.0}
_DIRECTIONS_THAT_SHOW_SCATTER = 4
_OUTLIER_DEG = 30
_RAYLEIGH_SIGMA_DEG = 5.0
_LEAST_RAYLEIGH_COHERENCE = 0.3
_RAYLEIGH_HIGHEST_HZ = 0.35
_AGREEING_DEG = 7.5


@dataclass(frozen=True, slots=True)
class North:
    """An estimate of true north, with its standard error and what it is based on."""

    rotations: tuple[Rotation, ...]
    """The rotation from the group's frame to the true one, and its mirror if that fits too."""
    sigma_deg: float
    basis: str

    def allows(self, rotation: Rotation, tolerance_deg: float) -> bool:
        """Tell whether any of its rotations is within a tolerance of this one."""
        return any(each.is_near(rotation, tolerance_deg) for each in self.rotations)


def north_by_p_waves(
    rotations: Mapping[Instrument, Rotation], motions: Sequence[PMotion]
) -> North | None:
    """Find north by comparing the P waves' apparent directions with their true ones."""
    directions: list[list[PMotion]] = []
    for motion in motions:
        if motion.instrument not in rotations or motion.expected_deg is None:
            continue
        for direction in directions:
            apart_deg = wrap_deg(motion.expected_deg - (direction[0].expected_deg or 0))
            if abs(apart_deg) < _SAME_DIRECTION_DEG:
                direction.append(motion)
                break
        else:
            directions.append([motion])
    if not directions:
        return None
    fits = [_fit_directions(rotations, directions, is_mirrored) for is_mirrored in (False, True)]
    least = min(misfit for _, _, misfit in fits)
    kept = [fit for fit in fits if fit[2] < least + 9]
    # Directions that mostly disagree were not P waves, or the horizontals are not perpendicular.
    if least > 6 * len(directions):
        return None
    return North(tuple(fit[0] for fit in kept), min(fit[1] for fit in kept), "P waves")


def _fit_directions(
    rotations: Mapping[Instrument, Rotation], directions: list[list[PMotion]], is_mirrored: bool
) -> tuple[Rotation, float, float]:
    """Return the rotation, its standard error, and the misfit in units of the usual bending."""
    mirror = Rotation(0, is_mirrored)
    angles_deg, noise_deg = np.zeros((2, len(directions)))
    for index, direction in enumerate(directions):
        errors_deg = [
            (m.expected_deg or 0) - rotations[m.instrument].then(mirror).of(m.apparent_deg)
            for m in direction
        ]
        weights = [1 / (m.sigma_deg**2 + 1) for m in direction]
        angles_deg[index], noise_deg[index] = mean_deg(errors_deg, weights), sum(weights) ** -0.5
    usual_deg = np.hypot(noise_deg, [_BENDING_DEG[each[0].basis] for each in directions])
    apart_deg = abs(wrap_deg(angles_deg[:, None] - angles_deg))
    kept = apart_deg[np.argmin(apart_deg.sum(axis=1))] < _OUTLIER_DEG
    weights = (1 / (noise_deg[kept] ** 2 + 4)).tolist()
    angle_deg = mean_deg(angles_deg[kept].tolist(), weights)
    left_deg = wrap_deg(angles_deg - angle_deg)
    count = int(kept.sum())
    sigma_deg = float((usual_deg[kept] ** -2).sum() ** -0.5)
    if count > 1:
        seen_deg = math.sqrt(np.average(left_deg[kept] ** 2, weights=weights) / (count - 1))
        widened_deg = seen_deg * float(stats.t.ppf(0.975, count - 1)) / COVERAGE_SIGMAS
        is_enough = count >= _DIRECTIONS_THAT_SHOW_SCATTER
        sigma_deg = widened_deg if is_enough else max(sigma_deg, seen_deg)
    misfit = float(np.minimum((left_deg / usual_deg) ** 2, 16).sum())
    return Rotation(angle_deg % 360, is_mirrored), sigma_deg, misfit


def north_by_rayleigh_waves(
    rotations: Mapping[Instrument, Rotation], upright: Sequence[Instrument], noise: Microseisms
) -> North | None:
    """Find north from the Rayleigh waves in the microseisms, which needs no earthquake.

    In a retrograde wave the ground is displaced down its own slope, wherever the wave is from. The
    verticals around an instrument give that slope.
    """
    fits = {each: fit for each in rotations if (fit := _against_slope(each, upright, noise))}
    if not fits:
        return None
    norths = {each: rotations[each].inverse().then(fit.rotation) for each, fit in fits.items()}
    best = norths[max(fits, key=lambda each: fits[each].coherence)]
    agreeing = [each for each in fits if norths[each].is_near(best, _OUTLIER_DEG)]
    if len(agreeing) < 0.75 * len(fits):
        return None
    weights = [fits[each].sigma_deg ** -2 for each in agreeing]
    angle_deg = mean_deg([norths[each].angle_deg for each in agreeing], weights)
    sigma_deg = math.hypot(_RAYLEIGH_SIGMA_DEG, max(weights) ** -0.5)
    return North((Rotation(angle_deg % 360, best.is_mirrored),), sigma_deg, "Rayleigh waves")


def _against_slope(
    instrument: Instrument, upright: Sequence[Instrument], noise: Microseisms
) -> RotationFit | None:
    """Fit the rotation from an instrument's horizontals to the ground's downhill direction."""
    around = [instrument] * (instrument in upright) + neighbours(instrument, upright)
    reach_km = 2.5 * instrument.distance_km(around[min(2, len(around) - 1)]) if around else 0
    around = [each for each in around if instrument.distance_km(each) <= max(reach_km, 1.2)]
    if len(around) < 4 or not instrument.is_placed:
        return None
    east_north_km = offsets_km([each.sensor for each in around])[:, :2]
    spread_km = np.linalg.svd(east_north_km)[1]
    if spread_km[1] < max(0.3 * spread_km[0], 0.1):
        return None
    radius_km = max(instrument.distance_km(each) for each in around)
    band = noise.band(radius_km) & (noise.frequencies_hz <= _RAYLEIGH_HIGHEST_HZ)
    heights = np.array([each.up_sign * noise.of(each.up)[0] for each in around])
    # A gain that is a few per cent off would pass for a slope.
    whole = heights[:, np.isfinite(heights[..., 0]).all(axis=0)][..., band]
    if not whole.size:
        return None
    heights /= np.sqrt(np.median((abs(whole) ** 2).sum(axis=2), axis=1))[:, None, None] + 1e-30
    downhill = -np.einsum("as,swf->awf", np.linalg.pinv(east_north_km)[::-1], heights)
    shared = noise.shared(noise.of(*instrument.level or ()), downhill, band)
    fit = fit_rotation(shared) if shared else None
    return fit if fit and fit.coherence >= _LEAST_RAYLEIGH_COHERENCE else None


def north_by_majority(rotations: Mapping[Instrument, Rotation]) -> North | None:
    """Find north by taking the listed azimuths as right, if most of them agree with each other."""
    listed = [rotation.inverse() for each, rotation in rotations.items() if each.azimuth_is_listed]
    clusters = [[other for other in listed if other.is_near(one, _AGREEING_DEG)] for one in listed]
    cluster = max(clusters, key=len, default=[])
    if len(cluster) < 2 or 2 * len(cluster) <= len(listed):
        return None
    apart_deg = [wrap_deg(rotation.angle_deg - cluster[0].angle_deg) for rotation in cluster]
    middle = cluster[0].then(Rotation(float(np.median(apart_deg))))
    sigma_deg = float(np.std(apart_deg, ddof=1)) / math.sqrt(len(cluster))
    return North((middle,), sigma_deg, "neighbours")
