"""Giving new solutions the ids of the events that they replace."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from seismology.events import Event, new_id
from seismology.location import Solution


def revised(
    solutions: Sequence[Solution],
    old: Sequence[Event] = (),
    is_in_use: Callable[[str], bool] = lambda _: False,
) -> list[Event]:
    """Return an event for each solution, with the id, magnitudes and revision that it had before.

    Where two events merge, the one that shares more onsets with the result keeps its id.
    """
    owners = {each.onset.key: event for event in old for each in event.defining}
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
            events.append(_updated(replaced[number], solution))
            continue
        onset_ns = solution.arrivals[0].onset.time_ns
        ids.add(event_id := new_id(onset_ns, lambda name: name in ids or is_in_use(name)))
        events.append(Event(event_id, solution.origin, solution.arrivals))
    return events


def _updated(event: Event, solution: Solution) -> Event:
    """Return the event with a new solution, unless its arrivals, model and depth are the same.

    The same onsets from another starting point end a few metres away, which is no revision.
    """
    if _basis(event) == _basis(solution):
        return event
    return replace(event, origin=solution.origin, arrivals=solution.arrivals)


def _basis(located: Event | Solution) -> object:
    roles = [(each.onset.key, each.phase, each.defining) for each in located.arrivals]
    return roles, located.origin.model, located.origin.depth_km
