"""Blocks of any size, order and rate, laid side by side on the detector's grid."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.arrays.equalising import LEAD_SAMPLES
from seismology.beams.resampling import interpolate, reach_s
from seismology.numerics import Floats
from station.channels import ChannelId
from station.samples import Counts, SampleBlock
from station.status import MISTIMED_ABOVE_US, ChannelStatus, Flag
from station.times import SECOND_NS, nearest_sample, span_ns

NOT_GROUND_MOTION = (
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
    stop: int
    samples: Counts
    skew_s: float
    is_mistimed: bool


@dataclass(frozen=True, slots=True)
class Stretch:
    """A span of all channels' samples on the detector's grid, by row and sample."""

    counts: Floats
    """The samples, with NaN where one is missing."""
    skews_s: NDArray[np.float32]
    """How long after its grid point each sample was taken."""
    mistimed: NDArray[np.bool_]

    @classmethod
    def empty(cls, rows: int, length: int) -> "Stretch":
        """Return a stretch in which every sample is missing."""
        shape = rows, length
        return cls(np.full(shape, np.nan), np.zeros(shape, np.float32), np.zeros(shape, np.bool_))


class BlockAligner:
    """Buffers an array's sample blocks, and reads them out side by side at the array's rate."""

    def __init__(self, array: Array) -> None:
        self._rate_hz = array.rate_hz
        self._count = len(array.sensors)
        self._queues: dict[Fraction, _ChannelQueue] = {array.rate_hz: _ChannelQueue(array.rate_hz)}
        for row, sensor in enumerate(array.sensors):
            queue = self._queues.setdefault(sensor.rate_hz, _ChannelQueue(sensor.rate_hz))
            queue.rows[sensor.channel] = row
        self._reach_s = {rate: reach_s(rate, array.rate_hz) for rate in self._queues}
        self.ahead_s = max(self._reach_s.values()) if len(self._queues) > 1 else 0.0
        """How far beyond a read the data must be known."""
        self._leading = {array.sensors[row].channel for row in array.equalisers.taps}
        self._lead_ns = span_ns(LEAD_SAMPLES, array.rate_hz) if self._leading else 0
        self.ahead_s += self._lead_ns / SECOND_NS

    def add(self, block: SampleBlock) -> None:
        """Keep a block until it is read, unless it is of no use to the detector."""
        queue = self._queues.get(block.rate_hz)
        if queue is not None and len(block) and not block.status.flags & NOT_GROUND_MOTION:
            if self._leading and block.channel in self._leading:
                block = replace(block, start_ns=block.start_ns - self._lead_ns)
            queue.add(block)

    def next_data(self, start: int) -> int | None:
        """Return the index of the first sample from `start` on that any channel has, or None."""
        firsts: list[int] = []
        for rate_hz, queue in self._queues.items():
            if rate_hz == self._rate_hz:
                firsts += [] if (own := queue.next_data(start)) is None else [own]
                continue
            own = queue.next_data(math.floor(start * rate_hz / self._rate_hz) - self._margin(queue))
            if own is not None:
                firsts.append(max(start, math.floor(own * self._rate_hz / rate_hz)))
        return min(firsts, default=None)

    def read(self, first: int, stop: int) -> Stretch:
        """Return every row's samples from index `first` up to `stop`.

        Reads must go forward in time. Where blocks overlap, the one that starts first is used.
        """
        stretch = self._queues[self._rate_hz].read(first, stop, self._count)
        for rate_hz, queue in self._queues.items():
            if rate_hz != self._rate_hz:
                self._resample(queue, first, stretch)
        if stretch.mistimed.any():
            # A clock that most channels share is wrong for the onsets, but not for the beams.
            present = np.isfinite(stretch.counts).sum(axis=0)
            stretch.counts[stretch.mistimed & (2 * stretch.mistimed.sum(axis=0) < present)] = np.nan
        return stretch

    def _margin(self, queue: "_ChannelQueue") -> int:
        return round(self._reach_s[queue.rate_hz] * queue.rate_hz)

    def _resample(self, queue: "_ChannelQueue", first: int, into: Stretch) -> None:
        step, length = queue.rate_hz / self._rate_hz, into.counts.shape[1]
        margin = self._margin(queue)
        begin = math.floor(first * step) - margin
        own = queue.read(begin, math.ceil((first + length) * step) + margin, self._count)
        # Whole numbers until the last division, so that it cannot matter how data is cut.
        start = first * step.numerator - begin * step.denominator
        places = (start + step.numerator * np.arange(length, dtype=np.float64)) / step.denominator
        nearest = np.rint(places).astype(np.intp)
        for row in queue.rows.values():
            # Whole counts, so that a flat line stays flat.
            into.counts[row] = np.rint(interpolate(own.counts[row], places, float(step)))
            into.skews_s[row] = own.skews_s[row, nearest]
            into.mistimed[row] = own.mistimed[row, nearest]


class _ChannelQueue:
    """The unread blocks of all channels that have one sampling rate."""

    def __init__(self, rate_hz: Fraction) -> None:
        self.rate_hz = rate_hz
        self.rows: dict[ChannelId, int] = {}
        self._expected: dict[int, int] = {}
        self._waiting: list[tuple[int, int, _Piece]] = []
        self._begun: list[_Piece] = []
        self._arrival_order = itertools.count()

    def add(self, block: SampleBlock) -> None:
        """Queue a block at its place on the grid, if its channel is one of the array's."""
        if (row := self.rows.get(block.channel)) is None:
            return
        first = self._expected.get(row, 0)
        if abs((skew_s := self._skew_s(block, first)) * float(self.rate_hz)) >= _ADJOINING_SAMPLES:
            first = nearest_sample(block.start_ns, self.rate_hz)
            skew_s = self._skew_s(block, first)
        self._expected[row] = stop = first + len(block)
        piece = _Piece(row, first, stop, block.samples, skew_s, _is_mistimed(block.status))
        heapq.heappush(self._waiting, (first, next(self._arrival_order), piece))

    def next_data(self, start: int) -> int | None:
        """Return the index of the first sample from `start` on, or None if there is none."""
        self._begin(start, start)
        if self._begun:
            return start
        return self._waiting[0][0] if self._waiting else None

    def read(self, first: int, stop: int, rows: int) -> Stretch:
        """Return the samples from `first` up to `stop`, and forget the blocks that end earlier."""
        stretch = Stretch.empty(rows, stop - first)
        self._begin(first, stop)
        for piece in reversed(self._begun):
            begin, end = max(piece.first, first), min(piece.stop, stop)
            if begin < end:
                place = piece.row, slice(begin - first, end - first)
                stretch.counts[place] = piece.samples[begin - piece.first : end - piece.first]
                if piece.skew_s:
                    stretch.skews_s[place] = piece.skew_s
                if piece.is_mistimed:
                    stretch.mistimed[place] = True
        return stretch

    def _begin(self, first: int, stop: int) -> None:
        """Take up the pieces that start before `stop`, and drop those that end before `first`."""
        while self._waiting and self._waiting[0][0] < stop:
            self._begun.append(heapq.heappop(self._waiting)[2])
        self._begun = [piece for piece in self._begun if piece.stop > first]

    def _skew_s(self, block: SampleBlock, index: int) -> float:
        return (block.start_ns - span_ns(index, self.rate_hz)) / SECOND_NS


def _is_mistimed(status: ChannelStatus) -> bool:
    """Tell whether a channel's clock is too far off for it to join a beam.

    A clock flag with an offset of zero means an offset of unknown size.
    """
    if not status.clock_offset_us:
        return bool(status.flags) and Flag.CLOCK_DIFFERENTIAL in status.flags
    return abs(status.clock_offset_us) > MISTIMED_ABOVE_US
