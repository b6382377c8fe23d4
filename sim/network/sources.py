"""What a source sends to an array.

Nothing here is shared with the locator that it tests. Distances are on the ellipsoid, regional
times are those of flat Fennoscandian layers, and the others are traced through ak135 by TauP.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import fmean
from typing import Any

from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

from sim.waves import Train
from station.metadata.geometry import Sensor
from station.times import seconds_to_ns

_KM_PER_DEG = 111.195
_REGIONAL_KM, _PG_KM, _LG_KM = 1900, 700, 1400
_THICKNESSES_KM = (16, 24)
_P_KM_S, _S_KM_S = (6.2, 6.7, 8.15), (3.58, 3.868, 4.705)
# On a round Earth the way along the Moho is this much shorter than at the surface.
_MOHO_SHORTCUT = 1 - 40 / 6371
# The amplitudes of regional phases, as shares of that which gives ML.
_SHARES = {"Pn": 0.2, "Pg": 0.3, "Sn": 0.4, "Lg": 1.0}
_USUAL_Q = 3.65
# The first seconds of P show no more than this, however great the earthquake grows.
_SATURATED_MB = 6.3
_FIRST_BREAK_S, _RUPTURE_S = 5.0, 70.0
_RAYLEIGH_KM_S = 3.6


@dataclass(frozen=True, slots=True)
class SimulatedSource:
    """An earthquake's origin and magnitude."""

    time_ns: int
    latitude_deg: float
    longitude_deg: float
    depth_km: float
    """For a regional source, it must lie within the upper crust."""
    magnitude: float


@dataclass(frozen=True, slots=True)
class Ray:
    """One body-wave phase as it reaches an array."""

    phase: str
    travel_s: float
    backazimuth_deg: float
    slowness_s_km: float
    distance_km: float
    amplitude_nm: float

    @property
    def is_p(self) -> bool:
        """Whether it is a compressional phase."""
        return self.phase[0] == "P"


_ak135: Any = cache(lambda: TauPyModel("ak135"))


def rays(source: SimulatedSource, sensors: Sequence[Sensor]) -> list[Ray]:
    """Return the body waves of a source at the centre of an array, first to last."""
    sites = {(sensor.latitude_deg, sensor.longitude_deg) for sensor in sensors}
    centre = [fmean(each) for each in zip(*sites, strict=True)]
    metres, _, backazimuth_deg = gps2dist_azimuth(
        source.latitude_deg, source.longitude_deg, *centre
    )
    distance_km = metres / 1000
    if distance_km > _REGIONAL_KM:
        found = _ak135().get_travel_times(source.depth_km, distance_km / _KM_PER_DEG, ["P"])
        amplitude_nm = 10 ** (min(source.magnitude, _SATURATED_MB) - _USUAL_Q)
        first = [(each.time, each.ray_param_sec_degree / _KM_PER_DEG) for each in found[:1]]
        return [
            Ray("P", travel_s, backazimuth_deg, slowness, distance_km, amplitude_nm)
            for travel_s, slowness in first
        ]
    way_km = math.hypot(distance_km, source.depth_km)
    size_nm = 10 ** (source.magnitude - 1.11 * math.log10(way_km) - 0.00189 * way_km + 2.09)
    made = []
    for speeds, mantle, crust, farthest_km in [
        (_P_KM_S, "Pn", "Pg", _PG_KM),
        (_S_KM_S, "Sn", "Lg", _LG_KM),
    ]:
        slowness_s_km = _MOHO_SHORTCUT / speeds[2]
        legs_km = 2 * _THICKNESSES_KM[0] - source.depth_km, 2 * _THICKNESSES_KM[1]
        head_s = distance_km * slowness_s_km + sum(
            leg_km * math.sqrt(speed**-2 - speeds[2] ** -2)
            for leg_km, speed in zip(legs_km, speeds, strict=False)
        )
        paths = [(mantle, head_s, slowness_s_km)] * (head_s < way_km / speeds[0])
        if distance_km < farthest_km:
            paths.append((crust, way_km / speeds[0], distance_km / way_km / speeds[0]))
        made += [
            Ray(name, travel_s, backazimuth_deg, slowness, distance_km, size_nm * _SHARES[name])
            for name, travel_s, slowness in paths
        ]
    return made


def trains(source: SimulatedSource, sensors: Sequence[Sensor]) -> list[Train]:
    """Return the wave trains of a source at an array, with Rayleigh waves for a teleseism."""
    made = []
    for ray in rays(source, sensors):
        onset_ns = source.time_ns + seconds_to_ns(ray.travel_s)
        wave = onset_ns, ray.backazimuth_deg, ray.slowness_s_km
        if ray.phase != "P":
            band_hz = (2.0, 10.0) if ray.is_p else (1.5, 6.0)
            lifetime_s = min(3 + ray.distance_km / 100, 10)
            made.append(Train(*wave, ray.amplitude_nm, band_hz, lifetime_s, ray.is_p))
            continue
        made.append(Train(*wave, ray.amplitude_nm, (0.7, 3.0), 10))
        if source.magnitude > _SATURATED_MB:
            peak_nm = 10 ** (source.magnitude - _USUAL_Q) / 2
            wave = onset_ns + seconds_to_ns(_FIRST_BREAK_S), *wave[1:]
            made.append(Train(*wave, peak_nm, (0.6, 2.5), _RUPTURE_S, swells=True))
        distance_deg = ray.distance_km / _KM_PER_DEG
        rayleigh_nm = 20 * 10 ** (source.magnitude - 1.66 * math.log10(distance_deg) - 0.3)
        onset_ns = source.time_ns + seconds_to_ns(ray.distance_km / _RAYLEIGH_KM_S)
        wave = onset_ns, ray.backazimuth_deg, 1 / _RAYLEIGH_KM_S
        made.append(Train(*wave, rayleigh_nm, (0.045, 0.055), 100, is_p=False, swells=True))
    return made
