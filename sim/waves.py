"""Seismic waves as sums of plane sinusoids, so that they can be delayed exactly.

Vectors are east, north and up. Nothing here is shared with the detector that it tests.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats
from station.times import SECOND_NS, seconds_to_ns

_SURFACE_P_KM_S, _SURFACE_S_KM_S = 4.75, 2.75
# Regional P and S: the apparent velocity and intercept time in the crust, and along the mantle.
_P_BRANCHES = [(6.2, 0.0), (8.1, 7.5)]
_S_BRANCHES = [(3.58, 0.0), (4.6, 12.5)]
_S_OVER_P = 3.0
_CODA_LIFETIMES = 16
_MOVEOUT_S = 30.0
_SINUSOIDS = 64
_MICROSEISM_RMS_NM = 300.0
_HIGHEST_SHARE_OF_RATE = 0.4


@dataclass(frozen=True, slots=True)
class SimulatedEvent:
    """A regional earthquake. Its times are those at the centre of the array."""

    p_time_ns: int
    backazimuth_deg: float
    distance_km: float
    amplitude_nm: float = 5.0
    """About the peak displacement in P. S is three times as large."""

    @property
    def p_slowness_s_km(self) -> float:
        """The horizontal slowness of the first P."""
        return _first_arrival(_P_BRANCHES, self.distance_km)[1]

    @property
    def s_slowness_s_km(self) -> float:
        """The horizontal slowness of the first S."""
        return _first_arrival(_S_BRANCHES, self.distance_km)[1]

    @property
    def s_time_ns(self) -> int:
        """The time of the first S."""
        p_s, s_s = (_first_arrival(b, self.distance_km)[0] for b in (_P_BRANCHES, _S_BRANCHES))
        return self.p_time_ns + seconds_to_ns(s_s - p_s)

    def is_felt(self, start_ns: int, end_ns: int) -> bool:
        """Tell whether its waves or their coda may move any sensor during a span."""
        if end_ns < self.p_time_ns - seconds_to_ns(_MOVEOUT_S):
            return False
        lasts_s = _MOVEOUT_S + _CODA_LIFETIMES * _coda_lifetime_s(self)
        return start_ns < self.s_time_ns + seconds_to_ns(lasts_s)


@dataclass(frozen=True, slots=True)
class Train:
    """One phase from any distance, as it crosses the centre of the array."""

    onset_ns: int
    backazimuth_deg: float
    slowness_s_km: float
    amplitude_nm: float
    band_hz: tuple[float, float]
    lifetime_s: float
    is_p: bool = True
    swells: bool = False
    """Whether it grows for its lifetime, instead of striking at once and dying away."""

    def is_felt(self, start_ns: int, end_ns: int) -> bool:
        """Tell whether the train or its coda may move any sensor during a span."""
        first_ns = self.onset_ns - seconds_to_ns(_MOVEOUT_S)
        lasts_s = 2 * _MOVEOUT_S + _CODA_LIFETIMES * self.lifetime_s
        return first_ns <= end_ns and start_ns < first_ns + seconds_to_ns(lasts_s)


@dataclass(frozen=True, slots=True)
class Waves:
    """A sum of plane sinusoids, either endless or under an envelope that begins at an onset."""

    frequencies_hz: Floats
    motion_nm: NDArray[np.complex128]
    """The complex displacement vector of each sinusoid."""
    slowness_s_km: Floats
    """The vector along which each sinusoid travels."""
    onset_ns: int = 0
    coda_lifetime_s: float | None = None
    """None for waves that never end."""
    swells: bool = False

    def acceleration_nm_s2(
        self, places_km: Floats, axes: Floats, start_ns: int, rate_hz: float, length: int
    ) -> Floats:
        """Return the motion along each sensor's axis, less what its anti-alias filter stops."""
        start_s = (start_ns - self.onset_ns) / SECOND_NS
        times_s = np.arange(length) / rate_hz
        angular = math.tau * self.frequencies_hz
        delays_s = places_km @ self.slowness_s_km.T
        response = -(angular**2) * (self.frequencies_hz < _HIGHEST_SHARE_OF_RATE * rate_hz)
        phasors = (axes @ self.motion_nm.T) * response * np.exp(1j * angular * (start_s - delays_s))
        # Single precision is faster, and the phase within one call is small enough for it.
        phases = np.outer(angular, times_s).astype(np.float32)
        motion: Floats = phasors.real @ np.cos(phases) - phasors.imag @ np.sin(phases)
        if self.coda_lifetime_s is None:
            return motion
        age_s = np.maximum(start_s + times_s - delays_s[:, :1], 0)
        if self.swells:
            age = age_s / self.coda_lifetime_s
            return motion * (age * np.exp(1 - age)) ** 2
        decay = 0.7 * np.exp(-age_s / 1.2) + 0.3 * np.exp(-age_s / self.coda_lifetime_s)
        return motion * -np.expm1(-age_s / 0.08) * decay


