"""Great circles, with vectors, so that the poles and the date line are nothing special.

Latitudes are geographic outside this module and geocentric inside, as travel-time tables assume.
Angles are in degrees. Everything broadcasts.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seismology.events import Origin, Place
from seismology.numerics import Floats

_AXES_RATIO_SQUARED = (1 - 1 / 298.257223563) ** 2
_Angle = TypeVar("_Angle", float, Floats)


class Points(NamedTuple):
    """Places, each as its three unit vectors. At a pole, north is along its meridian."""

    up: Floats
    east: Floats
    north: Floats

    @classmethod
    def at(cls, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> "Points":
        """Make points from geographic latitudes and longitudes."""
        geographic = np.radians(latitude_deg)
        latitude = np.arctan2(_AXES_RATIO_SQUARED * np.sin(geographic), np.cos(geographic))
        return cls._from_angles(latitude, np.radians(longitude_deg))

    @classmethod
    def of(cls, places: Sequence[Place]) -> "Points":
        """Make an array of points, one for each place."""
        return cls.at([p.latitude_deg for p in places], [p.longitude_deg for p in places])

    @classmethod
    def of_one(cls, place: Place | Origin) -> "Points":
        """Make a single point from a station's place or an epicentre."""
        return cls.at(place.latitude_deg, place.longitude_deg)

    @classmethod
    def under(cls, up: Floats) -> "Points":
        """Make the points at which vectors from the Earth's centre meet the surface."""
        x, y, z = up[..., 0], up[..., 1], up[..., 2]
        return cls._from_angles(np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))

    @classmethod
    def _from_angles(cls, latitude: Floats, longitude: Floats) -> "Points":
        sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
        sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
        axes = np.zeros((3, *np.shape(latitude), 3))
        up, east, north = axes
        up[..., 0], up[..., 1], up[..., 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
        east[..., 0], east[..., 1] = -sin_lon, cos_lon
        north[..., 0], north[..., 1] = -sin_lat * cos_lon, -sin_lat * sin_lon
        north[..., 2] = cos_lat
        return cls(up, east, north)

    def pick(self, index: int | NDArray[np.intp] | tuple[slice | None, ...]) -> "Points":
        """Select or reshape the points with a NumPy index."""
        return Points(self.up[index], self.east[index], self.north[index])

    def coordinates(self) -> tuple[float, float]:
        """Return the geographic latitude and longitude of a single point."""
        x, y, z = self.up
        latitude = np.arctan2(z, _AXES_RATIO_SQUARED * np.hypot(x, y))
        return float(np.degrees(latitude)), float(np.degrees(np.arctan2(y, x)))

    def towards(self, others: "Points") -> tuple[Floats, Floats]:
        """Return the distance and the azimuth from these points to the others."""
        up, east, north = (np.vecdot(axis, others.up) for axis in self)
        distance = np.arctan2(np.sqrt(east**2 + north**2), up)
        return np.degrees(distance), np.degrees(np.arctan2(east, north)) % 360

    def moved(self, distance_deg: ArrayLike, azimuth_deg: ArrayLike) -> "Points":
        """Return the points that lie at a distance and an azimuth from these."""
        distance, azimuth = (np.radians(each)[..., None] for each in (distance_deg, azimuth_deg))
        heading = np.sin(azimuth) * self.east + np.cos(azimuth) * self.north
        return Points.under(np.cos(distance) * self.up + np.sin(distance) * heading)


def path_deg(one: Place | Origin, other: Place | Origin) -> tuple[float, float]:
    """Return the distance and the azimuth from one place to another."""
    distance_deg, azimuth_deg = Points.of_one(one).towards(Points.of_one(other))
    return float(distance_deg), float(azimuth_deg)


def wrap_deg(angle_deg: _Angle) -> _Angle:
    """Wrap an angle into the range from -180 to 180."""
    return (angle_deg + 180) % 360 - 180


def ring_test(
    latitude_deg: float, longitude_deg: float, nearest_deg: float, farthest_deg: float
) -> Callable[[float, float], bool]:
    """Return a test of whether a latitude and longitude lie between two distances from a place.

    For one place at a time it is some ten times as quick as `Points`.
    """
    x, y, z = Points.at(latitude_deg, longitude_deg).up.tolist()
    most = math.cos(math.radians(nearest_deg)) if nearest_deg > 0 else 2
    least = math.cos(math.radians(farthest_deg)) - 1e-15 if farthest_deg < 180 else -2

    def holds(north_deg: float, east_deg: float) -> bool:
        north = math.atan(_AXES_RATIO_SQUARED * math.tan(math.radians(north_deg)))
        east = math.radians(east_deg)
        cosine = math.cos(north) * (x * math.cos(east) + y * math.sin(east)) + z * math.sin(north)
        return bool(least <= cosine <= most)

    return holds
