"""An origin from onsets, or the reason why they give none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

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
from seismology.events import KM_PER_DEG, Arrival, Ellipse, Onset, Origin
from seismology.location.errors import (
    covariance_of,
    error_ellipse,
    spread_by_clocks,
    spread_by_depth,
)
from seismology.location.misfit import WILD_DEVIATION, Fit, Misfit, TrialSource
from seismology.location.scatter import extra_errors_s
from seismology.location.search import descend, search
from seismology.settings import DEEPEST_KM
from station.times import MILLISECOND_NS, SECOND_NS, seconds_to_ns

# A direction to a teleseism, with no distance at all, stays within this.
_WIDEST_KM = 8000
_WIDEST_DEPTH_ERROR_KM = 200
_RESCALINGS, _SAME_ERROR = 3, 0.1
_AS_GOOD = 1.0
_SAME_PLACE_DEG, _MOST_DISTINCT = 0.02, 3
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
    volume_km2_s: float = 0.0
    """The area and the span of time in which a source at this depth would fit about as well."""
    likeness: float = 0.0
    """The logarithm of how much likelier the times are because neighbours err alike."""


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
    fit, *rivals = _rescaled(misfit, search(misfit, depth_km))
    free = _with_depth(misfit, fit, _deepest_km(names, times)) if may_find_depth else None
    solution = _conclude(misfit, free or fit, has_depth=free is not None)
    if free is None:
        _require_unique(fit, rivals, solution.origin.ellipse)
    return replace(solution, arrivals=_named(solution.arrivals, names))


def relocate(
    misfit: Misfit, names: Sequence[str], depth_km: float | None, start: Origin | None
) -> tuple[Solution, Origin | None]:
    """Locate an event as an analyst asks: at a depth, or with a free one if that is None.

    The whole globe is searched, and `start` too. A rival place that fits about as well is returned
    beside the solution. Raises NotLocatableError.
    """
    _require_enough(misfit)
    first_km = (start.depth_km if start else 0.0) if depth_km is None else depth_km
    fits = search(misfit, first_km)
    if start is not None:
        fits.append(descend(misfit, replace(_source_at(misfit, start), depth_km=first_km)))
    fit, *rivals = _rescaled(misfit, _distinct(fits))
    best = fit
    if depth_km is None:
        best = _best_depth(misfit, fit, _deepest_km(names, misfit.times))
        best = descend(misfit, best.source, has_depth=True) if best is fit else best
        if not covariance_of(best, has_depth=True)[3, 3] < _WIDEST_DEPTH_ERROR_KM**2:
            raise NotLocatableError("these picks do not tell the depth; fix it")
    solution = _conclude(misfit, best, has_depth=depth_km is None)
    solution = replace(solution, arrivals=_named(solution.arrivals, names))
    if (rival := _rival_of(fit, rivals, solution.origin.ellipse)) is None:
        return solution, None
    latitude_deg, longitude_deg = rival.source.place.coordinates()
    time_ns = misfit.first_ns + seconds_to_ns(rival.source.time_s)
    return solution, replace(
        solution.origin, time_ns=time_ns, latitude_deg=latitude_deg, longitude_deg=longitude_deg
    )


def arrivals_at(misfit: Misfit, names: Sequence[str], origin: Origin) -> tuple[Arrival, ...]:
    """Return how some onsets fit an origin that stays where it is."""
    fit = misfit.fit(_source_at(misfit, origin))
    return _named([_arrival(misfit, fit, n) for n in range(len(names))], names)


def _source_at(misfit: Misfit, origin: Origin) -> TrialSource:
    time_s = (origin.time_ns - misfit.first_ns) / SECOND_NS
    return TrialSource(Points.of_one(origin), time_s, origin.depth_km)


def _distinct(fits: Sequence[Fit]) -> list[Fit]:
    """Return the best few fits, without those that have only found a better one's place again."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda each: each.unlikelihood):
        if all(fit.source.place.towards(each.source.place)[0] > _SAME_PLACE_DEG for each in kept):
            kept.append(fit)
    return kept[:_MOST_DISTINCT]


def _rescaled(misfit: Misfit, fits: list[Fit]) -> list[Fit]:
    """Fit again while the best fit's scatter shows the stated errors to be too small."""
    for _ in range(_RESCALINGS):
        extra_s = extra_errors_s(fits[0], misfit.extra_errors_s)
        if (abs(extra_s - misfit.extra_errors_s) < _SAME_ERROR * fits[0].errors[0]).all():
            break
        misfit.extra_errors_s = extra_s
        fits = [descend(misfit, each.source) for each in fits]
    return fits


def _deepest_km(names: Sequence[str], times: TravelTimes) -> float:
    return times.moho_km if any(name in FROM_THE_CRUST for name in names) else DEEPEST_KM


