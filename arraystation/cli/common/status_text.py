"""A service's status as lines of plain text."""

import time
from collections.abc import Iterator

from arraystation.cli.common.output import on_one_line, table_lines
from concentrator.status import ConcentratorStatus, DigitizerStatus, RecordedChannelStatus
from framestore.writer import StoreStatus
from ndc.health import HealthStatus
from ndc.status import NdcStatus, StationStatus
from ndc_link.sender import DestinationStatus
from station.runtime.problems import PartStatus
from station.times import SECOND_NS, parse_time_ns

ServiceStatus = ConcentratorStatus | NdcStatus

_DAY_S, _SILENT_S = 86_400, 40
_HOLDS_NS = 15 * SECOND_NS
_UNCHECKED_FLAGS = "calibrating", "clipped"
_CLOCK_FLAGS = {"gps unlocked": "no lock", "gps off": "GPS off", "clock differential": "WRONG"}


def status_lines(status: ServiceStatus) -> list[str]:
    """Describe a service. What is wrong comes before the long table, for a small screen."""
    if isinstance(status, NdcStatus):
        found = [*_findings(status)]
        others = (t for t in _troubles(status.ndc, status) if not _is_among(t, found))
        lines = [*_ndc_summary(status), *found, *others, "", *_stations(status)]
    else:
        lines = [
            *_station_summary(status),
            *_troubles(status.station, status),
            "",
            *_channels(status),
        ]
    return list(map(on_one_line, lines))  # A station's words may have come over a link.


def needs_attention(status: ServiceStatus) -> bool:
    """Tell whether a check has found trouble, a line or link is down, or a setting is wrong."""
    if isinstance(status, NdcStatus):
        if (health := _recent_health(status)) is None:
            return True
        findings = (each for checks in health.stations.values() for each in checks.values())
        if any(each.is_trouble for each in (health.disk, *findings)):
            return True
    return any(
        not getattr(part, "connected", True) or part.advice or _is_silent(part)
        for _, part in _parts("", status)
    )


def _is_silent(part: PartStatus) -> bool:
    return isinstance(part, DigitizerStatus) and (part.fault_for_s or 0) >= _SILENT_S


def _recent_health(status: NdcStatus) -> HealthStatus | None:
    health = status.health
    return (
        health if health and abs(time.time_ns() - parse_time_ns(health.time)) < _HOLDS_NS else None
    )


def _findings(status: NdcStatus) -> Iterator[str]:
    """Yield what the checks have found, as the overview page shows it."""
    if (health := _recent_health(status)) is None:
        yield "NOT CHECKED: the process that checks the stations has not reported; see the log"
        return
    if health.disk.is_trouble:
        yield f"{status.ndc} disk, {health.disk.level.upper()}: {health.disk.text}"
    for name, each in health.thresholds.items():
        level = each.level.upper() if each.is_trouble else each.level
        yield f"{name} threshold, {level}: {each.text}"
    for name, checks in health.stations.items():
        for check, each in checks.items():
            if each.is_trouble or each.details:
                level = each.level.upper() if each.is_trouble else each.level
                yield f"{name} {check}, {level}: {each.text}"
                yield from (f"  {detail}" for detail in each.details)
        if unknown := [check for check, each in checks.items() if each.level == "unknown"]:
            yield f"{name}, not known: {', '.join(unknown)}"


def _is_among(trouble: str, lines: list[str]) -> bool:
    return any(trouble.partition(": ")[2] in line for line in lines)


def _parts(name: str, status: PartStatus) -> Iterator[tuple[str, PartStatus]]:
    yield name, status
    for key, value in status:
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, PartStatus):
                yield from _parts(getattr(part, "name", f"{name} {key}"), part)


def _troubles(service: str, status: ServiceStatus) -> Iterator[str]:
    for name, part in _parts(service, status):
        yield from (f"{name}: {advice}" for advice in part.advice)
        if part.latest_problem and part.latest_problem not in part.advice:
            count = sum(part.problems.values())
            yield f"{name}, latest of {count:,} problems: {part.latest_problem}"


