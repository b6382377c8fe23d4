"""Offering each event the onsets that may be its later phases, once all events have been formed.

Until then a later phase cannot be told from another event's P. Afterwards it is coda, or in no
event, or it has made a second event of its own in the same place.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import pstdev

from seismology.association.claims import LONGEST_SPREAD_NS, in_order
from seismology.association.coda import beside
from seismology.earth.sphere import path_deg
from seismology.events import KM_PER_DEG, Onset
from seismology.location import Solution
from station.times import MINUTE_NS

# sP from 700 km.
_LATEST_DEPTH_PHASE_NS = 4 * MINUTE_NS
_EXPLAINED_SHARE, _LAGS_AGREE_S = 0.8, 1.0


def with_depths(
    solutions: Sequence[Solution],
    unclaimed: Sequence[Onset],
    with_depth: Callable[[Solution, tuple[Onset, ...]], Solution],
) -> list[Solution]:
    """Return the solutions at the depths that later phases tell, less those made of such phases.

    `unclaimed` must be in time order.
    """
    waiting, free, done = sorted(solutions, key=_first_ns), list(unclaimed), []
    while waiting:
        solution = waiting.pop(0)
        first_ns = _first_ns(solution)
        doubles = [each for each in waiting if _may_be_depth_phases(each, solution)]
        first, stop = (
            bisect_left(free, each, key=lambda onset: onset.time_ns)
            for each in (first_ns, first_ns + LONGEST_SPREAD_NS)
        )
        core = replace(solution, arrivals=tuple(a for a in solution.arrivals if a.defining))
        others = [a for a in solution.arrivals if not a.defining]
        offered = [*free[first:stop], *(a.onset for a in others)]
        while True:
            deep = with_depth(core, (*offered, *(a.onset for d in doubles for a in d.arrivals)))
            if len(explained := [each for each in doubles if _explains(deep, each)]) == len(
                doubles
            ):
                break
            doubles = explained
        if len(deep.arrivals) == len(core.arrivals):
            done.append(solution)
            continue
        held = {each.onset.key for each in deep.arrivals}
        for double in doubles:
            waiting.remove(double)
            others += double.arrivals
        free = [each for each in free if each.key not in held]
        at_station = {each.onset.station.name: each for each in reversed(deep.arrivals)}
        rest = (
            beside(each.onset, at_station.get(each.onset.station.name, each))
            for each in others
            if each.onset.key not in held
        )
        arrivals = sorted([*deep.arrivals, *rest], key=lambda each: in_order(each.onset))
        done.append(replace(deep, arrivals=tuple(arrivals)))
    return done


def _explains(deep: Solution, double: Solution) -> bool:
    """Tell whether a second event's onsets are later phases, as late at each station as its P."""
    timed = {each.onset.key: each for each in deep.arrivals if each.defining}
    firsts = {a.onset.station: a.time_residual_s or 0 for a in timed.values() if a.phase == "P"}
    own = [each.onset for each in double.arrivals if each.defining and each.onset.station in firsts]
    lags_s = [
        (timed[o.key].time_residual_s or 0) - firsts[o.station] for o in own if o.key in timed
    ]
    return len(lags_s) >= max(_EXPLAINED_SHARE * len(own), 1) and pstdev(lags_s) < _LAGS_AGREE_S


def _first_ns(solution: Solution) -> int:
    return min(each.onset.time_ns for each in solution.arrivals if each.defining)


def _may_be_depth_phases(later: Solution, first: Solution) -> bool:
    """Tell whether an event is only P waves from another's place, soon after that one's."""
    if _first_ns(later) - _first_ns(first) > _LATEST_DEPTH_PHASE_NS:
        return False
    distance_deg, azimuth_deg = path_deg(later.origin, first.origin)
    distance_km = distance_deg * KM_PER_DEG
    # pP is flatter than P, and so seems to come from somewhat nearer.
    is_there = any(e.origin.ellipse.holds(distance_km / 2, azimuth_deg) for e in (later, first))
    return is_there and all(each.phase == "P" for each in later.arrivals if each.defining)
