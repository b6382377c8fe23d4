"""Deciding when the subframes of an interval become a frame.

A frame closes as soon as every channel that is flowing has got past its interval, and otherwise
`wait_ns` after the first did, or once it is large. Whatever comes later goes out in a later frame
with the same time.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from concentrator.cutter import Cutter, PendingRun, Samples
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.times import MINUTE_NS

# A channel that is further behind, or whose blocks are longer, is not worth waiting for.
_WORTH_WAITING_NS = 2 * MINUTE_NS
_MAX_INTERVALS = 1000
# Four seconds of a 64 kbit/s link. This much is sent without waiting for the rest.
_LARGE_FRAME_BYTES = 32_000


@dataclass(frozen=True, slots=True)
class _Progress:
    """The end, arrival and length of a channel's latest block: in a resend, not its newest."""

    end_ns: int | None
    heard_ns: int
    block_ns: int = 0


class Assembler:
    """Follows each channel's progress, and takes subframes from the cutter when a frame is due."""

    def __init__(
        self, cutter: Cutter, channels: list[ChannelId], wait_ns: int, now_ns: int
    ) -> None:
        self.cutter = cutter
        self._wait_ns = wait_ns
        self._progress = {channel: _Progress(None, now_ns) for channel in channels}
        self._ready_since_ns: dict[int, int] = {}

    def add(self, block: Samples, now_ns: int) -> None:
        """Pass a block to the cutter, and note how far its channel has got."""
        self.cutter.add(block, now_ns)
        length_ns = block.end_ns - block.start_ns
        self._progress[block.channel] = _Progress(block.end_ns, now_ns, length_ns)

    def take_due(
        self, now_ns: int, everything: bool = False
    ) -> Iterator[tuple[int, list[Subframe]]]:
        """Yield the start time and subframes of each frame that should close now, oldest first."""
        everything |= len(self.cutter.intervals) > _MAX_INTERVALS
        for start_ns in sorted(self.cutter.intervals):
            end_ns = start_ns + self.cutter.frame_ns
            runs = self.cutter.intervals[start_ns]
            ready = [run for run in runs if everything or self._is_ready(run, end_ns, now_ns)]
            if not ready:
                self._ready_since_ns.pop(start_ns, None)
                continue
            waited_ns = now_ns - self._ready_since_ns.setdefault(start_ns, now_ns)
            is_large = (
                sum(len(run.subframe.raw) for run in ready if run.subframe) >= _LARGE_FRAME_BYTES
            )
            is_overdue = everything or is_large or waited_ns >= self._wait_ns
            if is_overdue or not self._more_is_coming(end_ns, now_ns):
                del self._ready_since_ns[start_ns]
                yield start_ns, self.cutter.take(start_ns, ready)

    def _is_ready(self, run: PendingRun, end_ns: int, now_ns: int) -> bool:
        """Tell whether a run has grown as far as it will."""
        if run.subframe is not None:
            return True
        progress = self._progress[run.block.channel]
        is_past = progress.end_ns is not None and progress.end_ns >= end_ns
        return is_past or now_ns - run.touched_ns > self._timeout_ns(progress)

    def _more_is_coming(self, end_ns: int, now_ns: int) -> bool:
        return any(
            now_ns - progress.heard_ns <= self._timeout_ns(progress)
            and progress.block_ns < _WORTH_WAITING_NS
            and (progress.end_ns is None or end_ns - _WORTH_WAITING_NS < progress.end_ns < end_ns)
            for progress in self._progress.values()
        )

    def _timeout_ns(self, progress: _Progress) -> int:
        return self._wait_ns + progress.block_ns
