"""An unbroken run of one channel's samples."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from station.channels import ChannelId
from station.recent import fingerprint
from station.status import UNKNOWN_STATUS, ChannelStatus
from station.times import nearest_sample, span_ns

Counts = NDArray[np.int32]

# A time stamp this close to the expected one, as a share of the sample interval, is no gap.
_JITTER = 0.1


@dataclass(frozen=True, slots=True)
class Extent:
    """When a channel has samples, without the samples."""

    channel: ChannelId
    rate_hz: Fraction
    start_ns: int
    end_ns: int


@dataclass(frozen=True, slots=True, eq=False)
class SampleBlock:
    """Evenly spaced samples of one channel, with their start time and status."""

    channel: ChannelId
    start_ns: int
    rate_hz: Fraction
    samples: Counts
    status: ChannelStatus = UNKNOWN_STATUS

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def end_ns(self) -> int:
        """The time of the sample after the last."""
        return self.time_of(len(self.samples))

    def time_of(self, index: int) -> int:
        """Return the time of the sample at `index`, which may lie outside the block."""
        return self.start_ns + span_ns(index, self.rate_hz)

    def index_from(self, time_ns: int) -> int:
        """Return the index of the first sample at or after a time, from 0 to the block's length."""
        index = nearest_sample(time_ns - self.start_ns, self.rate_hz)
        index += self.time_of(index) < time_ns
        return min(max(index, 0), len(self.samples))

    def part(self, first: int, stop: int) -> "SampleBlock":
        """Return the samples from index `first` up to but not including `stop`, without copying."""
        samples = self.samples[first:stop]
        return SampleBlock(self.channel, self.time_of(first), self.rate_hz, samples, self.status)

    def between(self, start_ns: int, end_ns: int) -> "SampleBlock":
        """Return the samples from `start_ns` up to but not including `end_ns`; maybe none."""
        return self.part(self.index_from(start_ns), self.index_from(end_ns))

    def split(self, period_ns: int) -> Iterator["SampleBlock"]:
        """Cut the block at every UTC multiple of `period_ns`."""
        first = 0
        while first < len(self.samples):
            stop = self.index_from((self.time_of(first) // period_ns + 1) * period_ns)
            yield self if stop - first == len(self.samples) else self.part(first, stop)
            first = stop

    def fingerprint(self) -> int:
        """Return a hash of the start time and the samples.

        It is equal for a block that is sent twice, and differs if a clock gives a time twice.
        """
        return fingerprint(self.start_ns.to_bytes(8, signed=True) + self.samples.tobytes())

    def follows(self, earlier: "SampleBlock") -> bool:
        """Tell whether this block goes on where `earlier` ends, to a tenth of a sample."""
        return (
            abs(self.start_ns - earlier.end_ns) <= _JITTER * span_ns(1, self.rate_hz)
            and self.channel == earlier.channel
            and self.rate_hz == earlier.rate_hz
        )


_Span = TypeVar("_Span", Extent, SampleBlock)


def concatenate(run: Sequence[SampleBlock]) -> SampleBlock:
    """Make one block from several that follow each other, merging their status."""
    first = run[0]
    if len(run) == 1:
        return first
    samples = np.concatenate([block.samples for block in run])
    status = reduce(ChannelStatus.merged, (block.status for block in run))
    return SampleBlock(first.channel, first.start_ns, first.rate_hz, samples, status)


def first_conflicts(blocks: Iterable[SampleBlock]) -> dict[ChannelId, tuple[int, int]]:
    """Return each channel's first span in which different samples carry the same times."""
    conflicts: dict[ChannelId, tuple[int, int]] = {}
    furthest: dict[ChannelId, SampleBlock] = {}
    for block in sorted(blocks, key=lambda block: block.start_ns):
        earlier = furthest.setdefault(block.channel, block)
        if earlier is not block and earlier.end_ns - block.start_ns >= span_ns(1, block.rate_hz):
            first = nearest_sample(block.start_ns - earlier.start_ns, earlier.rate_hz)
            old = earlier.samples[first:][: len(block)]
            if not np.array_equal(old, block.samples[: len(old)]):
                conflicts.setdefault(block.channel, (block.start_ns, block.time_of(len(old))))
        if block.end_ns > earlier.end_ns:
            furthest[block.channel] = block
    return conflicts


def join(blocks: Iterable[SampleBlock]) -> list[SampleBlock]:
    """Sort blocks and join those that follow each other. Gaps and overlaps stay as they are.

    A drift from block to block adds up, so this suits short spans and clocks known to be steady.
    """
    return list(map(concatenate, group_runs(blocks, lambda run, block: block.follows(run[-1]))))


def join_on_time(blocks: Iterable[SampleBlock]) -> list[SampleBlock]:
    """Join as `join` does, but begin anew wherever a drift has added up to a tenth of a sample."""
    joined = []
    for run in group_runs(blocks, lambda run, block: block.follows(run[-1])):
        first = count = 0
        for number, block in enumerate(run):
            if abs(block.start_ns - run[first].time_of(count)) > _JITTER * span_ns(
                1, block.rate_hz
            ):
                joined.append(concatenate(run[first:number]))
                first, count = number, 0
            count += len(block)
        joined.append(concatenate(run[first:]))
    return joined


def group_runs(
    spans: Iterable[_Span], goes_on: Callable[[list[_Span], _Span], bool]
) -> list[list[_Span]]:
    """Sort spans by channel and time, and put each in the run of its channel that it goes on."""
    finished: list[list[_Span]] = []
    growing: list[list[_Span]] = []
    for span in sorted(spans, key=lambda span: (span.channel, span.start_ns)):
        if growing and growing[0][0].channel != span.channel:
            growing = []
        run = next((run for run in growing if goes_on(run, span)), None)
        if run is not None:
            run.append(span)
            continue
        growing = [run for run in growing if run[-1].end_ns > span.start_ns]
        growing.append([span])
        finished.append(growing[-1])
    return finished
