"""Generalised beamforming, on a grid that is laid along the direction of one P onset, the seed.

A seed without a direction has its grid all around it. Each node takes the origin time that explains
the seed, and adds up the evidence of the onsets that fit it. The best node is then moved to where
its onsets put it, and gathers them anew.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from seismology.association.evidence import (
    PHASES,
    ROOT_TAU,
    Nodes,
    OnsetPool,
    sources_per_km2_s,
)
from seismology.association.grid import trial_sources
from seismology.association.known_solutions import KnownSolutions
from seismology.association.rivals import allowing_for
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, gap_deg
from seismology.location import NotLocatableError, Solution
from station.times import SECOND_NS, seconds_to_ns

_GATHERINGS = 4
_LOUD_SNR = 15
_SITES_TO_SPARE_ONE, _REMOTE_SITES = 5, 2
_ZONES_DEG, _TRIALS_IN_A_ZONE = (3, 20, 110), 2
# Under a network, sources are also sought from these depths, and so many of them lie in each km.
_DEPTHS_KM, _SHARE_PER_KM = (30.0, 120.0), 0.01
_TIMES_FOR_DEPTH = 6
# To tell a depth, one station must be within this many depths, and one beyond this share of it.
_NEAREST_PER_DEPTH, _FARTHEST_PER_DEPTH = 2.5, 0.2
_TRIAL_NODES = 3

_Start = tuple[Points, int, float]


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A possible event, and the evidence for it as a logarithm of the odds."""

    solution: Solution
    evidence: float
    rows: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp), compare=False)
    """The row of its pool for each arrival."""


def best_hypothesis(
    pool: OnsetPool, known: KnownSolutions, fixed_depth_km: float | None, least_evidence: float
) -> Hypothesis | None:
    """Return the best event that includes the pool's first onset, the seed.

    There is none unless it has two onsets or more, and at least `least_evidence`.
    """
    trials = [(fixed_depth_km or 0, 180.0, False)]
    if fixed_depth_km is None and pool.onsets[0].slowness_s_km is None:
        trials += [(depth_km, _ZONES_DEG[0], True) for depth_km in _DEPTHS_KM]
    readings: dict[tuple[object, ...], Hypothesis] = {}
    for depth_km, farthest_deg, has_depth in trials:
        for rows, start in _starts(pool, known.times, depth_km, farthest_deg, least_evidence):
            found = _settle(pool, rows, known, start, has_depth)
            if found and found.evidence >= least_evidence:
                reading = _reading(found)
                if reading not in readings or found.evidence > readings[reading].evidence:
                    readings[reading] = found
    if not readings:
        return None
    best = max(readings.values(), key=lambda each: each.evidence)
    for found in _without_remote_sites(pool, known, best):
        readings.setdefault(_reading(found), found)
    *others, best = sorted(readings.values(), key=lambda each: each.evidence)
    rivals = [(each.solution.origin, math.exp(each.evidence - best.evidence)) for each in others]
    origin = allowing_for(best.solution.origin, rivals)
    return replace(best, solution=replace(best.solution, origin=origin))


def _reading(found: Hypothesis) -> tuple[object, ...]:
    return tuple((each.onset.key, each.phase) for each in found.solution.arrivals)


def _without_remote_sites(
    pool: OnsetPool, known: KnownSolutions, best: Hypothesis
) -> Iterator[Hypothesis]:
    """Yield the events that remain without each of the single sites that stand most alone.

    The place bends to such a site's time, so that a wrong clock there leaves no large residual.
    """
    origin, arrivals = best.solution.origin, best.solution.arrivals
    places = list({each.onset.station for each in arrivals if each.onset.slowness_s_km is None})
    if len(places) < _SITES_TO_SPARE_ONE:
        return
    places.sort(key=lambda each: each.name)
    points = Points.of(places)
    nearest_deg = np.sort(points.pick((slice(None), None)).towards(points)[0], axis=1)[:, 1:3]
    start = Points.of_one(origin), origin.time_ns, origin.depth_km
    for remote in (places[each] for each in np.argsort(-nearest_deg.sum(axis=1))[:_REMOTE_SITES]):
        rows = best.rows[[each.onset.station != remote for each in arrivals]]
        if found := _settle(pool, rows, known, start, origin.depth_error_km is not None):
            yield found


