"""One figure of a group of sensors through time: its steps, and which sensor made each."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.consensus import Consensus
from seismology.sensor_history.levels import Plateau, bracket, brief_departures
from seismology.sensor_history.parts import AGREEING_SHARE, WIDEST_DEG, Group

_NEAR_LOOKS = 24
_FAR_STEPS = 4


@dataclass(frozen=True, slots=True)
class Step:
    """A lasting change in one column, between two looks."""

    column: int
    last_old: int
    first_new: int
    size: float
    rivals: tuple[int, ...] = ()
    """The columns that may have made the opposite step instead."""
    is_mending: bool = False
    """Whether the column was far from the others from the start, and now is not."""
    is_drift: bool = False
    """Whether it grew all the way from the one look to the other."""


@dataclass(frozen=True)
class Track:
    """What has been made of one figure of a group. Its arrays are by look and column."""

    values: Floats
    """Without the part that is common to the group."""
    least_steps: Floats
    steps: list[Step] = field(default_factory=list)
    unsettled: set[int] = field(default_factory=set)
    """The columns whose last looks differ, but are too few to be believed."""
    brief: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    """By column, the first and last of any earlier looks of which that is true."""


def follow(
    values: Floats,
    times_ns: NDArray[np.int64],
    consensus: Consensus,
    floor: float,
    least_looks: tuple[int, int] = (3, 12),
    may_drift: bool = False,
) -> Track:
    """Find the changes in a figure that stand out from its scatter, and are at least `floor`."""
    is_compared = np.isfinite(values).sum(axis=1, keepdims=True) > 1
    group = Group(np.where(is_compared, values, np.nan), times_ns, consensus, floor, least_looks)
    parts, drifters = group.without_drifters() if may_drift else (group.parts(), [])
    track, plateaus, seen = Track(parts.values, parts.least_steps), {}, []
    ramps = {c: group.ramps(parts, c) for c in (next(iter(each)) for each in drifters)}
    suspects = {c: own for each in drifters for c, own in each.items()} | ramps
    # A doubt about one drifter is a doubt about the plane, by which the others were found.
    is_in_doubt = len(suspects) > len(ramps)
    for column, own in suspects.items():
        among = (
            suspects if consensus.design.shape[1] > 1 else next(d for d in drifters if column in d)
        )
        rivals = tuple(each for each in among if each != column and is_in_doubt)
        for ramp in own:
            size = ramp.levels[1] - ramp.levels[0]
            track.steps.append(Step(column, *ramp.looks, size, rivals, is_drift=True))
    for column in np.flatnonzero(np.isfinite(parts.values).any(axis=0)).tolist():
        series, least = parts.values[:, column], parts.least_steps[column]
        found = plateaus[column] = group.plateaus(parts, column)
        own = ramps.get(column, [])
        levels = {n: each.level for n, each in enumerate(found)}
        entering = levels | {each.plateaus[0]: each.levels[0] for each in own}
        leaving = levels | {each.plateaus[1]: each.levels[1] for each in own}
        for number, pair in enumerate(pairwise(found)):
            if not any(each.plateaus[0] <= number < each.plateaus[1] for each in own):
                looks = bracket(series, pair, parts.look_sigmas[column], consensus)
                seen.append(Step(column, *looks, entering[number + 1] - leaving[number]))
        late = abs(consensus.wrapped(series[np.isfinite(series)][-2:] - leaving[len(found) - 1]))
        if late.min() > least or late[-1] > 2 * least:
            track.unsettled.add(column)
        track.brief[column] = [
            (first, last)
            for first, last in brief_departures(series, found, least, consensus)
            if not any(each.looks[0] <= last and first <= each.looks[1] for each in own)
        ]
    for together in _coinciding(seen):
        track.steps.extend(_blame(together, track, plateaus, consensus))
    track.steps.sort(key=lambda each: (each.first_new, each.column))
    track.steps[:] = [replace(s, is_mending=_is_mending(s, track, consensus)) for s in track.steps]
    return track


def _is_mending(step: Step, track: Track, consensus: Consensus) -> bool:
    first = next(each for each in track.steps if each.column == step.column)
    if step.rivals or step.is_drift or step is not first:
        return False
    before = consensus.middle(track.values[: step.last_old + 1, step.column])
    off, left = abs(consensus.wrapped(np.array([before, before + step.size])))
    # Sound sensors differ too, with the ground under them.
    return bool(
        off > min(_FAR_STEPS * track.least_steps[step.column], WIDEST_DEG) and left < off / 3
    )


def _coinciding(steps: list[Step]) -> list[list[Step]]:
    """Gather the steps of different columns that may have come at one moment."""
    groups: list[list[Step]] = []
    for step in sorted(steps, key=lambda each: each.first_new - each.last_old):
        own = next((g for g in groups if all(_may_coincide(step, each) for each in g)), None)
        if own is None:
            groups.append([step])
        else:
            own.append(step)
    return groups


def _may_coincide(one: Step, other: Step) -> bool:
    overlap = min(one.first_new, other.first_new) - max(one.last_old, other.last_old)
    return one.column != other.column and overlap >= 0


def _blame(
    seen: list[Step], track: Track, plateaus: dict[int, list[Plateau]], consensus: Consensus
) -> list[Step]:
    """Put steps at one moment down to the fewest sensors. If that is a tie, name both sides."""
    by_column = {each.column: each for each in seen}
    sizes = np.full(track.values.shape[1], np.nan)
    for column, own in plateaus.items():
        if column in by_column:
            sizes[column] = by_column[column].size
        elif _is_witness(own, seen[0]):
            sizes[column] = 0.0
    trials = consensus.agreeing(sizes[None], AGREEING_SHARE * track.least_steps)[0]
    counts = trials.sum(axis=1)
    if counts.max() == np.isfinite(sizes).sum() or not counts.max():
        # Nothing stood by. That is a sensor whose neighbours came and went, or else the ground.
        return seen if len(seen) == 1 else []
    sides = np.unique(trials[counts == counts.max()], axis=0)
    found: dict[int, Step] = {}
    blamed = []
    for side in sides:
        own_sizes = consensus.wrapped(sizes - consensus.fitted(sizes[None], side[None])[0])
        is_large = abs(own_sizes) >= AGREEING_SHARE * track.least_steps
        blamed.append({c: own_sizes[c] for c in np.flatnonzero(is_large & ~side).tolist()})
    for own_side in blamed:
        for column, size in own_side.items():
            others = (each for each in blamed if column not in each)
            rivals = tuple(sorted({c for each in others for c in each} - own_side.keys()))
            like = by_column.get(column, seen[0])
            found[column] = Step(column, like.last_old, like.first_new, float(size), rivals)
    return list(found.values())


def _is_witness(plateaus: list[Plateau], step: Step) -> bool:
    """Tell whether a column kept one level from before another's step until after it."""
    return any(
        ((each.looks <= step.last_old) & (each.looks > step.last_old - _NEAR_LOOKS)).any()
        and ((each.looks >= step.first_new) & (each.looks < step.first_new + _NEAR_LOOKS)).any()
        for each in plateaus
    )
