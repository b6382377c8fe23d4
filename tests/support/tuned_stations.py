"""A small array in white noise, and teleseisms whose times and slownesses ObsPy gives."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from obspy.taup import TauPyModel
from scipy import signal

from seismology.arrays.steering import slowness_vector
from station.metadata.geometry import offsets_km
from station.samples import SampleBlock
from station.times import SECOND_NS, parse_time_ns
from tests.support.plane_waves import RATE_HZ, sites_at

START_NS = parse_time_ns("2021-03-04T05:00:00")
NOISE_COUNTS, NM_PER_COUNT = 30, 0.01
SENSORS = [
    replace(each, nm_per_count=NM_PER_COUNT)
    for each in sites_at([0, *(1.5 * np.exp(2j * np.pi * np.arange(7) / 7))])
]


@cache
def ak135_p(distance_deg):
    """The travel time in s, and the slowness in s/km."""
    first = TauPyModel("ak135").get_travel_times(10, distance_deg, ["P"])[0]
    return first.time, first.ray_param_sec_degree / 111.195


@dataclass(frozen=True)
class Teleseism:
    """An event on the equator, 50 degrees to the east."""

    onset_s: float
    size: float = 8
    """The RMS at the start, over that of one site's white noise in the same band."""
    band_hz: tuple[float, float] = (2, 4)
    slowness_s_km: float | None = None
    backazimuth_deg: float = 90

    @property
    def origin_ns(self):
        return START_NS + round((self.onset_s - ak135_p(50)[0]) * SECOND_NS)

    def waves(self, random, length):
        since_s = np.arange(length) / RATE_HZ - self.onset_s
        source = random.standard_normal(length) * (since_s >= 0) * np.exp(-since_s.clip(0) / 2)
        sections = signal.butter(3, self.band_hz, "bandpass", output="sos", fs=RATE_HZ)
        along = slowness_vector(self.slowness_s_km or ak135_p(50)[1], self.backazimuth_deg)
        delays_s = -offsets_km(SENSORS)[:, :2] @ along
        phasors = np.exp(-2j * np.pi * np.outer(delays_s, np.fft.rfftfreq(length, 1 / RATE_HZ)))
        return self.size * np.fft.irfft(np.fft.rfft(signal.sosfilt(sections, source)) * phasors)


def motion_with(teleseisms, length_s, seed=1, levels=1):
    """`levels` is each site's noise."""
    random, length = np.random.default_rng(seed), length_s * RATE_HZ
    noise = random.standard_normal((len(SENSORS), length)) * np.reshape(levels, (-1, 1))
    return NOISE_COUNTS * (noise + sum(each.waves(random, length) for each in teleseisms))


def as_blocks(motion):
    return [
        SampleBlock(sensor.channel, START_NS, sensor.rate_hz, np.rint(own).astype(np.int32))
        for sensor, own in zip(SENSORS, motion, strict=False)
    ]
