"""The depth of a distant event, from the waves that follow its P.

pP and sP go up to the surface first, and so lag by the depth. PcP, ScP and S tell the distance as
well, which one array lacks. Every depth and distance is weighed by how much likelier the later
onsets are as these phases than as coda.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from seismology.association.coda import FOLLOWS_WITHIN_NS, coda_rate_per_s, comes_with, odds_of_side
from seismology.association.evidence import CLUTTER_PER_S, ROOT_TAU, commonness
from seismology.detection.model import UNKNOWN_PHASE
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Arrival, Onset, Origin
from seismology.location import NotLocatableError, Solution, refine
from seismology.location.errors import along, error_ellipse, spread_of
from seismology.numerics import Floats
from station.times import SECOND_NS, seconds_to_ns

# For each phase: the error of its lag in seconds, and how often a station that sees P detects it
# from a shallow and from a deep source. Few short S waves get twice through the upper mantle.
_PHASES = {
    "pP": (1.2, 0.35, 0.35),
    "sP": (1.5, 0.2, 0.2),
    "PcP": (1.5, 0.15, 0.2),
    "ScP": (2.0, 0.03, 0.25),
    "S": (4.0, 0.01, 0.25),
}
_NUMBERS = np.array([NUMBERS[name] for name in _PHASES])
_LAG_ERRORS_S = np.array([error_s for error_s, *_ in _PHASES.values()])
_SHALLOW_AND_DEEP_KM = 70, 350
# A phase that rises out of a coda is often picked late, by up to this much.
_LATE_SHARE, _LATE_S = 0.2, 12.0
_NEAREST_DEG, _FARTHEST_DEG = 22, 98
_DEPTHS_KM, _DISTANCES_DEG = np.r_[0:100:3.0, 100:701:6.0], np.arange(0, 105, 0.2)
# The share of the world's events that is shallower than each depth.
_SHALLOWER = (0, 15, 70, 300, 700), (0, 0.45, 0.8, 0.94, 1)
_LOG_PRIORS = np.log(np.gradient(np.interp(_DEPTHS_KM, *_SHALLOWER)))
# From a shallower source, pP is part of the P wave.
_LEAST_LAG_S = 5.0
_NEIGHBOURS_DEG, _BUSY_S = 0.5, 45
_STEP_DEG, _MOST_STEPS = 0.4, 40
# A coda seldom has more than this share of its P's strength, and a later phase seldom twice.
_USUAL_CODA, _STRONGEST = 0.08, 2.0
# A large earthquake breaks in bursts for about this long, times the root of its P wave's SNR.
_RUPTURE_S = 0.4
# The scatter of the slowness about its P's: of a later phase's from theory, and of a coda's.
_PHASE_S_KM, _CODA_S_KM = 0.008, 0.025
# Unrelated detections have any slowness up to this.
_CLUTTER_S_KM = 0.3
_LIKELY, _SAME_DEPTH_KM, _SAME_DEPTH_SHARE = 2 / 3, 10, 0.12
# If an sP is taken for pP, the depth is 1.4 times too great. This standard error covers that.
_ONE_KIND_ERROR = 0.18
_LAGS_AGREE_S = 1.2
_AT_90_PERCENT, _UPWARD_KM_S, _ACROSS_KM_S = 1.645, 10.0, 15.0


def with_depth(solution: Solution, free: Sequence[Onset], times: TravelTimes) -> Solution:
    """Return the solution at the depth that some of the `free` onsets tell, or else unchanged."""
    firsts = [
        each
        for each in solution.arrivals
        if each.phase == "P" and "T" in each.defining
        if _NEAREST_DEG < each.distance_deg < _FARTHEST_DEG
    ]
    following = [_following(each.onset, free) for each in firsts]
    if sum(map(len, following)) < 2:
        return solution
    places, log_priors = _trial_places(solution.origin)
    by_station = [
        _odds(each.onset, later, places.towards(Points.of_one(each.onset.station))[0], times)
        for each, later in zip(firsts, following, strict=True)
    ]
    log_odds = _LOG_PRIORS[:, None] + log_priors
    # Neighbours see the same coda, and so count as one.
    points = Points.of([each.onset.station for each in firsts])
    is_near = points.pick((slice(None), None)).towards(points)[0] < _NEIGHBOURS_DEG
    for odds, count in zip(by_station, is_near.sum(axis=1), strict=True):
        log_odds += np.log(odds.sum(axis=0)).sum(axis=0) / count
    row, column = map(int, np.unravel_index(log_odds.argmax(), log_odds.shape))
    depth_km = float(_DEPTHS_KM[row])
    is_alike = abs(_DEPTHS_KM - depth_km) <= max(_SAME_DEPTH_KM, _SAME_DEPTH_SHARE * depth_km)
    named: dict[Onset, str] = {}
    for later, odds in zip(following, by_station, strict=True):
        named.update(_named(later, odds[:-1, :, row, column]))
    kinds = set(named.values())
    tells_depth = kinds & {"pP", "sP"} or (len(kinds) > 1 and depth_km > _SHALLOWER[0][2])
    # Chance onsets make a different phase at each station.
    counts = Counter([*named.values(), *(onset.station for onset in named)])
    chances = special.softmax(log_odds)
    if chances[is_alike].sum() < _LIKELY or max(counts.values(), default=0) < 2 or not tells_depth:
        return solution
    if not (deep := _relocated(solution, firsts[0], named, (places.pick(column), depth_km), times)):
        return solution
    return replace(deep, origin=_widened(deep.origin, places, chances, len(kinds - {"PcP"}) == 1))


def _following(p: Onset, free: Sequence[Onset]) -> list[Onset]:
    """Return the onsets that may be a P's later phases: those from its side, after the rupture."""
    later = [
        each
        for each in free
        if each.station.name == p.station.name and each.time_ns > p.time_ns and comes_with(each, p)
        # A three-component station's pairs repeat its onsets, or are coda that was taken for S.
        if each.slowness_s_km is not None or each.phase == UNKNOWN_PHASE
    ]
    strongest = _STRONGEST * (p.snr or 0)
    soon = (each for each in later if each.time_ns - p.time_ns < FOLLOWS_WITHIN_NS)
    bursts = [p, *(each for each in soon if (each.snr or 0) >= strongest)]
    ended_ns = max(
        each.time_ns + seconds_to_ns(max(_LEAST_LAG_S / 2, _RUPTURE_S * math.sqrt(each.snr or 0)))
        for each in bursts
    )
    return [each for each in later if each.time_ns > ended_ns and (each.snr or 0) < strongest]


