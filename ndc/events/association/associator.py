"""Events from onsets: take the best hypothesis, remove its onsets and their coda, and repeat."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ndc.events.association.beams import Hypothesis, best_hypothesis, from_slowness
from ndc.events.association.coda import LONGEST_CODA_NS, as_coda, followers
from ndc.events.association.evidence import Pool
from ndc.events.earth.layers import find_model
from ndc.events.earth.phases import NUMBERS, is_p
from ndc.events.earth.sphere import Points
from ndc.events.earth.travel_times import travel_times
from ndc.events.location import NotLocatableError, Solution, refine
from ndc.events.model import KM_PER_DEG, Onset, OnsetKey, Place
from ndc.events.settings import EventSettings
from ndc.events.store import Pair
from station.times import MINUTE_NS, SECOND_NS, seconds_to_ns

LONGEST_SPREAD_NS = 20 * MINUTE_NS
"""No two phases that define an event are further apart."""

_SLOWEST_P_KM_S = 5.5
_P_AFTER_P_S, _S_AFTER_P_S = 50, 480
# In a swarm, a seed takes only the strongest of its neighbours in time.
_MOST_IN_A_POOL = 150


class Associator:
    """Remembers recent work, so that a window with one more onset costs little more than that."""

    def __init__(self, settings: EventSettings) -> None:
        self.times = travel_times(find_model(settings.model))
        self._settings = settings
        self._beamed = lru_cache(4096)(self._beam)

    def associate(
        self,
        onsets: Iterable[Onset],
        pairs: Sequence[Pair] = (),
        large_arrays: Container[str] = (),
        before: Iterable[Onset] = (),
    ) -> list[Solution]:
        """In order of origin time. `before` are onsets just earlier, which are not to be used."""
        everything = {o.key: o for o in [*onsets, *(o for pair in pairs for o in pair)]}
        free = _Free(sorted(everything.values(), key=_in_order))
        later = followers([*sorted(before, key=_in_order), *free.in_order])
        partners = {p.key: s for p, s in pairs}
        queue: list[tuple[float, OnsetKey, Hypothesis]] = []

        def offer(seed: Onset) -> None:
            pool = (seed, *free.around(seed))
            found = self._beamed(pool, tuple(each.key in later for each in pool))
            if found is None and seed.key in partners and free.has(partners[seed.key]):
                found = self._from_pair(seed, partners[seed.key])
            elif found is None:
                found = self._alone(seed, seed.station.name in large_arrays)
            if found is not None:
                heapq.heappush(queue, (-found.evidence, seed.key, found))

        for seed in free.in_order:
            if is_p(seed.phase) and seed.key not in later:
                offer(seed)
        solutions = []
        while queue:
            _, key, hypothesis = heapq.heappop(queue)
            if all(free.has(each.onset) for each in hypothesis.solution.arrivals):
                solutions.append(free.take(hypothesis.solution))
            if free.has(seed := everything[key]):
                offer(seed)
        return sorted(solutions, key=lambda each: each.origin.time_ns)

    def _beam(self, onsets: tuple[Onset, ...], later: tuple[bool, ...]) -> Hypothesis | None:
        # Alone, a three-component station is judged by its rating.
        is_alone = len({onset.station for onset in onsets}) == 1
        if len(onsets) < 2 or (is_alone and onsets[0].slowness_s_km is None):
            return None
        settings, pool = self._settings, Pool(onsets, later, self.times)
        found = best_hypothesis(pool, self.times, settings.fixed_depth_km, settings.least_evidence)
        used = [each.onset for each in found.solution.arrivals] if found else []
        has_support = len({o.station for o in used}) > 1 or any(o.slowness_s_km for o in used)
        return found if has_support else None

    def _alone(self, seed: Onset, is_large_array: bool) -> Hypothesis | None:
        settings = self._settings
        least_snr = settings.lone_p_snr_large_array if is_large_array else settings.lone_p_snr
        if seed.snr is None or seed.snr < least_snr:
            return None
        solution = from_slowness(seed, self.times, settings.fixed_depth_km)
        # A strong one goes first, or its own later phases would make events.
        rank = settings.least_evidence + 2 * math.log(seed.snr / least_snr)
        return solution and Hypothesis(solution, rank)

    def _from_pair(self, p: Onset, s: Onset) -> Hypothesis | None:
        depth_km, rings_deg = self._settings.fixed_depth_km, np.geomspace(0.05, 15, 100)
        phases = np.array([[NUMBERS[p.phase]], [NUMBERS[s.phase]]])
        p_s, s_s = self.times.predict(phases, rings_deg, depth_km).time_s
        ring = abs(s_s - p_s - (s.time_ns - p.time_ns) / SECOND_NS).argmin()
        station = Points.at(p.station.latitude_deg, p.station.longitude_deg)
        place = station.moved(rings_deg[ring], p.backazimuth_deg or 0)
        start = place, p.time_ns - seconds_to_ns(p_s[ring]), depth_km
        try:
            solution = refine([p, s], [p.phase, s.phase], self.times, start)
        except NotLocatableError:
            return None
        return Hypothesis(solution, self._settings.least_evidence)


def _in_order(onset: Onset) -> tuple[int, str]:
    return onset.time_ns, onset.station.name


@lru_cache(4096)
def _crossing_s(one: Place, other: Place) -> float:
    points = Points.of([one, other])
    return float(points.pick(0).towards(points.pick(1))[0]) * KM_PER_DEG / _SLOWEST_P_KM_S


class _Free:
    """The onsets that no event has taken."""

    def __init__(self, in_order: list[Onset]) -> None:
        self.in_order = in_order
        self._times_ns = [onset.time_ns for onset in in_order]
        self._taken: set[OnsetKey] = set()

    def has(self, onset: Onset) -> bool:
        return onset.key not in self._taken

    def _between(self, start_ns: int, end_ns: int) -> list[Onset]:
        first, stop = (bisect_left(self._times_ns, each) for each in (start_ns, end_ns))
        return list(filter(self.has, self.in_order[first:stop]))

    def around(self, seed: Onset) -> list[Onset]:
        """Those that could share a source with a P onset."""
        near = []
        for each in self._between(
            seed.time_ns - LONGEST_SPREAD_NS, seed.time_ns + LONGEST_SPREAD_NS
        ):
            crossing_s = _crossing_s(seed.station, each.station)
            latest_s = crossing_s + (_P_AFTER_P_S if is_p(each.phase) else _S_AFTER_P_S)
            if (
                each is not seed
                and -crossing_s < (each.time_ns - seed.time_ns) / SECOND_NS < latest_s
            ):
                near.append(each)
        return sorted(heapq.nlargest(_MOST_IN_A_POOL, near, lambda o: o.snr or 0), key=_in_order)

    def take(self, solution: Solution) -> Solution:
        """Returns it with its coda."""
        arrivals = list(solution.arrivals)
        self._taken.update(each.onset.key for each in arrivals)
        times_ns = [each.onset.time_ns for each in arrivals]
        for onset in self._between(min(times_ns), max(times_ns) + LONGEST_CODA_NS):
            if coda := as_coda(onset, solution.origin, solution.arrivals):
                arrivals.append(coda)
                self._taken.add(onset.key)
        return replace(solution, arrivals=tuple(sorted(arrivals, key=lambda a: _in_order(a.onset))))
