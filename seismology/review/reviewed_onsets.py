"""Keeping the automatic system off the events that an analyst has decided on.

Onsets are first associated as if nothing had been reviewed, so that a reviewed event's coda and its
late onsets go to its own solution. That solution is then dropped. Only what an analyst has not
taken, and what is not the same source again, makes an automatic event.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from seismology.earth.sphere import Points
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
    if one.name == other.name:
        return True
    return (
        float(Points.of_one(one).towards(Points.of_one(other))[0]) * KM_PER_DEG < _SAME_STATION_KM
    )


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
        return not _is_among(onset, self.seen)

    def moved(self, detected: Sequence[Onset], span_ns: tuple[int, int]) -> list[Onset]:
        """Return the new detections that stand in for its own, which are no longer in a span."""
        present, found = NearOnsets(detected), []
        for own in self.claimed:
            if own in present or not span_ns[0] <= own.time_ns < span_ns[1]:
                continue
            near = [each for each in detected if abs(each.time_ns - own.time_ns) < _MOVED_NS]
            new = [o for o in near if self.is_new(o) and _is_same_station(o.station, own.station)]
            found += sorted(new, key=lambda each: abs(each.time_ns - own.time_ns))[:1]
        return found


def _is_among(onset: Onset, keys: Sequence[OnsetKey]) -> bool:
    return any(
        name == onset.station.name and abs(time_ns - onset.time_ns) < SAME_ONSET_NS
        for name, time_ns in keys
    )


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
    moved: Mapping[str, Sequence[Onset]],
) -> Unreviewed:
    """Take the reviewed events out of some solutions. `associate` forms the rest of one anew.

    `moved` has the onsets that stand in for a decided event's own, by its id.
    """
    if not decided:
        return Unreviewed(list(solutions))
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


def _is_again(
    solution: Solution, free: Sequence[Arrival], decided: DecidedEvent, times: TravelTimes
) -> bool:
    """Tell whether a solution is a reviewed event again, and not one that was left beside it."""
    event, origin = decided.event, solution.origin
    if abs(origin.time_ns - event.origin.time_ns) > _SAME_SOURCE_NS or not event.defining:
        return False
    shares = any(each.onset in decided.taken for each in solution.arrivals if each.defining)
    was_beside = any(_is_among(each.onset, decided.beside) for each in free)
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
