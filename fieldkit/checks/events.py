"""A list of earthquakes and explosions whose places are known."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from obspy.geodetics import gps2dist_azimuth, kilometers2degrees

from station.errors import InputError
from station.formats.tables import Row, read_table
from station.metadata.geometry import Sensor
from station.times import parse_time_ns, seconds_to_ns

_DEEPEST_KM = 800


@dataclass(frozen=True, slots=True)
class KnownEvent:
    """The origin time and place of an event from the engineer's list."""

    time_ns: int
    latitude_deg: float
    longitude_deg: float
    depth_km: float = 0.0

    def p_wave_at(self, sensor: Sensor) -> tuple[int, float] | None:
        """Return the time and back-azimuth of a sensor's first P; None in the core's shadow."""
        places = self.latitude_deg, self.longitude_deg, sensor.latitude_deg, sensor.longitude_deg
        distance_m, _, backazimuth_deg = gps2dist_azimuth(*places)
        distance_deg = kilometers2degrees(distance_m / 1000)
        phases = _earth().get_travel_times(max(self.depth_km, 0), distance_deg, ["p", "P", "Pn"])
        if not phases:
            return None
        return self.time_ns + seconds_to_ns(phases[0].time), backazimuth_deg


def read_sources(path: Path) -> list[KnownEvent]:
    """Read a CSV table of events: time, latitude, longitude and, if known, depth_km."""
    sources = [known_event(row) for row in read_table(path, ["time", "latitude", "longitude"])]
    if not sources:
        raise InputError(f"{path}: lists no event under its heading")
    return sources


def known_event(row: Row) -> KnownEvent:
    """Read one row of a table of events."""
    try:
        time_ns = parse_time_ns(row.text("time"))
    except ValueError:
        time_ns = None
    if time_ns is None or ":" not in row.text("time"):
        raise row.error("time", "an origin time such as 2007-08-15T12:00:00.15Z")
    latitude_deg, longitude_deg = row.number("latitude"), row.number("longitude")
    depth_column = "depth_km" if "depth_km" in row.cells else "depth"
    depth_km = row.number(depth_column) if row.text(depth_column) else 0.0
    if abs(latitude_deg) > 90:
        raise row.error("latitude", "from -90 to 90")
    if not -180 <= longitude_deg <= 360:
        raise row.error("longitude", "from -180 to 360")
    if not -10 <= depth_km <= _DEEPEST_KM:
        raise row.error(depth_column, f"in km, down to {_DEEPEST_KM}")
    return KnownEvent(time_ns, latitude_deg, longitude_deg, depth_km)


@cache
def _earth() -> Any:
    from obspy.taup import TauPyModel  # It takes a second to load, and few runs need it.

    return TauPyModel("ak135")
