"""Reading the JSON that `locate`, `events` and `bulletin` print."""

import json
import math
from pathlib import Path
from typing import Any

from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedMagnitude,
    ReportedOrigin,
    ReportedPick,
    ReportedStationMagnitude,
    first_motion_of,
    magnitude_kind,
    reported_ellipse,
)
from station.errors import InputError
from station.times import parse_time_ns


def read_json(path: Path, text: str) -> list[ReportedEvent]:
    """Read the events under the key `events`."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    rows = document.get("events") if isinstance(document, dict) else document
    if not isinstance(rows, list):
        raise InputError(f"{path}: has no list named events, as the output of --json has")
    events = []
    for number, row in enumerate(rows, 1):
        place = f"{path}, event {number}"
        try:
            events.append(_event(row, place))
        except KeyError as error:
            raise InputError(f"{place}: lacks the key {error}") from None
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"{place}: has a value that --json never writes: {error}") from None
    return events


def _event(row: Any, place: str) -> ReportedEvent:
    ellipse, magnitudes = row.get("ellipse") or {}, row.get("magnitudes") or ()
    axes = ("semi_major_km", "semi_minor_km", "strike_deg", "confidence_percent")
    origin = ReportedOrigin(
        parse_time_ns(row["time"], with_seconds=True),
        _finite(row["latitude"]),
        _finite(row["longitude"]),
        _optional(row, "depth_km"),
        reported_ellipse(*(_optional(ellipse, key) for key in axes)),
        len(row.get("stations") or ()) or None,
    )
    return ReportedEvent(
        str(row["id"]),
        origin.checked(place),
        tuple(map(_magnitude, magnitudes)),
        tuple(map(_pick, row.get("arrivals") or ())),
        tuple(
            _station_magnitude(each, magnitude_kind(str(magnitude["type"])))
            for magnitude in magnitudes
            for each in magnitude.get("stations") or ()
            if not each.get("clipped_channels")
        ),
    )


def _magnitude(row: Any) -> ReportedMagnitude:
    is_bound, count = bool(row.get("lower_bound")), len(row.get("stations") or ()) or None
    return ReportedMagnitude(
        magnitude_kind(str(row["type"])), _finite(row["value"]), is_bound, count
    )


def _station_magnitude(row: Any, kind: str) -> ReportedStationMagnitude:
    value, amplitude_nm, period_s = (
        _optional(row, k) for k in ("value", "amplitude_nm", "period_s")
    )
    return ReportedStationMagnitude(str(row["station"]), kind, value, amplitude_nm, period_s)


def _pick(row: Any) -> ReportedPick:
    return ReportedPick(
        str(row["station"]),
        str(row["phase"]),
        parse_time_ns(row["time"], with_seconds=True),
        backazimuth_deg=_optional(row, "backazimuth_deg"),
        slowness_s_km=_optional(row, "slowness_s_km"),
        is_time_defining="T" in row["defining"],
        is_backazimuth_defining="A" in row["defining"],
        is_slowness_defining="S" in row["defining"],
        time_error_s=_optional(row, "time_error_s"),
        is_manual=bool(row.get("manual")),
        first_motion=first_motion_of(row.get("first_motion")),
    )


def _optional(row: Any, key: str) -> float | None:
    return None if row.get(key) is None else _finite(row[key])


def _finite(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number
