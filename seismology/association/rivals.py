"""Widening an event's errors where its onsets can be read in another way, nearly as well."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seismology.earth.sphere import Points
from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Ellipse, Origin
from seismology.location.locator import error_ellipse
from seismology.numerics import Floats
from station.times import SECOND_NS

# A 90 % ellipse may leave out a reading with less than this share of the odds.
_LEAST_SHARE = 0.1


def allowing_for(origin: Origin, rivals: Sequence[tuple[Origin, float]]) -> Origin:
    """Return an origin whose errors also cover the likely rivals that lie outside its ellipse.

    Each rival comes with its odds against `origin`. An S that may be Sn or Lg makes such a rival.
    """
    total = 1 + sum(odds for _, odds in rivals)
    own = spread_km2 = _spread_km2(origin.ellipse)
    variance_s2 = origin.time_error_s**2
    for rival, odds in rivals:
        distance_deg, azimuth_deg = map(float, Points.of_one(origin).towards(Points.of_one(rival)))
        distance_km, share = distance_deg * KM_PER_DEG, odds / total
        if share < _LEAST_SHARE or origin.ellipse.holds(distance_km, azimuth_deg):
            continue
        apart_km2 = _along(azimuth_deg) * distance_km**2
        spread_km2 = spread_km2 + share * (apart_km2 + _spread_km2(rival.ellipse))
        variance_s2 += share * ((rival.time_ns - origin.time_ns) / SECOND_NS) ** 2
    if spread_km2 is own:
        return origin
    ellipse = error_ellipse(spread_km2)
    return replace(origin, ellipse=ellipse, time_error_s=round(math.sqrt(variance_s2), 2))


def _along(azimuth_deg: float) -> Floats:
    """Return the covariance, east and north, of a unit spread along an azimuth."""
    way = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    return np.outer(way, way)


def _spread_km2(ellipse: Ellipse) -> Floats:
    major = _along(ellipse.strike_deg) * ellipse.major_km**2
    minor = _along(ellipse.strike_deg + 90) * ellipse.minor_km**2
    return np.asarray((major + minor) / ELLIPSE_SCALE**2)
