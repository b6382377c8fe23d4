"""Comparing imported samples with what the archive holds, or is about to."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ndc.archive.repeats import outside, without_repeats
from ndc.archive.samples import ArchivedSamples
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import Extent, SampleBlock
from station.times import DAY_NS, MILLISECOND_NS, MINUTE_NS, nearest_sample, span_ns

_READ_AT_ONCE_ACROSS_NS = MINUTE_NS


class Compared(NamedTuple):
    """The parts of a block that are not held already."""

    new: list[SampleBlock]
    conflicting: list[SampleBlock]
    """Those for whose times other samples are held."""


class Comparison:
    """What one station's archive holds, together with what an import has added to it."""

    def __init__(self, root: Path, catch_up: Callable[[], None]) -> None:
        """`catch_up` returns when all that has been handed over is in the archive."""
        self._archive, self._catch_up = ArchivedSamples(root), catch_up
        self._days_seen: set[tuple[ChannelId, int]] = set()
        self._covered_ns: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        self._added_ns: dict[tuple[ChannelId, Fraction], RangeSet] = defaultdict(RangeSet)
        self._unarchived_ns: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        self._waiting: dict[ChannelId, list[SampleBlock]] = defaultdict(list)

    def are_all_new(self, channel: ChannelId, extents: Sequence[Extent | SampleBlock]) -> bool:
        """Tell from times alone that nothing overlaps some samples, which then need no decoding."""
        spans_ns = RangeSet(map(_inner_ns, extents))
        if spans_ns.size != sum(stop - first for first, stop in map(_inner_ns, extents)):
            return False
        for day in _days(spans_ns):
            if (channel, day) not in self._days_seen:
                self._days_seen.add((channel, day))
                day_ns = day * DAY_NS
                self._covered_ns[channel] |= self._archive.covered(channel, day_ns, day_ns + DAY_NS)
        return not spans_ns & self._covered_ns[channel]

    def note_handed_over(self, extent: Extent | SampleBlock) -> None:
        """Note samples that are on their way into the archive."""
        span = extent.start_ns, extent.end_ns
        self._covered_ns[extent.channel].add(*span)
        self._unarchived_ns[extent.channel].add(*span)
        self._added_ns[extent.channel, extent.rate_hz].add(*span)

    def compare(
        self, channel: ChannelId, blocks: Sequence[SampleBlock], keeps_conflicts: bool
    ) -> Iterator[Compared]:
        """Compare each block with the archive and with those before it, and keep what is new.

        What is kept counts as held from then on. `take_waiting` gives it up for handing over.
        """
        if self.are_all_new(channel, blocks):
            for block in blocks:
                self._keep(block)
                yield Compared([block], [])
            return
        spans_ns = RangeSet((each.start_ns, each.end_ns) for each in blocks)
        if RangeSet(map(_inner_ns, blocks)) & self._unarchived_ns[channel]:
            self._catch_up()
            self._unarchived_ns.clear()
        spans_ns |= RangeSet(
            gap for gap in spans_ns.gaps() if gap[1] - gap[0] < _READ_AT_ONCE_ACROSS_NS
        )
        held = [each for span in spans_ns for each in self._archive.blocks(channel, *span)]
        known = [(each.start_ns, each.end_ns, each) for each in held + self._waiting[channel]]
        for block in blocks:
            first_ns, stop_ns = block.start_ns, block.end_ns
            near = [each for start, end, each in known if start < stop_ns and first_ns < end]
            covered_ns = RangeSet((each.start_ns, each.end_ns) for each in near)
            compared = Compared([], [])
            for part in without_repeats(block, near):
                compared.new.extend(new := outside(part, covered_ns))
                compared.conflicting.extend(
                    outside(part, RangeSet((e.start_ns, e.end_ns) for e in new))
                )
            for part in compared.new + compared.conflicting * keeps_conflicts:
                self._keep(part)
                known.append((part.start_ns, part.end_ns, part))
            yield compared

    def _keep(self, block: SampleBlock) -> None:
        self._waiting[block.channel].append(block)
        self._covered_ns[block.channel].add(block.start_ns, block.end_ns)

    @property
    def waiting_count(self) -> int:
        """The number of samples that have been kept and not handed over."""
        return sum(len(block) for each in self._waiting.values() for block in each)

    def take_waiting(self) -> list[SampleBlock]:
        """Return the samples that have been kept, which the caller now hands over."""
        blocks = [block for each in self._waiting.values() for block in each]
        self._waiting.clear()
        for block in blocks:
            self.note_handed_over(block)
        return blocks

    def missing(self) -> Iterator[tuple[Extent, int]]:
        """Yield each span that was handed over and is not archived, with its count of samples."""
        for (channel, rate_hz), added_ns in self._added_ns.items():
            for day in _days(added_ns):
                day_ns = day * DAY_NS, (day + 1) * DAY_NS
                lacking_ns = (RangeSet([day_ns]) & added_ns) - self._archive.covered(
                    channel, *day_ns
                )
                for start_ns, end_ns in lacking_ns:
                    if count := nearest_sample(max(end_ns - start_ns - MILLISECOND_NS, 0), rate_hz):
                        yield Extent(channel, rate_hz, start_ns, end_ns), count


def _days(spans_ns: RangeSet) -> list[int]:
    spans = ((first // DAY_NS, (stop - 1) // DAY_NS + 1) for first, stop in spans_ns)
    return [day for first, stop in RangeSet(spans) for day in range(first, stop)]


def _inner_ns(extent: Extent | SampleBlock) -> tuple[int, int]:
    """Return a span without the edges by which the time stamps of its neighbours may be off."""
    margin_ns = span_ns(1, extent.rate_hz) // 4
    return extent.start_ns + margin_ns, extent.end_ns - margin_ns
