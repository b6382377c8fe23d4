"""An origin from onsets, or the reason why they give none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seismology.earth.phases import (
    FROM_THE_CRUST,
    NAMES,
    TELESEISMIC_S_KM,
    meanings_of,
    standard_name,
    usable_data,
)
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Arrival, Ellipse, Onset, Origin
from seismology.location.misfit import WILD_DEVIATION, Fit, Misfit, TrialSource
from seismology.location.search import descend, search
from seismology.numerics import Floats
from seismology.settings import DEEPEST_KM
from station.times import MILLISECOND_NS, SECOND_NS

_WIDEST_KM = 5000
_TELESEISMIC_DEG = (18, 100)
# The stated errors weigh as much as this many residuals in judging the true size of errors.
_PRIOR_DATA = 8
_AS_GOOD = 1.0
_PICKS_TO_RENAME = 4
_TIMES_FOR_DEPTH = 5
_TRIAL_DEPTHS_KM = (10.0, 30.0, 120.0, 350.0, 600.0)
_SEARCH_DEPTH_KM = 450.0
_DEPTH_MUST_GAIN = 2.0
_DEEP_KM, _STEEP_S_PER_KM = 70, 0.05


class NotLocatableError(Exception):
    """The onsets give no origin. The message says why."""


@dataclass(frozen=True, slots=True)
class Solution:
    """An origin, and how each of the onsets fits it."""

    origin: Origin
    arrivals: tuple[Arrival, ...]
    """One arrival for each onset, in the same order."""


def locate(
    onsets: Sequence[Onset], times: TravelTimes, depth_km: float = 0, may_find_depth: bool = True
) -> Solution:
    """Locate an event from its picks by a search of the globe, or raise NotLocatableError.

    A pick that fits another branch far better than its own is renamed.
    """
    names = [standard_name(onset.phase) or "tx" for onset in onsets]
    usable = [usable_data(name) for name in names]
    meanings = [meanings_of(name, len(onsets) >= _PICKS_TO_RENAME) for name in names]
    misfit = Misfit(onsets, meanings, usable, times)
    _require_enough(misfit)
    fit, *rivals = search(misfit, depth_km)
    deepest_km = times.moho_km if any(name in FROM_THE_CRUST for name in names) else DEEPEST_KM
    free = _with_depth(misfit, fit, deepest_km) if may_find_depth else None
    solution = _conclude(misfit, free or fit, has_depth=free is not None)
    if free is None:
        _require_unique(fit, rivals, solution.origin.ellipse)
    arrivals = [
        arrival
        if "T" in usable_data(name)
        else replace(arrival, phase=name, time_residual_s=None, slowness_residual_s_km=None)
        for arrival, name in zip(solution.arrivals, names, strict=True)
    ]
    return replace(solution, arrivals=tuple(arrivals))


def refine(
    onsets: Sequence[Onset],
    phases: Sequence[str],
    times: TravelTimes,
    start: tuple[Points, int, float],
    usable: Sequence[str] | None = None,
) -> Solution:
    """Locate an event from onsets of known phases and a nearby start, or raise NotLocatableError.

    `start` is a place, a time and the depth, which stays fixed.
    """
    meanings = [{phase: 0.0} for phase in phases]
    misfit = Misfit(onsets, meanings, usable or ["TAS"] * len(onsets), times)
    _require_enough(misfit)
    place, time_ns, depth_km = start
    fit = descend(misfit, TrialSource(place, (time_ns - misfit.first_ns) / SECOND_NS, depth_km))
    return _conclude(misfit, fit, has_depth=False)


def _require_enough(misfit: Misfit, after: str = "") -> None:
    times, azimuths, slownesses = misfit.is_used
    places = {
        (onset.station.latitude_deg, onset.station.longitude_deg)
        for onset, used in zip(misfit.onsets, times, strict=True)
        if used
    }
    least, most = (each * KM_PER_DEG for each in TELESEISMIC_S_KM)
    tells_distance = slownesses & (least <= misfit.observed[2]) & (misfit.observed[2] <= most)
    if not times.any():
        reason = "no onset has a time that can be used"
    elif len(places) < 3 and not azimuths.any():
        reason = "without a back-azimuth, onsets at three stations are needed"
    elif times.sum() == 1 and azimuths.sum() < 2 and not tells_distance.any():
        reason = "one onset gives no distance, unless it is a P with a teleseismic slowness"
    else:
        return
    raise NotLocatableError(after + reason)


def _with_depth(misfit: Misfit, fixed: Fit, deepest_km: float) -> Fit | None:
    """Return the best fit with a free depth, if the data ask for that depth and pin it down."""
    if misfit.is_used[0].sum() < _TIMES_FOR_DEPTH:
        return None
    trials = []
    for depth_km in (each for each in _TRIAL_DEPTHS_KM if each <= deepest_km):
        source = replace(fixed.source, depth_km=depth_km)
        residuals_s = misfit.fit(source).residuals[0, misfit.is_used[0]]
        source = replace(source, time_s=source.time_s + np.median(np.nan_to_num(residuals_s)))
        trials.append(descend(misfit, descend(misfit, source).source, has_depth=True))
    if deepest_km > _DEEP_KM:
        # A deep source may fit so badly at the surface that the best place there is far off.
        trials.append(descend(misfit, search(misfit, _SEARCH_DEPTH_KM)[0].source, has_depth=True))
    allowed = (fit for fit in trials if fit.source.depth_km <= deepest_km)
    free = min(allowed, key=lambda fit: fit.cost, default=fixed)
    depth_km = free.source.depth_km
    is_sound = (free.weights[0] > 0) & (abs(free.deviations[0]) < WILD_DEVIATION)
    if fixed.cost - free.cost < _DEPTH_MUST_GAIN or is_sound.sum() < _TIMES_FOR_DEPTH:
        return None
    # Rays that all leave sideways trade depth against the model's errors, however many they are.
    slopes = free.predicted.time_s_per_km_depth[is_sound]
    if slopes.max() < _STEEP_S_PER_KM and depth_km < _DEEP_KM:
        return None
    error_km = math.sqrt(_covariance(free, has_depth=True)[3, 3])
    return free if depth_km > 0 and error_km <= max(5, 0.25 * depth_km) else None


def _conclude(misfit: Misfit, fit: Fit, has_depth: bool) -> Solution:
    """Turn a fit into a solution, after fitting again without any wild data."""
    time_count = misfit.is_used[0].sum()
    if (is_wild := misfit.is_used & (abs(fit.deviations) > WILD_DEVIATION)).any():
        misfit.is_used &= ~is_wild
        _require_enough(misfit, "the picks do not fit one source, and of those that do, ")
        kept = misfit.is_used[0].sum()
        # Three data fit some source exactly, whatever they are.
        if kept < time_count and (2 * kept <= time_count or misfit.is_used.sum() <= 3):
            raise NotLocatableError(f"only {kept} of {time_count} onset times fit one source")
        fit = descend(misfit, fit.source, has_depth)
    covariance = _covariance(fit, has_depth)
    ellipse = error_ellipse(covariance[:2, :2])
    if not ellipse.major_km <= _WIDEST_KM:
        raise NotLocatableError(f"the data leave the place uncertain by over {_WIDEST_KM:,} km")
    latitude_deg, longitude_deg = fit.source.place.coordinates()
    origin = Origin(
        (misfit.first_ns // MILLISECOND_NS + round(fit.source.time_s * 1000)) * MILLISECOND_NS,
        round(latitude_deg, 4),
        round(longitude_deg, 4),
        round(float(fit.source.depth_km), 1),
        round(math.sqrt(covariance[3, 3]), 1) if has_depth else None,
        round(math.sqrt(covariance[2, 2]), 2),
        ellipse,
        round(math.sqrt(np.mean(fit.residuals[0, misfit.is_used[0]] ** 2)), 2),
        misfit.times.name,
    )
    return Solution(origin, tuple(_arrival(misfit, fit, n) for n in range(len(misfit.onsets))))


def _covariance(fit: Fit, has_depth: bool) -> Floats:
    """Return a fit's covariance from the stated errors, widened if the residuals exceed those."""
    matrix, deviations = fit.equations(has_depth, robust=False)
    deviations = deviations.clip(-WILD_DEVIATION, WILD_DEVIATION)
    spare = max(fit.weights.sum() - matrix.shape[1], 0)
    scale = max(1.0, float((_PRIOR_DATA + deviations @ deviations) / (_PRIOR_DATA + spare)))
    normal = matrix.T @ matrix / scale
    nearest = fit.distances_deg.argmin()
    if fit.distances_deg[nearest] > _TELESEISMIC_DEG[0]:
        # That the waves are teleseismic is itself a bound on the distance.
        angle = math.radians(fit.azimuths_deg[nearest])
        along = np.array([math.sin(angle), math.cos(angle)])
        normal[:2, :2] += np.outer(along, along) * 12 / (np.ptp(_TELESEISMIC_DEG) * KM_PER_DEG) ** 2
    return np.asarray(np.linalg.inv(normal + 1e-11 * np.eye(len(normal))), np.float64)


