"""Fitting an array's slowness table.

A node's bias is the geometric median of the readings round it, which outliers cannot pull far. All
else is chosen on readings that were held out: the grid's step, the scatter at each node, and one
factor that puts 90 % of them in the region. They are held out in spans of time, so that neither
aftershocks nor an array that changes can flatter the table.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seismology.corrections.readings import DirectionReading
from seismology.corrections.scoring import (
    DirectionScore,
    direction_residuals,
    is_in_region,
    misfit_s_km,
    score_directions,
)
from seismology.corrections.slowness_table import SlownessNode, SlownessTable, slowness_vector
from seismology.events import CONFIDENCE_PERCENT, ELLIPSE_SCALE, Onset
from seismology.numerics import Floats

_STEPS_S_KM = (0.003, 0.0045, 0.007, 0.01, 0.015, 0.022, 0.033)
_FOLDS = 5
# A reading weighs on the nodes this many steps away, by a Gaussian that is one step wide.
_REACH = 2.5
# The weight of readings below which there is no node, and at which a node is half trusted.
_LEAST_WEIGHT, _HALF_TRUST_WEIGHT = 1.5, 3.0
_MEDIAN_ROUNDS = 20
# The whole array's scatter counts as this many readings at each node.
_PRIOR_WEIGHT = 8.0
_OUTLIER_MEDIANS = 5.0
_LEAST_S_KM = 1e-4
_FACTORS = (0.1, 10.0)
_FACTOR_ROUNDS = 10

_Choice = NDArray[np.bool_]


def fit_table(
    name: str, readings: Sequence[DirectionReading]
) -> tuple[SlownessTable, DirectionScore]:
    """Fit a table to readings in order of time. Its score is that of the held-out readings."""
    data = _TableData(readings)
    tried = {step_s_km: data.held_out(data.fold_tables(step_s_km)) for step_s_km in _STEPS_S_KM}
    step_s_km = min(tried, key=lambda step: sum(map(misfit_s_km, tried[step], readings)))
    left_s_km = _left_over(tried[step_s_km], readings)
    tables = data.fold_tables(step_s_km, left_s_km)
    # The table is for what comes next, so the later a reading is, the more it counts. The next
    # one is counted too, since it is as likely as any of these to be the worst.
    weights = np.arange(1, len(readings) + 1)
    wanted = min((weights.sum() + weights[-1]) * CONFIDENCE_PERCENT / 100, weights.sum())
    low, high = _FACTORS
    for _ in range(_FACTOR_ROUNDS):
        factor = math.sqrt(low * high)
        onsets = data.held_out([_scaled(table, factor) for table in tables])
        is_enough = weights @ list(map(is_in_region, onsets, readings)) >= wanted
        low, high = (low, factor) if is_enough else (factor, high)
    whole = data.table(np.ones(len(readings), bool), step_s_km, left_s_km)
    onsets = data.held_out([_scaled(table, high) for table in tables])
    return _scaled(whole, high), score_directions(name, readings, onsets)


class _TableData:
    """An array's readings as vectors, split into folds."""

    def __init__(self, readings: Sequence[DirectionReading]) -> None:
        self._onsets = [each.onset for each in readings]
        directions = ((o.backazimuth_deg or 0, o.slowness_s_km or 0) for o in self._onsets)
        self._measured = np.array([slowness_vector(*each) for each in directions])
        true = [slowness_vector(each.backazimuth_deg, each.slowness_s_km) for each in readings]
        self._biases = self._measured - true
        self._folds = np.arange(len(readings)) * _FOLDS // len(readings)

    def fold_tables(self, step_s_km: float, left_s_km: Floats | None = None) -> list[SlownessTable]:
        """Return for each fold the table that the other folds give."""
        return [self.table(self._folds != fold, step_s_km, left_s_km) for fold in range(_FOLDS)]

    def held_out(self, tables: Sequence[SlownessTable]) -> list[Onset]:
        """Correct each onset by the table that has not seen it."""
        pairs = zip(self._folds.tolist(), self._onsets, strict=True)
        return [tables[fold].applied(onset) for fold, onset in pairs]

    def table(self, chosen: _Choice, step_s_km: float, left_s_km: Floats | None) -> SlownessTable:
        """Make a table from some readings. Its scatter is that of `left_s_km`, if it is given."""
        biases = self._biases[chosen]
        grid = _NodeWeights(self._measured[chosen] / step_s_km)
        sizes_s_km = abs(biases if left_s_km is None else left_s_km[chosen])
        sizes_s_km = np.minimum(sizes_s_km, _OUTLIER_MEDIANS * np.median(sizes_s_km, axis=0))
        variances = grid.sums(sizes_s_km**2) + _PRIOR_WEIGHT * np.mean(sizes_s_km**2, axis=0)
        scatters_s_km = np.sqrt(variances / (grid.totals + _PRIOR_WEIGHT)[:, None])
        trusts = grid.totals**2 / (grid.totals**2 + _HALF_TRUST_WEIGHT**2)
        values = np.c_[grid.medians(biases).round(5), scatters_s_km, trusts.round(3)]
        is_kept = grid.totals >= _LEAST_WEIGHT
        rows = zip(grid.steps[is_kept].tolist(), values[is_kept].tolist(), strict=True)
        radius_s_km = np.percentile(np.hypot(*biases.T), CONFIDENCE_PERCENT)
        return SlownessTable(
            len(biases),
            step_s_km,
            _rounded(float(radius_s_km) / ELLIPSE_SCALE),
            tuple(SlownessNode(*steps, *row) for steps, row in rows),
        )


