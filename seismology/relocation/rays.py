"""The rays that leave a master event, and how their times change as the source moves.

An offset is (east, north, down) in km from the master.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from seismology.earth.phases import NUMBERS, is_p, meanings_of, standard_name, usable_data
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Onset, Place
from seismology.numerics import Floats
from station.times import SECOND_NS, seconds_to_ns

# The standard errors of a ray's slowness at the source, as shares of it, for a regional and a
# teleseismic ray: along the ray, across it, and the part that the rock at the source gives to all.
# The regional ones are large because surveyed explosions have shown offsets a quarter too short.
_ALONG_SHARES, _ACROSS_SHARES, _COMMON_SHARES = (0.15, 0.05), (0.1, 0.05), (0.15, 0.0)
_DOWN_SHARE = 0.1
_REGIONAL_DEG = (15, 30)
# The master's own place is this uncertain, which turns the rays to the nearest stations.
_MASTER_ERROR_KM = 1.0
# Rays share their errors if they are this close in azimuth, and in the logarithm of distance.
# Rays of different branches share half as much.
_ALIKE_RAD, _ALIKE_LOG_DISTANCE = 0.25, 0.7
_BRANCHES_DEG = 15
# A station's height turns only the rays that go straight up to it, through rock of these speeds.
_DIRECT_KM, _SURFACE_P_KM_S, _SURFACE_S_KM_S = 50, 5.8, 3.4


@dataclass(frozen=True, slots=True)
class MasterRay:
    """A phase's path from the master to a station."""

    station: Place
    phase: str
    """A name that has travel times."""
    window_s: float = 1.0
    """A time may be that of any branch which arrives within so long of this one."""

    def __str__(self) -> str:
        return f"{self.station.name} {self.phase}"