def error_ellipse(covariance_km2: Floats) -> Ellipse:
    """Return the 90 % ellipse of a covariance east and north."""
    variances_km2, axes = np.linalg.eigh(covariance_km2)
    minor_km, major_km = (ELLIPSE_SCALE * math.sqrt(max(each, 0.01)) for each in variances_km2)
    strike_deg = round(math.degrees(math.atan2(*axes[:, 1])), 1) % 180
    return Ellipse(round(major_km, 1), round(minor_km, 1), round(strike_deg, 1))


def _require_unique(best: Fit, rivals: Sequence[Fit], ellipse: Ellipse) -> None:
    for rival in rivals:
        is_as_good = rival.unlikelihood < best.unlikelihood + _AS_GOOD
        distance_deg, azimuth_deg = map(float, best.source.place.towards(rival.source.place))
        is_elsewhere = not ellipse.holds(distance_deg * KM_PER_DEG / 2, azimuth_deg)
        if is_as_good and is_elsewhere and np.array_equal(rival.phases, best.phases):
            one, other = (
                "{:.2f}, {:.2f}".format(*each.source.place.coordinates()) for each in (best, rival)
            )
            raise NotLocatableError(
                f"two places fit equally well, near {one} and near {other}; "
                "a back-azimuth or another station would decide"
            )


def _arrival(misfit: Misfit, fit: Fit, column: int) -> Arrival:
    time_s, backazimuth_deg, slowness_s_km = (
        None if math.isnan(value) else round(float(value), 5)
        for value in fit.residuals[:, column] / [1, 1, KM_PER_DEG]
    )
    distance_deg = float(fit.distances_deg[column])
    return Arrival(
        misfit.onsets[column],
        misfit.times.path_of(NAMES[fit.phases[column]], distance_deg, fit.source.depth_km),
        round(distance_deg, 4),
        round(float(fit.azimuths_deg[column]), 2),
        time_s,
        backazimuth_deg,
        slowness_s_km,
        "".join(flag for flag, used in zip("TAS", fit.weights[:, column], strict=True) if used),
    )