def _named(arrivals: Sequence[Arrival], names: Sequence[str]) -> tuple[Arrival, ...]:
    """Give back their names to the arrivals that have no travel time."""
    return tuple(
        arrival
        if "T" in usable_data(name)
        else replace(arrival, phase=name, time_residual_s=None, slowness_residual_s_km=None)
        for arrival, name in zip(arrivals, names, strict=True)
    )


def refine(
    onsets: Sequence[Onset],
    phases: Sequence[str],
    times: TravelTimes,
    start: tuple[Points, int, float],
    usable: Sequence[str] | None = None,
    has_depth: bool = False,
) -> Solution:
    """Locate an event from onsets of known phases and a nearby start, or raise NotLocatableError.

    `start` is a place, a time and the depth, which stays fixed unless `has_depth`.
    """
    meanings = [{phase: 0.0} for phase in phases]
    misfit = Misfit(onsets, meanings, usable or ["TAS"] * len(onsets), times)
    _require_enough(misfit)
    place, time_ns, depth_km = start
    source = TrialSource(place, (time_ns - misfit.first_ns) / SECOND_NS, depth_km)
    return _conclude(misfit, descend(misfit, source, has_depth), has_depth)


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


def _best_depth(misfit: Misfit, fixed: Fit, deepest_km: float) -> Fit:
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
    return min(allowed, key=lambda fit: fit.cost, default=fixed)


def _with_depth(misfit: Misfit, fixed: Fit, deepest_km: float) -> Fit | None:
    """Return the best fit with a free depth, if the data ask for that depth and pin it down."""
    if misfit.is_used[0].sum() < _TIMES_FOR_DEPTH:
        return None
    free = _best_depth(misfit, fixed, deepest_km)
    depth_km = free.source.depth_km
    is_sound = (free.weights[0] > 0) & (abs(free.deviations[0]) < WILD_DEVIATION)
    if fixed.cost - free.cost < _DEPTH_MUST_GAIN or is_sound.sum() < _TIMES_FOR_DEPTH:
        return None
    # Rays that all leave sideways trade depth against the model's errors, however many they are.
    slopes = free.predicted.time_s_per_km_depth[is_sound]
    if slopes.max() < _STEEP_S_PER_KM and depth_km < _DEEP_KM:
        return None
    error_km = math.sqrt(covariance_of(free, has_depth=True)[3, 3])
    return free if depth_km > 0 and error_km <= max(5, 0.25 * depth_km) else None


def _conclude(misfit: Misfit, fit: Fit, has_depth: bool) -> Solution:
    """Turn a fit into a solution, after fitting again without any wild data."""
    time_count = misfit.is_used[0].sum()
    while (is_wild := _wild(misfit, fit)).any():
        misfit.is_used &= ~is_wild
        _require_enough(misfit, "the picks do not fit one source, and of those that do, ")
        kept = misfit.is_used[0].sum()
        # Three data fit some source exactly, whatever they are.
        if kept < time_count and (2 * kept <= time_count or misfit.is_used.sum() <= 3):
            raise NotLocatableError(f"only {kept} of {time_count} onset times fit one source")
        fit = descend(misfit, fit.source, has_depth)
    covariance = covariance_of(fit, has_depth)
    volume_km2_s = math.sqrt(math.tau**3 * max(np.linalg.det(covariance[:3, :3]), 1e-12))
    covariance += spread_by_clocks(fit, misfit.onsets, has_depth)
    if not has_depth:
        covariance += spread_by_depth(fit, misfit.times.moho_km)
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
    arrivals = tuple(_arrival(misfit, fit, n) for n in range(len(misfit.onsets)))
    return Solution(origin, arrivals, volume_km2_s, fit.likeness)


def _wild(misfit: Misfit, fit: Fit) -> NDArray[np.bool_]:
    """Mark the wild data. Of times that share errors only the worst, since it taints the others."""
    sizes = np.where(misfit.is_used, abs(fit.deviations), 0)
    if fit.shared:
        sizes[0, fit.shared.is_shared & (sizes[0] < sizes[0, fit.shared.is_shared].max())] = 0
    return np.asarray(sizes > WILD_DEVIATION)


def _rival_of(best: Fit, rivals: Sequence[Fit], ellipse: Ellipse) -> Fit | None:
    for rival in rivals:
        is_as_good = rival.unlikelihood < best.unlikelihood + _AS_GOOD
        distance_deg, azimuth_deg = map(float, best.source.place.towards(rival.source.place))
        is_elsewhere = not ellipse.holds(distance_deg * KM_PER_DEG / 2, azimuth_deg)
        if is_as_good and is_elsewhere and np.array_equal(rival.phases, best.phases):
            return rival
    return None


def _require_unique(best: Fit, rivals: Sequence[Fit], ellipse: Ellipse) -> None:
    if rival := _rival_of(best, rivals, ellipse):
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
