"""Bursts of plane waves in white noise, on sites that a test lays out."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import signal

from seismology.arrays.steering import slowness_vector
from seismology.detection.detector import Detector
from station.channels import ChannelId
from station.metadata.geometry import Sensor, offsets_km
from station.samples import SampleBlock

RATE_HZ, ONSET_S, LENGTH_S = 20, 60, 100


@dataclass(frozen=True)
class Burst:
    slowness_s_km: float
    backazimuth_deg: float
    size: float
    """The RMS at the start, over that of one site's noise in the same band."""
    lag_s: float = 0
    band_hz: tuple[float, float] = (1, 4)
    scattered: float = 0
    """The size of the part that differs from site to site, over that of the rest."""


def sites_at(places_km):
    """Each place is a complex number, east and north."""
    return [
        Sensor(ChannelId("XX", f"R{row}", "", "BHZ"), *degrees, 0, Fraction(RATE_HZ))
        for row, z in enumerate(places_km)
        for degrees in [(z.imag / 111.2, z.real / 111.2)]
    ]


def record(sensors, *bursts, seed=1, late_s=0):
    """`late_s` delays the waves at each site."""
    random, times_s = np.random.default_rng(seed), np.arange(LENGTH_S * RATE_HZ) / RATE_HZ
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / RATE_HZ)
    motion = random.standard_normal((len(sensors), len(times_s)))
    for burst in bursts:
        since_s = times_s - ONSET_S - burst.lag_s
        own = burst.scattered * random.standard_normal(motion.shape)
        source = (random.standard_normal(len(times_s)) + own) * burst.size
        source *= (since_s >= 0) * np.exp(-since_s.clip(0) / 2)
        sections = signal.butter(3, burst.band_hz, "bandpass", output="sos", fs=RATE_HZ)
        along = slowness_vector(burst.slowness_s_km, burst.backazimuth_deg)
        delays_s = np.array(late_s) - offsets_km(sensors)[:, :2] @ along
        phasors = np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))
        motion += np.fft.irfft(np.fft.rfft(signal.sosfilt(sections, source)) * phasors)
    return [
        SampleBlock(sensor.channel, 0, sensor.rate_hz, np.rint(30 * trace).astype(np.int32))
        for sensor, trace in zip(sensors, motion, strict=True)
    ]


def detect_all(blocks, sensors):
    detector = Detector(sensors)
    return detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()
