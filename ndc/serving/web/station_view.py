"""What a station's page shows."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ndc.archive.history.arrivals import LatestSubframe
from ndc.archive.history.uptime import Uptime, known_until_ns
from ndc.errors import Refusal
from ndc.monitoring.channels import NOT_RECORDED
from ndc.monitoring.condition import StationCondition
from ndc.monitoring.sites import readings
from ndc.monitoring.snapshot import Snapshot
from ndc.monitoring.station_timeline import whole_timeline
from ndc.serving.codes import exactly, quoted
from ndc.serving.web import drawings
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.channels import ChannelId
from station.health import HealthReading
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

_SPANS_NS = {"1h": HOUR_NS, "24h": DAY_NS, "7d": 7 * DAY_NS, "30d": 30 * DAY_NS}
_TRACE_NS = 3 * MINUTE_NS
_MOST_TRACES = 48
_MOST_OUTAGES = 12
_MOST_ENTRIES = 100
_BLOCK_NS = 20 * SECOND_NS


def station_view(
    sources: Sources, station: StationSettings, options: Mapping[str, str], snapshot: Snapshot
) -> dict[str, Any]:
    """Return the values for a station's template, for the `span` and `site` in its options."""
    span, site, now_ns = options.get("span", "24h"), options.get("site"), snapshot.time_ns
    if span not in _SPANS_NS:
        raise Refusal(f"span: {quoted(span)} is not one of {', '.join(_SPANS_NS)}")
    condition = next(each for each in snapshot.conditions if each.name == station.name)
    status = next(each for each in snapshot.status.stations if each.name == station.name)
    if site is not None and site not in condition.sites:
        raise Refusal(f"{station.name} has no site {quoted(site)}", 404)
    history = sources.history(station)
    latest, end_ns = history.latest(), known_until_ns(history, now_ns)
    start_ns = min(history.first_data_ns(end_ns - _SPANS_NS[span]), end_ns - SECOND_NS)
    uptime = sources.uptime(station, start_ns, end_ns)
    is_counted = bool(uptime.expected and history.day_numbers())
    gaps = {c: uptime.expected[c] - uptime.useful[c] for c in uptime.expected if is_counted}
    entries = whole_timeline(history, now_ns - _SPANS_NS[span], now_ns + MINUTE_NS)[::-1]
    return {
        "condition": condition,
        "diagnosis": status.diagnosis,
        "asks_diagnosis": station.diagnosis,
        "spans": _SPANS_NS,
        "span": span,
        "site": site,
        "start_ns": start_ns,
        "end_ns": end_ns,
        "uptime": uptime,
        "is_counted": is_counted,
        "outages": _outages(uptime, condition)[: -_MOST_OUTAGES - 1 : -1] if is_counted else [],
        "entries": entries[:_MOST_ENTRIES],
        "earlier_entries": max(0, len(entries) - _MOST_ENTRIES),
        "channels": [
            (c, each.finding, latest.get(str(c))) for c, each in condition.channels.items()
        ],
        "gaps": {c: drawings.bars(spans, start_ns, end_ns) for c, spans in gaps.items()},
        "readings": {each: dict(readings(latest, each, now_ns)) for each in HealthReading},
        **_map(sources, station, end_ns),
        **_traces(sources, list(condition.channels), latest, site, now_ns),
    }


def _outages(uptime: Uptime, condition: StationCondition) -> list[tuple[int, int, str, str]]:
    """List the outages by their start, each with its end, its sites and its cause."""
    found = [(o.start_ns, o.end_ns, "all", o.cause) for o in uptime.station_outages()]
    whole, sites = RangeSet(each[:2] for each in found), defaultdict(set)
    for channel in uptime.expected:
        details = health.finding.details if (health := condition.channels.get(channel)) else ()
        outages = uptime.channel_outages(channel)[-_MOST_OUTAGES:]
        if outages and any(each.startswith(NOT_RECORDED) for each in details):
            outages[-1] = replace(outages[-1], cause=NOT_RECORDED)
        for outage in outages:
            # Channels stop and start a block apart, which is part of the station's outage.
            if (RangeSet([(outage.start_ns, outage.end_ns)]) - whole).size > _BLOCK_NS or (
                not whole.overlaps(outage.start_ns, outage.end_ns)
            ):
                sites[outage.start_ns, outage.end_ns, outage.cause].add(channel.site)
    found += [(a, b, some_names(sorted(names)), cause) for (a, b, cause), names in sites.items()]
    return sorted(found)


def _map(sources: Sources, station: StationSettings, time_ns: int) -> dict[str, Any]:
    sensors = sources.sensors(station)
    sensors = [each for each in sensors if each.is_active(time_ns)] or sensors
    places = {each.channel.site: (each.latitude_deg, each.longitude_deg) for each in sensors}
    if not places:
        return {"map": None, "places": {}}
    trials = [drawings.Map(*place).fit(list(places.values()), 0.05) for place in places.values()]
    # The site from which the farthest is nearest is the middle one.
    plan = max(trials, key=lambda each: each.units_per_km)
    return {"map": plan, "places": {site: plan.point(*place) for site, place in places.items()}}


def _traces(
    sources: Sources,
    channels: list[ChannelId],
    latest: Mapping[str, LatestSubframe],
    site: str | None,
    now_ns: int,
) -> dict[str, Any]:
    """Draw the newest minutes that there are, so that a silent station shows its last."""
    verticals = [each for each in channels if each.channel.endswith("Z")] or channels
    shown = ([each for each in channels if each.site == site] or verticals)[:_MOST_TRACES]
    ends_ns = [latest[str(each)].end_ns for each in shown if str(each) in latest]
    end_ns = max((each for each in ends_ns if each < now_ns + HOUR_NS), default=now_ns)
    start_ns = end_ns - _TRACE_NS
    holdings = sources.find([exactly(each, start_ns, end_ns) for each in shown])
    runs = {each.channel: list(each.runs()) for each in holdings}
    return {
        "traces": {c: drawings.trace(runs.get(c, []), start_ns, end_ns) for c in shown},
        "trace_times_ns": (start_ns, (start_ns + end_ns) // 2, end_ns),
    }
