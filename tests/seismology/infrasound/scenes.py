"""Pressure arrays, their noise, and the waves that cross them."""

from fractions import Fraction

import numpy as np
from scipy import fft, ndimage

from benchmarks.injection import band_pass
from seismology.arrays.array import Array
from seismology.arrays.steering import slowness_vector
from seismology.detection.infrasound import InfrasoundDetector
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import SECOND_NS
from tests.support.builders import at


def ring(sites, aperture_km, rate_hz):
    """An uneven ring, with every other site nearer the centre if there are more than five."""
    random = np.random.default_rng(sites)
    angles = 2 * np.pi * (np.arange(sites) + random.uniform(-0.15, 0.15, sites)) / sites
    radii_km = aperture_km / 2 * np.where((np.arange(sites) % 2 == 1) & (sites > 5), 0.3, 1)
    return array_at(np.c_[radii_km * np.sin(angles), radii_km * np.cos(angles)], rate_hz)


def array_at(places_km, rate_hz):
    sensors = tuple(
        Sensor(ChannelId("XX", f"I{n}", "", "BDF"), y / 110.574, x / 111.32, 0, Fraction(rate_hz))
        for n, (x, y) in enumerate(places_km)
    )
    return Array(sensors, Fraction(rate_hz))


class Scene:
    """Red noise with an RMS of 1 at 1-4 Hz, to which waves are added."""

    def __init__(self, array, length_s, seed=0, gusts=0.0):
        self.array, self.random = array, np.random.default_rng(seed)
        self.rate_hz = float(array.rate_hz)
        self.times_s = np.arange(round(length_s * self.rate_hz)) / self.rate_hz
        self.frequencies_hz = fft.rfftfreq(len(self.times_s), 1 / self.rate_hz)
        white = self.random.standard_normal((len(array.sensors), len(self.times_s)))
        red = fft.irfft(fft.rfft(white) / np.hypot(self.frequencies_hz, 0.05), white.shape[1])
        self.pressure = red / band_pass(red, (1, 4), self.rate_hz).std()
        if gusts:
            slow = self.random.standard_normal(white.shape)
            for _ in range(3):
                slow = ndimage.uniform_filter1d(slow, round(3 * self.rate_hz))
            self.pressure *= np.exp(gusts * slow / slow.std())

    def envelope(self, onset_s, rise_s=2, decay_s=15):
        after_s = np.maximum(self.times_s - onset_s, 0)
        return np.minimum(after_s / rise_s, 1) * np.exp(-np.maximum(after_s - rise_s, 0) / decay_s)

    def add(self, envelope, backazimuth_deg=70, velocity_km_s=0.34, band_hz=(0.7, 5)):
        source = band_pass(self.random.standard_normal(len(self.times_s)), band_hz, self.rate_hz)
        return self.add_wave(envelope * source / source.std(), backazimuth_deg, velocity_km_s)

    def add_wave(self, wave, backazimuth_deg=70, velocity_km_s=0.34):
        slowness_s_km = slowness_vector(1 / velocity_km_s, backazimuth_deg)
        early_s = self.array.offsets_km[:, :2] @ slowness_s_km
        turns = np.exp(2j * np.pi * np.outer(early_s, self.frequencies_hz))
        self.pressure += fft.irfft(fft.rfft(wave) * turns, len(wave))
        return self

    def blocks(self):
        return [
            SampleBlock(sensor.channel, at(0), sensor.rate_hz, np.rint(100 * row).astype(np.int32))
            for sensor, row in zip(self.array.sensors, self.pressure, strict=True)
        ]

    def detect(self):
        return detect(self.array, self.blocks())


def detect(array, blocks):
    detector = InfrasoundDetector(array)
    return detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()


def seconds(detection):
    return (detection.time_ns - at(0)) / SECOND_NS
