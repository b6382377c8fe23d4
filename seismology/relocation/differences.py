"""The times by which an event's waves follow the master's, and how picks give them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from seismology.events import UNSTATED_ERROR_S, Onset
from seismology.relocation.rays import MasterEvent, MasterRay
from station.runtime.logs import some_names, warn
from station.times import SECOND_NS


@dataclass(frozen=True, slots=True)
class DifferentialTime:
    """How long after the master's wave an event's came along one ray."""

    ray: MasterRay
    lag_ns: int
    error_s: float
    coefficient: float | None = None
    channels: int | None = None
    """This and the one before are given for a time that correlation has measured."""


@dataclass(frozen=True)
class EventTimes:
    """An event's differential times, and why each other ray gave none."""

    id: str
    times: Sequence[DifferentialTime]
    left_out: Mapping[str, str] = field(default_factory=dict)
    refusal: str | None = None
    """Why it must not be placed, whatever its times."""


def times_from_picks(master: MasterEvent, picks: Mapping[str, Sequence[Onset]]) -> list[EventTimes]:
    """Pair each other event's picks with the master's, by station and phase.

    A pick named P pairs with one named for the branch that comes first, such as Pn.
    """
    known = master.rays_of(picks[master.id])
    by_branch = {(r.station, master.branch(r.station, r.phase)): r for r in reversed(known)}
    events, doubled = [], []
    for name, own in picks.items():
        rays = known if name == master.id else master.rays_of(own)
        if len(rays) < sum(bool(master.phases_of(each)) for each in own):
            doubled.append(name)
        if name == master.id:
            continue
        paired = {ray: pick for ray, pick in rays.items() if ray in known}
        left_out = {
            f"{each.station.name} {each.phase}": "this phase has no travel time there"
            for each in own
            if not master.phases_of(each)
        }
        for ray in (each for each in rays if each not in known):
            like = by_branch.get((ray.station, master.branch(ray.station, ray.phase)))
            if like is None or paired.setdefault(like, rays[ray]) is not rays[ray]:
                left_out[str(ray)] = "the master has no such pick"
        times = [
            DifferentialTime(
                ray,
                pick.time_ns - known[ray].time_ns,
                math.hypot(pick.time_error_s, known[ray].time_error_s),
            )
            for ray, pick in paired.items()
        ]
        events.append(EventTimes(name, times, left_out))
    if doubled:
        warn(f"Of two picks of one phase at one station the earlier is used: {some_names(doubled)}")
    return events


def least_error_share(picks: Mapping[str, Sequence[Onset]]) -> float:
    """Return the least share of their given errors that the picks' true errors may be.

    Errors that a file states are believed, or widened. If it states none, the residuals decide,
    down to the rounding of the times.
    """
    every = [pick for own in picks.values() for pick in own]
    if any(each.time_error_s != UNSTATED_ERROR_S for each in every):
        return 1.0
    rounding_s = math.gcd(SECOND_NS, *(each.time_ns for each in every)) / SECOND_NS
    return max(rounding_s / math.sqrt(12), 5e-4) / UNSTATED_ERROR_S
