"""Events that one station can place by a rule of its own, with no other to confirm them."""

import numpy as np

from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Onset
from seismology.location import NotLocatableError, Solution, refine
from station.times import SECOND_NS, seconds_to_ns

_FASTEST_PN_S_KM = 0.118
# Under half of the whole range of teleseismic slownesses.
_LARGEST_ERROR_S_KM = 0.025


def from_slowness(p: Onset, times: TravelTimes, depth_km: float) -> Solution | None:
    """Locate a lone P by its slowness, or return None.

    The P must be clearly teleseismic, on an array that is wide enough to tell its distance.
    """
    slowness_s_km = p.direction[1]
    if slowness_s_km is None or slowness_s_km + 1.5 * p.slowness_error_s_km > _FASTEST_PN_S_KM:
        return None
    if p.slowness_error_s_km > _LARGEST_ERROR_S_KM:
        return None
    rings_deg = np.arange(20.0, 97)
    predicted = times.predict(NUMBERS["P"], rings_deg, depth_km)
    ring = abs(predicted.slowness_s_deg - slowness_s_km * KM_PER_DEG).argmin()
    return _solve([p], rings_deg[ring], predicted.time_s[ring], times, depth_km)


def from_pair(p: Onset, s: Onset, times: TravelTimes, depth_km: float) -> Solution | None:
    """Locate an event from one station's back-azimuth and S-P time, or return None."""
    rings_deg = np.geomspace(0.05, 15, 100)
    p_s, s_s = times.predict([[NUMBERS["P"]], [NUMBERS[s.phase]]], rings_deg, depth_km).time_s
    ring = abs(s_s - p_s - (s.time_ns - p.time_ns) / SECOND_NS).argmin()
    return _solve([p, s], rings_deg[ring], p_s[ring], times, depth_km)


def _solve(
    onsets: list[Onset], distance_deg: float, travel_s: float, times: TravelTimes, depth_km: float
) -> Solution | None:
    p = onsets[0]
    place = Points.of_one(p.station).moved(distance_deg, p.direction[0] or 0)
    start = place, p.time_ns - seconds_to_ns(travel_s), depth_km
    try:
        return refine(onsets, [each.phase for each in onsets], times, start)
    except NotLocatableError:
        return None
