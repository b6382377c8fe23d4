"""Reading a table of origins: our own CSV bulletin, or any list with times and places."""

from collections.abc import Iterator
from pathlib import Path

from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedMagnitude,
    ReportedOrigin,
    magnitude_kind,
    reported_ellipse,
)
from seismology.events import MAGNITUDE_KINDS
from station.formats.tables import Row, read_table
from station.runtime.logs import warn
from station.times import parse_time_ns

_IDS = ("id", "event", "name")
_DEPTHS = ("depth_km", "depth")
_AXES = ("semi_major_km", "semi_minor_km", "strike_deg")
_KINDS = (*MAGNITUDE_KINDS, "Mw")
_SIZES, _TYPES = ("magnitude", "mag"), ("magnitude_type", "magtype", "mag_type")
_ONLY_OURS = ("revision", "depth_fixed", "rms_s", "defining_phases", "stations", "lower_bounds")
_OPTIONAL = (*_IDS, *_DEPTHS, *_AXES, *map(str.lower, _KINDS), *_SIZES, *_TYPES, *_ONLY_OURS)


def read_origins(path: Path) -> list[ReportedEvent]:
    """Read an event from each row. One without a name is given its row's number."""
    rows = read_table(path, ["time", "latitude", "longitude"], _OPTIONAL)
    if any(_filled(row, _SIZES) and not _filled(row, _TYPES) for row in rows):
        warn(f"{path}: a magnitude without a type is like no other; add a column magnitude_type")
    return [_event(row, str(number)) for number, row in enumerate(rows, 1)]


def _event(row: Row, number: str) -> ReportedEvent:
    try:
        time_ns = parse_time_ns(row.text("time"), with_seconds=True)
    except ValueError:
        raise row.error("time", "a date and time in UTC, as in 2010-05-20T20:03:09.48Z") from None
    depth = _filled(row, _DEPTHS)
    major_km, minor_km, strike_deg = (None if row.is_missing(c) else row.number(c) for c in _AXES)
    origin = ReportedOrigin(
        time_ns,
        row.number("latitude"),
        row.number("longitude"),
        row.number(depth) if depth and row.number(depth) != -999 else None,
        reported_ellipse(major_km, minor_km, strike_deg),
    )
    name = row.text(_filled(row, _IDS)) if _filled(row, _IDS) else number
    return ReportedEvent(name, origin.checked(row.place), tuple(_magnitudes(row)))


def _magnitudes(row: Row) -> Iterator[ReportedMagnitude]:
    columns = [(kind, kind.lower()) for kind in _KINDS if not row.is_missing(kind.lower())]
    if (size := _filled(row, _SIZES)) and (name := _filled(row, _TYPES)):
        columns.append((magnitude_kind(row.text(name)), size))
    for kind, column in columns:
        if (value := row.number(column)) > 10:
            raise row.error(column, "a magnitude, or empty")
        if value > -9:  # Lists write -9.9, -99 or -999 for none.
            yield ReportedMagnitude(kind, value, kind in row.text("lower_bounds").split())


def _filled(row: Row, columns: tuple[str, ...]) -> str:
    """Return the first of some columns that has a value, or an empty string."""
    return next((column for column in columns if not row.is_missing(column)), "")