def _starts(
    pool: OnsetPool, times: TravelTimes, depth_km: float, farthest_deg: float, least_evidence: float
) -> Iterator[tuple[NDArray[np.intp], _Start]]:
    """Yield the best nodes of the grid, each with the rows that it takes.

    Cells are coarse, so the second best may turn out the better. Distant cells are the coarsest,
    so a seed that tells no distance gives each range of distances its own starts.
    """
    nodes, chances, rings_deg = trial_sources(pool, times, depth_km, farthest_deg)
    if not len(chances):
        return
    evidence = pool.evidence(nodes)
    totals = pool.totals(evidence) + chances
    zones = np.searchsorted(_ZONES_DEG, rings_deg) * (pool.onsets[0].slowness_s_km is None)
    most = _TRIAL_NODES if pool.onsets[0].slowness_s_km is not None else _TRIALS_IN_A_ZONE
    for zone in np.unique(zones):
        own, tried = np.where(zones == zone, totals, -np.inf), set[bytes]()
        lowest = max(least_evidence - 5, own.max() - 3)
        for node in np.argsort(-own)[:40]:
            if own[node] < lowest or len(tried) == most:
                break
            rows = pool.choose(evidence[:, node])
            if len(rows) >= 2 and rows.tobytes() not in tried:
                tried.add(rows.tobytes())
                time_ns = pool.onsets[0].time_ns + seconds_to_ns(nodes.times_s[node])
                yield rows, (nodes.places.pick(int(node)), time_ns, depth_km)


def _settle(
    pool: OnsetPool, rows: NDArray[np.intp], known: KnownSolutions, start: _Start, has_depth: bool
) -> Hypothesis | None:
    """Locate the chosen onsets and gather them anew, until the choice stops changing."""
    for attempt in range(_GATHERINGS):
        onsets = [pool.onsets[each] for each in pool.onset_of[rows]]
        phases = [PHASES[each] for each in pool.phase_of[rows]]
        if has_depth and len(onsets) < _TIMES_FOR_DEPTH:
            return None
        try:
            solution = known.refine(onsets, phases, start, has_depth)
        except NotLocatableError:
            return None
        origin = solution.origin
        place = Points.of_one(origin)
        start = place, origin.time_ns, origin.depth_km
        time_s = (origin.time_ns - pool.onsets[0].time_ns) / SECOND_NS
        evidence = pool.evidence(Nodes(place.pick((None,)), np.array([time_s]), start[2]))[:, 0]
        gathered = pool.choose(evidence)
        if len(gathered) < 2:
            return None
        if np.array_equal(gathered, rows) or attempt == _GATHERINGS - 1:
            break
        rows = gathered
    if has_depth and not _is_under_network(solution):
        return None
    # A time that fits the model but not its neighbours comes from a wrong clock or pick.
    timed = rows[["T" in each.defining for each in solution.arrivals]]
    against = pool.absences(rows, place, time_s, origin.depth_km)
    in_favour = float(evidence[timed].sum()) + solution.likeness
    return Hypothesis(solution, in_favour + against + _chance(solution), rows)


def _is_under_network(solution: Solution) -> bool:
    """Tell whether stations stand above and around a source, and so can tell its depth.

    To any others, two steep waves of a teleseism look like the P and S of a deep source.
    """
    depth_km, arrivals = solution.origin.depth_km, solution.arrivals
    distances_km = [each.distance_deg * KM_PER_DEG for each in arrivals]
    return (
        min(distances_km) < _NEAREST_PER_DEPTH * depth_km
        and max(distances_km) > _FARTHEST_PER_DEPTH * depth_km
        and gap_deg(arrivals) < 180
        and (solution.origin.depth_error_km or 0) < depth_km / 3
    )


def _chance(solution: Solution) -> float:
    """Return the logarithm of how many sources to expect within the solution's errors."""
    nearest_deg = min(each.distance_deg for each in solution.arrivals)
    # The many sources near a station are small, and none of them is loud at a distant one.
    loud_deg = (e.distance_deg for e in solution.arrivals if (e.onset.snr or 0) >= _LOUD_SNR)
    reach_km = max(nearest_deg, *loud_deg, 0) * KM_PER_DEG
    error_km = solution.origin.depth_error_km
    at_depth = 1 if error_km is None else min(ROOT_TAU * max(error_km, 1) * _SHARE_PER_KM, 1)
    return math.log(sources_per_km2_s(reach_km) * solution.volume_km2_s * at_depth)
