"""Noticing that a stream has skipped time. Sequence numbers wrap and restart, and can miss it."""

from collections import defaultdict
from typing import Any

from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import span_ns

_MAX_HOLES = 64
# Stands for a hole that a clock which went back may hide. No block can fill it.
_HIDDEN_HOLE_NS = (2**62, 2**62 + 1)


class TimeGaps:
    """The holes in each channel's time, and when its next block is expected to start."""

    def __init__(self) -> None:
        self.next_start_ns: dict[str, int] = {}
        self._holes: dict[str, RangeSet] = defaultdict(RangeSet)

    def note(self, block: SampleBlock, is_resent: bool, is_searching: bool) -> None:
        """Account for a new block, which opens a hole before it or fills part of one.

        One that lies in the past and in no hole shows that the clock went back, unless a search of
        the digitizer's memory brought it. Time then cannot show a loss, so a hole is assumed.
        """
        channel, slack_ns = str(block.channel), span_ns(1, block.rate_hz) // 2
        expected_ns = self.next_start_ns.get(channel, block.start_ns)
        holes = self._holes[channel]
        first_ns = block.start_ns + slack_ns
        if first_ns < expected_ns and first_ns not in holes and not (is_resent and is_searching):
            holes.add(*_HIDDEN_HOLE_NS)
        holes.add(expected_ns, block.start_ns)
        holes.remove(block.start_ns - slack_ns, block.end_ns + slack_ns)
        holes.keep_last(_MAX_HOLES)
        # A new block that lies in the past follows a clock step, and sets what to expect next.
        self.next_start_ns[channel] = max(expected_ns, block.end_ns) if is_resent else block.end_ns

    @property
    def any_open(self) -> bool:
        """Whether any channel has a hole."""
        return any(self._holes.values())

    def would_open(self, channel: ChannelId, start_ns: int) -> bool:
        """Tell whether any stream will have a hole once a block that starts then is noted."""
        return self.any_open or start_ns > self.next_start_ns.get(str(channel), start_ns)

    def take(self, channel: str | None = None) -> bool:
        """Forget the unfilled holes of one channel, or of all, and tell whether there were any."""
        names = [channel] if channel else list(self._holes)
        taken = [self._holes.pop(name, None) for name in names]
        return any(taken)

    def snapshot(self) -> dict[str, Any]:
        """Return the expected times and the holes as JSON data."""
        holes = {channel: list(holes) for channel, holes in self._holes.items() if holes}
        return {"next_start_ns": dict(self.next_start_ns), "holes": holes}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        self.next_start_ns.update(snapshot["next_start_ns"])
        self._holes.update({name: RangeSet(holes) for name, holes in snapshot["holes"].items()})
