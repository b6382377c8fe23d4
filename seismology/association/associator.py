"""Events from onsets: take the best hypothesis, remove its onsets, and repeat.

An onset in the coda of an earlier one is shadowed. It is weaker evidence and makes no event by
itself, but another event may still claim it. If none does, it joins the earlier one as coda.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from seismology.association.beams import Hypothesis, best_hypothesis
from seismology.association.coda import LONGEST_CODA_NS, as_coda, p_coda_shadows
from seismology.association.evidence import OnsetPool
from seismology.association.lone import from_pair, from_slowness
from seismology.earth.layers import find_model
from seismology.earth.phases import is_p
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG, Arrival, Onset, OnsetKey, Pair, Place
from seismology.location import Solution
from seismology.settings import EventSettings
from station.times import MINUTE_NS, SECOND_NS

LONGEST_SPREAD_NS = 20 * MINUTE_NS
"""No two phases that define an event are further apart."""

_SLOWEST_P_KM_S, _PICKS_DIFFER_S = 5.5, 2.0
_P_AFTER_P_S, _S_AFTER_P_S = 50, 480
# A lone array has fewer ways to fit by chance, and never more than its own onsets to go by.
_USUAL_EVIDENCE, _USUAL_EVIDENCE_ALONE = 3.5, 2.0
# In a swarm, a seed takes only the strongest of its neighbours in time.
_MOST_IN_A_POOL = 150
# As a seed, each P of so large an event would only find it again, so those seeds are postponed.
_STATIONS_BEYOND_DOUBT = 6


class Associator:
    """Groups onsets into located events.

    It caches recent work, so that a window with one more onset costs little more than that onset.
    """

    def __init__(self, settings: EventSettings, station_count: int) -> None:
        self.times = travel_times(find_model(settings.model))
        self._settings = settings
        usual = _USUAL_EVIDENCE if station_count > 1 else _USUAL_EVIDENCE_ALONE
        self._least_evidence = usual if settings.least_evidence is None else settings.least_evidence
        self._beamed = lru_cache(4096)(self._beam)

    def associate(
        self,
        onsets: Iterable[Onset],
        pairs: Sequence[Pair] = (),
        large_arrays: Container[str] = (),
        before: Iterable[Onset] = (),
    ) -> list[Solution]:
        """Return the events that the onsets make, in order of origin time.

        `before` holds onsets from just earlier, which can shadow others but join no event.
        """
        everything = {o.key: o for o in [*onsets, *(o for pair in pairs for o in pair)]}
        claims = _OnsetStates(sorted(everything.values(), key=_in_order), before)
        partners = {p.key: s for p, s in pairs}
        queue: list[tuple[float, OnsetKey, Solution, list[float | None]]] = []
        explained: set[OnsetKey] = set()

        def offer(seed: Onset) -> None:
            if not is_p(seed.phase) or claims.state(seed) is None:
                return
            pool = (seed, *claims.around(seed))
            found = self._beamed(pool, tuple(claims.state(each) or 0 for each in pool))
            partner = partners.get(seed.key)
            is_clear = not claims.state(seed) and (not partner or claims.state(partner) is not None)
            if found is None and is_clear:
                found = self._alone(seed, partner, seed.station.name in large_arrays)
            if found is not None:
                states = claims.states(found.solution)
                heapq.heappush(queue, (-found.evidence, seed.key, found.solution, states))
                arrivals = found.solution.arrivals
                if len({each.onset.station for each in arrivals}) >= _STATIONS_BEYOND_DOUBT:
                    explained.update(each.onset.key for each in arrivals)

        seeds = claims.in_order
        while seeds:
            explained.clear()
            postponed: list[Onset] = []
            for seed in seeds:
                (postponed.append if seed.key in explained else offer)(seed)
            while queue:
                _, key, solution, states = heapq.heappop(queue)
                if claims.states(solution) == states:
                    claims.take(solution)
                offer(everything[key])
            seeds = postponed
        return sorted(claims.with_codas(), key=lambda each: each.origin.time_ns)

    def _beam(self, onsets: tuple[Onset, ...], shadows: tuple[float, ...]) -> Hypothesis | None:
        """Return the best event for a pool of onsets, whose first is the seed."""
        if len(onsets) < 2:
            return None
        pool, depth_km = OnsetPool(onsets, shadows, self.times), self._settings.fixed_depth_km
        found = best_hypothesis(pool, self.times, depth_km, self._least_evidence)
        # Alone, a three-component station is judged by its rating.
        used = [each.onset for each in found.solution.arrivals] if found else []
        has_support = len({o.station for o in used}) > 1 or any(o.slowness_s_km for o in used)
        return found if has_support else None

    def _alone(self, seed: Onset, partner: Onset | None, is_large_array: bool) -> Hypothesis | None:
        """Return the event that one station can make of a P, by its paired S or its slowness."""
        settings = self._settings
        if partner is not None:
            solution = from_pair(seed, partner, self.times, settings.fixed_depth_km)
            return Hypothesis(solution, self._least_evidence) if solution else None
        least_snr = settings.lone_p_snr_large_array if is_large_array else settings.lone_p_snr
        if seed.snr is None or seed.snr < least_snr:
            return None
        solution = from_slowness(seed, self.times, settings.fixed_depth_km)
        # A strong one goes first, or its own later phases would make events.
        rank = self._least_evidence + 2 * math.log(seed.snr / least_snr)
        return Hypothesis(solution, rank) if solution else None


def _in_order(onset: Onset) -> tuple[int, str]:
    return onset.time_ns, onset.station.name


@lru_cache(4096)
def _transit_s(one: Place, other: Place) -> float:
    """Return the longest time that one P wave can seem to take between two stations."""
    if one == other:
        return 0
    distance_deg = float(Points.of_one(one).towards(Points.of_one(other))[0])
    return distance_deg * KM_PER_DEG / _SLOWEST_P_KM_S + _PICKS_DIFFER_S


class _OnsetStates:
    """Tracks which onsets an event has taken, and which lie in a coda."""

    def __init__(self, in_order: list[Onset], before: Iterable[Onset]) -> None:
        self.in_order = in_order
        self._times_ns = [onset.time_ns for onset in in_order]
        self._taken: set[OnsetKey] = set()
        self._shadows = p_coda_shadows(sorted([*before, *in_order], key=_in_order))
        self._events: list[tuple[Solution, list[Arrival]]] = []

    def state(self, onset: Onset) -> float | None:
        """Return an onset's shadow, or None if an event has taken it."""
        return None if onset.key in self._taken else self._shadows.get(onset.key, 0)

    def states(self, solution: Solution) -> list[float | None]:
        """Return the state of each of a solution's onsets."""
        return [self.state(each.onset) for each in solution.arrivals]

    def _free_between(self, start_ns: int, end_ns: int) -> list[Onset]:
        first, stop = (bisect_left(self._times_ns, each) for each in (start_ns, end_ns))
        return [each for each in self.in_order[first:stop] if each.key not in self._taken]

    def around(self, seed: Onset) -> list[Onset]:
        """Return the free onsets that could share a source with a P onset, in time order."""
        near, time_ns = [], seed.time_ns
        for each in self._free_between(time_ns - LONGEST_SPREAD_NS, time_ns + LONGEST_SPREAD_NS):
            transit_s = _transit_s(seed.station, each.station)
            latest_s = transit_s + (_P_AFTER_P_S if is_p(each.phase) else _S_AFTER_P_S)
            if each is not seed and -transit_s < (each.time_ns - time_ns) / SECOND_NS < latest_s:
                near.append(each)
        return sorted(heapq.nlargest(_MOST_IN_A_POOL, near, lambda o: o.snr or 0), key=_in_order)

    def take(self, solution: Solution) -> None:
        """Accept a solution: take its onsets, and shadow those in its coda."""
        self._taken.update(each.onset.key for each in solution.arrivals)
        times_ns = [each.onset.time_ns for each in solution.arrivals]
        coda: list[Arrival] = []
        for onset in self._free_between(min(times_ns), max(times_ns) + LONGEST_CODA_NS):
            if found := as_coda(onset, solution.origin, solution.arrivals, coda):
                coda.append(found[0])
                self._shadows[onset.key] = max(found[1], self._shadows.get(onset.key, 0))
        self._events.append((solution, coda))

    def with_codas(self) -> Iterable[Solution]:
        """Yield each accepted solution, with the coda onsets that no other event has taken."""
        for solution, coda in self._events:
            own = [each for each in coda if each.onset.key not in self._taken]
            self._taken.update(each.onset.key for each in own)
            arrivals = sorted([*solution.arrivals, *own], key=lambda each: _in_order(each.onset))
            yield replace(solution, arrivals=tuple(arrivals))
