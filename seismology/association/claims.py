"""Which onsets the accepted events have taken, and which lie in their codas."""

import heapq
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from statistics import median

from seismology.association.coda import (
    LONGEST_CODA_NS,
    as_coda,
    beside,
    is_same_rupture,
    may_be_p,
    p_coda_shadows,
)
from seismology.association.evidence import SAME_WAVE_S
from seismology.earth.phases import NUMBERS, is_p
from seismology.earth.sphere import path_deg
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Arrival, Onset, OnsetKey, Place
from seismology.location import Solution
from station.times import MINUTE_NS, SECOND_NS, seconds_to_ns

LONGEST_SPREAD_NS = 20 * MINUTE_NS
"""No two phases that define an event are further apart."""

_SLOWEST_P_KM_S, _PICKS_DIFFER_S = 5.5, 2.0
_P_AFTER_P_S, _S_AFTER_P_S = 50, 480
# In a swarm, a seed takes only the strongest of its neighbours in time.
_MOST_IN_A_POOL = 150
# A wave that so many stations see is also at the others, out to so many times the distance.
_STATIONS_TO_PRESUME, _PRESUMED_REACH = 3, 1.5
_EARLY_S = 30.0
# A great earthquake's P has so many bursts that some of them fit any second event.
_GREAT_SNR, _RUPTURE_NS = 2000, 3 * MINUTE_NS
_LOCAL_PAIRS, _LOCAL_RMS_S, _LOCAL_KM = 4, 0.6, 70
_MOSTLY, _FEWEST_TIMES, _SAME_AREA_KM = 0.7, 3, 120
# A teleseism crosses a network at this speed or faster, and is much alike over such a distance.
_TELESEISM_KM_S, _NETWORK_KM, _CLEAR_SNR = 10.0, 1000, 8.0


def in_order(onset: Onset) -> tuple[int, str]:
    """Return the key that sorts onsets by time."""
    return onset.time_ns, onset.station.name


@lru_cache(4096)
def _apart_km(one: Place, other: Place) -> float:
    if one == other:
        return 0
    return path_deg(one, other)[0] * KM_PER_DEG