def microseisms(random: np.random.Generator) -> Waves:
    """Make Rayleigh waves of about 5 s from one stormy quarter of the horizon."""
    frequencies_hz = 0.2 * np.exp(0.25 * random.standard_normal(_SINUSOIDS).clip(-2.5, 2.5))
    backazimuths = random.uniform(0, math.tau) + 0.5 * random.standard_normal(_SINUSOIDS)
    away = np.column_stack([-np.sin(backazimuths), -np.cos(backazimuths), np.zeros(_SINUSOIDS)])
    retrograde = np.array([0, 0, 1]) + 0.7j * away
    amplitudes_nm = _MICROSEISM_RMS_NM * math.sqrt(2) * _spectrum(random, frequencies_hz**-2)
    return Waves(frequencies_hz, amplitudes_nm[:, None] * retrograde, away / 3.2)


def event_waves(event: SimulatedEvent, seed: int) -> list[Waves]:
    """Make an event's P train, which moves the ground along its ray, and its S train, across it."""
    random = np.random.default_rng([seed, event.p_time_ns % 2**64])
    away, across = _level_axes(event.backazimuth_deg)
    p_ray = _ray(away, event.p_slowness_s_km, _SURFACE_P_KM_S)
    s_ray = _ray(away, event.s_slowness_s_km, _SURFACE_S_KM_S)
    p_motion = [p_ray * _SURFACE_P_KM_S]
    s_motion = [
        _S_OVER_P * 0.7 * axis for axis in (across, np.cross(across, s_ray) * _SURFACE_S_KM_S)
    ]

    trains = []
    for onset_ns, ray, axes, corner_hz in [
        (event.p_time_ns, p_ray, p_motion, 5.0),
        (event.s_time_ns, s_ray, s_motion, 3.5),
    ]:
        frequencies_hz = np.geomspace(1, 16, _SINUSOIDS) * random.uniform(0.98, 1.02, _SINUSOIDS)
        shape = frequencies_hz**1.5 / (1 + (frequencies_hz / corner_hz) ** 4)
        motion = np.sum([np.outer(_spectrum(random, shape), axis) for axis in axes], axis=0)
        rays = np.tile(ray, (_SINUSOIDS, 1))
        envelope = onset_ns, _coda_lifetime_s(event)
        trains.append(Waves(frequencies_hz, event.amplitude_nm * motion, rays, *envelope))
    return trains


def train_waves(train: Train, seed: int) -> list[Waves]:
    """Make the waves of one train, with motion along its ray for P and across it otherwise."""
    random = np.random.default_rng([seed, train.onset_ns % 2**64, train.swells])
    away, across = _level_axes(train.backazimuth_deg)
    ray = _ray(away, train.slowness_s_km, _SURFACE_P_KM_S if train.is_p else _SURFACE_S_KM_S)
    axes = (
        [ray * _SURFACE_P_KM_S] if train.is_p else [across, np.cross(across, ray) * _SURFACE_S_KM_S]
    )
    jitter = random.uniform(0.98, 1.02, _SINUSOIDS)
    frequencies_hz = np.geomspace(*train.band_hz, _SINUSOIDS) * jitter
    parts = [np.outer(_spectrum(random, 1 / frequencies_hz), axis) for axis in axes]
    motion = np.sum(parts, axis=0)
    rays = np.tile(ray, (_SINUSOIDS, 1))
    shape = train.onset_ns, train.lifetime_s, train.swells
    return [Waves(frequencies_hz, train.amplitude_nm * motion, rays, *shape)]


def _level_axes(backazimuth_deg: float) -> tuple[Floats, Floats]:
    """Return the horizontal unit vectors away from the source and across that direction."""
    backazimuth = math.radians(backazimuth_deg)
    away = np.array([-math.sin(backazimuth), -math.cos(backazimuth), 0.0])
    return away, np.array([away[1], -away[0], 0.0])


def _spectrum(random: np.random.Generator, shape: Floats) -> NDArray[np.complex128]:
    """Return amplitudes of a shape with random phases, whose squares add up to one."""
    phases = np.exp(1j * random.uniform(0, math.tau, len(shape)))
    return np.asarray(phases * shape / np.linalg.norm(shape), np.complex128)


def _ray(away: Floats, slowness_s_km: float, velocity_km_s: float) -> Floats:
    """Return the slowness vector of a wave that comes up to the surface."""
    return slowness_s_km * away + [0, 0, math.sqrt(velocity_km_s**-2 - slowness_s_km**2)]


def _first_arrival(branches: list[tuple[float, float]], distance_km: float) -> tuple[float, float]:
    """Return the travel time and the slowness of the branch that arrives first."""
    return min((delay_s + distance_km / speed, 1 / speed) for speed, delay_s in branches)


def _coda_lifetime_s(event: SimulatedEvent) -> float:
    return min(3 + event.distance_km / 60, 20.0)
