"""Clusters of events with known offsets, whose times owe nothing to our travel-time tables.

The ground is not the model's: its speeds are off, and each ray is a little turned and scaled.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel
from scipy import signal

from seismology.earth.layers import AK135
from seismology.earth.travel_times import travel_times
from seismology.events import Onset, Place
from seismology.relocation.rays import MasterEvent
from station.channels import ChannelId
from station.samples import SampleBlock
from station.times import SECOND_NS, parse_time_ns, seconds_to_ns

ORIGIN_NS, APART_S = parse_time_ns("2024-03-01T00:01:00Z"), 150
LATITUDE_DEG, LONGITUDE_DEG = 10.0, 20.0


@dataclass(frozen=True)
class Layout:
    distances_km: tuple[float, float]
    stations: int
    phases: tuple[str, ...]
    depth_km: float
    spread_km: tuple[float, float]
    """The standard deviations of the offsets, level and down."""
    error_s: float
    roughness: float
    """The share by which each ray's slowness is off, along it and across it."""


LAYOUTS = {
    "local": Layout((4, 40), 8, ("P", "S"), 8, (0.3, 0.3), 0.004, 0.1),
    "wide": Layout((20, 70), 8, ("Pg", "Sg"), 8, (6, 0), 0.02, 0.05),
    "regional": Layout((220, 600), 6, ("Pn", "Pg", "Lg"), 1, (0.5, 0.1), 0.01, 0.12),
    "teleseismic": Layout((3600, 9500), 14, ("P",), 1, (2, 0.2), 0.015, 0.05),
}


def place_at(name, distance_km, azimuth_rad):
    angle, latitude = distance_km / 6371, math.radians(LATITUDE_DEG)
    sine = math.sin(latitude) * math.cos(angle)
    sine += math.cos(latitude) * math.sin(angle) * math.cos(azimuth_rad)
    east = math.atan2(
        math.sin(azimuth_rad) * math.sin(angle) * math.cos(latitude),
        math.cos(angle) - math.sin(latitude) * sine,
    )
    return Place(name, math.degrees(math.asin(sine)), LONGITUDE_DEG + math.degrees(east))


@cache
def _teleseismic_p():
    model, degrees = TauPyModel("ak135"), np.arange(30, 91, 10)
    rays = [model.get_travel_times(1, each, ["P"])[0] for each in degrees]
    return degrees * 111.195, [r.time for r in rays], [r.ray_param / 6371 for r in rays]


def _travel_s(phase, far_km, nearer_km, depth_km, speed):
    """The time from a source that is `nearer_km` closer than `far_km`, in rock `speed` as fast."""
    if far_km > 3000:
        distances_km, times_s, slownesses = _teleseismic_p()
        slowness, time_s = (np.interp(far_km, distances_km, each) for each in (slownesses, times_s))
        return time_s - slowness * nearer_km - depth_km * math.sqrt(6.0**-2 - slowness**2)
    if phase == "Pn":
        return (far_km - nearer_km) / (8.1 * speed) + (70 - depth_km) * 0.11
    return math.hypot(far_km - nearer_km, depth_km) / (speed * (6.0 if "P" in phase else 3.5))


def simulated_cluster(name, count, seed, closer=1):
    """The master, each event's picks, and the other events' true offsets."""
    layout, random = LAYOUTS[name], np.random.default_rng(seed)
    turns = (
        np.arange(layout.stations) + random.uniform(-0.5, 0.5, layout.stations)
    ) / layout.stations
    distances_km = np.geomspace(*layout.distances_km, layout.stations)[
        random.permutation(layout.stations)
    ]
    places = [place_at(f"S{n}", distances_km[n], math.tau * turns[n]) for n in range(len(turns))]
    offsets_km = random.normal(0, np.array(layout.spread_km)[[0, 0, 1]], (count + 1, 3))
    offsets_km /= closer
    offsets_km[0] = 0
    speed, picks = (
        1 + random.normal(0, layout.roughness / 2),
        {f"E{n}": [] for n in range(count + 1)},
    )
    for place, phase in ((place, phase) for place in places for phase in layout.phases):
        metres, azimuth_deg, _ = gps2dist_azimuth(
            LATITUDE_DEG, LONGITUDE_DEG, place.latitude_deg, place.longitude_deg
        )
        bent, delay_s = 1 + complex(*random.normal(0, layout.roughness, 2)), random.normal(0, 0.1)
        station_km = metres / 1000 * np.exp(1j * math.radians(90 - azimuth_deg))
        for number, (east_km, north_km, down_km) in enumerate(offsets_km):
            nearer_km = abs(station_km) - abs(station_km - complex(east_km, north_km) * bent)
            time_s = _travel_s(phase, abs(station_km), nearer_km, layout.depth_km + down_km, speed)
            time_s += number * APART_S + delay_s + random.normal(0, layout.error_s)
            picks[f"E{number}"].append(Onset(place, ORIGIN_NS + seconds_to_ns(time_s), phase))
    master = MasterEvent("E0", LATITUDE_DEG, LONGITUDE_DEG, layout.depth_km, travel_times(AK135))
    return master, picks, dict(list(zip(picks, offsets_km, strict=True))[1:])


def delayed(picks, event, station, late_s, phase=None):
    """The picks, with one station's late in one event: all its phases, or one."""
    own = [
        replace(each, time_ns=each.time_ns + seconds_to_ns(late_s))
        if each.station.name == station and phase in (None, each.phase)
        else each
        for each in picks[event]
    ]
    return picks | {event: own}


def is_inside(event, true_km):
    east_km, north_km = np.subtract(true_km[:2], event.offset_km[:2])
    azimuth_deg = math.degrees(math.atan2(east_km, north_km))
    return event.ellipse.holds(math.hypot(east_km, north_km), azimuth_deg)


def recorded(picks, snr, seed, rate_hz=40, band_hz=(2, 8)):
    """A vertical at each station, on which each phase is the same burst in every event."""
    random, every = np.random.default_rng(seed), [p for own in picks.values() for p in own]
    start_ns = (min(each.time_ns for each in every) // SECOND_NS - 50) * SECOND_NS
    count = ((max(each.time_ns for each in every) - start_ns) // SECOND_NS + 70) * rate_hz
    sections = signal.butter(3, band_hz, "bandpass", output="sos", fs=rate_hz)
    frequencies_hz, blocks = np.fft.rfftfreq(count, 1 / rate_hz), []
    decay = np.exp(-np.arange(count) / rate_hz * band_hz[0] / 4)
    for place in dict.fromkeys(each.station for each in every):
        spectrum, own = 0, [each for each in every if each.station == place]
        for phase in dict.fromkeys(each.phase for each in own):
            burst = np.fft.rfft(signal.sosfilt(sections, random.standard_normal(count) * decay))
            times_s = [(p.time_ns - start_ns) / SECOND_NS for p in own if p.phase == phase]
            spectrum += burst * np.exp(-2j * np.pi * np.outer(times_s, frequencies_hz)).sum(axis=0)
        motion = 100 * (snr * np.fft.irfft(spectrum, count) + random.standard_normal(count))
        channel = ChannelId("XX", place.name, "", "BHZ")
        blocks.append(
            SampleBlock(channel, start_ns, Fraction(rate_hz), motion.round().astype(np.int32))
        )
    return blocks
