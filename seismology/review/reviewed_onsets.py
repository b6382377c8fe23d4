"""Keeping the automatic system off the events that an analyst has decided on.

Onsets are first associated as if nothing had been reviewed, so that a reviewed event's coda and its
late onsets go to its own solution. That solution is then dropped. Only what an analyst has not
taken, and what is not the same source again, makes an automatic event.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from seismology.earth.sphere import Points, path_deg
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, SAME_ONSET_NS, Arrival, Event, Onset, OnsetKey, Place
from seismology.location import NotLocatableError, Solution, refine
from seismology.review.solving import predicted
from station.times import MINUTE_NS, SECOND_NS

# Reprocessing may give an array another name, or let one of its sites report by itself.
_SAME_STATION_KM = 3.0
_SAME_SOURCE_NS = 10 * MINUTE_NS
_FITS_NS = 5 * SECOND_NS
# A mended clock or another recipe moves an onset by no more than this.
_MOVED_NS = 30 * SECOND_NS
_LIKE_S_KM = 0.05


class NearOnsets:
    """Recognises an onset even if it has been picked a little differently."""

    def __init__(self, onsets: Iterable[Onset]) -> None:
        self._by_slot: dict[int, list[Onset]] = defaultdict(list)
        for onset in onsets:
            self._by_slot[onset.time_ns // SAME_ONSET_NS].append(onset)

    def __contains__(self, onset: Onset) -> bool:
        slot = onset.time_ns // SAME_ONSET_NS
        return any(
            abs(each.time_ns - onset.time_ns) < SAME_ONSET_NS
            and _is_same_station(each.station, onset.station)
            for near in (slot - 1, slot, slot + 1)
            for each in self._by_slot.get(near, ())
        )


def _is_same_station(one: Place, other: Place) -> bool:
    return one.name == other.name or path_deg(one, other)[0] * KM_PER_DEG < _SAME_STATION_KM


@dataclass(frozen=True)
class DecidedEvent:
    """An accepted or rejected event, with what it has taken and what its analyst could see."""

    event: Event
    claimed: Sequence[Onset]
    seen: Sequence[OnsetKey] = ()
    beside: Sequence[OnsetKey] = ()
    """The onsets of the other automatic events that there were, and that the analyst left alone."""

    @property
    def is_accepted(self) -> bool:
        """Whether the analyst took it for real."""
        return self.event.status == "reviewed"

    @cached_property
    def taken(self) -> NearOnsets:
        """The onsets that no automatic event may have."""
        own = (each.onset for each in self.event.arrivals if self.is_accepted)
        return NearOnsets([*self.claimed, *own])

    def is_new(self, onset: Onset) -> bool:
        """Tell whether a detection has come since the review."""
        return not _is_among(onset.key, self.seen)

    def moved(self, detected: Sequence[Onset], span_ns: tuple[int, int]) -> list[Onset]:
        """Return the new detections that stand in for its own, which are no longer in a span.

        They are like waves, and at most of the stations all later or earlier by the same time.
        """
        present, keys = NearOnsets(detected), [each.key for each in detected]
        gone = [
            o for o in self.claimed if span_ns[0] <= o.time_ns < span_ns[1] and o not in present
        ]
        pairs = [
            (own, each)
            for own in gone
            for each in detected
            if abs(each.time_ns - own.time_ns) < _MOVED_NS
            and _is_like(each, own)
            and self.is_new(each)
        ]

        def matches(shift_ns: int) -> int:
            # With the detections around it, or an event close by could pass for this one.
            return sum(_is_among((name, at_ns + shift_ns), keys) for name, at_ns in self.seen)

        shifts_ns = sorted((each.time_ns - own.time_ns for own, each in pairs), key=abs)
        shift_ns = max(shifts_ns, key=matches, default=0)
        pairs = [(a, b) for a, b in pairs if abs(b.time_ns - a.time_ns - shift_ns) < SAME_ONSET_NS]
        explained = {own.station.name for own, _ in pairs}
        is_most = 2 * len(explained) > len({each.station.name for each in gone})
        return list(dict.fromkeys(each for _, each in pairs)) if is_most else []


def _is_like(one: Onset, other: Onset) -> bool:
    """Tell whether two onsets are at one station and, as far as is known, from one direction."""
    if one.slowness_s_km is not None and other.slowness_s_km is not None:
        first, second = (
            cmath.rect(each.slowness_s_km or 0, math.radians(each.backazimuth_deg or 0))
            for each in (one, other)
        )
        if abs(first - second) > _LIKE_S_KM:
            return False
    return _is_same_station(one.station, other.station)


def _is_among(key: OnsetKey, keys: Sequence[OnsetKey]) -> bool:
    return any(name == key[0] and abs(time_ns - key[1]) < SAME_ONSET_NS for name, time_ns in keys)


@dataclass
class Unreviewed:
    """What is left for the automatic system, and what has come for the reviewed events."""

    solutions: list[Solution] = field(default_factory=list)
    spent: set[OnsetKey] = field(default_factory=set)
    """The onsets that belong to reviewed events, and so raise no alert of their own."""
    new_onsets: dict[str, list[Onset]] = field(default_factory=lambda: defaultdict(list))
    """By the id of the reviewed event that they fit."""


def without_reviewed(
    solutions: Sequence[Solution],
    onsets: Sequence[Onset],
    decided: Sequence[DecidedEvent],
    associate: Callable[[list[Onset]], list[Solution]],
    times: TravelTimes,
    detected: Sequence[Onset],
    span_ns: tuple[int, int],
) -> Unreviewed:
    """Take the reviewed events out of some solutions. `associate` forms the rest of one anew.

    `onsets` may hold some that only stored events still have. `detected` are those that the
    detectors give for the span now.
    """
    if not decided:
        return Unreviewed(list(solutions))
    moved = {each.event.id: each.moved(detected, span_ns) for each in decided}
    decided = [replace(e, claimed=[*e.claimed, *moved[e.event.id]]) for e in decided]
    everything = {*onsets, *(each.onset for solution in solutions for each in solution.arrivals)}
    taken = {o.key for o in everything if any(o in each.taken for each in decided)}
    found, freed = Unreviewed(spent=set(taken)), list[Onset]()

    def sort(solution: Solution) -> None:
        free = [each for each in solution.arrivals if each.onset.key not in taken]
        own = [each for each in free if each.defining]
        owner = next((e for e in decided if own and _is_again(solution, own, e, times)), None)
        if owner is not None:
            found.new_onsets[owner.event.id] += [a.onset for a in own if owner.is_new(a.onset)]
        if owner is not None or not own:
            # A strong wave that fits a rejected event is still worth an alert.
            is_spent = owner is None or owner.is_accepted
            found.spent.update(each.onset.key for each in free if is_spent)
        elif len(own) < sum(bool(each.defining) for each in solution.arrivals):
            freed.extend(each.onset for each in free)
        else:
            found.solutions.append(replace(solution, arrivals=tuple(free)))

    for solution in solutions:
        sort(solution)
    for solution in associate(list(freed)) if freed else ():
        sort(solution)
    used = {each.onset.key for solution in found.solutions for each in solution.arrivals}
    for each in decided:
        own_keys = {arrival.onset.key for arrival in each.event.arrivals}
        left = (o for o in everything if o.key not in used and o.key not in own_keys)
        found.new_onsets[each.event.id] += moved[each.event.id]
        found.new_onsets[each.event.id] += [
            onset for onset in left if each.is_new(onset) and _fits(onset, each.event, times)
        ]
    return found


def is_absorbed(other: Event, decided: DecidedEvent, times: TravelTimes) -> bool:
    """Tell whether an automatic event has onsets of a decided one, and would not outlast that."""
    free = [each for each in other.defining if each.onset not in decided.taken]
    if not 0 < len(free) < len(other.defining):
        return not free
    solution = Solution(other.origin, other.arrivals)
    return 2 * len(free) < len(other.defining) or _is_again(solution, free, decided, times)


def _is_again(
    solution: Solution, free: Sequence[Arrival], decided: DecidedEvent, times: TravelTimes
) -> bool:
    """Tell whether a solution is a reviewed event again, and not one that was left beside it."""
    event, origin = decided.event, solution.origin
    if abs(origin.time_ns - event.origin.time_ns) > _SAME_SOURCE_NS or not event.defining:
        return False
    shares = any(each.onset in decided.taken for each in solution.arrivals if each.defining)
    was_beside = any(_is_among(each.onset.key, decided.beside) for each in free)
    if was_beside and not (decided.is_accepted and shares):
        return False
    both = [*event.defining, *free]
    asked = [each.onset for each in both], [each.phase for each in both], times
    for start in (event.origin, origin):
        try:
            at = Points.of_one(start), start.time_ns, start.depth_km
            joint = refine(*asked, at, [each.defining for each in both]).arrivals
        except (NotLocatableError, KeyError):
            continue
        lost = [
            "T" in a.defining and "T" not in b.defining for a, b in zip(both, joint, strict=True)
        ]
        # One wrong onset in many does not make another event.
        sides = lost[: -len(free)], lost[-len(free) :]
        if all(3 * sum(side) < len(side) for side in sides):
            return True
    return False


def _fits(onset: Onset, event: Event, times: TravelTimes) -> bool:
    """Tell whether an onset comes when an event's first wave is due at its station."""
    first = next(iter(predicted(event.origin, onset.station, times).values()), None)
    return first is not None and abs(onset.time_ns - first[0]) < _FITS_NS
