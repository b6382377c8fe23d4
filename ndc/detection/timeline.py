"""Blocks of any size and order, laid side by side on the detector's grid."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ndc.detection.steering import Floats
from station.geometry import Sensor
from station.samples import Counts, SampleBlock
from station.status import Flag
from station.times import SECOND_NS, nearest_sample, span_ns

_NOT_GROUND_MOTION = (
    Flag.DEAD_CHANNEL
    | Flag.ZEROED_DATA
    | Flag.CALIBRATING
    | Flag.INPUT_SHORTED
    | Flag.CALIBRATION_LOOPBACK
)
# A block this near to where the last one ended goes on from it. Otherwise jitter in the time
# stamps of a channel that samples midway between grid points would open gaps.
_ADJOINING_SAMPLES = 0.75


@dataclass(frozen=True, slots=True)
class _Piece:
    row: int
    first: int
    samples: Counts
    skew_s: float

    @property
    def stop(self) -> int:
        return self.first + len(self.samples)


class Timeline:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._rows = {sensor.channel: row for row, sensor in enumerate(sensors)}
        self._rate_hz = sensors[0].rate_hz
        self._upward = np.array([[-1.0 if s.dip_deg > 0 else 1.0] for s in sensors])
        self._expected = [0] * len(sensors)
        self._waiting: list[tuple[int, int, _Piece]] = []
        self._begun: list[_Piece] = []
        self._arrival_order = itertools.count()

    def add(self, block: SampleBlock) -> None:
        """Keep a block until it is read, unless it is of no use to the detector."""
        row = self._rows.get(block.channel)
        if row is None or not len(block) or block.status.flags & _NOT_GROUND_MOTION:
            return
        if block.rate_hz != self._rate_hz:
            return
        first = self._expected[row]
        if abs(self._skew_s(block, first) * float(self._rate_hz)) >= _ADJOINING_SAMPLES:
            first = nearest_sample(block.start_ns, self._rate_hz)
        piece = _Piece(row, first, block.samples, self._skew_s(block, first))
        self._expected[row] = piece.stop
        heapq.heappush(self._waiting, (first, next(self._arrival_order), piece))

    def next_data(self, start: int) -> int | None:
        """The first sample from `start` on that any channel has."""
        self._begin(start)
        if self._begun:
            return start
        return self._waiting[0][0] if self._waiting else None

    def read(self, first: int, stop: int) -> tuple[Floats, NDArray[np.float32]]:
        """Upward counts, NaN where missing, and how long after its grid point each was taken.

        Reads go forward in time. Where blocks overlap, the one that starts first holds.
        """
        counts = np.full((len(self._rows), stop - first), np.nan)
        skews_s = np.zeros(counts.shape, np.float32)
        self._begin(first, stop)
        for piece in reversed(self._begun):
            begin, end = max(piece.first, first), min(piece.stop, stop)
            if begin < end:
                place = piece.row, slice(begin - first, end - first)
                counts[place] = piece.samples[begin - piece.first : end - piece.first]
                skews_s[place] = piece.skew_s
        return counts * self._upward, skews_s

    def _begin(self, first: int, stop: int | None = None) -> None:
        """Take up the pieces that start before `stop`, and drop those that end before `first`."""
        while self._waiting and self._waiting[0][0] < (first if stop is None else stop):
            self._begun.append(heapq.heappop(self._waiting)[2])
        self._begun = [piece for piece in self._begun if piece.stop > first]

    def _skew_s(self, block: SampleBlock, index: int) -> float:
        return (block.start_ns - span_ns(index, self._rate_hz)) / SECOND_NS
