"""Widening an event's errors where its onsets can be read in another way, nearly as well."""

import math
from collections.abc import Sequence
from dataclasses import replace

from seismology.earth.sphere import path_deg
from seismology.events import KM_PER_DEG, Origin
from seismology.location.errors import along, error_ellipse, spread_of
from station.times import SECOND_NS

# A 90 % ellipse may leave out a reading with less than this share of the odds.
_LEAST_SHARE = 0.1


def allowing_for(origin: Origin, rivals: Sequence[tuple[Origin, float]]) -> Origin:
    """Return an origin whose errors also cover the likely rivals that lie outside its ellipse.

    Each rival comes with its odds against `origin`. An S that may be Sn or Lg makes such a rival.
    """
    total = 1 + sum(odds for _, odds in rivals)
    own = spread_km2 = spread_of(origin.ellipse)
    variance_s2 = origin.time_error_s**2
    for rival, odds in rivals:
        distance_deg, azimuth_deg = path_deg(origin, rival)
        distance_km, share = distance_deg * KM_PER_DEG, odds / total
        if share < _LEAST_SHARE or origin.ellipse.holds(distance_km, azimuth_deg):
            continue
        apart_km2 = along(azimuth_deg) * distance_km**2
        spread_km2 = spread_km2 + share * (apart_km2 + spread_of(rival.ellipse))
        variance_s2 += share * ((rival.time_ns - origin.time_ns) / SECOND_NS) ** 2
    if spread_km2 is own:
        return origin
    ellipse = error_ellipse(spread_km2)
    return replace(origin, ellipse=ellipse, time_error_s=round(math.sqrt(variance_s2), 2))
