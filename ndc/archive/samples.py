"""Reading a station's archived samples again and again, as an import or a search does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ndc.archive.decoding import blocks_of, extents_of
from ndc.archive.history.day import Day, SpanKey, SpanKind
from ndc.archive.reading import Holding, Records
from ndc.archive.record_file import FileIndexes, opened
from ndc.archive.sds import day_file_path
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import Extent, SampleBlock
from station.status import TAMPER, Flag
from station.times import DAY_NS, MILLISECOND_NS, MINUTE_NS

# A day file's last sample lasts into the next day.
_OVERHANG_NS = 10 * MINUTE_NS
_DAYS_INDEXED = 3
_RECORDS_AT_ONCE = 8192


class ArchivedSamples:
    """Reads day files by channel and time, and remembers where the records of the last few are."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._indexes: dict[ChannelId, FileIndexes] = defaultdict(dict)

    def _holding(self, channel: ChannelId, start_ns: int, end_ns: int) -> Holding:
        days = range((start_ns - _OVERHANG_NS) // DAY_NS, (end_ns - 1) // DAY_NS + 1)
        indexes = self._indexes[channel]
        for path in list(indexes)[:-_DAYS_INDEXED]:
            del indexes[path]
        files = {day: day_file_path(self._root, channel, day) for day in days}
        return Holding(channel, RangeSet([(start_ns, end_ns)]), files)

    def _records(self, channel: ChannelId, start_ns: int, end_ns: int) -> Iterator[Records]:
        holding = self._holding(channel, start_ns, end_ns)
        return holding.records(self._indexes[channel], _RECORDS_AT_ONCE)

    def covered(self, channel: ChannelId, start_ns: int, end_ns: int) -> RangeSet:
        """Return the times of a span that a channel's records cover, by their headers alone."""
        holding, spans = self._holding(channel, start_ns, end_ns), RangeSet()
        for path in holding.files.values():
            with opened(path, channel, self._indexes[channel]) as (_, starts_ns, ends_ns):
                if not len(order := starts_ns.argsort()):
                    continue
                starts_ns, ends_ns = starts_ns[order], np.maximum.accumulate(ends_ns[order])
                breaks = np.flatnonzero(starts_ns[1:] > ends_ns[:-1] + MILLISECOND_NS)
                firsts_ns = starts_ns[np.append(0, breaks + 1)].tolist()
                spans |= RangeSet(
                    zip(firsts_ns, ends_ns[np.append(breaks, -1)].tolist(), strict=True)
                )
        return spans & holding.windows

    def extents(self, channel: ChannelId, start_ns: int, end_ns: int) -> Iterator[Extent]:
        """Yield the times of each run of the records that `blocks` would decode."""
        for records in self._records(channel, start_ns, end_ns):
            yield from extents_of(records, channel)

    def blocks(self, channel: ChannelId, start_ns: int, end_ns: int) -> Iterator[SampleBlock]:
        """Yield the whole records of a channel that touch a span, joined into runs."""
        for records in self._records(channel, start_ns, end_ns):
            yield from blocks_of(records, channel)


def as_received(blocks: Iterable[SampleBlock], history: Day) -> Iterator[SampleBlock]:
    """Give archived blocks the status that their frames had, and drop any with a clock far off."""
    for block in blocks:
        parts = [block]
        for kind in _CHANGES:
            if spans := history.spans.get(SpanKey(kind, str(block.channel))):
                parts = [new for part in parts for new in _changed(part, spans, kind)]
        yield from parts


def with_tampering(blocks: Iterable[SampleBlock], history: Day) -> Iterator[SampleBlock]:
    """Give blocks the tamper flags that their sites had, which miniSEED does not keep."""
    for block in blocks:
        parts = [block]
        for flag in TAMPER:
            key = SpanKey(f"{SpanKind.FLAG}{flag.value}", block.channel.site)
            if spans := history.spans.get(key):
                parts = [n for p in parts for n in _with_flags(p, spans, p.status.flags | flag)]
        yield from parts


_CHANGES = {
    SpanKind.DEAD: Flag.DEAD_CHANNEL,
    SpanKind.NO_GROUND_MOTION: Flag.INPUT_SHORTED,
    SpanKind.CLOCK_SLIGHTLY_OFF: Flag.CLOCK_DIFFERENTIAL,
    SpanKind.CLOCK_OFF: Flag.CLOCK_DIFFERENTIAL,
    SpanKind.CLOCK_FAR_OFF: Flag.CLOCK_DIFFERENTIAL,
}


def _changed(block: SampleBlock, spans: RangeSet, kind: SpanKind) -> Iterator[SampleBlock]:
    flags = block.status.flags
    # After a clock step, well-timed samples may lie at the same times as the flagged ones.
    if kind is SpanKind.CLOCK_FAR_OFF and Flag.CLOCK_DIFFERENTIAL in flags:
        return _with_flags(block, spans, None)
    if kind is SpanKind.CLOCK_SLIGHTLY_OFF:
        return _with_flags(block, spans, flags & ~Flag.CLOCK_DIFFERENTIAL)
    return _with_flags(block, spans, flags | _CHANGES[kind])


def _with_flags(block: SampleBlock, spans: RangeSet, flags: Flag | None) -> Iterator[SampleBlock]:
    """Yield a block in parts. Those within some spans get other flags, or with None are dropped."""
    whole = RangeSet([(block.start_ns, block.end_ns)])
    yield from filter(len, (block.between(*span) for span in whole - spans))
    if flags is not None:
        changed = replace(block, status=replace(block.status, flags=flags))
        yield from filter(len, (changed.between(*span) for span in whole & spans))