class _NodeWeights:
    """The weight of each reading on each node within its reach."""

    def __init__(self, positions: Floats) -> None:
        side = np.arange(-math.ceil(_REACH), math.ceil(_REACH) + 1)
        offsets = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
        steps = np.round(positions).astype(np.intp)[:, None] + offsets
        distances = np.linalg.norm(steps - positions[:, None], axis=-1)
        is_near = distances <= _REACH
        self._readings = np.nonzero(is_near)[0]
        self._weights = np.exp(-(distances[is_near] ** 2) / 2)
        self.steps, nodes = np.unique(steps[is_near], axis=0, return_inverse=True)
        self._nodes = nodes.ravel()
        self.totals = np.bincount(self._nodes, self._weights)

    def sums(self, values: Floats, factors: Floats | float = 1.0) -> Floats:
        """Return each node's weighted sums of the readings' rows of values."""
        weights = self._weights * factors
        columns = [np.bincount(self._nodes, weights * each) for each in values[self._readings].T]
        return np.array(columns, np.float64).T

    def medians(self, vectors: Floats) -> Floats:
        """Return each node's weighted geometric median of the vectors, by Weiszfeld's iteration."""
        centres = self.sums(vectors) / self.totals[:, None]
        for _ in range(_MEDIAN_ROUNDS):
            apart_s_km = np.hypot(*(vectors[self._readings] - centres[self._nodes]).T)
            factors = 1 / np.hypot(apart_s_km, _LEAST_S_KM)
            totals = np.bincount(self._nodes, self._weights * factors)
            centres = self.sums(vectors, factors) / totals[:, None]
        return centres


def _left_over(corrected: Sequence[Onset], readings: Sequence[DirectionReading]) -> Floats:
    """Return what each corrected onset is still off by, along its vector and across it."""

    def parts() -> Iterator[tuple[float, float]]:
        for onset, truth in zip(corrected, readings, strict=True):
            turn_deg, excess_s_km = direction_residuals(onset, truth)
            yield excess_s_km, math.radians(turn_deg) * (truth.slowness_s_km + excess_s_km / 2)

    return np.array(list(parts()))


def _scaled(table: SlownessTable, factor: float) -> SlownessTable:
    nodes = (
        node._replace(
            along_s_km=_rounded(node.along_s_km * factor),
            across_s_km=_rounded(node.across_s_km * factor),
        )
        for node in table.nodes
    )
    return replace(table, nodes=tuple(nodes))


def _rounded(scatter_s_km: float) -> float:
    return round(max(scatter_s_km, _LEAST_S_KM), 5)
