"""What a report says about a period, as plain data. docs/ndc/report.md defines each figure."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate
from typing import Any

from framestore.outages import Outage
from ndc.archive.history.day import DELAY_EDGES_S, Day, SpanKey, SpanKind
from ndc.archive.history.uptime import Uptime, known_until_ns
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.retention import removed_before_ns
from ndc.monitoring.reports.counted import NotCounted, counted_period
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.cd11.verdicts import Verdict
from station.errors import InputError
from station.ranges import RangeSet
from station.times import DAY_NS, HOUR_NS, MILLISECOND_NS, SECOND_NS, from_datetime, iso

Figures = dict[str, Any]

_DETECTIONS_REMOVED = "detections older than catalogue_days"


def month_ns(month: str) -> tuple[int, int]:
    """Return the start and end of a month written as 2024-01, or raise InputError."""
    match = re.fullmatch(r"(19\d\d|2[01]\d\d)-(0?[1-9]|1[0-2])", month.strip(), re.ASCII)
    if match is None:
        raise InputError(f"{month[:40]!r} is not a month; write it as in 2024-01")
    year, number = int(match[1]), int(match[2])
    following = datetime(year + number // 12, number % 12 + 1, 1, tzinfo=UTC)
    return from_datetime(datetime(year, number, 1, tzinfo=UTC)), from_datetime(following)


def newest_month(sources: Sources, now_ns: int) -> str:
    """Return the month of the newest data, or else the present one."""
    ends_ns = []
    for history in map(sources.history, sources.stations.values()):
        ends_ns += [each.end_ns - 1 for each in history.latest().values()]
        # Imported data is not among the latest.
        for day in history.day_numbers()[-1:]:
            spans = history.between(day * DAY_NS, (day + 1) * DAY_NS).spans
            ends_ns += [each.highest for key, each in spans.items() if key.rate_hz and each]
    return iso(max((each for each in ends_ns if 0 < each < now_ns), default=now_ns))[:7]


def check_period(start_ns: int, now_ns: int) -> None:
    """Raise InputError if a month has not begun."""
    if start_ns >= now_ns:
        raise InputError(f"the month {iso(start_ns)[:7]} has not begun")


def report(
    sources: Sources, stations: Sequence[StationSettings], start_ns: int, end_ns: int, now_ns: int
) -> Figures:
    """Work out the figures of some stations for a period, as far as it has passed."""
    check_period(start_ns, now_ns)
    removed_ns = removed_before_ns(sources.settings, now_ns)
    return {
        "ndc": sources.settings.name,
        "start": iso(start_ns),
        "end": iso(min(end_ns, now_ns)),
        "stations": [
            _station(sources, each, start_ns, end_ns, now_ns, removed_ns) for each in stations
        ],
        "events": _events(sources, start_ns, end_ns),
    }


def _events(sources: Sources, start_ns: int, end_ns: int) -> Figures:
    """Count the whole NDC's detections and events, since an event belongs to no one station."""
    with Catalogue(sources.settings.catalogue, read_only=True) as catalogue:
        detections = catalogue.count(start_ns, end_ns)
    with sources.bulletin() as bulletin:
        return {"detections": detections, **bulletin.counts(start_ns, end_ns)}


def _station(
    sources: Sources,
    station: StationSettings,
    start_ns: int,
    end_ns: int,
    now_ns: int,
    removed_ns: int,
) -> Figures:
    history = sources.history(station)
    end_ns = max(start_ns + 1, min(end_ns, known_until_ns(history, now_ns)))
    counted = counted_period(sources, station, start_ns, end_ns)
    uptime, left_out = counted.uptime, list(counted.left_out)
    if uptime and (first_ns := uptime.period.lowest) < removed_ns:
        left_out.append(NotCounted(first_ns, min(end_ns, removed_ns), _DETECTIONS_REMOVED))
    record = uptime.record if uptime else history.between(start_ns, end_ns)
    return {
        "name": station.name,
        **(_availability(uptime) if uptime else _no_availability()),
        "not_counted": [
            {"start": iso(each.start_ns), "end": iso(each.end_ns), "reason": each.reason}
            for each in left_out
        ],
        "lines": _lines(record),
        "signatures": {
            part: {verdict.value: record.counts[f"{part} {verdict}"] for verdict in Verdict}
            for part in ("frames", "subframes", "refused")
        },
        "detections": _detections(sources, station, start_ns, end_ns),
    }


def _availability(uptime: Uptime) -> Figures:
    expected_ms = uptime.expected_ns / MILLISECOND_NS
    in_time_ms = accumulate(uptime.record.delays_ms)
    return {
        "start": iso(uptime.period.lowest),
        "availability_ndc_percent": uptime.ndc_percent,
        "availability_idc_percent": uptime.idc_percent,
        "mean_time_between_failures_h": uptime.mean_time_between_failures_s / 3600,
        "percent_within_s": {
            str(edge_s): min(100.0, 100 * each_ms / (expected_ms or 1))
            for edge_s, each_ms in zip(DELAY_EDGES_S, in_time_ms, strict=False)
        },
        "outages": list(map(_outage, uptime.station_outages())),
        "channels": [
            {
                "id": str(channel),
                "availability_percent": uptime.channel_percent(channel),
                "outages": list(map(_outage, uptime.channel_outages(channel))),
            }
            for channel in uptime.expected
        ],
        "imported_unsigned_percent": 100 * uptime.imported_ns / (uptime.expected_ns or 1),
    }


def _no_availability() -> Figures:
    """Return the keys of `_availability`, for a period in which a station was not in service."""
    return {
        "start": None,
        "availability_ndc_percent": None,
        "availability_idc_percent": None,
        "mean_time_between_failures_h": None,
        "percent_within_s": dict.fromkeys(map(str, DELAY_EDGES_S)),
        "outages": [],
        "channels": [],
        "imported_unsigned_percent": None,
    }


def _outage(outage: Outage) -> Figures:
    return {
        "start": iso(outage.start_ns),
        "end": iso(outage.end_ns),
        "duration_s": (outage.end_ns - outage.start_ns) / SECOND_NS,
        "cause": outage.cause,
    }


def _lines(record: Day) -> list[Figures]:
    spans = record.spans
    kinds = {
        "watched_h": SpanKind.LINE_WATCHED,
        "degraded_h": SpanKind.LINE_DEGRADED,
        "outage_h": SpanKind.LINE_OUTAGE,
    }
    return [
        {"site": site}
        | {
            name: spans.get(SpanKey(kind, site), RangeSet()).size / HOUR_NS
            for name, kind in kinds.items()
        }
        for site in sorted(key.subject for key in spans if key.kind == SpanKind.LINE_WATCHED)
    ]


def _detections(sources: Sources, station: StationSettings, start_ns: int, end_ns: int) -> Figures:
    entries = sources.detections(station.name, start_ns, end_ns)
    phases = Counter(entry.detection.phase for entry in entries)
    return {
        "total": phases.total(),
        "back_filled": sum(entry.late for entry in entries),
        "by_phase": dict(sorted(phases.items())),
    }
