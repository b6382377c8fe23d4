"""The trial sources of one P onset, the seed: a fan along its direction, or else a disc."""

import math
from functools import lru_cache

import numpy as np

from seismology.association.evidence import (
    ROOT_TAU,
    Nodes,
    OnsetPool,
    expected,
    sources_per_km2_s,
)
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes, slowness_error_s_deg
from seismology.events import KM_PER_DEG
from seismology.numerics import Floats

_RINGS_DEG = np.r_[np.geomspace(0.04, 20, 64)[:-1], 20:180:2.5]
_RING_WIDTHS_DEG = np.gradient(_RINGS_DEG)
_SPOKES = np.linspace(-3, 3, 13)
_ALL_AROUND_DEG, _WIDEST_FAN_DEG = np.arange(0, 360, 15.0), 45
_P_PHASES = 4
# The spread of a point that may lie anywhere in a cell, as a share of the cell's width.
_SPREAD = 0.35
_SEED_DEVIATION = 3.0


def trial_sources(
    pool: OnsetPool, times: TravelTimes, depth_km: float, farthest_deg: float
) -> tuple[Nodes, Floats, Floats]:
    """Return the trial sources, the log of how many to expect in each, and their distances."""
    seed = pool.onsets[0]
    travel_s, slownesses = _p_waves(times, depth_km)
    fits = np.isfinite(travel_s)
    fits[:, farthest_deg <= _RINGS_DEG] = False
    backazimuth_deg, slowness_s_km = seed.direction
    if slowness_s_km is not None:
        misfit_s_km = abs(slownesses / KM_PER_DEG - slowness_s_km)
        scatter_s_km = slowness_error_s_deg(NUMBERS["P"], _RINGS_DEG) / KM_PER_DEG
        fits &= misfit_s_km < _SEED_DEVIATION * np.hypot(seed.slowness_error_s_km, scatter_s_km)
    fan_deg = _ALL_AROUND_DEG
    if backazimuth_deg is not None and seed.backazimuth_error_deg < _WIDEST_FAN_DEG:
        fan_deg = backazimuth_deg + math.hypot(seed.backazimuth_error_deg, 2) * _SPOKES
    phase, ring = (np.repeat(each, len(fan_deg)) for each in np.nonzero(fits))
    spokes_deg = np.resize(fan_deg, len(ring))
    station = Points.of_one(seed.station)
    places = station.moved(_RINGS_DEG[ring], spokes_deg)
    along_deg = _RING_WIDTHS_DEG[ring]
    across_deg = (fan_deg[1] - fan_deg[0]) * np.sin(np.radians(_RINGS_DEG[ring]))
    azimuths_deg = places.towards(station)[1]
    cells = _SPREAD * along_deg, _SPREAD * across_deg, azimuths_deg, slownesses[phase, ring]
    window_s = ROOT_TAU * times.error_s(NUMBERS["P"], travel_s[phase, ring])
    density = sources_per_km2_s(_RINGS_DEG[ring] * KM_PER_DEG)
    chances = np.log(density * along_deg * across_deg * KM_PER_DEG**2 * window_s)
    nodes = Nodes(places, -travel_s[phase, ring] - seed.time_term_s("P"), depth_km, cells)
    return nodes, chances, _RINGS_DEG[ring]


@lru_cache(16)
def _p_waves(times: TravelTimes, depth_km: float) -> tuple[Floats, Floats]:
    travel_s, slownesses = expected(times, _RINGS_DEG, depth_km)
    return travel_s[:_P_PHASES], slownesses[:_P_PHASES]