class OnsetClaims:
    """Tracks which onsets an event has taken, and which lie in a coda."""

    def __init__(
        self, onsets: Iterable[Onset], before: Iterable[Onset], times: TravelTimes
    ) -> None:
        self.in_order, self._times = sorted(onsets, key=in_order), times
        self._times_ns = [onset.time_ns for onset in self.in_order]
        self._taken: set[OnsetKey] = set()
        self._in_coda: dict[OnsetKey, bool] = {}
        """The onsets in accepted events' codas, and whether each is in a great earthquake's P."""
        self._shadows = p_coda_shadows(sorted([*before, *self.in_order], key=in_order))
        self._events: list[tuple[Solution, list[Arrival], list[Arrival]]] = []
        """Each with the onsets that it has taken without resting on them, and then its coda."""

    def state(self, onset: Onset) -> float | None:
        """Return an onset's shadow, or None if an event has taken it."""
        return None if onset.key in self._taken else self._shadows.get(onset.key, 0)

    def states(self, solution: Solution) -> list[float | None]:
        """Return the state of each of a solution's onsets."""
        return [self.state(each.onset) for each in solution.arrivals]

    def _between(self, start_ns: int, end_ns: int) -> list[Onset]:
        first, stop = (bisect_left(self._times_ns, each) for each in (start_ns, end_ns))
        return self.in_order[first:stop]

    def _free_between(self, start_ns: int, end_ns: int) -> list[Onset]:
        return [each for each in self._between(start_ns, end_ns) if each.key not in self._taken]

    def around(self, seed: Onset) -> list[Onset]:
        """Return the free onsets that could share a source with a P onset, in time order."""
        near, time_ns = [], seed.time_ns
        transits_s: dict[str, float] = {}
        for each in self._free_between(time_ns - LONGEST_SPREAD_NS, time_ns + LONGEST_SPREAD_NS):
            if (name := each.station.name) not in transits_s:
                apart_km = _apart_km(seed.station, each.station)
                transits_s[name] = apart_km and apart_km / _SLOWEST_P_KM_S + _PICKS_DIFFER_S
            transit_s = transits_s[name]
            latest_s = transit_s + (_P_AFTER_P_S if is_p(each.phase) else _S_AFTER_P_S)
            if each is not seed and -transit_s < (each.time_ns - time_ns) / SECOND_NS < latest_s:
                near.append(each)
        return sorted(heapq.nlargest(_MOST_IN_A_POOL, near, lambda o: o.snr or 0), key=in_order)

    def is_seen_elsewhere(self, p: Onset) -> bool:
        """Tell whether another station has a clear onset that may be the same teleseismic P."""
        reach_ns = seconds_to_ns(_NETWORK_KM / _TELESEISM_KM_S)
        for other in self._free_between(p.time_ns - reach_ns, p.time_ns + reach_ns):
            apart_km, apart_ns = _apart_km(p.station, other.station), abs(other.time_ns - p.time_ns)
            if (
                other.station.name != p.station.name
                and may_be_p(other)
                and (other.slowness_s_km or 0) < 1 / _TELESEISM_KM_S
                and (other.snr or 0) >= max(_CLEAR_SNR, (p.snr or 0) / 10)
                and apart_km < _NETWORK_KM
                and apart_ns < seconds_to_ns(apart_km / _TELESEISM_KM_S + _PICKS_DIFFER_S)
            ):
                return True
        return False

    def is_only_coda(self, solution: Solution) -> bool:
        """Tell whether a solution is made of accepted events' codas, with nothing to set it apart.

        A later phase crosses a network as neatly as a new event's P. What sets an event apart is
        the directions at arrays that are far apart, or P and S waves that fit a local source well.
        """
        onsets = [each.onset for each in solution.arrivals]
        clear = [each for each in onsets if each.key not in self._in_coda]
        if len(clear) >= max((1 - _MOSTLY) * len(onsets), min(len(onsets), _FEWEST_TIMES)):
            return False
        if any(self._in_coda.get(each.key) for each in onsets):
            return True
        origin = solution.origin
        waves = Counter(is_p(each.phase) for each in solution.arrivals)
        if (
            min(waves[True], waves[False]) >= _LOCAL_PAIRS
            and origin.rms_s < _LOCAL_RMS_S
            and origin.depth_km < _LOCAL_KM
        ):
            return False
        arrays = {each.station for each in onsets if each.slowness_s_km is not None}
        if 2 * len(arrays) < len({each.station for each in onsets}):
            return True
        return (
            len(arrays) > 1 and max(_apart_km(a, b) for a in arrays for b in arrays) < _SAME_AREA_KM
        )

    def take(self, solution: Solution) -> None:
        """Accept a solution: take its onsets, and shadow those in its coda.

        If it only repeats an accepted event's P waves some seconds apart, they join that event.
        """
        self._taken.update(each.onset.key for each in solution.arrivals)
        owner = next((each for each in self._events if _repeats(solution, each[0])), None)
        if owner is None:
            self._events.append(owner := (solution, [], []))
        else:
            owner[1].extend(beside(each.onset, each) for each in solution.arrivals)
        _, joined, coda = owner
        times_ns = [each.onset.time_ns for each in solution.arrivals]
        span_ns = min(times_ns) - 2 * MINUTE_NS, max(times_ns) + LONGEST_CODA_NS
        free = self._free_between(*span_ns)
        arrivals = [*solution.arrivals, *self._presumed(solution, free)]
        for onset in free:
            if twin := next((a for a in solution.arrivals if _is_twin(onset, a.onset)), None):
                self._taken.add(onset.key)
                joined.append(beside(onset, twin))
            elif found := as_coda(onset, solution.origin, arrivals, coda):
                coda.append(found[0])
                self._in_coda[onset.key] = any(
                    (a.onset.snr or 0) > _GREAT_SNR
                    and a.onset.station.name == onset.station.name
                    and onset.time_ns - a.onset.time_ns < _RUPTURE_NS
                    for a in solution.arrivals
                    if a.phase == "P"
                )
                self._shadows[onset.key] = max(found[1], self._shadows.get(onset.key, 0))

    def _presumed(self, solution: Solution, free: list[Onset]) -> Iterator[Arrival]:
        """Yield the P that each single site must have had, where the event does not hold one.

        Its onset may have been missed or badly timed, but its coda makes no event for that.
        """
        origin, arrivals = solution.origin, solution.arrivals
        held = {each.onset.station.name for each in arrivals}
        snr = median(each.onset.snr or 0 for each in arrivals)
        reach_deg = _PRESUMED_REACH * max(each.distance_deg for each in arrivals)
        sites = {o.station for o in free if o.slowness_s_km is None and o.station.name not in held}
        if len(held) < _STATIONS_TO_PRESUME:
            # The sites of a sparse array report by themselves only some of its waves.
            arrays = {a.onset.station for a in arrivals if a.onset.slowness_s_km is not None}
            sites = {s for s in sites if any(_apart_km(s, each) < _SAME_AREA_KM for each in arrays)}
        for site in sites:
            distance_deg, azimuth_deg = path_deg(origin, site)
            travel_s = float(
                self._times.predict(NUMBERS["P"], distance_deg, origin.depth_km).time_s
            )
            if distance_deg < reach_deg and travel_s > 0:
                time_ns = origin.time_ns + seconds_to_ns(max(travel_s - _EARLY_S, 0))
                p = Onset(site, time_ns, "P", snr=snr)
                yield Arrival(p, "P", round(distance_deg, 4), round(azimuth_deg, 2))

    def unclaimed(self) -> list[Onset]:
        """Return the onsets that no event has taken, in time order."""
        return [each for each in self.in_order if each.key not in self._taken]

    def with_codas(self) -> Iterator[Solution]:
        """Yield each accepted solution, with the coda onsets that no other event has taken."""
        for solution, joined, coda in self._events:
            own = {a.onset.key: a for a in coda if a.onset.key not in self._taken}
            self._taken.update(own)
            arrivals = [*solution.arrivals, *joined, *own.values()]
            arrivals.sort(key=lambda each: in_order(each.onset))
            yield replace(solution, arrivals=tuple(arrivals))


def _is_twin(one: Onset, other: Onset) -> bool:
    is_near = abs(one.time_ns - other.time_ns) < seconds_to_ns(SAME_WAVE_S)
    return is_near and one.station.name == other.station.name


def _repeats(new: Solution, known: Solution) -> bool:
    """Tell whether a solution has only P waves, most of them just before or after a known one's."""
    firsts = [each.onset for each in known.arrivals if is_p(each.phase)]
    alike = [any(is_same_rupture(each.onset, p) for p in firsts) for each in new.arrivals]
    return all(is_p(each.phase) for each in new.arrivals) and 2 * sum(alike) > len(alike)
