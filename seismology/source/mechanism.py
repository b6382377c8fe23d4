"""The double couples that fit an event's first motions.

Every double couple on a grid gets the probability of the polarities under it. That allows for
wrong polarities, at a rate that the data tell, for an error in each ray's direction, and for an
error in the take-off angles that all rays share. The solution is the mean of the likeliest group.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import scipy

from seismology.bulletins.reported import ReportedOrigin
from seismology.earth.travel_times import TravelTimes
from seismology.events import CONFIDENCE_PERCENT, Onset
from seismology.numerics import Floats
from seismology.source import UndeterminedError
from seismology.source.double_couples import (
    GRID_STEP_DEG,
    NodalPlane,
    all_double_couples,
    moment_tensors,
    nearest_double_couple,
    nodal_planes,
    p_amplitudes,
    ray_vectors,
    rotation_deg,
    trend_and_plunge_deg,
)
from seismology.source.polarities import RayPolarity, polarities_of
from station.runtime.logs import some_names

FEWEST_DIRECTIONS = 8

# The rates of wrong polarities that are tried, all as likely as each other. An emergent onset is
# taken to be wrong as often as if it had been guessed in three cases of ten.
_WRONG_RATES = np.array([0.02, 0.05, 0.1, 0.2])
_EMERGENT_GUESSES = 0.3
# The sites of an array may all be wrong together, as when they are wired alike.
_WRONG_TOGETHER = 0.01
_TRIAL_WEIGHTS = (2 / 3, 1 / 6, 1 / 6)
# Rays this close, as to the sites of one array, have passed through the same rock.
_SAME_RAY_DEG = 2.0
# Of the largest P amplitude. It keeps a ray along the B axis, where all slopes vanish, in doubt.
_LEAST_AMPLITUDE_ERROR = 0.03
_FEWEST_OF_A_SIGN = 2
_WIDEST_GAP_DEG, _WIDE_GAP_DEG = 180, 90
_GROUP_DEG, _LEAST_RIVAL_SHARE, _MOST_GROUPS = 45, 0.1, 4
# Double couples that are drawn at random lie 78° from any one, in the RMS.
_WIDEST_SPREAD_DEG, _WIDE_SPREAD_DEG = 60, 35
_MANY_WRONG = 0.2
_LEAST_ODDS, _CONVINCING_ODDS = 1 / 3, 10
_SAMPLE_COUNT = 60


@dataclass(frozen=True)
class Mechanism:
    """The preferred double couple, how far the true one may be from it, and its rivals."""

    axes: Floats
    uncertainty_deg: float
    """The RMS of the turn from this double couple to the true one."""
    confidence_deg: float
    """The turn within which the true one lies with a probability of 90 %."""
    probability: float
    """That the true one is within 45°."""
    rivals: tuple[tuple[NodalPlane, float], ...]
    """The other groups of double couples that fit, each with its probability."""
    polarities: tuple[RayPolarity, ...]
    log_odds: float
    """Of the polarities' coming from some double couple, against their being random."""
    samples: Floats = field(repr=False)
    """Double couples that are drawn by their probability, to show the spread."""
    remarks: tuple[str, ...] = ()

    @property
    def planes(self) -> tuple[NodalPlane, NodalPlane]:
        """The two nodal planes. First motions cannot tell which of them is the fault."""
        return nodal_planes(self.axes)

    @property
    def fits(self) -> list[bool]:
        """Whether each polarity is as the double couple predicts."""
        amplitudes = p_amplitudes(self.axes, _rays(self.polarities))
        return [bool(a > 0) == p.is_up for a, p in zip(amplitudes, self.polarities, strict=True)]

    @property
    def misfit(self) -> float:
        """The share of the polarities that do not fit."""
        return round(self.fits.count(False) / len(self.polarities), 3)

    @property
    def gaps_deg(self) -> tuple[float, float]:
        """The widest gaps in azimuth and in take-off angle, on the lower hemisphere."""
        return _gaps_deg(self.polarities)

    @property
    def cautions(self) -> list[str]:
        """Why the solution deserves less trust than most."""
        rivals = " or ".join(f"{plane} ({share:.0%})" for plane, share in self.rivals)
        gap_deg = self.gaps_deg[0]
        found = {
            f"another mechanism fits too: {rivals}": self.rivals,
            "the polarities constrain it poorly": self.uncertainty_deg > _WIDE_SPREAD_DEG,
            "random polarities could fit as well": self.log_odds < math.log(_CONVINCING_ODDS),
            f"no ray leaves in a sector of {gap_deg:.0f}°": gap_deg > _WIDE_GAP_DEG,
            f"{self.misfit:.0%} of the polarities do not fit; look for reversed stations": (
                self.misfit > _MANY_WRONG
            ),
        }
        return [*(text for text, holds in found.items() if holds), *self.remarks]

    def as_json(self) -> dict[str, object]:
        """Return the solution and the polarities behind it as a JSON object."""
        axes = zip("tpb", map(trend_and_plunge_deg, self.axes), strict=True)
        return {
            **self.planes[0].as_json(),
            "uncertainty_deg": self.uncertainty_deg,
            "confidence_90_deg": self.confidence_deg,
            "other_plane": self.planes[1].as_json(),
            **{f"{name}_axis": {"trend": trend, "plunge": dip} for name, (trend, dip) in axes},
            "probability": self.probability,
            "rivals": [plane.as_json() | {"probability": share} for plane, share in self.rivals],
            "misfit": self.misfit,
            "azimuthal_gap_deg": self.gaps_deg[0],
            "takeoff_gap_deg": self.gaps_deg[1],
            "cautions": self.cautions,
            "polarities": [
                {
                    "station": each.station,
                    "azimuth_deg": each.azimuth_deg,
                    "takeoff_deg": each.takeoff_deg,
                    "polarity": "up" if each.is_up else "down",
                    "fits": fits,
                }
                for each, fits in zip(self.polarities, self.fits, strict=True)
            ],
        }


