"""Giving new solutions the ids of the events that they replace."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from seismology.events import SAME_ONSET_NS, Event, OnsetKey, new_id
from seismology.location import Solution

_SAME_ELLIPSE = 0.05


def revised(
    solutions: Sequence[Solution],
    old: Sequence[Event] = (),
    is_in_use: Callable[[str], bool] = lambda _: False,
    is_remeasured: bool = False,
) -> list[Event]:
    """Return an event for each solution, with the id, magnitudes and revision that it had before.

    Where two events merge, the one that shares more onsets with the result keeps its id. If the
    onsets have been measured anew, they may have moved a little, and any change in them counts.
    """
    owners = {each.onset.key: event for event in old for each in event.defining}
    if is_remeasured:
        owners = _owners_of_moved(owners, solutions)
    shared: dict[tuple[int, str], int] = {}
    for number, solution in enumerate(solutions):
        for arrival in solution.arrivals:
            if arrival.defining and (owner := owners.get(arrival.onset.key)):
                shared[number, owner.id] = shared.get((number, owner.id), 0) + 1
    unclaimed = {event.id: event for event in old}
    replaced: dict[int, Event] = {}
    for number, event_id in sorted(shared, key=lambda pair: (-shared[pair], pair[1])):
        if number not in replaced and event_id in unclaimed:
            replaced[number] = unclaimed.pop(event_id)
    events, ids = [], {event.id for event in old}
    for number, solution in enumerate(solutions):
        if number in replaced:
            events.append(_updated(replaced[number], solution, is_remeasured))
            continue
        onset_ns = solution.arrivals[0].onset.time_ns
        ids.add(event_id := new_id(onset_ns, lambda name: name in ids or is_in_use(name)))
        events.append(Event(event_id, solution.origin, solution.arrivals))
    return events


def _owners_of_moved(
    owners: Mapping[OnsetKey, Event], solutions: Sequence[Solution]
) -> dict[OnsetKey, Event]:
    """Give each onset of the solutions the event of the old onset that is nearest to it."""
    moved = {}
    for station, time_ns in (a.onset.key for solution in solutions for a in solution.arrivals):
        apart = [(abs(key[1] - time_ns), key) for key in owners if key[0] == station]
        if apart and min(apart)[0] < SAME_ONSET_NS:
            moved[station, time_ns] = owners[min(apart)[1]]
    return moved


def _updated(event: Event, solution: Solution, is_remeasured: bool) -> Event:
    """Return the event with a new solution, unless it rests on the same and is as sure.

    The same onsets from another starting point end a few metres away, which is no revision. But a
    rival reading of them may have come or gone, and that changes the ellipse.
    """
    sizes_km = (each.origin.ellipse.major_km for each in (event, solution))
    is_as_sure = math.isclose(*sizes_km, rel_tol=_SAME_ELLIPSE)
    if is_as_sure and _basis(event, is_remeasured) == _basis(solution, is_remeasured):
        return event
    return replace(event, origin=solution.origin, arrivals=solution.arrivals)


def _basis(located: Event | Solution, whole_onsets: bool) -> object:
    roles = [
        (each.onset if whole_onsets else each.onset.key, each.phase, each.defining)
        for each in located.arrivals
    ]
    return roles, located.origin.model, located.origin.depth_km
