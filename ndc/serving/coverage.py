"""Which spans of time the archive holds. The histories save reading most of its files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from ndc.archive.history.day import SpanKey, SpanKind
from ndc.archive.history.uptime import without_jitter
from ndc.archive.history.writer import channel_named
from ndc.archive.reading import QUALITY_AT, Holding
from ndc.sources import Sources
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import unpack
from station.ranges import RangeSet
from station.times import DAY_NS

_RATE_AT = slice(32, 36)


class ArchivedSeries(NamedTuple):
    """A channel's archived data of one quality and one sample rate."""

    channel: ChannelId
    quality: str
    rate_hz: Fraction


def held_spans(sources: Sources, holdings: Sequence[Holding]) -> dict[ArchivedSeries, RangeSet]:
    """Return the spans of each series that the day files hold inside their windows."""
    if not holdings:
        return {}
    known, unknown = _from_histories(sources, holdings), []
    found: dict[ArchivedSeries, RangeSet] = defaultdict(RangeSet)
    for holding in holdings:
        own = known.get(holding.channel, {})
        days = RangeSet((day * DAY_NS, (day + 1) * DAY_NS) for day in holding.files)
        found |= {series: spans & days for series, spans in own.items()}
        files = {
            day: path
            for day, path in holding.files.items()
            if not any(each.overlaps(day * DAY_NS, (day + 1) * DAY_NS) for each in own.values())
        }
        unknown.append(Holding(holding.channel, holding.windows, files))
    sources.check_size(sum(each.estimated_bytes(0) for each in unknown))
    for holding in unknown:
        for series, start_ns, end_ns in _from_files(holding):
            found[series].add(start_ns, end_ns)
    windows = {each.channel: each.windows for each in holdings}
    cut = {s: without_jitter(spans, s.rate_hz) & windows[s.channel] for s, spans in found.items()}
    return {series: spans for series, spans in sorted(cut.items()) if spans}


def _from_histories(
    sources: Sources, holdings: Sequence[Holding]
) -> dict[ChannelId, dict[ArchivedSeries, RangeSet]]:
    channels = {each.channel for each in holdings}
    start_ns = min(each.windows.lowest for each in holdings)
    end_ns = max(each.windows.highest for each in holdings) + 1
    known: dict[ChannelId, dict[ArchivedSeries, RangeSet]] = defaultdict(dict)
    for history in map(sources.history, sources.stations.values()):
        if channels.isdisjoint(map(channel_named, history.latest())):
            continue
        record = history.between(start_ns, end_ns).spans
        forgotten = record[SpanKey(SpanKind.FORGOTTEN)]
        for key, spans in record.items():
            if key.rate_hz and (channel := channel_named(key.subject)) in channels:
                series = ArchivedSeries(channel, key.kind, Fraction(key.rate_hz))
                earlier = known[channel].get(series, RangeSet())
                if key.kind == SpanKind.VERIFIED_DATA:
                    # Signed samples that came later were repeats, and left the records as they are.
                    spans -= record.get(SpanKey(SpanKind.IMPORTED, key.subject), RangeSet())
                known[channel][series] = (spans - forgotten) | earlier
    return known


def _from_files(holding: Holding) -> Iterator[tuple[ArchivedSeries, int, int]]:
    known: dict[bytes, ArchivedSeries] = {}
    for records in holding.records():
        times_ns = zip(records.starts_ns.tolist(), records.ends_ns.tolist(), strict=True)
        for row, (start_ns, end_ns) in zip(records.rows, times_ns, strict=True):
            record = row.tobytes()
            quality = record[QUALITY_AT : QUALITY_AT + 1]
            if (kind := quality + record[_RATE_AT]) not in known:
                try:
                    rate_hz = unpack(record)[0].rate_hz
                except FormatError:
                    continue
                known[kind] = ArchivedSeries(holding.channel, quality.decode(), rate_hz)
            yield known[kind], start_ns, end_ns
