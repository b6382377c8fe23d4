"""Thresholds that follow the noise, so that it causes as many detections as the operator allows.

Each family's highest score in every few seconds has an extreme-value distribution. Its body is
measured over the last minutes, where a few real signals do not move it, and its tail is inferred.
"""

import math

import numpy as np

from ndc.detection.beam_set import BeamSet
from ndc.detection.filters import Traces
from ndc.detection.grid import History

FLOOR = 3.2
MEMORY_S = 900.0

_BLOCK_S = 4.0
_BLOCKS_PER_UPDATE = 15
_MEMORY_BLOCKS, _FEWEST_BLOCKS = round(MEMORY_S / _BLOCK_S), 45
_QUANTILES = np.array([0.5, 0.9])
_DAY_S = 86_400


class FloatingThresholds:
    def __init__(self, beams: BeamSet, false_alarms_per_day: float, first_tick: int) -> None:
        self._beams = beams
        self._block_ticks = beams.grid.ticks(_BLOCK_S)
        self._period_ticks = _BLOCKS_PER_UPDATE * self._block_ticks
        self._memory_ticks = _MEMORY_BLOCKS * self._block_ticks
        self._scores = History(
            (len(beams.first_beams),), self._memory_ticks, first_tick, np.float32
        )
        # Incoherent beams only ever rise, and so take no share in calm noise.
        sharing = max(1, int(beams.coherent[beams.first_beams].sum()))
        block_s = self._block_ticks * beams.grid.samples_per_tick / float(beams.grid.rate_hz)
        self._chance = false_alarms_per_day / sharing * block_s / _DAY_S
        self._floors = np.where(
            beams.coherent, np.minimum(beams.thresholds, FLOOR), beams.thresholds
        )

    @property
    def next_update_tick(self) -> int:
        return (self._scores.stop // self._period_ticks + 1) * self._period_ticks

    def follow(self, scores: Traces) -> Traces | None:
        """Take scores up to the next update at most. At an update, returns the new thresholds."""
        self._scores.extend(scores)
        stop = self._scores.stop
        if stop % self._period_ticks:
            return None
        recent = self._scores.between(stop - self._memory_ticks, stop)
        peaks = recent.reshape(len(recent), -1, self._block_ticks).max(axis=2)
        factors = np.array([self._factor(each[each > 0]) for each in peaks])
        thresholds = np.maximum(
            self._beams.thresholds * factors[self._beams.families], self._floors
        )
        return np.asarray(thresholds, np.float32)

    def _factor(self, peaks: Traces) -> float:
        if len(peaks) < _FEWEST_BLOCKS:
            return 1.0
        middle, high = np.quantile(peaks, _QUANTILES)
        low_rank, high_rank = -np.log(-np.log(_QUANTILES))
        slope = (high - middle) / (high_rank - low_rank)
        return float(high + slope * (-math.log(self._chance) - high_rank))