@dataclass(frozen=True)
class MasterEvent:
    """The event that the others are placed against, and the travel times that hold around it."""

    id: str
    latitude_deg: float
    longitude_deg: float
    depth_km: float
    times: TravelTimes

    @property
    def point(self) -> Points:
        """Its epicentre."""
        return Points.at(self.latitude_deg, self.longitude_deg)

    def moved(self, offset_km: Floats) -> Points:
        """Return the epicentre at an offset."""
        east_km, north_km = offset_km[:2]
        azimuth_deg = math.degrees(math.atan2(east_km, north_km))
        return self.point.moved(math.hypot(east_km, north_km) / KM_PER_DEG, azimuth_deg)

    def distance_deg(self, station: Place) -> float:
        """Return how far away a station is."""
        return float(self.point.towards(Points.of_one(station))[0])

    def travel_time_s(self, station: Place, phase: str) -> float:
        """Return a phase's travel time to a station, or NaN if it does not arrive there."""
        distance_deg = self.distance_deg(station)
        return float(self.times.predict(NUMBERS[phase], distance_deg, self.depth_km).time_s)

    def branch(self, station: Place, phase: str) -> str:
        """Return the branch that P or S is at a station, such as Pn; any other name as it is."""
        return self.times.path_of(phase, self.distance_deg(station), self.depth_km)

    def phases_of(self, pick: Onset) -> list[str]:
        """Return the phases that a pick's name may mean at its station. Most have one, or none."""
        if "T" not in usable_data(name := standard_name(pick.phase) or ""):
            return []
        meanings = meanings_of(name, may_be_mistaken=False)
        there = [each for each in meanings if math.isfinite(self.travel_time_s(pick.station, each))]
        return [name] if name in there else there

    def origin_ns(self, picks: Sequence[Onset]) -> int | None:
        """Return the origin time that some picks give for a source here, if any has a phase."""
        origins_ns = [
            pick.time_ns - seconds_to_ns(self.travel_time_s(pick.station, phases[0]))
            for pick in picks
            if (phases := self.phases_of(pick))
        ]
        return sorted(origins_ns)[len(origins_ns) // 2] if origins_ns else None

    def rays_of(self, picks: Sequence[Onset]) -> dict[MasterRay, Onset]:
        """Return the ray of each pick that has one. Of two picks of one ray the earlier counts."""
        origin_ns, found = self.origin_ns(picks) or 0, dict[MasterRay, Onset]()
        for pick in sorted(picks, key=lambda each: each.time_ns):
            taken_s = (pick.time_ns - origin_ns) / SECOND_NS
            offs_s = {
                phase: abs(self.travel_time_s(pick.station, phase) - taken_s)
                for phase in self.phases_of(pick)
            }
            if offs_s:
                found.setdefault(MasterRay(pick.station, min(offs_s, key=offs_s.__getitem__)), pick)
        return found

    def misfit(self, picks: Sequence[Onset]) -> float:
        """Return by how many of the model's errors its picks miss this place, as a median."""
        origin_ns, deviations = self.origin_ns(picks) or 0, []
        for ray, pick in self.rays_of(picks).items():
            model_s = self.travel_time_s(ray.station, ray.phase)
            error_s = math.hypot(self.times.error_s(NUMBERS[ray.phase], np.array(model_s)), 0.5)
            deviations.append(abs((pick.time_ns - origin_ns) / SECOND_NS - model_s) / error_s)
        return median(deviations or [0.0])


class RaySet:
    """Some rays of one master, as arrays."""

    def __init__(self, master: MasterEvent, rays: Sequence[MasterRay]) -> None:
        self.master = master
        self._stations = Points.of([each.station for each in rays])
        self._phases = np.array([NUMBERS[each.phase] for each in rays])
        distances_deg, azimuths_deg = master.point.towards(self._stations)
        self.distances_km = distances_deg * KM_PER_DEG
        heights_km = np.array([each.station.elevation_m / 1000 for each in rays])
        self._heights_km = heights_km * (self.distances_km < _DIRECT_KM)
        are_p = np.array([is_p(each.phase) for each in rays])
        self._speeds_km_s = np.where(are_p, _SURFACE_P_KM_S, _SURFACE_S_KM_S)
        self._master_s = self._travel(np.zeros(3))[0]

        along, across, self._common_shares = (
            np.interp(distances_deg, _REGIONAL_DEG, each)
            for each in (_ALONG_SHARES, _ACROSS_SHARES, _COMMON_SHARES)
        )
        turned = np.minimum(_MASTER_ERROR_KM / (self.distances_km + 1e-3), 0.5)
        self._along_shares, self._across_shares = along, np.hypot(across, turned)
        branches = [
            _other_branches(master, *each) for each in zip(rays, distances_deg, strict=True)
        ]
        self._branch_errors_s_km = np.array(branches)
        ways = np.exp(1j * np.radians(azimuths_deg)) / _ALIKE_RAD
        logs = np.log(self.distances_km + 1) / _ALIKE_LOG_DISTANCE
        apart = abs(np.subtract.outer(ways, ways)) ** 2 + np.subtract.outer(logs, logs) ** 2
        names = np.array([master.branch(each.station, each.phase) for each in rays])
        self.likeness = np.exp(-apart / 2) * (1 + (names[:, None] == names)) / 2
        """The correlation between the errors of each two rays."""

    def delays(self, offset_km: Floats) -> tuple[Floats, Floats]:
        """Return how much longer each ray takes from an offset, and the gradient of that."""
        times_s, gradients_s_km = self._travel(offset_km)
        return times_s - self._master_s, gradients_s_km

    def slowness_covariance(self, offset_km: Floats, gradients_s_km: Floats) -> Floats:
        """Return the covariance of the delays that comes from not knowing the slownesses."""
        (east_km, north_km, down_km), (east, north, down) = offset_km, gradients_s_km.T
        along_s, across_s = east * east_km + north * north_km, north * east_km - east * north_km
        along_km = along_s / np.maximum(np.hypot(east, north), 1e-6)
        own_s = np.array(
            [
                self._along_shares * along_s,
                self._across_shares * across_s,
                _DOWN_SHARE * np.linalg.norm(gradients_s_km, axis=1) * down_km,
                self._branch_errors_s_km[:, 0] * along_km
                + self._branch_errors_s_km[:, 1] * down_km,
            ]
        )
        common_s = self._common_shares * (along_s + down * down_km)
        likeness = 0.9 * self.likeness + 0.1 * np.eye(len(east))
        return np.asarray(likeness * (own_s.T @ own_s) + np.outer(common_s, common_s))

    def _travel(self, offset_km: Floats) -> tuple[Floats, Floats]:
        source, depth_km = self.master.moved(offset_km), self.master.depth_km + offset_km[2]
        distances_deg, azimuths_deg = source.towards(self._stations)
        found = self.master.times.predict(self._phases, distances_deg, float(depth_km))
        far_km, below_km = distances_deg * KM_PER_DEG, depth_km + self._heights_km
        level_km, raised_km = np.hypot(far_km, depth_km) + 1e-6, np.hypot(far_km, below_km) + 1e-6
        outward = found.slowness_s_deg / KM_PER_DEG
        outward = outward + far_km * (1 / raised_km - 1 / level_km) / self._speeds_km_s
        down = (below_km / raised_km - depth_km / level_km) / self._speeds_km_s
        # North at the source is not quite the master's north.
        turns = np.radians(azimuths_deg)
        headings = np.outer(np.sin(turns), source.east) + np.outer(np.cos(turns), source.north)
        axes = self.master.point
        gradients = [-outward * (headings @ axes.east), -outward * (headings @ axes.north)]
        return (
            found.time_s + (raised_km - level_km) / self._speeds_km_s,
            np.transpose([*gradients, found.time_s_per_km_depth + down]),
        )


def _other_branches(master: MasterEvent, ray: MasterRay, distance_deg: float) -> Floats:
    """Return half of how the most unlike branch within a ray's window differs in its gradient.

    The parts are away from the station and down. Near the crossover of Pg and Pn, a first arrival
    may be either, and a window may hold both.
    """
    is_first = ray.phase in ("P", "S")
    if distance_deg > _BRANCHES_DEG or not (is_first or ray.phase in ("Pn", "Sn")):
        return np.zeros(2)
    numbers = [NUMBERS[each] for each in (ray.phase, ray.phase[0] + "g", ray.phase[0] + "n")]
    found = master.times.predict(numbers, distance_deg, master.depth_km)
    gradients = np.transpose([found.slowness_s_deg / KM_PER_DEG, found.time_s_per_km_depth])
    is_near = abs(found.time_s - found.time_s[0]) < ray.window_s
    changes = np.nan_to_num(gradients - gradients[0]) * is_near[:, None]
    return np.asarray(changes[abs(changes[:, 0]).argmax()] / 2)
