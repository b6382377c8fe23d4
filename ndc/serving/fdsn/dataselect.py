"""fdsnws-dataselect: the archive's own records, whole and in order of time."""

import time
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from ndc.archive.history.uptime import union, without_jitter
from ndc.archive.reading import QUALITY_AT, Holding
from ndc.errors import Refusal
from ndc.serving.coverage import held_spans
from ndc.serving.fdsn import query as q
from ndc.sources import Sources
from station.ranges import RangeSet
from station.times import SECOND_NS


def _answer(sources: Sources, query: q.Query) -> q.Answer:
    if missing := [name for name in ("starttime", "endtime") if name not in query.given]:
        raise Refusal(f"{missing[0]} is missing")
    holdings = sources.find(query.wanted)
    sources.check_size(sum(each.estimated_bytes(time.time_ns()) for each in holdings))
    if query["minimumlength"] or query["longestonly"]:
        holdings = list(_long_enough(sources, holdings, query))
    return q.Answer("application/vnd.fdsn.mseed", _chunks(holdings, query["quality"]))


def _long_enough(
    sources: Sources, holdings: Sequence[Holding], query: q.Query
) -> Iterator[Holding]:
    held = held_spans(sources, holdings)
    for holding in holdings:
        own = {s: spans for s, spans in held.items() if s.channel == holding.channel}
        rate_hz = max((series.rate_hz for series in own), default=Fraction(1))
        spans = sorted(without_jitter(union(own.values()), rate_hz), key=lambda s: s[0] - s[1])
        spans = [s for s in spans if s[1] - s[0] >= (query["minimumlength"] or 0) * SECOND_NS]
        windows = RangeSet(spans[:1] if query["longestonly"] else spans)
        yield Holding(holding.channel, windows, holding.files if windows else {})


def _chunks(holdings: Sequence[Holding], quality: str) -> Iterator[bytes]:
    for holding in holdings:
        for records in holding.records():
            is_due = np.equal(records.rows[:, QUALITY_AT], ord(quality)) | (quality not in "DRQ")
            yield records.rows[is_due].tobytes()


_PARAMETERS = (
    *q.TIMES,
    *q.CODES,
    q.choice("quality", "B", "D", "R", "Q", "M", "*"),
    q.number("minimumlength", low=0),
    q.flag("longestonly"),
    q.choice("format", "miniseed", "mseed"),
    q.NODATA,
)
DATASELECT = q.FdsnService("dataselect", "1.1.0", {"query": q.Method(_PARAMETERS, _answer)})
