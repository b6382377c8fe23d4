"""A service's status as lines of plain text."""

from collections.abc import Iterator

from arraystation.cli.common.output import table_lines
from concentrator.status import ConcentratorStatus, DigitizerStatus, RecordedChannelStatus
from framestore.writer import StoreStatus
from ndc.status import NdcStatus, StationStatus
from ndc_link.sender import DestinationStatus
from station.runtime.problems import PartStatus

ServiceStatus = ConcentratorStatus | NdcStatus

_DAY_S, _RECENT_S = 86_400, 600
_CLOCK_FLAGS = {"gps unlocked": "no lock", "gps off": "GPS off", "clock differential": "WRONG"}


def status_lines(status: ServiceStatus) -> list[str]:
    """Describe a service. What is wrong comes before the long table, for a small screen."""
    if isinstance(status, NdcStatus):
        return [*_ndc_summary(status), *_troubles(status.ndc, status), "", *_stations(status)]
    return [*_station_summary(status), *_troubles(status.station, status), "", *_channels(status)]


def needs_attention(status: ServiceStatus) -> bool:
    """Tell whether a line or link is down, a setting is wrong, or data is being refused."""
    return any(
        not getattr(part, "connected", True) or part.advice or _is_holding_back(part)
        for _, part in _parts("", status)
    )


def _is_holding_back(part: PartStatus) -> bool:
    if not (isinstance(part, StationStatus) and part.frames_held_back):
        return False
    return any(age_s < _RECENT_S for age_s in part.last_unverified_s.values())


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


def _ndc_summary(status: NdcStatus) -> Iterator[str]:
    up_count = sum(each.connected for each in status.stations)
    yield f"{status.ndc}: {up_count} of {len(status.stations)} stations up"
    for station in status.stations:
        yield from _destinations(station.name, station)
        for site, flags in station.flags.items():
            yield f"{station.name} {site}: {', '.join(flags)}"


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
    quality = digitizer.line_quality
    return quality.upper() if digitizer.connected and quality != "good" else _up(digitizer)


def _latency(channel: RecordedChannelStatus) -> str:
    if (latency_s := channel.latency_s) is None:
        return "-"
    # Beyond a day one of the two clocks is wrong, and the time since the last block says more.
    return f"{latency_s if abs(latency_s) < _DAY_S else channel.silent_s:z.0f} s"


def _stations(status: NdcStatus) -> list[str]:
    return table_lines(
        ["station", "link", "newest frame", "delay", "verified", "held back", "store"],
        [
            [
                each.name,
                _up(each),
                "-" if each.latest_time is None else f"{each.latest_time[:19]}Z",
                "-" if each.delay_s is None else f"{each.delay_s:z,.0f} s",
                each.frames["verified"],
                each.frames_held_back,
                _held(each.store),
            ]
            for each in status.stations
        ],
    )


def _up(part: DestinationStatus | DigitizerStatus | StationStatus) -> str:
    return "up" if part.connected else "DOWN"


def _held(store: StoreStatus) -> str:
    used_mb, budget_mb = store.bytes / 1e6, store.budget_bytes / 1e6
    return f"{store.seconds_held / 3600:,.1f} h, {used_mb:,.1f} of {budget_mb:,.0f} MB"