def find_mechanism(polarities: Sequence[RayPolarity]) -> Mechanism:
    """Search all double couples. Raises UndeterminedError if the polarities single out none."""
    bundles = _bundles(polarities)
    _require_coverage(polarities, bundles)
    grid, logs = all_double_couples(), _log_likelihoods(bundles)
    total = scipy.special.logsumexp(logs)
    log_odds = float(total - math.log(len(grid)) - _log_chance(bundles))
    if log_odds < math.log(_LEAST_ODDS):
        raise UndeterminedError("chance explains the polarities better than any double couple does")
    shares = np.exp(logs - total)
    (axes, probability), *others = _groups(grid, shares)
    turns_deg = np.hypot(rotation_deg(axes, grid), GRID_STEP_DEG / 2)
    if (spread_deg := math.sqrt(shares @ turns_deg**2)) > _WIDEST_SPREAD_DEG:
        raise UndeterminedError(
            f"mechanisms of all kinds fit the polarities, with a spread of {spread_deg:.0f}°"
        )
    order = np.argsort(turns_deg)
    reached = shares[order].cumsum()
    drawn = np.searchsorted(reached, (np.arange(_SAMPLE_COUNT) + 0.5) / _SAMPLE_COUNT)
    return Mechanism(
        axes,
        round(spread_deg, 1),
        round(float(turns_deg[order[np.searchsorted(reached, CONFIDENCE_PERCENT / 100)]]), 1),
        round(probability, 2),
        tuple((nodal_planes(a)[0], round(p, 2)) for a, p in others if p >= _LEAST_RIVAL_SHARE),
        tuple(polarities),
        log_odds,
        grid[order[drawn]],
    )


def mechanism_of_picks(
    origin: ReportedOrigin, depth_error_km: float, onsets: Iterable[Onset], times: TravelTimes
) -> Mechanism:
    """Find the mechanism from picks' first motions, along the rays of a velocity model."""
    polarities, unused = polarities_of(origin, depth_error_km, onsets, times)
    remarks = [f"left out, as no P that keeps its polarity: {some_names(unused)}"] * bool(unused)
    try:
        return replace(find_mechanism(polarities), remarks=tuple(remarks))
    except UndeterminedError as error:
        raise UndeterminedError("; ".join([str(error), *remarks])) from None


def _rays(polarities: Sequence[RayPolarity]) -> Floats:
    return ray_vectors([p.azimuth_deg for p in polarities], [p.takeoff_deg for p in polarities])


def _bundles(polarities: Sequence[RayPolarity]) -> list[list[RayPolarity]]:
    """Gather the polarities whose rays are so close that they share one error in direction."""
    ordered = sorted(polarities, key=lambda each: (each.azimuth_deg, each.takeoff_deg))
    rays, is_left, bundles = _rays(ordered), np.ones(len(ordered), bool), []
    while is_left.any():
        is_near = is_left & (rays @ rays[is_left.argmax()] > math.cos(math.radians(_SAME_RAY_DEG)))
        bundles.append([ordered[number] for number in np.flatnonzero(is_near)])
        is_left &= ~is_near
    return bundles


def _gaps_deg(polarities: Sequence[RayPolarity]) -> tuple[float, float]:
    azimuths = sorted((p.azimuth_deg + 180 * (p.takeoff_deg > 90)) % 360 for p in polarities)
    takeoffs = sorted(min(p.takeoff_deg, 180 - p.takeoff_deg) for p in polarities)
    around, down = (
        round(max(b - a for a, b in pairwise(angles)), 1)
        for angles in ([*azimuths, azimuths[0] + 360], [0, *takeoffs, 90])
    )
    return around, down


