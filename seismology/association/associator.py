"""Events from onsets: take the best hypothesis, remove its onsets, and repeat.

An onset in the coda of an earlier one is shadowed. It is weaker evidence and makes no event by
itself, but another event may still claim it. If none does, it joins the earlier one as coda.
"""

import heapq
import math
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache, partial

from seismology.association.beams import Hypothesis, best_hypothesis
from seismology.association.claims import OnsetClaims
from seismology.association.depth import with_depth
from seismology.association.evidence import OnsetPool
from seismology.association.glitches import common_glitches
from seismology.association.known_solutions import KnownSolutions
from seismology.association.later_phases import with_depths
from seismology.association.lone import from_pair, from_slowness
from seismology.detection.model import INFRASOUND_PHASE, UNKNOWN_PHASE
from seismology.earth.layers import find_model
from seismology.earth.phases import is_p
from seismology.earth.travel_times import travel_times
from seismology.events import Onset, OnsetKey, Pair
from seismology.location import Solution
from seismology.settings import EventSettings

# A lone array has fewer ways to fit by chance, and never more than its own onsets to go by.
_USUAL_EVIDENCE, _USUAL_EVIDENCE_ALONE = 3.4, 2.0
# Without a direction, the marginal onsets of a network fit some source all too often.
_LEAST_SNR_OF_SITE_SEED = 7.0
_WIDEST_FROM_TIMES_KM = 6000
# As a seed, each P of so large an event would only find it again, so those seeds are postponed.
# But two must have found it: a seed with a wrong clock may gather the others into a false one.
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
        self._known = KnownSolutions(self.times)
        self._beamed = lru_cache(4096)(self._beam)
        self._deepened = lru_cache(256)(partial(with_depth, times=self.times))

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
        onsets, before = (filter(_is_seismic, each) for each in (onsets, before))
        everything = {o.key: o for o in [*onsets, *(o for pair in pairs for o in pair)]}
        for key in common_glitches(everything.values()):
            del everything[key]
        # An event that reaches into the window brings earlier onsets. None may shadow itself.
        before = [each for each in before if each.key not in everything]
        claims = OnsetClaims(everything.values(), before, self.times)
        partners = {p.key: s for p, s in pairs if s.key in everything}
        queue: list[tuple[float, OnsetKey, Solution, list[float | None]]] = []
        explained: set[OnsetKey] = set()
        found_once: set[frozenset[OnsetKey]] = set()

        def offer(seed: Onset) -> None:
            if not _may_seed(seed) or claims.state(seed) is None:
                return
            pool = (seed, *claims.around(seed))
            found = self._beamed(pool, tuple(claims.state(each) or 0 for each in pool))
            partner = partners.get(seed.key)
            is_clear = not claims.state(seed)
            if partner:
                is_clear &= claims.state(partner) == 0
                is_clear &= not any(map(claims.is_seen_elsewhere, (seed, partner)))
            if found is None and is_clear:
                found = self._alone(seed, partner, seed.station.name in large_arrays)
            if found is not None and not claims.is_only_coda(found.solution):
                states = claims.states(found.solution)
                heapq.heappush(queue, (-found.evidence, seed.key, found.solution, states))
                arrivals = found.solution.arrivals
                if len({each.onset.station for each in arrivals}) >= _STATIONS_BEYOND_DOUBT:
                    keys = frozenset(each.onset.key for each in arrivals)
                    explained.update(keys if keys in found_once else ())
                    found_once.add(keys)

        seeds = claims.in_order
        while seeds:
            explained.clear()
            postponed: list[Onset] = []
            for seed in seeds:
                (postponed.append if seed.key in explained else offer)(seed)
            while queue:
                _, key, solution, states = heapq.heappop(queue)
                if claims.states(solution) == states and not claims.is_only_coda(solution):
                    claims.take(solution)
                offer(everything[key])
            seeds = postponed
        solutions = list(filter(_tells_a_place, claims.with_codas()))
        if self._settings.fixed_depth_km is None:
            solutions = with_depths(solutions, claims.unclaimed(), self._deepened)
        return sorted(solutions, key=lambda each: each.origin.time_ns)

    def _beam(self, onsets: tuple[Onset, ...], shadows: tuple[float, ...]) -> Hypothesis | None:
        """Return the best event for a pool of onsets, whose first is the seed."""
        if len(onsets) < 2:
            return None
        pool, depth_km = OnsetPool(onsets, shadows, self.times), self._settings.fixed_depth_km
        least = self._least_evidence
        # One of an NDC's stations may be a whole network.
        if self._settings.least_evidence is None and len({o.station.name for o in onsets}) > 1:
            least = _USUAL_EVIDENCE
        found = best_hypothesis(pool, self._known, depth_km, least)
        # Alone, a three-component station is judged by its rating.
        used = [each.onset for each in found.solution.arrivals] if found else []
        has_support = len({o.station for o in used}) > 1 or any(o.slowness_s_km for o in used)
        return found if has_support else None

    def _alone(self, seed: Onset, partner: Onset | None, is_large_array: bool) -> Hypothesis | None:
        """Return the event that one station can make of a P, by its paired S or its slowness."""
        settings = self._settings
        if partner is not None:
            solution = from_pair(seed, partner, self.times, settings.usual_depth_km)
            return Hypothesis(solution, self._least_evidence) if solution else None
        least_snr = settings.lone_p_snr_large_array if is_large_array else settings.lone_p_snr
        if seed.snr is None or seed.snr < least_snr:
            return None
        solution = from_slowness(seed, self.times, settings.usual_depth_km)
        # A strong one goes first, or its own later phases would make events.
        rank = self._least_evidence + 2 * math.log(seed.snr / least_snr)
        return Hypothesis(solution, rank) if solution else None


def _tells_a_place(solution: Solution) -> bool:
    """Tell whether a solution is worth reporting. One that is not has still kept worse ones off."""
    has_direction = any("A" in each.defining for each in solution.arrivals)
    return has_direction or solution.origin.ellipse.major_km <= _WIDEST_FROM_TIMES_KM


def _is_seismic(onset: Onset) -> bool:
    return onset.phase != INFRASOUND_PHASE


def _may_seed(onset: Onset) -> bool:
    is_clear = (onset.snr or 0) >= _LEAST_SNR_OF_SITE_SEED
    return is_p(onset.phase) or (onset.phase == UNKNOWN_PHASE and is_clear)
