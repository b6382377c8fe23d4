"""Where a channel's sensor stands, from its own entry, its station's and its neighbours'."""

import math
from dataclasses import dataclass, field
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.metadata.geometry import EARTH_RADIUS_KM, SAME_PLACE_KM

_SAME_SITE_KM = 1.0
_NEIGHBOURS_KM = 120.0
_CLOSE_KM = 10.0
_BURIED_M = 50.0
_LOWEST_M, _HIGHEST_M, _DEEPEST_M = -11_000, 8_850, 13_000
_NINES = {9_999, 99_999}
_MINUS_NINES = {-999, -999.9, -999.99}
_SUSPECT_M = {0, 1, -1, -9, -99, -99.9, -99.99, 999}
"""Elevations that may be real, or may stand for "unknown"."""


@dataclass
class SitePosition:
    """The place of a sensor or a station."""

    latitude_deg: float
    longitude_deg: float
    elevation_m: float
    depth_m: float = 0.0
    faults: list[tuple[str, str]] = field(default_factory=list)
    """The kind and the text of each contradiction."""


def is_no_elevation(elevation_m: float) -> bool:
    """Tell whether no place on Earth has an elevation, or it is a row of nines for "unknown"."""
    return not _LOWEST_M <= elevation_m <= _HIGHEST_M or int(abs(elevation_m)) in _NINES


def distance_km(one: Any, other: Any) -> float:
    """Return the straight distance between two of ObsPy's stations or channels."""
    return math.dist(_point_km(one), _point_km(other))


