"""What most sensors agree on, so that no single one has to be trusted as the reference."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats

Marks = NDArray[np.bool_]

_BLOCK_LOOKS = 8
_MOST_TRIALS = 120


@dataclass(frozen=True)
class Consensus:
    """The part of a figure that the ground gives to all sensors: a constant, or a plane wave."""

    design: Floats
    """By sensor, what each term of that part is multiplied by."""
    is_angle: bool = False

    def wrapped(self, differences: Floats) -> Floats:
        """Bring differences of angles into -180° to 180°. Others stay as they are."""
        return (differences + 180) % 360 - 180 if self.is_angle else differences

    def middle(self, values: Floats) -> float:
        """Return the median of the values that are not NaN, or NaN if there are none."""
        if not len(values := values[np.isfinite(values)]):
            return np.nan
        near = np.angle(np.exp(1j * np.radians(values)).sum(), True) if self.is_angle else 0.0
        ordered = np.sort(self.wrapped(values - near))
        return float(near + ordered[len(ordered) // 2])

    @cached_property
    def _trials(self) -> tuple[NDArray[np.intp], Floats]:
        """The least sets of sensors that fix the common part, and how each predicts all others."""
        count, terms = self.design.shape
        sets = np.array(list(combinations(range(count), terms)))
        if terms > 1:
            spreads = abs(np.linalg.det(self.design[sets]))
            sets = sets[spreads > 0.1 * spreads.max()]
            sets = sets[np.random.default_rng(0).permutation(len(sets))[:_MOST_TRIALS]]
        return sets, self.design @ np.linalg.inv(self.design[sets])

    def agreeing(self, values: Floats, tolerances: Floats) -> Marks:
        """Mark, by row, trial and sensor, the values that agree with the trial's sensors."""
        sets, predictors = self._trials
        predicted = np.einsum("snt,rst->rsn", predictors, values[:, sets])
        return np.asarray(abs(self.wrapped(values[:, None] - predicted)) <= tolerances)

    def fitted(self, values: Floats, agreeing: Marks) -> Floats:
        """Fit the common part to the marked values of each row. It is NaN if they are too few."""
        terms = self.design.shape[1]
        anchors = values[np.arange(len(values)), agreeing.argmax(axis=1), None]
        offsets = np.where(agreeing, self.wrapped(values - anchors), 0)
        normal = np.einsum("rn,na,nb->rab", agreeing, self.design, self.design)
        solved = np.linalg.solve(normal + 1e-9 * np.eye(terms), (offsets @ self.design)[..., None])
        is_fixed = agreeing.sum(axis=1, keepdims=True) >= terms + (terms > 1)
        return np.where(is_fixed, anchors + solved[..., 0] @ self.design.T, np.nan)

    def common(self, values: Floats, tolerances: Floats) -> Floats:
        """Return the common part of each row, by the largest set of sensors that agree."""
        agreeing = self.agreeing(values, tolerances)
        counts, present = agreeing.sum(axis=2), np.isfinite(values).sum(axis=1)
        best = counts.argmax(axis=1)
        if self.design.shape[1] == 1 and not self.is_angle:
            # In a storm they may all disagree, and then the middle one is the safest.
            middles = values.argsort(axis=1)[np.arange(len(values)), present // 2]
            best = np.where((2 * counts.max(axis=1) <= present) & (present > 2), middles, best)
        return self.fitted(values, agreeing[np.arange(len(values)), best])

    def own_parts(self, values: Floats, tolerances: Floats, has_say: Marks) -> Floats:
        """Take the common part out of a series of looks, by look and sensor.

        Each sensor's usual value is carried along. So the rest stay where they are when one
        changes, drops out or joins. Only those that have a say make the common part.
        """
        usual, own = np.full(values.shape[1], np.nan), np.full(values.shape, np.nan)
        looks = np.flatnonzero(np.isfinite(values).any(axis=1))
        for first in range(0, len(looks), _BLOCK_LOOKS):
            rows = looks[first : first + _BLOCK_LOOKS]
            block, is_present = values[rows], np.isfinite(values[rows])
            if not (is_present & has_say & np.isfinite(usual)).any():
                seed = block[is_present.sum(axis=1).argmax()]
                usual = np.where(np.isnan(usual), seed - self.middle(seed), usual)
            offsets = np.where(has_say, block - usual, np.nan)
            own[rows] = self.wrapped(block - self.common(offsets, tolerances))
            is_off = abs(self.wrapped(own[rows] - usual)) > tolerances
            has_moved = has_say & (4 * is_off.sum(axis=0) >= 3 * _BLOCK_LOOKS)
            # If most have, it is the weather, and following them would shift the whole group.
            has_moved &= 2 * has_moved.sum() <= is_present.any(axis=0).sum()
            for column in np.flatnonzero(has_moved | np.isnan(usual)):
                usual[column] = self.middle(own[rows, column])
        return own
