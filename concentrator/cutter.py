"""Cutting blocks into subframes on UTC multiples of the frame length, and signing them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from concentrator.inventory import StationInventory
from station.cd11.subframe import SENSOR_TYPES, Subframe
from station.channels import ChannelId, cd11_codes
from station.keys.ring import KeyRing
from station.recent import fingerprint
from station.samples import SampleBlock, concatenate
from station.status import ChannelStatus
from station.times import nearest_sample


@dataclass(frozen=True, eq=False)
class Signed:
    """A subframe that its digitizer signed. Its samples are never looked at."""

    channel: ChannelId
    subframe: Subframe

    @property
    def start_ns(self) -> int:
        """The time of the subframe's first sample."""
        return self.subframe.start_ns

    @property
    def end_ns(self) -> int:
        """The time at which the subframe ends."""
        return self.subframe.end_ns

    @property
    def status(self) -> ChannelStatus:
        """The status that the digitizer gave the subframe."""
        return self.subframe.status

    def __len__(self) -> int:
        return max(0, self.subframe.sample_count)

    def fingerprint(self) -> int:
        """Return a hash of the subframe's bytes, by which a repeat is known."""
        return fingerprint(self.subframe.raw)


Samples = SampleBlock | Signed


@dataclass(eq=False)
class PendingRun:
    """An unbroken run of one channel within one frame's interval."""

    block: Samples
    touched_ns: int
    subframe: Subframe | None = None
    """Set once the run fills its interval. Its bytes are then final."""


class Cutter:
    """Holds samples from their arrival until they are taken for a frame."""

    def __init__(
        self, frame_ns: int, keys: KeyRing, inventory: StationInventory | None = None
    ) -> None:
        self.frame_ns = frame_ns
        self.intervals: dict[int, list[PendingRun]] = {}
        self._keys = keys
        self.inventory = inventory

    def add(self, block: Samples, now_ns: int) -> None:
        """Cut a block at frame boundaries, and join each part to the runs that it adjoins.

        A run is signed as soon as it fills its interval. What its digitizer signed is kept whole.
        """
        if isinstance(block, Signed):
            start_ns = block.start_ns - block.start_ns % self.frame_ns
            runs = self.intervals.setdefault(start_ns, [])
            runs.append(PendingRun(block, now_ns, block.subframe))
            return
        for part in block.split(self.frame_ns):
            start_ns = part.start_ns - part.start_ns % self.frame_ns
            runs = self.intervals.setdefault(start_ns, [])
            # Newest first: after a clock step, two runs of one channel can end at the same time.
            unfinished = [
                run.block
                for run in reversed(runs)
                if run.subframe is None
                and isinstance(run.block, SampleBlock)
                and run.block.channel == part.channel
            ]
            before = [held for held in unfinished if part.follows(held)][:1]
            after = [held for held in unfinished if held.follows(part)][:1]
            if before or after:
                runs[:] = [run for run in runs if run.block not in before + after]
            joined = concatenate([*before, part, *after])
            is_whole = joined.time_of(-1) < start_ns and joined.end_ns >= start_ns + self.frame_ns
            runs.append(PendingRun(joined, now_ns, self._sign(joined) if is_whole else None))

    def take(self, start_ns: int, runs: list[PendingRun]) -> list[Subframe]:
        """Remove runs of one interval, and return their subframes by channel and time.

        Runs that do not fill the interval are signed as they are.
        """
        self._replace(start_ns, [run for run in self.intervals[start_ns] if run not in runs])
        runs = sorted(runs, key=lambda run: (run.block.channel, run.block.start_ns))
        return [run.subframe or self._sign(run.block) for run in runs]

    def discard(self, subframe: Subframe, now_ns: int) -> None:
        """Forget samples that, while the journal is read back, turn out to be in a frame."""
        start_ns = subframe.start_ns - subframe.start_ns % self.frame_ns
        runs = self.intervals.get(start_ns, [])
        for run in runs:
            if (rests := _without(run.block, subframe)) is not None:
                kept = [other for other in runs if other is not run]
                kept += [PendingRun(rest, now_ns) for rest in rests if len(rest)]
                self._replace(start_ns, kept)
                return

    def blocks(self) -> Iterator[Samples]:
        """Return all the samples that are not yet in a frame."""
        return (run.block for runs in self.intervals.values() for run in runs)

    def _replace(self, start_ns: int, runs: list[PendingRun]) -> None:
        if runs:
            self.intervals[start_ns] = runs
        else:
            del self.intervals[start_ns]

    def _sign(self, block: Samples) -> Subframe:
        if isinstance(block, Signed):
            return block.subframe
        key = self._keys.signer(block.channel.site, block.start_ns)
        if self.inventory is None:
            return Subframe.build(block, key)
        sensor_type = SENSOR_TYPES.get(self.inventory.own(block.channel).sensor_type or "")
        return Subframe.build(block, key, self.inventory.nm_per_count(block), sensor_type)


def _without(held: Samples, framed: Subframe) -> list[SampleBlock] | None:
    """Return what is left of `held` without a subframe; None if the subframe is no part of it."""
    if isinstance(held, Signed):
        return [] if held.subframe.raw == framed.raw else None
    if cd11_codes(held.channel) != framed.codes:
        return None
    first = nearest_sample(framed.start_ns - held.start_ns, held.rate_hz)
    stop = first + framed.sample_count
    if first < 0 or not np.array_equal(held.samples[first:stop], framed.samples()):
        return None
    return [held.part(0, first), held.part(stop, len(held))]