class Surroundings:
    """The stations of a document, against which the place of each one is judged."""

    def __init__(self, stations: list[Any]) -> None:
        self._stations = stations
        self._codes = np.array([station.code for station in stations])
        self._points_km = np.array([_point_km(station) for station in stations])
        self._around: dict[tuple[str, float, float], list[tuple[Any, float]]] = {}

    def of_station(self, station: Any, working: list[Any]) -> SitePosition:
        """Return the place of the ground at a station, given the channels that are at work."""
        chosen, fault = station, None
        if working and all(distance_km(station, each) > _SAME_SITE_KM for each in working):
            chosen, fault = self._choose(station, working[0])
        position = self._on_map(station, chosen if fault else station)
        position.faults += [("place", fault)] if fault else []
        position.elevation_m = float(station.elevation)
        if self._is_placeholder(station, position.elevation_m):
            self._estimate_elevation(position, station, position.elevation_m)
        return position

    def of_channel(self, station: Any, channel: Any) -> SitePosition:
        """Return the place of a channel's sensor, which may be below the ground."""
        chosen, fault = self._choose(station, channel)
        position = self._on_map(station, chosen)
        position.faults += [("place", fault)] if fault else []
        own_m, ground_m = float(channel.elevation), float(station.elevation)
        depth_m = float(channel.depth)
        if _is_no_depth(depth_m) or (depth_m == 999 and own_m == ground_m):
            text = f"a depth of {depth_m:g} m stands for unknown or cannot be true; 0 m is used"
            position.faults.append(("depth", text))
            depth_m = 0.0
        position.elevation_m, position.depth_m = own_m, depth_m
        has_ground = not self._is_placeholder(station, ground_m)
        is_explained = has_ground and abs(own_m + depth_m - ground_m) < 50
        if not is_explained and self._is_placeholder(station, own_m, ground_m):
            self._estimate_elevation(position, station, own_m)
            position.elevation_m -= depth_m
        elif own_m == ground_m or (
            distance_km(station, chosen) <= _SAME_SITE_KM
            and abs(own_m - ground_m) < abs(own_m + depth_m - ground_m)
            and abs(own_m - ground_m) < abs(depth_m) / 2
        ):
            # By the schema the elevation is the sensor's, but this one repeats the ground's.
            position.elevation_m -= depth_m
        return position

    def _on_map(self, station: Any, entry: Any) -> SitePosition:
        position = SitePosition(
            float(entry.latitude), float(entry.longitude), float(entry.elevation)
        )
        if _is_at_zero(entry) and not any(
            not _is_at_zero(other) for other, _ in self._neighbours(station, entry)
        ):
            text = "latitude 0 and longitude 0 stand for unknown, so no direction or distance holds"
            position.faults.append(("place", text))
        elif slip := self._slip(station, entry):
            text = f"it is far from all other sites, and would be among them with {slip}"
            position.faults.append(("place", f"{text}; the place is kept, and may be wrong"))
        return position

    def _slip(self, station: Any, entry: Any) -> str | None:
        """Name the slip of typing that would explain why a site stands alone, if one would."""
        if self._neighbours(station, entry):
            return None
        north, east = float(entry.latitude), float(entry.longitude)
        for slip, latitude, longitude in [
            ("the other sign of latitude", -north, east),
            ("the other sign of longitude", north, -east),
            ("the other signs of latitude and longitude", -north, -east),
            ("latitude and longitude exchanged", east, north),
        ]:
            meant = SimpleNamespace(latitude=latitude, longitude=longitude)
            if sum(km < _CLOSE_KM for _, km in self._neighbours(station, meant)) >= 2:
                return slip
        return None

    def _same_site_km(self, station: Any) -> float:
        """Return how far a channel may be from its station: a tenth of a small array's size."""
        close_km = [km for _, km in self._neighbours(station, station) if km < _CLOSE_KM]
        return max(close_km[-1] / 10, SAME_PLACE_KM) if len(close_km) >= 2 else _SAME_SITE_KM

    def _choose(self, station: Any, channel: Any) -> tuple[Any, str | None]:
        """Choose between the channel's coordinates and the station's, and say if they differ."""
        apart_km, limit_km = distance_km(station, channel), self._same_site_km(station)
        if apart_km <= limit_km or (apart_km < _NEIGHBOURS_KM and _is_array(station)):
            return channel, None
        text = f"the channel is listed {apart_km:,.1f} km from its station"
        own_km, stations_km = (self._distances_km(station, e).min() for e in (channel, station))
        has_partner_at_station = any(
            (other.location_code, other.code[:-1]) == (channel.location_code, channel.code[:-1])
            and other.start_date == channel.start_date
            and distance_km(station, other) <= limit_km
            for other in station
        )
        is_stray = _is_at_zero(channel) or own_km > max(10 * stations_km, 10.0)
        if not _is_at_zero(station) and (
            _is_at_zero(channel) or has_partner_at_station or is_stray
        ):
            return station, f"{text}; the station's place is used, which fits the other entries"
        return channel, f"{text}; the channel's place is used, and may be wrong"

    def _distances_km(self, station: Any, entry: Any) -> NDArray[np.float64]:
        """Return the distance from an entry to each station, which is infinite for its own."""
        distances_km = np.linalg.norm(self._points_km - _point_km(entry), axis=1)
        return np.where(self._codes == station.code, np.inf, distances_km)

    def _neighbours(self, station: Any, entry: Any) -> list[tuple[Any, float]]:
        """Return the other sites around an entry with their distances, the nearest first."""
        key = station.code, float(entry.latitude), float(entry.longitude)
        if key not in self._around:
            distances_km = self._distances_km(station, entry)
            near = np.flatnonzero(distances_km < _NEIGHBOURS_KM)
            sites: dict[str, tuple[Any, float]] = {}
            for index in near[distances_km[near].argsort()]:
                other = self._stations[index]
                sites.setdefault(other.code, (other, float(distances_km[index])))
            self._around[key] = list(sites.values())
        return self._around[key]

    def _known_heights(self, station: Any) -> list[tuple[float, float]]:
        """Return the elevation and the distance of the three nearest stations with a sure one."""
        found = ((float(other.elevation), km) for other, km in self._neighbours(station, station))
        doubtful = _SUSPECT_M | _MINUS_NINES
        sure = ((m, km) for m, km in found if not (is_no_elevation(m) or m in doubtful))
        return list(islice(sure, 3))

    def _is_placeholder(self, station: Any, elevation_m: float, ground_m: float = math.nan) -> bool:
        if elevation_m in _MINUS_NINES:
            return not any(height_m < -200 for height_m, _ in self._known_heights(station))
        if elevation_m not in _SUSPECT_M:
            is_stations = elevation_m == float(station.elevation)
            return is_no_elevation(elevation_m) or (is_stations and self._is_too_steep(station))
        if abs(elevation_m - ground_m) > 200 and not self._is_placeholder(station, ground_m):
            return True
        # What stands for unknown at one site of an array does so at the others.
        close = [other for other, km in self._neighbours(station, station)[:12] if km < _CLOSE_KM]
        alike = [other for other in close if float(other.elevation) == elevation_m]
        return any(self._stands_out(each, elevation_m) for each in (station, *alike))

    def _stands_out(self, station: Any, elevation_m: float) -> bool:
        """Tell whether an elevation that may stand for unknown does not fit the ground around."""
        if len(around := self._known_heights(station)) < 2:
            return False
        relief_m = max(around)[0] - min(around)[0]
        return all(
            abs(elevation_m - m) > min(200 + 1000 * km, 50 + 100 * km + 3 * relief_m)
            for m, km in around[:2]
        )

    def _is_too_steep(self, station: Any) -> bool:
        """Tell whether the ground would slope by more than 45 degrees to all the nearest sites."""
        around, own_m = self._known_heights(station), float(station.elevation)
        if len(around) < 2 or any(abs(own_m - m) <= 200 + 1000 * km for m, km in around):
            return False
        # A station in a mine or a borehole may be listed at its sensor's elevation.
        sites = station, *(other for other, _ in self._neighbours(station, station)[:3])
        return not any(c.depth > _BURIED_M for s in sites for c in getattr(s, "channels", ()))

    def _estimate_elevation(self, position: SitePosition, station: Any, listed_m: float) -> None:
        if not self._is_placeholder(station, float(station.elevation)):
            position.elevation_m, source = float(station.elevation), "the station's"
        elif around := self._known_heights(station):
            position.elevation_m = float(np.median([height_m for height_m, _ in around]))
            source = "that of the nearest sites"
        else:
            position.elevation_m, source = 0.0, "sea level"
        text = f"an elevation of {listed_m:g} m stands for unknown or cannot be true"
        position.faults.append(
            ("elevation", f"{text}; {source}, {position.elevation_m:g} m, is used")
        )


def _point_km(entry: Any) -> tuple[float, float, float]:
    latitude, longitude = math.radians(entry.latitude), math.radians(entry.longitude)
    across_km, up_km = EARTH_RADIUS_KM * math.cos(latitude), EARTH_RADIUS_KM * math.sin(latitude)
    return across_km * math.cos(longitude), across_km * math.sin(longitude), up_km


def _is_at_zero(entry: Any) -> bool:
    return float(entry.latitude) == float(entry.longitude) == 0


def _is_no_depth(depth_m: float) -> bool:
    return not -900 < depth_m < _DEEPEST_M or int(depth_m) in _NINES


def _is_array(station: Any) -> bool:
    """Tell whether a station is a whole array, with a location code for each of its sites."""
    places = {each.location_code: (float(each.latitude), float(each.longitude)) for each in station}
    return len(set(places.values())) >= 3