def _require_coverage(polarities: Sequence[RayPolarity], bundles: Sequence[object]) -> None:
    count, ups = len(polarities), sum(each.is_up for each in polarities)
    if len(bundles) < FEWEST_DIRECTIONS:
        along = f", along only {len(bundles)} distinct rays" * (len(bundles) < count)
        raise UndeterminedError(
            f"too few first motions of P: {count or 'none'}{along}; a mechanism needs "
            f"{FEWEST_DIRECTIONS}"
        )
    if min(ups, count - ups) < _FEWEST_OF_A_SIGN:
        raise UndeterminedError(
            f"the polarities are one-sided: {ups} up and {count - ups} down place no nodal plane"
        )
    if (gap_deg := _gaps_deg(polarities)[0]) > _WIDEST_GAP_DEG:
        raise UndeterminedError(
            f"the stations are one-sided: no ray leaves in a sector of {gap_deg:.0f}°"
        )


def _log_likelihoods(bundles: Sequence[Sequence[RayPolarity]]) -> Floats:
    """Return the logarithm of the polarities' probability under each double couple of the grid."""
    tension, pressure = all_double_couples()[:, :2].transpose(1, 2, 0).astype(np.float32)
    logs = np.zeros((len(_TRIAL_WEIGHTS), len(_WRONG_RATES), tension.shape[1]))
    for bundle in bundles:
        ray = bundle[len(bundle) // 2]
        takeoffs_deg = np.array(ray.trial_takeoffs_deg)
        level = np.sin(np.radians(takeoffs_deg))[:, None]
        frame = [
            ray_vectors(ray.azimuth_deg, takeoffs_deg),
            ray_vectors(ray.azimuth_deg, takeoffs_deg + 90) * math.radians(ray.takeoff_error_deg),
            ray_vectors(ray.azimuth_deg + 90, 90) * math.radians(ray.azimuth_error_deg) * level,
        ]
        on_t, on_p = (np.array(frame, np.float32) @ axis for axis in (tension, pressure))
        amplitude, *half_errors = on_t[0] * on_t - on_p[0] * on_p
        variance = 4 * half_errors[0] ** 2 + 4 * half_errors[1] ** 2 + _LEAST_AMPLITUDE_ERROR**2
        up = scipy.special.ndtr(amplitude / np.sqrt(variance))[:, None]
        if_up, if_down, log_scale = _if_up_and_down(bundle)
        logs += np.log(up * if_up[:, None] + (1 - up) * if_down[:, None]) + log_scale[:, None]
    weights = np.array(_TRIAL_WEIGHTS)[:, None, None] / len(_WRONG_RATES)
    largest = logs.max(axis=(0, 1))
    return np.asarray(largest + np.log((weights * np.exp(logs - largest)).sum(axis=(0, 1))))


def _if_up_and_down(bundle: Sequence[RayPolarity]) -> tuple[Floats, Floats, Floats]:
    """Return a bundle's probability at each wrong rate, if the true motion is up and if down.

    Both are scaled so that they cannot underflow, and the third value is the scale's logarithm.
    """
    guessed = _EMERGENT_GUESSES * np.array([[each.is_emergent] for each in bundle])
    wrong = guessed / 2 + (1 - guessed) * _WRONG_RATES
    up = np.where([[each.is_up] for each in bundle], 1 - wrong, wrong)
    logs = np.array([np.log(up).sum(axis=0), np.log(1 - up).sum(axis=0)])
    scaled = np.exp(logs - logs.max(axis=0)).astype(np.float32)
    if_up, if_down = (1 - _WRONG_TOGETHER) * scaled + _WRONG_TOGETHER * scaled[::-1]
    return if_up, if_down, logs.max(axis=0)


def _log_chance(bundles: Sequence[Sequence[RayPolarity]]) -> float:
    """Return the logarithm of the polarities' probability if a coin of any bias had set them."""
    up = np.linspace(0.01, 0.99, 50)[:, None]
    logs = sum(
        np.log(up * if_up + (1 - up) * if_down) + log_scale
        for if_up, if_down, log_scale in map(_if_up_and_down, bundles)
    )
    return float(scipy.special.logsumexp(logs) - math.log(np.size(logs)))


def _groups(grid: Floats, shares: Floats) -> list[tuple[Floats, float]]:
    """Return the mean and the probability of each group of double couples, the likeliest first."""
    is_likely = shares > 1e-6 * shares.max()
    grid, left = grid[is_likely], shares[is_likely]
    tensors, found = moment_tensors(grid).reshape(-1, 9), list[tuple[Floats, float]]()
    while left.sum() >= _LEAST_RIVAL_SHARE and len(found) < _MOST_GROUPS:
        centre, is_member = grid[left.argmax()], np.zeros(len(grid), bool)
        for _ in range(30):
            before, is_member = is_member, rotation_deg(centre, grid) <= _GROUP_DEG
            if (before == is_member).all():
                break
            centre = nearest_double_couple(((left * is_member) @ tensors).reshape(3, 3))
        found.append((centre, float(left @ is_member)))
        left = left * ~is_member
    return sorted(found, key=lambda each: -each[1])
