"""Reading the IMS1.0 short bulletin, and ISF, which extends it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from seismology.bulletins.fixed_columns import (
    ColumnLine,
    column_lines,
    leaving_out_damage,
    on_nearest_day,
)
from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedMagnitude,
    ReportedOrigin,
    ReportedPick,
    ReportedStationMagnitude,
    amplitude_kind,
    first_motion_of,
    magnitude_kind,
    reported_ellipse,
)
from seismology.events import KM_PER_DEG
from station.errors import InputError
from station.runtime.logs import warn
from station.times import parse_time_ns

_MARK = re.compile(
    r"^ *(DATA_TYPE +BULLETIN\b|Date +Time +Err +RMS +Latitude)", re.IGNORECASE | re.MULTILINE
)
_OTHER_FORMAT = re.compile(r"^ *(?:DATA_TYPE +BULLETIN|BEGIN) +(GSE2\.\d)", re.I | re.MULTILINE)
_HEADING = re.compile(
    r" *(?:(?P<origins>Date +Time)|(?P<magnitudes>Magnitude +Err)|(?P<phases>Sta +Dist)"
    r"|(?P<other>Year +Volume|Effects +Loctyp|Net +(?:Chan|Sta)|DATA_TYPE\b|STOP$))",
    re.IGNORECASE,
)
_EVENT = re.compile(r" *Event +(\S+) *(.*)", re.IGNORECASE)
_ORIGIN_TAG = re.compile(r" *\(#OrigID +([^\s)]+)", re.IGNORECASE)
_OUR_TITLE = "\nAutomatic bulletin of "


@dataclass
class _ImsBlocks:
    """The lines of one event, by the block that they are in."""

    id: str
    place: str
    origins: list[ColumnLine] = field(default_factory=list)
    prime: ColumnLine | None = None
    magnitudes: list[ColumnLine] = field(default_factory=list)
    phases: dict[str, list[ColumnLine]] = field(default_factory=dict)
    """By the origin that their block names, if it names one."""


def is_ims(opening: str) -> bool:
    """Tell whether a file's first text is that of such a bulletin."""
    return bool(_MARK.search(opening))


def read_ims(path: Path, text: str) -> list[ReportedEvent]:
    """Read the events of a bulletin, whatever mail or web page surrounds it."""
    if (found := _OTHER_FORMAT.search(text)) and not re.search(r"(?i)BULLETIN +I[MS]", text):
        raise InputError(f"{path}: is a {found[1]} bulletin, which is not read; ask for IMS1.0")
    if re.search(r"(?im)^BEGIN ", text) and not re.search(r"(?im)^STOP\s*$", text):
        warn(f"{path}: has BEGIN but no STOP, so it may be cut short")
    return [_event(each) for each in _blocks(path, text)]


def _blocks(path: Path, text: str) -> Iterator[_ImsBlocks]:
    event, block, tag = None, None, ""
    is_ours = _OUR_TITLE in text
    for line in column_lines(path, text):
        content = line.content
        if heading := _HEADING.match(content):
            block, tag = heading.lastgroup, ""
            if event is None and block != "other":
                raise InputError(f"{line.place}: a line such as 'Event 1' must come before this")
        elif title := _EVENT.match(content):
            if event and (event.origins or event.phases):
                yield event
            # We write an id that is too long for its columns in the place of the region.
            name = title[2] if is_ours and title[2] else title[1]
            event, block = _ImsBlocks(ColumnLine(line.place, name).text(1, 99), line.place), None
        elif event is None or not content or content.startswith("<"):
            continue
        elif content.lstrip().startswith("("):
            if block == "origins" and event.origins and "(#PRIME" in content.upper():
                event.prime = event.origins[-1]
            elif block == "phases" and (found := _ORIGIN_TAG.match(content)):
                tag = found[1]
        elif block == "origins":
            event.origins.append(line)
        elif block == "magnitudes":
            event.magnitudes.append(line)
        elif block == "phases":
            event.phases.setdefault(tag, []).append(line)
    if event and (event.origins or event.phases):
        yield event


