"""fdsnws-availability: which spans the archive holds."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ndc.archive.history.uptime import union, without_jitter
from ndc.monitoring.reports.forms import csv_cell
from ndc.serving.coverage import held_spans
from ndc.serving.fdsn import query as q
from ndc.sources import Sources
from station.channels import ChannelId
from station.ranges import RangeSet
from station.times import iso, seconds_to_ns

_COLUMNS = {
    "network": ("Network", "unitless", "string"),
    "station": ("Station", "unitless", "string"),
    "location": ("Location", "unitless", "string"),
    "channel": ("Channel", "unitless", "string"),
    "quality": ("Quality", "unitless", "string"),
    "samplerate": ("SampleRate", "hertz", "float"),
    "earliest": ("Earliest", "ISO_8601", "datetime"),
    "latest": ("Latest", "ISO_8601", "datetime"),
    "updated": ("Updated", "ISO_8601", "datetime"),
    "timespanCount": ("TimeSpans", "unitless", "integer"),
    "restriction": ("Restriction", "unitless", "string"),
}
_CONTENT_TYPES = {"json": "application/json", "geocsv": "text/csv"}

Row = dict[str, Any]


class _Source(NamedTuple):
    """What the specification calls a data source: a channel's spans of one quality and rate."""

    channel: ChannelId
    traits: Row
    """Its quality and rate, unless they are merged."""
    spans: list[tuple[int, int]]
    updated_ns: int

    def row(self, **more: object) -> Row:
        return dict(zip(_COLUMNS, astuple(self.channel), strict=False)) | self.traits | more


_ORDERS: dict[str, Callable[[_Source], int]] = {
    "nslc_time_quality_samplerate": lambda source: 0,
    "latestupdate": lambda source: source.updated_ns,
    "latestupdate_desc": lambda source: -source.updated_ns,
    "timespancount": lambda source: len(source.spans),
    "timespancount_desc": lambda source: -len(source.spans),
}


def _sources(sources: Sources, query: q.Query) -> list[_Source]:
    holdings = {each.channel: each for each in sources.find(query.wanted)}
    merged, has_quality = query["merge"] or (), query["quality"]
    groups = defaultdict[tuple[ChannelId, tuple[Any, ...]], list[tuple[Fraction, RangeSet]]](list)
    for series, spans in held_spans(sources, list(holdings.values())).items():
        traits = ("quality", series.quality), ("samplerate", float(series.rate_hz))
        if has_quality(series.quality):
            key = series.channel, tuple(each for each in traits if each[0] not in merged)
            groups[key].append((series.rate_hz, spans))
    found = []
    for (channel, kept), members in groups.items():
        spans = without_jitter(union(s for _, s in members), max(rate for rate, _ in members))
        for start_ns, end_ns in spans.gaps():
            if end_ns - start_ns <= seconds_to_ns(query.values.get("mergegaps") or 0):
                spans.add(start_ns, end_ns)
        # A window includes its last instant, which alone is no span.
        lasting = [(start_ns, end_ns) for start_ns, end_ns in spans if end_ns - start_ns > 1]
        if lasting:
            found.append(_Source(channel, dict(kept), lasting, holdings[channel].updated_ns()))
    return sorted(found, key=_ORDERS[query["orderby"]])


def _answer(sources: Sources, query: q.Query, is_extent: bool) -> q.Answer:
    found, form = _sources(sources, query), query["format"]
    rows: Iterator[Row] = map(_extent, found)
    if not is_extent:
        rows = _spans(found, query["limit"], bool(query["show"]), is_nested=form == "json")
    rows = islice(rows, query["limit"])
    lines = _json(rows) if form == "json" else _lines(rows, form)
    return q.Answer(_CONTENT_TYPES.get(form, q.TEXT), (line.encode() for line in lines))


def _updated(source: _Source) -> str:
    return f"{iso(source.updated_ns)[:19]}Z"


def _extent(source: _Source) -> Row:
    return source.row(
        earliest=iso(source.spans[0][0]),
        latest=iso(source.spans[-1][1]),
        updated=_updated(source),
        timespanCount=len(source.spans),
        restriction="OPEN",
    )


def _spans(
    found: list[_Source], limit: int | None, with_update: bool, is_nested: bool
) -> Iterator[Row]:
    for source in found:
        spans = [(iso(start_ns), iso(end_ns)) for start_ns, end_ns in source.spans[:limit]]
        update = {"updated": _updated(source)} if with_update else {}
        if not is_nested:
            yield from (source.row(earliest=start, latest=end, **update) for start, end in spans)
        elif spans:
            yield source.row(timespans=spans, **update)
        limit = limit and limit - len(spans)


def _json(rows: Iterable[Row]) -> Iterator[str]:
    before = f'{{"created": "{iso(time.time_ns())[:19]}Z", "version": 1.0, "datasources": [\n'
    for row in rows:
        yield before + json.dumps(row)
        before = ",\n"
    if before == ",\n":
        yield "\n]}\n"


def _lines(rows: Iterable[Row], form: str) -> Iterator[str]:
    for number, row in enumerate(rows):
        names, units, types = zip(*(_COLUMNS[key] for key in row), strict=True)
        if form == "geocsv":
            if not number:
                yield "#dataset: GeoCSV 2.0\n#delimiter: |\n"
                yield f"#field_unit: {'|'.join(units)}\n#field_type: {'|'.join(types)}\n"
                yield "|".join(names) + "\n"
            yield "|".join(str(csv_cell(value)) for value in row.values()) + "\n"
            continue
        if form == "request":
            row = {key: row[key] for key in (*list(_COLUMNS)[:4], "earliest", "latest")}
        elif not number:
            yield f"#{' '.join(names)}\n"
        yield " ".join("--" if value == "" else str(value) for value in row.values()) + "\n"


_SHARED = (
    *q.TIMES,
    *q.CODES,
    q.codes("quality"),
    q.choice("merge", "samplerate", "quality", "overlap", several=True),
    q.choice("orderby", *_ORDERS),
    q.count("limit"),
    q.flag("includerestricted"),
    q.choice("format", "text", "geocsv", "json", "request"),
    q.NODATA,
)
_OF_QUERY = q.number("mergegaps", low=0), q.choice("show", "latestupdate", several=True)
AVAILABILITY = q.FdsnService(
    "availability",
    "1.0.0",
    {
        "query": q.Method((*_SHARED, *_OF_QUERY), partial(_answer, is_extent=False)),
        "extent": q.Method(_SHARED, partial(_answer, is_extent=True)),
    },
)
