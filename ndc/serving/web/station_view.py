"""What a station's page shows, beside its condition."""

from collections.abc import Mapping
from typing import Any

from ndc.archive.history.uptime import known_until_ns
from ndc.archive.history.writer import TAMPER, LatestSubframe, channel_named, is_waveform
from ndc.errors import Refusal
from ndc.monitoring.condition import HealthFinding, Level, duration, readings
from ndc.serving.codes import exactly, quoted
from ndc.serving.web import drawings
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.channels import ChannelId
from station.health import HealthReading
from station.status import Flag
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

SPANS_NS = {"1h": HOUR_NS, "24h": DAY_NS, "7d": 7 * DAY_NS, "30d": 30 * DAY_NS}

_TRACE_NS = 3 * MINUTE_NS
_MOST_TRACES = 48
_MOST_OUTAGES = 12
_FAULTS = TAMPER | Flag.DEAD_CHANNEL | Flag.CLOCK_DIFFERENTIAL | Flag.MAIN_POWER_FAILURE


def station_view(
    sources: Sources, station: StationSettings, options: Mapping[str, str], now_ns: int
) -> dict[str, Any]:
    """Return the values for a station's template, for the `span` and `site` in its options."""
    span, site = options.get("span", "24h"), options.get("site")
    if span not in SPANS_NS:
        raise Refusal(f"span: {quoted(span)} is not one of {', '.join(SPANS_NS)}")
    history = sources.history(station)
    latest, end_ns = history.latest(), known_until_ns(history, now_ns)
    start_ns = min(history.first_data_ns(end_ns - SPANS_NS[span]), end_ns - SECOND_NS)
    uptime = sources.uptime(station, start_ns, end_ns)
    heard = (name for name in map(channel_named, latest) if is_waveform(name.channel))
    silent_after_s = sources.settings.services.silent_after_s
    health = {
        channel: _health(latest.get(str(channel)), now_ns, silent_after_s)
        for channel in sorted({*uptime.expected, *heard})
    }
    sites = {channel.site: Level.GOOD for channel in health}
    for channel, finding in health.items():
        sites[channel.site] = max(sites[channel.site], finding.level)
    if site is not None and site not in sites:
        raise Refusal(f"{station.name} has no site {quoted(site)}", 404)
    gaps = {c: uptime.expected[c] - uptime.useful[c] for c in uptime.expected}
    return {
        "span": span,
        "site": site,
        "start_ns": start_ns,
        "end_ns": end_ns,
        "uptime": uptime,
        "outages": uptime.station_outages()[: -_MOST_OUTAGES - 1 : -1],
        "channels": [(c, finding, latest.get(str(c))) for c, finding in health.items()],
        "gaps": {c: drawings.bars(spans, start_ns, end_ns) for c, spans in gaps.items()},
        "sites": sites,
        "readings": {reading: dict(readings(latest, reading)) for reading in HealthReading},
        **_map(sources, station, end_ns),
        **_traces(sources, list(health), latest, site, now_ns),
    }


def _health(latest: LatestSubframe | None, now_ns: int, silent_after_s: float) -> HealthFinding:
    if latest is None:
        return HealthFinding(Level.FAULT, "never heard")
    if (silent_s := (now_ns - latest.arrived_ns) / SECOND_NS) > silent_after_s:
        return HealthFinding(Level.FAULT, f"silent for {duration(silent_s)}")
    if flags := Flag(latest.flags):
        level = Level.FAULT if flags & _FAULTS else Level.WARNING
        return HealthFinding(level, ", ".join(flags.words()))
    return HealthFinding(Level.GOOD, "good")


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