def _event(blocks: _ImsBlocks) -> ReportedEvent:
    if not blocks.origins:
        warn(f"{blocks.place}: event {blocks.id} has no origin to date its picks, and is left out")
        return ReportedEvent(blocks.id, None)
    tagged = [each for each in blocks.origins if _origin_id(each) in blocks.phases.keys() - {""}]
    prime = blocks.prime or (tagged or blocks.origins)[-1]
    time_ns, prime_id = _origin_time_ns(prime), _origin_id(prime)
    magnitudes, picks, readings = [], [], []
    for line in sorted(blocks.magnitudes, key=lambda each: each.content[30:].strip() != prime_id):
        with leaving_out_damage():
            if (value := line.number(7, 10, "magnitude")) is not None:
                kind, is_bound = magnitude_kind(line.text(1, 5)), line.text(6, 6) in ("<", ">")
                magnitudes.append(ReportedMagnitude(kind, value, is_bound, line.count(16, 19)))
    phases = blocks.phases.get(prime_id) or blocks.phases.get("")
    for line in phases or next(iter(blocks.phases.values()), []):
        with leaving_out_damage():
            picks.append(_pick(line, time_ns))
            readings += _station_magnitude(line)
    return ReportedEvent(
        blocks.id, _origin(prime, time_ns), tuple(magnitudes), tuple(picks), tuple(readings)
    )


def _origin_id(line: ColumnLine) -> str:
    return next(iter(line.content[128:].split()), "")


def _origin_time_ns(line: ColumnLine) -> int:
    try:
        return parse_time_ns(line.text(1, 22), with_seconds=True)
    except ValueError:
        raise line.error(1, 22, "origin time", "like 2010/05/20 20:03:09.48") from None


def _origin(line: ColumnLine, time_ns: int) -> ReportedOrigin | None:
    latitude_deg, longitude_deg = line.number(37, 44, "latitude"), line.number(46, 54, "longitude")
    if latitude_deg is None or longitude_deg is None:
        return None
    ellipse = reported_ellipse(
        line.number(56, 60, "major axis"),
        line.number(62, 66, "minor axis"),
        line.number(68, 70, "strike"),
    )
    depth_km = line.number(72, 76, "depth")
    origin = ReportedOrigin(
        time_ns, latitude_deg, longitude_deg, depth_km, ellipse, line.count(89, 92)
    )
    return origin.checked(line.place)


def _pick(line: ColumnLine, origin_ns: int) -> ReportedPick:
    time_ns = None
    if clock := line.text(29, 40):
        try:
            time_of_day_ns = parse_time_ns(f"1970-01-01 {clock}", with_seconds=True)
        except ValueError:
            raise line.error(29, 40, "time", "like 20:03:09.480") from None
        time_ns = on_nearest_day(time_of_day_ns, origin_ns)
    slowness_s_deg = line.number(60, 65, "slowness")
    time, backazimuth, slowness = (
        {flag: True, "_": False}.get(line.text(column, column).upper())
        for column, flag in enumerate("TAS", 74)
    )
    return ReportedPick(
        line.text(1, 5),
        line.text(20, 27),
        time_ns,
        backazimuth_deg=line.number(48, 52, "back-azimuth"),
        slowness_s_km=slowness_s_deg and slowness_s_deg / KM_PER_DEG,
        is_time_defining=time,
        is_backazimuth_defining=backazimuth,
        is_slowness_defining=slowness,
        is_manual=line.text(100, 100) == "m",
        first_motion=first_motion_of(line.text(101, 101)),
    )


def _station_magnitude(line: ColumnLine) -> list[ReportedStationMagnitude]:
    kind = magnitude_kind(line.text(104, 108)) or amplitude_kind(line.text(20, 27))
    if not kind or line.text(109, 109) in ("<", ">"):
        return []
    value = line.number(110, 113, "magnitude")
    motion = line.number(84, 92, "amplitude"), line.number(94, 98, "period")
    return [ReportedStationMagnitude(line.text(1, 5), kind, value, *motion)]