def _station_summary(status: ConcentratorStatus) -> Iterator[str]:
    yield f"{status.station} buffer: {_held(status.store)}"
    yield from _destinations(status.station, status)
    for each in status.digitizers:
        if each.fault:
            yield f"{each.name}: no samples for {each.fault_for_s:,} s: {each.fault}"


def _ndc_summary(status: NdcStatus) -> Iterator[str]:
    up_count = sum(_link(each) == "up" for each in status.stations)
    yield f"{status.ndc}: {up_count} of {len(status.stations)} stations up"
    for station in status.stations:
        yield from _destinations(station.name, station)
        for site, flags in station.flags.items():
            if others := [each for each in flags if each in _UNCHECKED_FLAGS]:
                yield f"{station.name} {site}: {', '.join(others)}"
        if count := station.commands_open:
            yield f"{station.name}: {count} command{'s' * (count > 1)} without an outcome yet"


def _destinations(name: str, status: ConcentratorStatus | StationStatus) -> Iterator[str]:
    for each in status.destinations:
        waiting = f"{each.frames_waiting:,} frames to send"
        yield f"{name} to {each.name} by {each.route}: {_up(each)}, {waiting}"


def _channels(status: ConcentratorStatus) -> list[str]:
    rows = [_channel(each, channel) for each in status.digitizers for channel in each.channels]
    return table_lines(
        ["channel", "line", "level", "latency", "gaps", "clock", "mass", "flags"], rows
    )


def _channel(digitizer: DigitizerStatus, channel: RecordedChannelStatus) -> list[object]:
    name = channel.id
    site = next(each for each in digitizer.sites if each.site == name.split(".")[1])
    readings, flags = site.readings, dict.fromkeys(channel.flags + site.flags)
    component = {"1": "n", "2": "e"}.get(name[-1], name[-1].lower())
    is_coil = name[-2:-1] == "C"
    mass = None if is_coil else readings.get(f"mass_{component}_percent")
    level = channel.level_counts
    clock = [word for flag, word in _CLOCK_FLAGS.items() if flag in flags]
    others = [flag for flag in flags if flag not in _CLOCK_FLAGS]
    if channel.inverted_from:
        others.append("inverted")
    return [
        name,
        _line(digitizer),
        "-" if level is None else f"{float(f'{level:.2g}'):,.0f}",
        _latency(channel),
        channel.gaps,
        clock[-1] if clock else "locked" if readings.get("gps_lock") else "-",
        "-" if mass is None else f"{mass:+z.0f} %",
        ", ".join(others),
    ]


def _line(digitizer: DigitizerStatus) -> str:
    quality = "silent" if digitizer.fault else digitizer.line_quality
    return quality.upper() if digitizer.connected and quality != "good" else _up(digitizer)


def _latency(channel: RecordedChannelStatus) -> str:
    if (latency_s := channel.latency_s) is None:
        return "-"
    # Beyond a day one of the two clocks is wrong, and the time since the last block says more.
    return f"{latency_s if abs(latency_s) < _DAY_S else channel.silent_s:z.0f} s"


def _stations(status: NdcStatus) -> list[str]:
    checks = health.stations if (health := _recent_health(status)) else {}

    def found(station: StationStatus, check: str) -> str:
        return finding.text if (finding := checks.get(station.name, {}).get(check)) else "-"

    return table_lines(
        ["station", "link", "newest frame", "delay", "channels", "verified", "held back", "store"],
        [
            [
                each.name,
                _link(each),
                "-" if each.latest_time is None else f"{each.latest_time[:19]}Z",
                found(each, "delay"),
                found(each, "channels"),
                each.frames["verified"],
                each.frames_held_back,
                _held(each.store),
            ]
            for each in status.stations
        ],
    )


def _link(station: StationStatus) -> str:
    return {"down": "DOWN", "silent": "SILENT"}.get(
        station.link or "", station.link or _up(station)
    )


def _up(part: DestinationStatus | DigitizerStatus | StationStatus) -> str:
    return "up" if part.connected else "DOWN"


def _held(store: StoreStatus) -> str:
    used_mb, budget_mb = store.bytes / 1e6, store.budget_bytes / 1e6
    return f"{store.seconds_held / 3600:,.1f} h, {used_mb:,.1f} of {budget_mb:,.0f} MB"
