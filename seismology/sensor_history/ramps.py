"""Telling a drift from steps, in one sensor's series that has been cut into plateaus."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.consensus import Consensus
from seismology.sensor_history.levels import STEP_COST, Plateau

_LEAST_RAMP_LOOKS = 8
_TRIAL_CORNERS = 24
_SHARP_SHARE = 0.6
_STEPS_OF_A_CURVE = 3


@dataclass(frozen=True, slots=True)
class Ramp:
    """A gradual change between two looks, which takes the place of some plateaus."""

    plateaus: tuple[int, int]
    """The numbers of the first and the last of them."""
    looks: tuple[int, int]
    levels: tuple[float, float]


def find_ramps(
    series: Floats,
    times_ns: NDArray[np.int64],
    plateaus: Sequence[Plateau],
    least_step: float,
    consensus: Consensus,
) -> list[Ramp]:
    """Find the plateaus that slope, and the flights of them that are in truth one slope."""
    steps = consensus.wrapped(np.diff([each.level for each in plateaus])) / least_step

    # The peak of a drift is too short to be a plateau, so the looks between go to the nearer one.
    edges = [int(plateaus[0].looks[0])]
    for before, after in pairwise(plateaus):
        between = np.arange(before.looks[-1] + 1, after.looks[0])
        between = between[np.isfinite(series[between])]
        old, new = (abs(consensus.wrapped(series[between] - p.level)) for p in (before, after))
        edges.append(int(np.r_[between, after.looks[0]][(old < new).sum()]))
    edges.append(int(plateaus[-1].looks[-1]) + 1)

    def within(first: int, last: int) -> list[Ramp]:
        own = plateaus[first : last + 1]
        looks = np.arange(edges[first], edges[last + 1])
        looks = looks[np.isfinite(series[looks])]
        if len(looks) < 2 * _LEAST_RAMP_LOOKS:
            return []
        middle = own[0].level + least_step * steps[first:last].sum() / 2
        values = consensus.wrapped(series[looks] - middle) / least_step
        levels = consensus.wrapped(np.array([each.level for each in own]) - middle) / least_step
        starts = np.searchsorted(looks, edges[first : last + 1])
        stairs = np.repeat(levels, np.diff([*starts, len(looks)]))
        smooth = np.median(
            np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "edge"), 5), 1
        )
        jumps = np.array([_jump(smooth, looks, *each) for each in pairwise(own)])
        corners, line = _best_ramp(smooth, times_ns[looks])
        saving = _cost(values - stairs) - _cost(values - line) + STEP_COST * (len(own) - 3)
        is_sharp = jumps >= np.maximum(_SHARP_SHARE * abs(steps[first:last]), 2)
        is_curve = last - first >= _STEPS_OF_A_CURVE and not is_sharp.any()
        if (saving > 0 or is_curve) and np.ptp(corners) >= _LEAST_RAMP_LOOKS:
            ends = line[[0, -1]]
            # A line misses the ends of a curve.
            ends = np.where(abs(ends - smooth[[0, -1]]) > 1, smooth[[0, -1]], ends)
            if abs(ends[1] - ends[0]) >= 1:
                start, end = looks[corners].tolist()
                before, after = (middle + least_step * ends).tolist()
                return [Ramp((first, last), (start, end), (before, after))]
        if first == last:
            return []
        cut = first + int(jumps.argmax())
        return within(first, cut) + within(cut + 1, last)

    found: list[Ramp] = []
    first = 0
    for count in [len(list(run)) for _, run in groupby(steps > 0)] or [0]:
        found += within(first, first + count)
        first += count
    # The plateau at which the direction turns has been tried with both flights.
    flights = [each for each in found if each.plateaus[0] < each.plateaus[1]]
    taken = {number for each in flights for number in each.plateaus}
    slopes = {each.plateaus: each for each in found if not taken & set(each.plateaus)}
    return sorted([*flights, *slopes.values()], key=lambda each: each.looks)


def _jump(values: Floats, looks: NDArray[np.intp], before: Plateau, after: Plateau) -> float:
    """Return the greatest change over two looks, from one plateau to the next."""
    first, last = np.searchsorted(looks, [before.looks[-1], after.looks[0]])
    near = values[max(first - 2, 0) : last + 3]
    return float(abs(near[2:] - near[:-2]).max())


def _cost(misfits: Floats) -> float:
    return float(np.minimum(misfits**2, 1).sum())


def _best_ramp(values: Floats, times_ns: NDArray[np.int64]) -> tuple[NDArray[np.intp], Floats]:
    """Fit a level, an even slope and another level. Return the slope's ends, and the fit."""
    times, count = (times_ns - times_ns[0]).astype(float), len(values)
    starts = ends = np.linspace(0, count - 1, _TRIAL_CORNERS).astype(int)
    for _ in range(2):
        pairs = np.array([(a, b) for a in np.unique(starts) for b in np.unique(ends) if a < b])
        first, last = times[pairs.T][..., None]
        shapes = ((times - first) / (last - first)).clip(0, 1)
        shapes -= shapes.mean(axis=1, keepdims=True)
        sizes = shapes @ values / (shapes**2).sum(axis=1)
        best = (sizes * (shapes @ values)).argmax()
        near = np.rint(np.linspace(-1, 1, _TRIAL_CORNERS + 1) * count / _TRIAL_CORNERS).astype(int)
        starts, ends = (pairs[best, :, None] + near).clip(0, count - 1)
    return pairs[best], values.mean() + sizes[best] * shapes[best]
