"""Reading SEISAN's Nordic format, with the phase lines of before and since its version 12."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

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
)
from seismology.events import ELLIPSE_SCALE, Ellipse
from seismology.location.errors import error_ellipse
from station.errors import InputError
from station.times import SECOND_NS, from_datetime, seconds_to_ns, to_datetime

_HEADER = re.compile(r" [ \d]{2}\d\d [ \d]\d[ \d]\d[ F][ \d]{4} [ \d.]{4}.[LRD ]", re.ASCII)
_PHASE_HEADING = re.compile(r"^ STAT (SP IPHASW|COM NTLO)", re.MULTILINE)
_MAGNITUDE_KINDS = {
    "L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "Ms", "W": "Mw", "w": "Mw", "C": "Mc",
    "G": "mbLg",
}  # fmt: skip
# The analyst's codes 1, 2 and 3 weigh a time by 3/4, 1/2 and 1/4.
_TIME_ERRORS_S = {"1": 0.4, "2": 0.6, "3": 1.2}
# With 9 the station's clock is wrong, and only its differences of time hold.
_UNUSED_WEIGHTS = ("4", "9")
_SAME_PICK_NS = 5 * SECOND_NS


class _NordicReading(NamedTuple):
    """A phase line of either format."""

    pick: ReportedPick
    amplitude_nm: float | None = None
    period_s: float | None = None


def is_nordic(opening: str) -> bool:
    """Tell whether a file's first text is in the Nordic format."""
    first = next((line for line in opening.split("\n") if line.strip()), "")
    return bool(_HEADER.match(first) or _PHASE_HEADING.search(opening))


def read_nordic(path: Path, text: str) -> list[ReportedEvent]:
    """Read one S-file, a collection of them, or a compact file with a line for each event."""
    return [_event(lines) for lines in _events(path, text)]


def _events(path: Path, text: str) -> Iterator[list[ColumnLine]]:
    lines = (each for each in column_lines(path, text) if not each.content.lstrip().startswith("#"))
    runs = groupby(lines, lambda line: bool(line.content))
    if not (groups := [list(run) for is_filled, run in runs if is_filled]):
        return
    if len(groups) == 1 and all(_kind(line) == "1" for line in groups[0]):
        # A line that repeats the time only holds more magnitudes.
        yield from (list(same) for _, same in groupby(groups[0], lambda line: line.content[:20]))
        return
    event: list[ColumnLine] = []
    has_phases = False
    for group in groups:
        for line in group:
            # An editor may have dropped the blank line between events, or put one inside.
            if _is_header(line) and event and (has_phases or line is group[0]):
                yield event
                event, has_phases = [], False
            has_phases |= bool(event) and _kind(line) in "7 4"
            event.append(line)
    yield event


def _kind(line: ColumnLine) -> str:
    """Return a line's type, from column 80, which letters of several bytes move to the left."""
    content = line.content
    if len(content) < 80 <= len(content.encode(errors="replace")):
        return content[-1]
    return content[79:80] or " "


def _is_header(line: ColumnLine) -> bool:
    return _kind(line) in "1 " and bool(_HEADER.match(line.content.ljust(80)))


def _event(lines: list[ColumnLine]) -> ReportedEvent:
    header, *rest = lines
    time_ns = _origin_time_ns(header, 20)
    first = {_kind(line): line for line in reversed(rest)}
    name = first["I"].text(61, 74) if "I" in first else ""
    readings: list[_NordicReading] = []
    for line in (each for each in rest if _kind(each) in " 4"):
        with leaving_out_damage():
            if "7" in first:
                is_new = "COM NTLO" in first["7"].content
            else:
                is_new = "." not in line.content[22:29] and "." in line.content[31:37]
            readings.append((_new_reading if is_new else _old_reading)(line, time_ns))
    amplitudes = (
        ReportedStationMagnitude(pick.station, kind, None, amplitude_nm, period_s, pick.network)
        for pick, amplitude_nm, period_s in readings
        if amplitude_nm and (kind := amplitude_kind(pick.phase))
    )
    headers = [header, *(each for each in rest if _kind(each) == "1")]
    return ReportedEvent(
        name or f"{to_datetime(time_ns):%Y%m%d%H%M%S}",
        _origin(header, first.get("H"), first.get("E")),
        tuple(magnitude for each in headers for magnitude in _magnitudes(each)),
        _with_directions([each.pick for each in readings]),
        tuple(amplitudes),
    )


