"""Channels whose polarity is reversed before they are signed, from a stated time on."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from framestore.records import encode_state, load_state
from station.channels import ChannelId
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock

_FOR_EVER_NS = 2**63 - 1


class Inversions:
    """The stored spans of time in which each channel is inverted.

    They go by the data's time, so a resent block is treated as its neighbours were.
    """

    def __init__(self, disk: Disk, folder: Path, problems: Problems) -> None:
        self._disk = disk
        self._path = folder / "inversions"
        self._problems = problems
        state = load_state(disk, self._path)
        self._times_ns = {
            ChannelId.parse(name): RangeSet(spans)
            for name, spans in state.get("channels", {}).items()
        }
        if disk.size(self._path) and not state:
            message = f"{self._path} is damaged, so no channel is inverted; see 'arraystation log'"
            problems.advise("inversions", "inversions", f"{message}, and invert them again")

    def since_ns(self, channel: ChannelId) -> int | None:
        """Return when a channel's present or coming inversion begins, or None if it has none."""
        spans = self._times_ns.get(channel, ())
        return next((start_ns for start_ns, end_ns in spans if end_ns == _FOR_EVER_NS), None)

    def covers(self, channel: ChannelId, time_ns: int) -> bool:
        """Tell whether a channel is inverted at a time."""
        return any(
            start_ns <= time_ns < end_ns for start_ns, end_ns in self._times_ns.get(channel, ())
        )

    def changes_ns(self) -> list[int]:
        """Return the times at which any channel's polarity changes."""
        return [edge_ns for times in self._times_ns.values() for span in times for edge_ns in span]

    def would_change(self, channel: ChannelId, from_ns: int, is_inverted: bool) -> bool:
        """Tell whether `change` with these arguments would make any difference to a channel."""
        if is_inverted:
            since_ns = self.since_ns(channel)
            return since_ns is None or from_ns < since_ns
        return self._times_ns.get(channel, RangeSet()).overlaps(from_ns, _FOR_EVER_NS)

    def change(self, channels: Iterable[ChannelId], from_ns: int, is_inverted: bool) -> None:
        """Start or end the channels' inversion from a time on.

        The change is durable on return. After an OSError nothing has changed.
        """
        changed = {channel: times.copy() for channel, times in self._times_ns.items()}
        for channel in channels:
            times = changed.setdefault(channel, RangeSet())
            (times.add if is_inverted else times.remove)(from_ns, _FOR_EVER_NS)
        state = {"channels": {str(channel): list(times) for channel, times in changed.items()}}
        self._disk.replace(self._path, encode_state(state))
        self._times_ns = changed
        self._problems.advice.pop("inversions", None)

    def apply(self, block: SampleBlock) -> SampleBlock:
        """Return a block with the samples negated that lie in its channel's inverted spans."""
        times = self._times_ns.get(block.channel)
        if not times or not times.overlaps(block.start_ns, block.end_ns):
            return block
        samples = block.samples.copy()
        for start_ns, end_ns in times:
            part = samples[block.index_from(start_ns) : block.index_from(min(end_ns, block.end_ns))]
            # The lowest 32-bit number has no opposite.
            part[:] = -np.maximum(part, -(2**31) + 1)
        return replace(block, samples=samples)