def _trial_places(origin: Origin) -> tuple[Points, Floats]:
    """Return places along the ellipse's long axis, and the logarithm of the odds of each."""
    error_deg = origin.ellipse.major_km / ELLIPSE_SCALE / KM_PER_DEG
    count = min(math.ceil(2.5 * error_deg / _STEP_DEG), _MOST_STEPS)
    deviations = np.linspace(-2.5, 2.5, 2 * count + 1)
    places = Points.of_one(origin).moved(deviations * error_deg, origin.ellipse.strike_deg)
    return places, -(deviations**2) / 2


@cache
def _lags(times: TravelTimes) -> Floats:
    """Tabulate each phase's lag behind P, how much steeper it is, and how often it is detected.

    The three tables are by phase, depth and distance.
    """
    rows = []
    for depth_km in _DEPTHS_KM:
        first = times.predict(NUMBERS["P"], _DISTANCES_DEG, depth_km)
        later = times.predict(_NUMBERS[:, None], _DISTANCES_DEG, depth_km)
        lags_s = np.nan_to_num(later.time_s - first.time_s)
        steeper_s_km = np.nan_to_num(first.slowness_s_deg - later.slowness_s_deg) / KM_PER_DEG
        shares = [[np.interp(depth_km, _SHALLOW_AND_DEEP_KM, s)] for _, *s in _PHASES.values()]
        rows.append([lags_s, steeper_s_km, (lags_s > _LEAST_LAG_S) * shares])
    return np.array(rows, np.float64).transpose(1, 2, 0, 3)


def _odds(p: Onset, later: list[Onset], distances_deg: Floats, times: TravelTimes) -> Floats:
    """Return each onset's odds of being each phase and not coda, by depth and place.

    After the onsets comes a row with each phase's chance of being missed.
    """
    columns = np.searchsorted(_DISTANCES_DEG[:-1], distances_deg - _DISTANCES_DEG[1] / 2)
    lags_s, steeper_s_km, seen = _lags(times)[..., columns]
    odds = np.zeros((len(later) + 1, *seen.shape))
    odds[-1] = 1 - seen
    for onset, own in zip(later, odds, strict=False):
        lag_s = (onset.time_ns - p.time_ns) / SECOND_NS
        fits = np.nonzero(abs(lag_s - lags_s) < _LATE_S)
        late_s, errors_s = (
            lag_s - lags_s[fits],
            np.hypot(_LAG_ERRORS_S, onset.time_error_s)[fits[0]],
        )
        as_phase = (1 - _LATE_SHARE) * _density(late_s, errors_s)
        as_phase += _LATE_SHARE / _LATE_S * (late_s > 0)
        as_coda, as_clutter = (
            coda_rate_per_s(lag_s),
            CLUTTER_PER_S * float(commonness(onset.snr or 1)),
        )
        # A busy coda has an onset for any depth. Two neighbours may be the other phases.
        others = sum(abs(each.time_ns - onset.time_ns) < _BUSY_S * SECOND_NS for each in later) - 3
        as_coda = max(as_coda, others / (2 * _BUSY_S))
        if onset.slowness_s_km is not None and p.slowness_s_km is not None:
            off_s_km = onset.slowness_s_km - p.slowness_s_km
            error_s_km = math.hypot(onset.scatter[1], p.scatter[1])
            as_phase *= _density(off_s_km + steeper_s_km[fits], math.hypot(_PHASE_S_KM, error_s_km))
            as_coda *= float(_density(np.array(off_s_km), math.hypot(_CODA_S_KM, error_s_km)))
            as_clutter /= _CLUTTER_S_KM * odds_of_side(onset, p.backazimuth_deg, p.scatter[0])
        rarity = np.clip(_USUAL_CODA * (p.snr or 1) / (onset.snr or 1), 0.1, 1)
        own[fits] = seen[fits] * as_phase / (rarity * (as_coda + as_clutter))
    return np.asarray(odds)


