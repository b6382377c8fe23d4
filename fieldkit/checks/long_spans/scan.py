"""One pass over every sample, for the faults that may lie anywhere in a long recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldkit.checks.defects import (
    LONGEST_COMMON_GAP_NS,
    clipping_fault,
    clock_flags,
    dropouts,
    gaps_fault,
    overlaps,
    spikes_fault,
    time_of,
)
from fieldkit.checks.findings import Finding
from fieldkit.checks.long_spans.levels import SpanLevels
from fieldkit.sources import CheckedData
from seismology.clipping import clipped_samples
from seismology.sensors.traces import LEAST_RATE_HZ, Trace
from seismology.sensors.unlisted import sensors_by_codes
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.status import Flag
from station.times import MINUTE_NS, SECOND_NS

_PIECE_SAMPLES = 4_000_000
_END_SLACK_NS = 10 * MINUTE_NS
_NEAR_EXTREME = 0.99


@dataclass
class _ChannelTally:
    """What has been seen of one channel so far."""

    rate_hz: float
    times_ns: RangeSet = field(default_factory=RangeSet)
    """With the times of calibrations, which are no gaps."""
    spikes: int = 0
    first_spike_ns: int = 0
    extreme: float = 0.0
    clippings: list[tuple[float, int, int, float]] = field(default_factory=list)
    """For each piece that seemed clipped: its extreme, the count, the first time and the limit."""
    worst: dict[str, Finding] = field(default_factory=dict)


class SpanScan:
    """Reads a recording piece by piece, and keeps only the faults and the levels."""

    def __init__(self, data: CheckedData, progress: Callable[[str], None]) -> None:
        self.levels = SpanLevels(data.times_ns)
        self._times_ns, self._scales = data.times_ns, data.scales
        self._tallies: dict[ChannelId, _ChannelTally] = {}
        step_ns = self.levels.step_ns
        piece_ns = round(_PIECE_SAMPLES / max(data.samples_per_s, 1) * SECOND_NS)
        piece_ns = piece_ns // step_ns * step_ns or piece_ns
        numbers = np.unique(self.levels.starts_ns // piece_ns)
        if piece_ns < step_ns:
            numbers = np.unique(numbers[:, None] + np.arange(step_ns // piece_ns + 2))
        for done, number in enumerate(map(int, numbers)):
            if done % max(len(numbers) // 10, 20) == 0:
                progress(f"Looking through all the samples: {done / len(numbers):.0%}")
            by_channel: dict[ChannelId, list[SampleBlock]] = {}
            for block in data.between(number * piece_ns, (number + 1) * piece_ns):
                if block.rate_hz >= LEAST_RATE_HZ:
                    by_channel.setdefault(block.channel, []).append(block)
            for blocks in by_channel.values():
                self._add(sorted(blocks, key=lambda block: block.start_ns))

    @property
    def times_by_channel(self) -> dict[ChannelId, RangeSet]:
        """When each channel has samples."""
        return {channel: each.times_ns for channel, each in self._tallies.items()}

    @property
    def is_continuous(self) -> bool:
        """Whether samples fill most of the span, so that a break in all channels is a gap too."""
        return 2 * self._times_ns.size > self._times_ns.highest - self._times_ns.lowest

    def findings(self, channel: ChannelId, is_usable: bool) -> list[Finding]:
        """Return a channel's faults. One that is known to be dead can have only some kinds."""
        if (own := self._tallies.get(channel)) is None:
            return []
        found = [gaps_fault(channel, self._holes(own)), own.worst.get("overlap")]
        found += [spikes_fault(channel, own.spikes, own.first_spike_ns), own.worst.get("clock")]
        if is_usable:
            # A limit is never passed, so what only looked like one in its own piece is none.
            clippings = [each for each in own.clippings if each[0] >= _NEAR_EXTREME * own.extreme]
            found.append(silence := self.levels.silence(channel))
            if clippings:
                _, _, time_ns, limit = clippings[0]
                count, is_in_counts = (
                    sum(each[1] for each in clippings),
                    channel not in self._scales,
                )
                found.append(clipping_fault(channel, count, time_ns, limit * is_in_counts))
            elif not silence:
                found.append(own.worst.get("dropout"))
        return [each for each in found if each]

    def _add(self, blocks: Sequence[SampleBlock]) -> None:
        own = self._tallies.setdefault(blocks[0].channel, _ChannelTally(float(blocks[0].rate_hz)))
        for block in blocks:
            own.times_ns.add(block.start_ns, block.end_ns)
        quiet = [block for block in blocks if Flag.CALIBRATING not in block.status.flags]
        for rate_hz in dict.fromkeys(block.rate_hz for block in quiet):
            alike = [block for block in quiet if block.rate_hz == rate_hz]
            self._add_trace(own, Trace(sensors_by_codes(alike)[0], alike))

    def _add_trace(self, own: _ChannelTally, trace: Trace) -> None:
        self.levels.add(trace)
        if trace.spikes_ns and not own.spikes:
            own.first_spike_ns = trace.spikes_ns[0]
        own.spikes += len(trace.spikes_ns)
        for finding in filter(None, (overlaps(trace), clock_flags(trace), dropouts(trace))):
            earlier = own.worst.setdefault(finding.kind, finding)
            if finding.kind == "dropout" and (finding.value or 0) > (earlier.value or 0):
                own.worst[finding.kind] = finding
        samples = np.concatenate(trace.cleaned)
        own.extreme = max(own.extreme, extreme := float(abs(samples).max()))
        is_extreme = extreme >= _NEAR_EXTREME * own.extreme
        if is_extreme and len(clipped := np.flatnonzero(clipped_samples(samples))):
            first = int(clipped[0])
            own.clippings.append((extreme, len(clipped), time_of(trace, first), samples[first]))

    def _holes(self, own: _ChannelTally) -> list[tuple[int, int]]:
        first_ns, last_ns = self._times_ns.lowest, self._times_ns.highest + 1
        breaks = [] if self.is_continuous else self._times_ns.gaps()
        breaks = [each for each in breaks if each[1] - each[0] >= LONGEST_COMMON_GAP_NS]
        missing = RangeSet([(first_ns, last_ns)]) - own.times_ns - RangeSet(breaks)
        edges_ns = {first_ns, last_ns, *(edge for each in breaks for edge in each)}
        return [
            (start_ns, end_ns)
            for start_ns, end_ns in missing
            # Files seldom begin and end at the very same time.
            if end_ns - start_ns
            > (_END_SLACK_NS if edges_ns & {start_ns, end_ns} else SECOND_NS / own.rate_hz / 2)
        ]
