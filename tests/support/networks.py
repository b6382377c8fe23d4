"""The onsets that a source gives at single sites and arrays."""

import numpy as np

from seismology.earth.ellipticity import ellipticity_s
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG, Onset
from station.times import seconds_to_ns
from tests.support.event_builders import T0

LOP_NOR = 41.6, 88.7


def onset_at(place, source, phase="P", depth_km=0, late_s=0.0, snr=60.0, is_array=False):
    """As a single site's detector gives it, or a large array's."""
    origin, station = Points.at(*source), Points.of_one(place)
    path_deg = origin.towards(station)
    ray = travel_times(AK135).predict(NUMBERS[phase], path_deg[0], depth_km)
    travel_s = ray.time_s + ellipticity_s(np.array(NUMBERS[phase]), origin, depth_km, path_deg)
    time_ns = T0 + seconds_to_ns(float(travel_s) + late_s)
    if not is_array:
        return Onset(place, time_ns, "unknown", 0.2, snr=snr)
    direction = float(station.towards(origin)[1]), 6, float(ray.slowness_s_deg) / KM_PER_DEG, 0.008
    return Onset(place, time_ns, "P", 0.2, *direction, snr, bias_share=0.8)


def is_inside(origin, place):
    distance_deg, azimuth_deg = map(float, Points.of_one(origin).towards(Points.at(*place)))
    return origin.ellipse.holds(distance_deg * KM_PER_DEG, azimuth_deg)


def km_off(origin, place):
    return float(Points.of_one(origin).towards(Points.at(*place))[0]) * KM_PER_DEG
