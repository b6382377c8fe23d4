"""Deciding how far in time the detector may go, and which data has come too late for it."""

import statistics
from collections import deque
from collections.abc import Sequence

from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import SECOND_NS

_WAIT_FOR_STRAGGLERS_NS = 30 * SECOND_NS
_FRAMES_UNTIL_SILENT = 12
# A channel whose clock runs far ahead must not fill the memory.
_MAX_WAITING_BLOCKS = 2000


class Sequencer:
    """Holds each block back until the other channels have caught up, or are long overdue."""

    def __init__(self, watermark_ns: int | None = None) -> None:
        self.watermark_ns = watermark_ns
        """All timely data from before this has been released. Whatever still comes is late."""
        self.waiting: deque[SampleBlock] = deque(maxlen=_MAX_WAITING_BLOCKS)
        self._progress: dict[ChannelId, tuple[int, int]] = {}  # end of its data, frame count
        self._frame_count = 0

    def add(self, blocks: Sequence[SampleBlock]) -> tuple[list[SampleBlock], RangeSet]:
        """Take one frame's blocks, and return those now due and the spans that came late."""
        watermark_ns = -(2**63) if self.watermark_ns is None else self.watermark_ns
        late = RangeSet((b.start_ns, min(b.end_ns, watermark_ns)) for b in blocks)
        timely = [block for block in blocks if block.end_ns > watermark_ns]
        if not timely:
            return [], late
        self._frame_count += 1
        self.waiting += timely
        for block in timely:
            end_ns, _ = self._progress.get(block.channel, (block.end_ns, 0))
            self._progress[block.channel] = max(end_ns, block.end_ns), self._frame_count
        self._progress = {
            channel: progress
            for channel, progress in self._progress.items()
            if self._frame_count - progress[1] < _FRAMES_UNTIL_SILENT
        }
        ends_ns = [end_ns for end_ns, _ in self._progress.values()]
        patience_ns = statistics.median_low(ends_ns) - _WAIT_FOR_STRAGGLERS_NS
        self.watermark_ns = watermark_ns = max(watermark_ns, min(ends_ns), patience_ns)
        due = [block for block in self.waiting if block.start_ns < watermark_ns]
        rest = [block for block in self.waiting if block.start_ns >= watermark_ns]
        self.waiting = deque(rest, _MAX_WAITING_BLOCKS)
        return due, late
