"""Where an array's sensors stand and how they point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from station.channels import ChannelId

EARTH_RADIUS_KM = 6371.0
SAME_PLACE_KM = 0.1
"""Two entries this close together are one place, surveyed twice."""
_WGS84_RADIUS_KM = 6378.137
_WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3


@dataclass(frozen=True, slots=True)
class Sensor:
    """One channel's metadata during one epoch. Dip is down from the horizontal, as in SEED."""

    channel: ChannelId
    latitude_deg: float
    longitude_deg: float
    elevation_m: float
    rate_hz: Fraction
    azimuth_deg: float = 0.0
    dip_deg: float = -90.0
    nm_per_count: float | None = None
    """Ground displacement per count at 1 Hz, where the metadata give it."""
    start_ns: int | None = None
    end_ns: int | None = None
    azimuth_is_listed: bool = True
    """False where the metadata give none, and it is taken from the channel's code."""
    depth_m: float = 0.0
    """How far below the ground the sensor is. `elevation_m` is the sensor's own."""

    @property
    def is_vertical(self) -> bool:
        """Whether the sensor points within 10 degrees of straight up or down."""
        return abs(self.dip_deg) > 80

    @property
    def normal(self) -> tuple[float, float, float]:
        """The unit vector that points up at the sensor, in axes that are fixed to the Earth."""
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        across = math.cos(latitude)
        return across * math.cos(longitude), across * math.sin(longitude), math.sin(latitude)

    @property
    def axis(self) -> tuple[float, float, float]:
        """The north, east and up parts of the direction that gives positive counts."""
        azimuth, dip = math.radians(self.azimuth_deg), math.radians(self.dip_deg)
        return math.cos(dip) * math.cos(azimuth), math.cos(dip) * math.sin(azimuth), -math.sin(dip)

    @property
    def span_ns(self) -> tuple[float, float]:
        """The epoch's start and end, which are infinite where it is open."""
        start_ns = -math.inf if self.start_ns is None else self.start_ns
        return start_ns, math.inf if self.end_ns is None else self.end_ns

    def is_active(self, time_ns: int) -> bool:
        """Tell whether a time lies in this epoch."""
        started = self.start_ns is None or self.start_ns <= time_ns
        return started and (self.end_ns is None or time_ns < self.end_ns)


def place_of(channel: ChannelId, time_ns: int, sensors: Sequence[Sensor]) -> Sensor | None:
    """Find a sensor that stood where a channel did at a time, or None if that is ambiguous.

    The channel itself need not be listed, if its site is.
    """
    found = [sensor for sensor in sensors if sensor.channel.site == channel.site]
    found = [each for each in found if each.channel.network == channel.network] or found
    found = [each for each in found if each.is_active(time_ns)] or found
    found = [each for each in found if each.channel.location == channel.location] or found
    found = [each for each in found if each.channel.channel == channel.channel] or found
    apart_km = (EARTH_RADIUS_KM * math.dist(each.normal, found[0].normal) for each in found)
    return found[0] if found and max(apart_km) <= SAME_PLACE_KM else None


def offsets_km(sensors: Sequence[Sensor]) -> NDArray[np.float64]:
    """Return each sensor's east, north and up from the centre of them all, one to a row.

    The result is right at the poles and across the date line too.
    """
    normals = np.array([sensor.normal for sensor in sensors])
    radius_km = _WGS84_RADIUS_KM / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * normals[:, 2] ** 2)
    points_km = normals * radius_km[:, None] * [1, 1, 1 - _WGS84_ECCENTRICITY_SQUARED]
    points_km -= points_km.mean(axis=0)

    up = normals.mean(axis=0)
    up /= np.linalg.norm(up)
    meridian = math.atan2(up[1], up[0])
    east = np.array([-math.sin(meridian), math.cos(meridian), 0.0])
    heights_km = np.array([sensor.elevation_m for sensor in sensors]) / 1000
    return np.column_stack(
        [points_km @ east, points_km @ np.cross(up, east), heights_km - heights_km.mean()]
    )


def aperture_km(sensors: Sequence[Sensor]) -> float:
    """Return the greatest horizontal distance between two sensors."""
    plane_km = offsets_km(sensors)[:, :2]
    return float(np.linalg.norm(plane_km[:, None] - plane_km, axis=2).max())