def _density(residuals: Floats, errors: Floats | float) -> Floats:
    return np.asarray(np.exp(-((residuals / errors) ** 2) / 2) / (ROOT_TAU * errors))


def _named(later: list[Onset], odds: Floats) -> Iterator[tuple[Onset, str]]:
    """Yield each onset that is likelier a phase than coda, from its odds for one trial source."""
    while odds.size and odds.max() > 1:
        onset, phase = np.unravel_index(odds.argmax(), odds.shape)
        yield later[onset], list(_PHASES)[phase]
        odds[onset], odds[:, phase] = 0, 0


def _relocated(
    solution: Solution,
    first: Arrival,
    named: dict[Onset, str],
    source: tuple[Points, float],
    times: TravelTimes,
) -> Solution | None:
    """Locate with a free depth. Later phases give times only: their directions share P's bias."""
    place, depth_km = source
    distance_deg = place.towards(Points.of_one(first.onset.station))[0]
    travel_s = float(times.predict(NUMBERS["P"], distance_deg, depth_km).time_s)
    start = place, first.onset.time_ns - seconds_to_ns(travel_s), depth_km
    onsets = [*(each.onset for each in solution.arrivals), *named]
    phases = [*(each.phase for each in solution.arrivals), *named.values()]
    usable = ["TAS"] * len(solution.arrivals) + ["T"] * len(named)
    try:
        deep = refine(onsets, phases, times, start, usable, has_depth=True)
    except NotLocatableError:
        return None
    # The lag of one phase is much the same all over a network, and another event's onsets' is not.
    firsts_s = {a.onset.station: a.time_residual_s or 0 for a in deep.arrivals if a.phase == "P"}
    for phase in ("pP", "sP"):
        own = [each for each in deep.arrivals if each.phase == phase]
        lags_s = [(a.time_residual_s or 0) - firsts_s.get(a.onset.station, 0) for a in own]
        if len(own) > 2 and np.median(abs(np.array(lags_s) - np.median(lags_s))) > _LAGS_AGREE_S:
            return None
    is_kept = sum("T" in each.defining for each in deep.arrivals[-len(named) :]) >= 2
    return deep if is_kept else None


def _widened(origin: Origin, places: Points, chances: Floats, has_one_kind: bool) -> Origin:
    """Widen an origin's errors to cover the other depths and places that the onsets allow."""
    distances_deg, azimuths_deg = Points.of_one(origin).towards(places)
    depth_error_km, error_km = (
        float(np.quantile(offsets_km, 0.9, weights=chances.sum(axis), method="inverted_cdf"))
        / _AT_90_PERCENT
        for axis, offsets_km in [
            (1, abs(_DEPTHS_KM - origin.depth_km)),
            (0, distances_deg * KM_PER_DEG),
        ]
    )
    depth_error_km = max(depth_error_km, _ONE_KIND_ERROR * origin.depth_km * has_one_kind)
    # Later phases narrow the ellipse only along the way to the stations, where the places lie.
    spread_km2 = spread_of(origin.ellipse)
    way = along(float(azimuths_deg[distances_deg.argmax()]))
    spread_km2 += way * max(error_km**2 - float((way * spread_km2).sum()), 0)
    error_s = math.hypot(depth_error_km / _UPWARD_KM_S, error_km / _ACROSS_KM_S)
    return replace(
        origin,
        ellipse=error_ellipse(spread_km2),
        depth_error_km=round(max(depth_error_km, origin.depth_error_km or 0), 1),
        time_error_s=round(max(error_s, origin.time_error_s), 2),
    )
