"""One figure of a group of sensors through time: its steps, and which sensor made each."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.consensus import Consensus
from seismology.sensor_history.levels import Plateau, bracket, find_plateaus
from station.times import DAY_NS

LEAST_LOOKS = 6
# The least step that is believed, in standard deviations of one look and of one day.
_LOOK_SIGMAS, _DAY_SIGMAS = 4.0, 6.0
_WEATHER_DAYS = 3
_NEAR_LOOKS = 24
_WIDEST_DEG, _FAR_STEPS = 90, 4
AGREEING_SHARE = 0.6
"""Two values agree if they are within this share of the least step."""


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


@dataclass(frozen=True)
class Track:
    """What has been made of one figure of a group. Its arrays are by look and column."""

    values: Floats
    """Without the part that is common to the group."""
    least_steps: Floats
    steps: list[Step] = field(default_factory=list)
    unsettled: set[int] = field(default_factory=set)
    """The columns whose last looks differ, but are too few to be believed."""


def follow(
    values: Floats,
    times_ns: NDArray[np.int64],
    consensus: Consensus,
    floor: float,
    least_looks: tuple[int, int] = (3, 12),
) -> Track:
    """Find the steps in a figure that stand out from its scatter, and are at least `floor`."""
    is_compared = np.isfinite(values).sum(axis=1, keepdims=True) > 1
    values, least = np.where(is_compared, values, np.nan), np.full(values.shape[1], floor)
    own = consensus.own_parts(values, AGREEING_SHARE * least)
    look_sigmas, day_sigmas = _scatter(own, times_ns, consensus)
    least = np.max([least, _LOOK_SIGMAS * look_sigmas, _DAY_SIGMAS * day_sigmas], axis=0)
    if least.max() > floor:
        own = consensus.own_parts(values, AGREEING_SHARE * least)
    counts = np.isfinite(own).sum(axis=0)
    if consensus.is_angle:
        counts[least > _WIDEST_DEG] = 0
    own[:, counts < LEAST_LOOKS] = np.nan
    track, plateaus, seen = Track(own, least), {}, []
    for column in np.flatnonzero(counts >= LEAST_LOOKS).tolist():
        series = own[:, column]
        needed = least_looks[0], max(least_looks[0], min(least_looks[1], counts[column] // 5))
        found = plateaus[column] = find_plateaus(series, least[column], needed, consensus)
        for pair in pairwise(found):
            looks = bracket(series, pair, look_sigmas[column], consensus)
            seen.append(Step(column, *looks, pair[1].level - pair[0].level))
        last = abs(consensus.wrapped(series[np.isfinite(series)][-2:] - found[-1].level))
        if last.min() > least[column] or last[-1] > 2 * least[column]:
            track.unsettled.add(column)
    for together in _coinciding(seen):
        track.steps.extend(_blame(together, track, plateaus, consensus))
    track.steps.sort(key=lambda each: (each.first_new, each.column))
    track.steps[:] = [replace(s, is_mending=_is_mending(s, track, consensus)) for s in track.steps]
    return track


def _is_mending(step: Step, track: Track, consensus: Consensus) -> bool:
    if step.rivals or step is not next(each for each in track.steps if each.column == step.column):
        return False
    before = consensus.middle(track.values[: step.last_old + 1, step.column])
    off, left = abs(consensus.wrapped(np.array([before, before + step.size])))
    # Sound sensors differ too, with the ground under them.
    return bool(
        off > min(_FAR_STEPS * track.least_steps[step.column], _WIDEST_DEG) and left < off / 3
    )


def _scatter(
    own: Floats, times_ns: NDArray[np.int64], consensus: Consensus
) -> tuple[Floats, Floats]:
    """Return each column's standard deviation from look to look, and from one weather to the next.

    Both come from differences, of which a step spoils only a few.
    """
    sigmas = np.zeros((3, own.shape[1]))
    for column, series in enumerate(own.T):
        looks = np.flatnonzero(np.isfinite(series))
        if len(looks) >= LEAST_LOOKS:
            changes = abs(consensus.wrapped(np.diff(series[looks])))
            sigmas[0, column] = np.quantile(changes, 0.7, method="lower") / 1.47
        days = np.split(series[looks], np.flatnonzero(np.diff(times_ns[looks] // DAY_NS)) + 1)
        daily = np.array([consensus.middle(each) for each in days])
        for row, lag in ((1, 1), (2, _WEATHER_DAYS)):
            if len(daily) > 2 * lag + 3:
                changes = abs(consensus.wrapped(daily[lag:] - daily[:-lag]))
                sigmas[row, column] = np.median(changes) / 0.954
    typical = np.quantile(sigmas, 0.5, axis=1, method="lower")
    return np.maximum(sigmas[0], typical[0]), np.maximum(sigmas[1], typical[1:].max())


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
