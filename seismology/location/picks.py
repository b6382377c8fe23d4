"""Picks and stations from the files that people give to `locate`."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from seismology.earth.phases import standard_name
from seismology.events import KM_PER_DEG, Onset, Place
from station.errors import InputError
from station.formats.tables import Row, read_table
from station.times import parse_time_ns

if TYPE_CHECKING:
    from station.metadata.inventory import InventorySource

_MOST_COMPLAINTS = 20
_MISSING = {"", "-", "--", "na", "n/a", "nan", "null", "none", "#n/a"}
# Bulletins write these for a value that was not measured.
_MISSING_NUMBERS = {-1, -999}
_OPTIONAL = (
    "event", "time_error_s", "backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg",
    "slowness_error_s_deg", "slowness_s_km", "slowness_error_s_km",
)  # fmt: skip


def read_stations(path: "InventorySource") -> dict[str, Place]:
    """Read stations from CSV or StationXML, keyed by their codes in capitals."""
    if not isinstance(path, Path) or path.suffix.lower() == ".xml":
        from station.metadata.inventory import parse_stationxml  # ObsPy is slow to load.

        return {
            site.code.upper(): Place(
                site.code,
                float(site.latitude),
                float(site.longitude),
                float(site.elevation),
                net.code,
            )
            for net in parse_stationxml(path)
            for site in net
        }
    places: dict[str, Place] = {}
    for row in read_table(path, ["station", "latitude", "longitude"]):
        place = _place(row)
        known = places.setdefault(place.name.upper(), place)
        if (known.latitude_deg, known.longitude_deg) != (place.latitude_deg, place.longitude_deg):
            raise InputError(f"{row.place}: {place.name} is listed earlier at another place")
    return places


def read_picks(path: Path, stations: Mapping[str, Place]) -> dict[str, list[Onset]]:
    """Read a CSV file of picks, grouped by event in the file's order.

    Without a column `event`, they all belong to one event.
    """
    rows = read_table(path, ["station", "phase", "time"])
    if not rows:
        raise InputError(f"{path}: has a heading line, but no picks")
    _check_headings(path, rows[0])
    return onsets_by_event(rows, stations)


def onsets_by_event(rows: Sequence[Row], stations: Mapping[str, Place]) -> dict[str, list[Onset]]:
    """Turn the rows of a table of picks into onsets. All faulty rows are named in one error."""
    has_names = any(row.text("event") for row in rows)
    events: dict[str, dict[Onset, None]] = {}
    complaints = []
    for row in rows:
        try:
            if has_names and not row.text("event"):
                raise row.error("event", "the event's name, as on the other lines")
            # A line that is there twice is one pick.
            events.setdefault(row.text("event") or "1", {})[_onset(row, stations)] = None
        except InputError as error:
            complaints.append(str(error))
    if complaints:
        more = len(complaints) - _MOST_COMPLAINTS
        rest = [f"and {more} more lines"] * (more > 0)
        raise InputError("\n".join(complaints[:_MOST_COMPLAINTS] + rest))
    return {name: list(onsets) for name, onsets in events.items()}


def _check_headings(path: Path, row: Row) -> None:
    """Refuse a misspelt heading, since a column that is silently ignored would move the event."""
    absent = [name for name in _OPTIONAL if name not in row.cells]
    for name in row.cells.keys() - _OPTIONAL:
        if meant := difflib.get_close_matches(name, absent, n=1, cutoff=0.76):
            raise InputError(f"{path}: a column is named {name}; if it is {meant[0]}, name it so")


def _place(row: Row) -> Place:
    latitude_deg, longitude_deg = row.number("latitude"), row.number("longitude")
    if not row.text("station"):
        raise row.error("station", "the station's code")
    if abs(latitude_deg) > 90:
        raise row.error("latitude", "from -90 to 90 degrees")
    if not -180 <= longitude_deg <= 360:
        raise row.error("longitude", "from -180 to 360 degrees")
    elevation_m = 0.0 if row.text("elevation_m").lower() in _MISSING else row.number("elevation_m")
    if abs(elevation_m) > 12_000:
        raise row.error("elevation_m", "in metres from sea level")
    return Place(row.text("station"), latitude_deg, longitude_deg, elevation_m, row.text("network"))


def _onset(row: Row, stations: Mapping[str, Place]) -> Onset:
    if (station := stations.get(row.text("station").upper())) is None:
        raise row.error("station", "one that the file of stations lists")
    if standard_name(row.text("phase")) is None:
        raise row.error("phase", "a name such as P, Pn, Pg, S, Sn, Lg or PKP, or Px or Sx")
    usual = Onset(station, _time_ns(row), row.text("phase"))
    return Onset(
        station,
        usual.time_ns,
        usual.phase,
        _optional(row, "time_error_s", 600) or usual.time_error_s,
        _backazimuth_deg(row),
        _optional(row, "backazimuth_error_deg", 360) or usual.backazimuth_error_deg,
        _slowness_s_km(row, "slowness") or None,
        _slowness_s_km(row, "slowness_error") or usual.slowness_error_s_km,
    )


def _time_ns(row: Row) -> int:
    """Read a pick's time. One without seconds is refused: a spreadsheet has likely lost them."""
    try:
        return parse_time_ns(row.text("time"), with_seconds=True)
    except ValueError:
        raise row.error("time", "a date and time in UTC, as in 2010-05-20T20:03:09.48Z") from None


def _backazimuth_deg(row: Row) -> float | None:
    value = _optional(row, "backazimuth_deg", 360, least=-180)
    return None if value is None else value % 360


def _slowness_s_km(row: Row, column: str) -> float | None:
    per_deg = _optional(row, f"{column}_s_deg", KM_PER_DEG)
    return _optional(row, f"{column}_s_km", 1) if per_deg is None else per_deg / KM_PER_DEG


def _optional(row: Row, column: str, most: float, least: float = 0) -> float | None:
    if row.text(column).lower() in _MISSING or (value := row.number(column)) in _MISSING_NUMBERS:
        return None
    if not least <= value <= most:
        raise row.error(column, f"from {least:g} to {most:g}, or empty")
    return value
