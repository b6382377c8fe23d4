"""Cutting one sensor's series into plateaus of one level each, whatever outliers it has."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.sensor_history.consensus import Consensus

# A look costs at most 1, so a step takes three looks that agree, and a step and its end take six.
STEP_COST = 2.5
_CLEAR_STEP = 3.0
_MOST_LEVELS = 200
# A place for a step is possible unless the best one is e to this power times as likely.
_UNLIKELY = 5.0
_OUTLIER_SIGMAS = 4.0


@dataclass(frozen=True, slots=True)
class Plateau:
    """Some looks of a series, by their numbers, and their level."""

    looks: NDArray[np.intp]
    level: float


def find_plateaus(
    series: Floats, least_step: float, least_looks: tuple[int, int], consensus: Consensus
) -> list[Plateau]:
    """Return plateaus whose levels differ by at least a step from one to the next.

    `least_looks` is how long one must last if it is far from its neighbours, and if it is not.
    The looks of a shorter one belong to none.
    """
    looks = np.flatnonzero(np.isfinite(series))

    def plateau(own: NDArray[np.intp]) -> Plateau:
        return Plateau(own, consensus.middle(series[own]))

    cuts = _cuts(series[looks], least_step, consensus)
    found = [plateau(each) for each in np.split(looks, cuts)]
    while len(found) > 1:
        steps = abs(consensus.wrapped(np.diff([each.level for each in found]))) / least_step
        if steps[at := steps.argmin()] < 1:
            found[at : at + 2] = [plateau(np.r_[found[at].looks, found[at + 1].looks])]
            continue
        is_clear = np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf]) >= _CLEAR_STEP
        shares = np.array([len(each.looks) for each in found]) / np.where(is_clear, *least_looks)
        if shares.min() >= 1:
            break
        del found[shares.argmin()]
    return found


def brief_departures(
    series: Floats, plateaus: list[Plateau], least_step: float, consensus: Consensus
) -> list[tuple[int, int]]:
    """Return the first and last of any looks that are far off, but too few for a plateau.

    It takes two in a row that agree, or else the very first, as nothing shows what came before.
    """
    looks = np.flatnonzero(np.isfinite(series))
    numbers = np.searchsorted([each.looks[0] for each in plateaus], looks, "right") - 1
    levels = np.array([each.level for each in plateaus])
    sides = levels[np.clip([numbers, numbers + 1], 0, len(levels) - 1)]
    is_far = abs(consensus.wrapped(series[looks] - sides)).min(axis=0) > _CLEAR_STEP * least_step
    edges = np.flatnonzero(np.diff(np.r_[False, is_far, False])).reshape(-1, 2)
    return [
        (int(looks[first]), int(looks[stop - 1]))
        for first, stop in edges
        if stop < len(looks)
        if not first
        or (abs(consensus.wrapped(np.diff(series[looks[first:stop]]))) < least_step).any()
    ]


def bracket(
    series: Floats, plateaus: tuple[Plateau, Plateau], sigma: float, consensus: Consensus
) -> tuple[int, int]:
    """Return the last look that is surely before a step, and the first that is surely after it."""
    before, after = plateaus
    looks = np.arange(before.looks[0], after.looks[-1] + 1)
    looks = looks[np.isfinite(series[looks])]
    sigma = max(sigma, abs(float(consensus.wrapped(np.array(after.level - before.level)))) / 8)
    old, new = (
        np.minimum(abs(consensus.wrapped(series[looks] - each.level)) / sigma, _OUTLIER_SIGMAS) ** 2
        for each in plateaus
    )
    costs = np.cumsum(old - new)[:-1] / 2
    possible = np.flatnonzero(costs <= costs.min() + _UNLIKELY)
    return int(looks[possible[0]]), int(looks[possible[-1] + 1])


def _cuts(values: Floats, least_step: float, consensus: Consensus) -> list[int]:
    """Find the cheapest way through the values, at a cost for each misfit and for each step."""
    offsets = consensus.wrapped(values - consensus.middle(values)) / least_step
    if (abs(offsets) > 0.5).sum() < STEP_COST:
        return []
    grid, counts = np.unique(np.rint(4 * offsets), return_counts=True)
    levels = grid[np.argsort(-counts)[:_MOST_LEVELS]] / 4
    misfits = consensus.wrapped((offsets[:, None] - levels) * least_step) / least_step
    costs, firsts = np.zeros(len(levels)), np.zeros(len(levels), int)
    last_firsts = []
    for number, own in enumerate(np.minimum(misfits**2, 1)):
        is_stepping = costs > (stepped := costs.min() + STEP_COST)
        firsts[is_stepping] = number
        costs = np.minimum(costs, stepped) + own
        last_firsts.append(int(firsts[costs.argmin()]))
    edges = [len(values)]
    while edges[-1]:
        edges.append(last_firsts[edges[-1] - 1])
    return [later for _, later in pairwise(reversed(edges))][:-1]
