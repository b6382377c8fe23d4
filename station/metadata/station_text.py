"""Parsing the text that FDSN station services give, at channel or station level.

ObsPy's reader is not used: it puts every epoch of a station at the first one's place, and names
no line when a value is wrong.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import obspy
from obspy.core import inventory as stationxml

from station.errors import FormatError, InputError
from station.formats.tables import Row
from station.metadata.doubts import Doubt, keep_with
from station.metadata.listing import channel_id, epoch_ns
from station.metadata.numbers import wanted_instead
from station.metadata.places import distance_km
from station.runtime.logs import warn
from station.text import decode_text
from station.times import parse_time_ns

_SURFACE_M, _BURIED_M, _NEAR_KM = 10.0, 50.0, 5.0
_NAMES = (
    "Network", "Station", "Location", "Channel", "Latitude", "Longitude", "Elevation", "Depth",
    "Azimuth", "Dip", "SensorDescription", "Scale", "ScaleFreq", "ScaleUnits", "SampleRate",
    "StartTime", "EndTime",
)  # fmt: skip
_SPELLINGS = {name.lower(): name for name in _NAMES} | {
    "instrument": "SensorDescription",
    "scalefrequency": "ScaleFreq",
}


def parse_station_text(data: bytes, path: Path) -> Any:
    """Read FDSN station text as ObsPy's Inventory."""
    networks: dict[str, dict[object, Any]] = {}
    for row in _rows(decode_text(data, path, lenient=True), path):
        stations = networks.setdefault(row.text("Network"), {})
        place = [_required(row, name) for name in ("Latitude", "Longitude", "Elevation")]
        code, dates = row.text("Station"), _dates(row)
        if "Channel" not in row.cells:
            stations[row.place] = stationxml.Station(code, *place, **dates)
            continue
        key = code, *place[:2]
        if key not in stations:
            stations[key] = stationxml.Station(code, *place, **dates)
        stations[key].channels.append(_channel(row, place))
    for stations in networks.values():
        for station in (each for each in stations.values() if each.channels):
            _span_channels(station)
    listed = [stationxml.Network(code, list(each.values())) for code, each in networks.items()]
    document = obspy.Inventory(listed, source="FDSN station text")
    keep_with(document, (doubt for each in listed for doubt in _settle_ground(each)))
    return document


def _rows(text: str, path: Path) -> list[Row]:
    names: list[str] = []
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip() for cell in line.lstrip("# ").split("|")]
        place = f"{path}, line {number}"
        if cells[0].lower() == "network" and len(cells) > 1:
            names = [_SPELLINGS.get(cell.lower(), cell) for cell in cells]
            if "Latitude" not in names:
                raise InputError(f"{path}: lists only networks; ask the service for level=channel")
        elif not (names and any(cells)):
            continue
        elif line.lstrip().startswith("#"):
            if len(cells) == len(names):
                warn(f"{place}: starts with #, so it is passed over, though it looks like data")
        # Some services leave out the last bar where there is no end time.
        elif len(names) - len(cells) in (0, names[-1] == "EndTime"):
            owner = ".".join(cells[: 4 if "Channel" in names else 2])
            rows.append(Row(f"{place}: {owner}", dict(zip(names, cells, strict=False))))
        else:
            raise InputError(f"{place}: {len(cells)} values under {len(names)} headings")
    return rows


def _channel(row: Row, place: list[float]) -> Any:
    response = None
    if (scale := _optional(row, "Scale")) is not None:
        frequency_hz, unit = _optional(row, "ScaleFreq") or 0.0, row.text("ScaleUnits")
        sensitivity = stationxml.InstrumentSensitivity(scale, frequency_hz, unit, "COUNTS")
        response = stationxml.Response(instrument_sensitivity=sensitivity)
    model = row.cells.get("SensorDescription", "").encode(errors="replace").decode()
    return stationxml.Channel(
        row.text("Channel"),
        row.text("Location").replace("--", ""),
        *place,
        depth=_optional(row, "Depth") or 0.0,
        azimuth=_optional(row, "Azimuth"),
        dip=_optional(row, "Dip"),
        sample_rate=_optional(row, "SampleRate"),
        sensor=stationxml.Equipment(description=model) if model else None,
        response=response,
        **_dates(row),
    )


def _span_channels(station: Any) -> None:
    """Give a station the epoch and the elevation of the ground that its channels imply."""
    starts, ends = [each.start_date for each in station], [each.end_date for each in station]
    station.start_date = min(starts) if all(each is not None for each in starts) else None
    station.end_date = max(ends) if all(each is not None for each in ends) else None
    # Where all depths have one elevation, this makes it the ground's, and the channels repeat it.
    top = min(station, key=lambda channel: abs(channel.depth))
    is_repeated = any(c.elevation == top.elevation and c.depth != top.depth for c in station)
    station.elevation = float(top.elevation) + (0.0 if is_repeated else float(top.depth))


def _settle_ground(network: Any) -> Iterator[Doubt]:
    """Take a buried site's elevation as the ground's, if the surface sites around have it too."""
    sites = [each for each in network if each.channels]
    surface = [each for each in sites if all(abs(c.depth) < _SURFACE_M for c in each)]
    for station in sites:
        top = min(station, key=lambda channel: abs(channel.depth))
        if top.depth < _BURIED_M or station.elevation == top.elevation:
            continue
        near = [s for s in surface if s.code != station.code and distance_km(station, s) < _NEAR_KM]
        near = sorted(near, key=partial(distance_km, station))[:3]
        if len(near) < 2 or any(abs(s.elevation - top.elevation) > top.depth / 4 for s in near):
            continue
        station.elevation = float(top.elevation)
        text = (
            f"it is {top.depth:g} m deep, but its elevation of {top.elevation:g} m is that of the "
            "surface sites around it; that is taken as the ground's, and not the sensor's"
        )
        for channel in station:
            with suppress(FormatError):  # The reader of sensors names a channel without an id.
                name = channel_id(network, station, channel)
                yield Doubt(name, *epoch_ns(channel), "elevation", text)


def _dates(row: Row) -> dict[str, Any]:
    dates = {}
    for key, column in [("start_date", "StartTime"), ("end_date", "EndTime")]:
        try:
            if row.text(column):
                dates[key] = obspy.UTCDateTime(ns=parse_time_ns(row.text(column), clamp=True))
        except ValueError:
            raise row.error(column, "a date and time such as 2021-03-04T05:00:00") from None
    return dates


def _required(row: Row, column: str) -> float:
    value = row.number(column)
    if wanted := wanted_instead(column, str(value)):
        raise row.error(column, wanted)
    return value


def _optional(row: Row, column: str) -> float | None:
    return _required(row, column) if row.text(column) else None
