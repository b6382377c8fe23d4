"""Directions from a table that has each measured slowness vector beside the true one."""

import math
from pathlib import Path

import numpy as np

from seismology.corrections.readings import DirectionReading
from seismology.earth.phases import BACKAZIMUTH_ERRORS_DEG, NUMBERS, standard_name
from seismology.earth.travel_times import slowness_error_s_deg
from seismology.events import KM_PER_DEG, Onset, Place, usual_backazimuth_error_deg
from station.errors import ArgumentError, InputError
from station.formats.tables import Row, read_table
from station.runtime.logs import some_names, warn
from station.times import parse_time_ns

_VECTORS = [f"{side}_{part}_s_km" for side in ("measured", "ak135") for part in ("east", "north")]
# These say the same as the vectors, so there is no need to note that they are not read.
_REDUNDANT = ("event_latitude", "event_longitude", "backazimuth_deg", "slowness_s_deg")
_TELESEISMIC_DEG = 60.0
_NULLS = (-1, -999)


def read_arrivals(path: Path, array: str | None) -> list[DirectionReading]:
    """Read the rows, which are those of `array` unless a column names their stations."""
    optional = ["station", "phase", "distance_deg", *_REDUNDANT]
    rows = read_table(path, ["time", *_VECTORS], optional)
    if not rows:
        raise InputError(f"{path}: has a heading line, but no arrivals")
    if not array and any(row.is_missing("station") for row in rows):
        raise ArgumentError("array", f"must name the array, since {path} has no column station")
    readings = [_reading(row, array or "") for row in rows]
    lines = [r.place.rpartition(" ")[2] for r, read in zip(rows, readings, strict=True) if not read]
    if lines:
        warn(f"{path}, line {some_names(lines)}: left out, for want of a slowness vector")
    return [each for each in readings if each]


def _reading(row: Row, array: str) -> DirectionReading | None:
    try:
        time_ns = parse_time_ns(row.text("time"))
    except ValueError:
        raise row.error("time", "a date and time in UTC, as in 2010-05-20T20:03:09.48Z") from None
    measured, true = _direction(row, "measured"), _direction(row, "ak135")
    if measured is None or true is None:
        return None
    place = Place(array if row.is_missing("station") else row.text("station"), 0, 0)
    phase = NUMBERS.get(standard_name(row.text("phase")) or "", NUMBERS["P"])
    distance_deg = (
        _TELESEISMIC_DEG if row.is_missing("distance_deg") else row.number("distance_deg")
    )
    return DirectionReading(
        Onset(
            place,
            time_ns,
            "",
            backazimuth_deg=measured[0],
            backazimuth_error_deg=usual_backazimuth_error_deg(measured[1]),
            slowness_s_km=measured[1],
        ),
        *true,
        float(BACKAZIMUTH_ERRORS_DEG[phase]),
        float(slowness_error_s_deg(phase, np.asarray(distance_deg))) / KM_PER_DEG,
    )


def _direction(row: Row, side: str) -> tuple[float, float] | None:
    """Return a vector's back-azimuth and size, or None if it is missing or zero."""
    columns = [f"{side}_{part}_s_km" for part in ("east", "north")]
    if any(row.is_missing(column) or row.number(column) in _NULLS for column in columns):
        return None
    if wrong := [column for column in columns if abs(row.number(column)) > 1]:
        raise row.error(wrong[0], "in s/km, from -1 to 1")
    east_s_km, north_s_km = map(row.number, columns)
    size_s_km = math.hypot(east_s_km, north_s_km)
    return (math.degrees(math.atan2(east_s_km, north_s_km)) % 360, size_s_km) if size_s_km else None
