"""Small arrays in white noise, with P waves whose mb is worked out here and not by the product."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache

import numpy as np
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

from sim.network.recorded import DirectNdc
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS, parse_time_ns
from tests.support.field_builders import write_blocks

ORIGIN_S = parse_time_ns("2026-03-01T12:00:00Z") // SECOND_NS
TARGET = 0.0, 0.0
# On the equator, the distances from the target are the longitudes. Q is Veith and Clawson's.
LONGITUDES_DEG = {"AA": 35, "BB": -40, "CC": 45, "DD": -50}
_Q = {35: 3.64, 40: 3.62, 45: 3.64, 50: 3.67}
RATE_HZ, NM_PER_COUNT, _SIGNAL_HZ = 20, 0.01, 1.5
_OFFSETS_DEG = [(0, 0), (0.01, 0), (-0.005, 0.009), (-0.005, -0.009)]


@cache
def p_wave(distance_deg):
    arrival = TauPyModel("ak135").get_travel_times(0, distance_deg, ["P"])[0]
    return arrival.time, arrival.ray_param_sec_degree


@dataclass
class SmallArray:
    name: str
    sites: int = 4
    noise_counts: float = 100
    events: list = field(default_factory=list)
    """The origin time in seconds from `origin_s`, and the mb."""
    late_s: float = 0
    origin_s: int = ORIGIN_S

    @property
    def sensors(self):
        return [
            Sensor(
                ChannelId("XX", f"{self.name}{number}" if self.sites > 1 else self.name, "", "BHZ"),
                *(north, LONGITUDES_DEG[self.name] + east, 0),
                Fraction(RATE_HZ),
                nm_per_count=NM_PER_COUNT,
            )
            for number, (north, east) in enumerate(_OFFSETS_DEG[: self.sites], 1)
        ]

    @property
    def arrival_s(self):
        return self.origin_s + round(p_wave(abs(LONGITUDES_DEG[self.name]))[0])

    def blocks(self, before_s=130, after_s=110):
        """The samples around the P of an event at `origin_s`."""
        distance_deg, first_s = (
            abs(LONGITUDES_DEG[self.name]),
            (self.arrival_s - before_s) // 10 * 10,
        )
        travel_s, slowness_s_deg = p_wave(distance_deg)
        times_s = first_s - self.origin_s + np.arange((before_s + after_s) * RATE_HZ) / RATE_HZ
        found = []
        for number, sensor in enumerate(self.sensors):
            random = np.random.default_rng([distance_deg, number])
            counts = random.normal(0, self.noise_counts, len(times_s))
            own_deg = (
                gps2dist_azimuth(*TARGET, sensor.latitude_deg, sensor.longitude_deg)[0] / 111_319
            )
            delay_s = travel_s + (own_deg - distance_deg) * slowness_s_deg + self.late_s
            for time_s, mb in self.events:
                age_s = (times_s - time_s - delay_s).clip(0, 4)
                # A count stands for velocity, and so for A/T at any period.
                size = 10 ** (mb - _Q[distance_deg]) / NM_PER_COUNT
                counts += size * np.sin(np.pi * age_s / 4) * np.sin(math.tau * _SIGNAL_HZ * age_s)
            samples = np.rint(counts).astype(np.int32)
            found.append(SampleBlock(sensor.channel, first_s * SECOND_NS, sensor.rate_hz, samples))
        return found


def with_gain_stated(sensors, factor, sites=""):
    """State the gain of the sites whose codes begin so as too high by a factor."""
    return [
        replace(s, nm_per_count=s.nm_per_count / factor) if s.channel.site.startswith(sites) else s
        for s in sensors
    ]


def write_network(folder, arrays, blocks=None, sensors=None):
    """Return the arguments that give a command these arrays."""
    write_blocks(blocks or [b for each in arrays for b in each.blocks()], folder / "data.mseed")
    write_sensors(sensors or [s for each in arrays for s in each.sensors], folder / "stations.xml")
    return folder / "data.mseed", "--inventory", folder / "stations.xml"


SITE = '[[threshold.site]]\nname = "Test site"\nlatitude = 0\nlongitude = 0\n'


def write_watching_ndc(folder, arrays, more=SITE, first=""):
    (folder / "trust").mkdir(exist_ok=True)
    for each in arrays:
        write_sensors(each.sensors, folder / f"{each.name}.xml")
    stations = "".join(
        f'[[station]]\nname = "{each.name}"\nnetwork = "XX"\ninventory = "{each.name}.xml"\n'
        'accept = ["unsigned"]\n'
        for each in arrays
    )
    (folder / "ndc.toml").write_text(first + stations + more)
    return folder / "ndc.toml"


class WatchingNdc(DirectNdc):
    """An NDC that only archives and watches."""

    def __init__(self, config, now_ns=0):
        super().__init__(config, now_ns)
        self.workers = {k: v for k, v in self.workers.items() if k in ("archive", "threshold")}

    def feed(self, name, blocks):
        first_ns, frame_ns = min(each.start_ns for each in blocks), 10 * SECOND_NS
        for start_ns in range(first_ns, max(each.end_ns for each in blocks), frame_ns):
            parts = (each.between(start_ns, start_ns + frame_ns) for each in blocks)
            if subframes := [Subframe.build(each, None) for each in parts if len(each)]:
                number = start_ns // frame_ns
                self.receive([build_data_frame(name, number, start_ns, frame_ns, subframes, None)])

    def settle(self):
        self.wait(1, flush=True)
        assert not any(t.problems.counts for own in self.workers.values() for t in own.values())
