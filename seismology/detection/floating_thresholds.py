"""Thresholds that follow the noise, so that it causes as many detections as the operator allows.

A power of each family's highest score in every few seconds has Gumbel's distribution. Its body is
measured over the last minutes, where a few real signals do not move it, and its tail is inferred.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seismology.beams.beam_set import BeamSet
from seismology.beams.filters import Traces
from seismology.beams.grid import RollingArray
from seismology.numerics import Floats

# NORSAR's floor was 3.2, in a narrow band. Noise in a wide one is too steady ever to reach that.
_FLOOR = 2.0
MEMORY_S = 900.0

BLOCK_S = 4.0
_BLOCKS_PER_UPDATE = 15
_MEMORY_BLOCKS, FEWEST_BLOCKS = round(MEMORY_S / BLOCK_S), 45
_QUANTILES = np.array([0.5, 0.9])
_LOW_RANK, _HIGH_RANK = -np.log(-np.log(_QUANTILES))
# Gaussian noise would give 2. Gusts give a longer tail.
EXPONENT = 1.5
_DAY_S = 86_400


class ScoreTails(NamedTuple):
    """Gumbel's distribution of the powers of each family's peak scores."""

    high: Floats
    """The 90th percentile."""
    slopes: Floats
    """The rise that makes a power e times as rare."""

    @classmethod
    def fit(cls, powers: Floats) -> Self:
        """Fit the body of each row of powers, in which a zero is a block without data."""
        middle, high = np.nanquantile(np.where(powers > 0, powers, np.nan), _QUANTILES, axis=1)
        return cls(high, (high - middle) / (_HIGH_RANK - _LOW_RANK))

    def power_at(self, rank: float) -> Floats:
        """Return the power that one block in e to the `rank` passes."""
        return np.asarray(self.high + self.slopes * (rank - _HIGH_RANK))

    def chance_above(self, powers: Floats) -> Floats:
        """Return the chance that a block passes a power."""
        ranks = _HIGH_RANK + (powers - self.high) / np.maximum(self.slopes, 1e-9)
        return np.asarray(np.exp(-np.maximum(ranks, 0)))


def lowest_thresholds(beams: BeamSet) -> Traces:
    """Return how far each beam's threshold may be lowered, however calm the noise is."""
    lowered = np.minimum(beams.thresholds, _FLOOR)
    return np.asarray(np.where(beams.coherent, lowered, beams.thresholds))


class FloatingThresholds:
    """Sets the beams' thresholds anew about once a minute, from the recent scores of noise."""

    def __init__(self, beams: BeamSet, false_alarms_per_day: float, first_tick: int) -> None:
        self._beams = beams
        self._block_ticks = beams.grid.ticks(BLOCK_S)
        self._period_ticks = _BLOCKS_PER_UPDATE * self._block_ticks
        self._memory_ticks = _MEMORY_BLOCKS * self._block_ticks
        families = (len(beams.first_beams),)
        self._scores = RollingArray(families, self._memory_ticks, first_tick, np.float32)
        block_s = self._block_ticks * beams.grid.samples_per_tick / float(beams.grid.rate_hz)
        self._chance = false_alarms_per_day * block_s / _DAY_S
        self._floors = lowest_thresholds(beams)

    @property
    def next_update_tick(self) -> int:
        """The tick at which the thresholds are next set."""
        return (self._scores.stop // self._period_ticks + 1) * self._period_ticks

    def follow(self, scores: Traces) -> Traces | None:
        """Record scores, and return new thresholds if an update is due.

        The scores must not run past `next_update_tick`.
        """
        self._scores.extend(scores)
        stop = self._scores.stop
        if stop % self._period_ticks:
            return None
        recent = self._scores.between(stop - self._memory_ticks, stop)
        peaks = recent.reshape(len(recent), -1, self._block_ticks).max(axis=2)
        return self._thresholds(peaks[:, peaks.any(axis=0)].astype(np.float64) ** EXPONENT)

    def _thresholds(self, powers: Floats) -> Traces:
        """Compute each beam's threshold from its family's recent peak scores.

        The families that are above their floors share the allowance of false alarms.
        """
        beams = self._beams
        is_known = np.count_nonzero(powers, axis=1) >= FEWEST_BLOCKS
        if not is_known.any():
            return beams.thresholds
        powers = powers[is_known]
        tails = ScoreTails.fit(powers)
        is_high = powers > tails.high[:, None]
        factors, is_sharing = np.ones(len(is_known)), is_known
        for _ in range(2):
            rank = math.log(independent_families(is_high[is_sharing[is_known]]) / self._chance)
            factors[is_known] = tails.power_at(rank) ** (1 / EXPONENT)
            wanted = beams.thresholds * factors[beams.families]
            is_sharing = (wanted > self._floors)[beams.first_beams]
        return np.asarray(np.maximum(wanted, self._floors), np.float32)


def independent_families(is_high: NDArray[np.bool_]) -> float:
    """Return the effective number of independent families.

    It is below their count, since one gust raises them all and is one detection.
    """
    calm_share = max(1 - is_high.any(axis=0).mean(), 0.01)
    return float(np.clip(math.log(calm_share) / math.log(_QUANTILES[1]), 1, max(1, len(is_high))))