def _origin_time_ns(line: ColumnLine, last_column: int) -> int:
    try:
        year, month, day = (int(line.text(*span)) for span in [(2, 5), (7, 8), (9, 10)])
        hour, minute = (int(line.text(*span) or 0) for span in [(12, 13), (14, 15)])
        moment = datetime(year + 1900 * (year < 100), month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        raise InputError(
            f"{line.place}: an event must begin with a line of type 1, which has its date and "
            "time as in ' 2021  1 3 0345 23.9'"
        ) from None
    return from_datetime(moment) + seconds_to_ns(line.number(17, last_column, "second") or 0)


def _origin(
    header: ColumnLine, precise: ColumnLine | None, errors: ColumnLine | None
) -> ReportedOrigin | None:
    line, spans = header, [(24, 30), (31, 38), (39, 43)]
    if precise and precise.text(24, 43):
        line, spans = precise, [(24, 32), (34, 43), (45, 52)]
    latitude_deg, longitude_deg, depth_km = (
        line.number(*span, name)
        for span, name in zip(spans, ["latitude", "longitude", "depth"], strict=True)
    )
    if latitude_deg is None or longitude_deg is None:
        return None
    time_ns, ellipse = _origin_time_ns(line, 20 if line is header else 22), None
    with leaving_out_damage():
        ellipse = _ellipse(errors) if errors else None
    origin = ReportedOrigin(
        time_ns, latitude_deg, longitude_deg, depth_km, ellipse, header.count(49, 51)
    )
    return origin.checked(line.place)


def _ellipse(line: ColumnLine) -> Ellipse | None:
    """Make the ellipse that reaches as far as the errors, whose confidence the file omits."""
    north_km, east_km = line.number(25, 30, "error"), line.number(33, 38, "error")
    if not north_km or not east_km:
        return None
    shared_km2 = line.number(44, 55, "covariance") or 0.0
    if abs(shared_km2) >= north_km * east_km:
        shared_km2 = 0.0
    spread_km2 = np.array([[east_km**2, shared_km2], [shared_km2, north_km**2]])
    return error_ellipse(spread_km2 / ELLIPSE_SCALE**2)


def _magnitudes(line: ColumnLine) -> Iterator[ReportedMagnitude]:
    for column in (56, 64, 72):
        with leaving_out_damage():
            if (value := line.number(column, column + 3, "magnitude")) is not None:
                letter = line.text(column + 4, column + 4)
                yield ReportedMagnitude(_MAGNITUDE_KINDS.get(letter, f"M{letter}"), value)


def _old_reading(line: ColumnLine, origin_ns: int) -> _NordicReading:
    # A long name runs over the column of the weight, which then moves to column 9.
    is_long = line.text(15, 15) not in "0123456789"
    phase = line.text(11, 18 if is_long else 14)
    weight = line.text(9, 9) if is_long else line.text(15, 15) or line.text(9, 9)
    pick = _pick(line, phase, weight, _time_ns(line, 19, 29, origin_ns))
    if not is_long:
        pick = _marked(pick, line.text(16, 16), line.text(17, 17))
    pick = _directed(pick, line.number(47, 51, "back-azimuth"), line.number(53, 56, "velocity"))
    return _NordicReading(pick, line.number(34, 40, "amplitude"), line.number(41, 45, "period"))


def _new_reading(line: ColumnLine, origin_ns: int) -> _NordicReading:
    phase = line.text(17, 24)
    pick = _pick(line, phase, line.text(25, 25), _time_ns(line, 27, 37, origin_ns))
    pick = replace(pick, network=line.text(11, 12))
    if phase.startswith("BAZ"):
        direction = line.number(38, 44, "back-azimuth"), line.number(45, 50, "velocity")
        return _NordicReading(_directed(pick, *direction))
    if amplitude_kind(phase):
        return _NordicReading(pick, line.number(38, 44, "amplitude"), line.number(45, 50, "period"))
    return _NordicReading(_marked(pick, line.text(26, 26), line.text(44, 44)))


def _marked(pick: ReportedPick, mode: str, polarity: str) -> ReportedPick:
    return replace(pick, is_manual=mode != "A", first_motion=first_motion_of(polarity))


def _time_ns(line: ColumnLine, first: int, last: int, origin_ns: int) -> int | None:
    if not line.text(first, last):
        return None
    hour, minute = (
        line.number(first, first + 1, "hour"),
        line.number(first + 2, first + 3, "minute"),
    )
    second = line.number(first + 4, last, "second")
    if second is None or not (0 <= (hour or 0) <= 48 and 0 <= (minute or 0) <= 60 and second < 1e3):
        raise line.error(first, last, "time", "the hour, the minute and the second")
    return on_nearest_day(
        seconds_to_ns((hour or 0) * 3600 + (minute or 0) * 60 + second), origin_ns
    )


def _pick(line: ColumnLine, phase: str, weight: str, time_ns: int | None) -> ReportedPick:
    is_unused = weight in _UNUSED_WEIGHTS
    # The last weight is the one that the locator gave, and means nothing without its residual.
    is_dropped = line.text(69, 70) in ("0", "00") and bool(line.text(64, 68))
    return ReportedPick(
        line.text(2, 6),
        phase,
        time_ns,
        time_error_s=_TIME_ERRORS_S.get(weight),
        is_time_defining=False if is_unused or is_dropped else None,
    )


def _directed(
    pick: ReportedPick, backazimuth_deg: float | None, velocity_km_s: float | None
) -> ReportedPick:
    slowness_s_km = 1 / velocity_km_s if velocity_km_s else None
    return replace(pick, backazimuth_deg=backazimuth_deg, slowness_s_km=slowness_s_km)


def _with_directions(readings: list[ReportedPick]) -> tuple[ReportedPick, ...]:
    """Give the direction of each line such as BAZ-Pn to the pick that it was measured on."""
    picks = [each for each in readings if not each.phase.startswith("BAZ")]
    for line in (each for each in readings if each.phase.startswith("BAZ")):
        phase = line.phase[4:]
        near = [
            (pick.phase != phase, apart_ns, number)
            for number, pick in enumerate(picks)
            if pick.station == line.station and pick.phase[:1] in "PSLR" and pick.phase
            if (apart_ns := abs((pick.time_ns or 0) - (line.time_ns or 0))) <= _SAME_PICK_NS
            or pick.phase == phase
        ]
        is_used = line.is_time_defining is not False
        if near:
            number = min(near)[2]
            picks[number] = replace(
                picks[number],
                backazimuth_deg=line.backazimuth_deg,
                slowness_s_km=line.slowness_s_km,
                is_backazimuth_defining=is_used,
                is_slowness_defining=is_used,
            )
        else:
            alone = replace(line, phase=phase or "tx", is_backazimuth_defining=is_used)
            picks.append(replace(alone, is_time_defining=False))
    return tuple(picks)
