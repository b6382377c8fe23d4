"""Seeded SPITS stations with the faults that the real arrays have had, and the truth about them.

The ground is less tidy than plane waves: Love waves cross it, each P wave is bent and scattered,
each site's geology rotates the motion a little, and gains and noise levels differ.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, signal

from seismology.numerics import Floats
from sim.ground import GroundMotion, SimulatedEvent
from station.channels import ChannelId
from station.metadata.geometry import Sensor, offsets_km
from station.metadata.spits import spits_sensors
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, seconds_to_ns

START_NS = 1_100_000_000 * SECOND_NS

_RATE_HZ = 80
_GEOLOGY_DEG, _BENDING_DEG = 0.4, 1.0
_SITE_NOISE_COUNTS = 45.0
_SCATTERED_SHARE = 0.15


@dataclass(frozen=True, slots=True)
class Fault:
    """A planted fault: its kind, the channels that it affects, and its size if it has one."""

    kind: str
    channels: tuple[ChannelId, ...]
    value: float | None = None


@dataclass
class FieldStation:
    """A simulated station's recording, with the truth about its faults."""

    sensors: list[Sensor]
    """The sensors as the inventory lists them."""
    blocks: list[SampleBlock] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    azimuths_deg: dict[str, float] = field(default_factory=dict)
    """Where each site's north component really points."""


def field_station(seed: int, kinds: Sequence[str] | None = None, minutes: int = 15) -> FieldStation:
    """Make a recording of SPITS with faults, each at a site of its own.

    Without `kinds`, there are up to three at random.
    """
    random = np.random.default_rng([seed, 5])
    if kinds is None:
        kinds = random.choice(KINDS, random.integers(4), replace=False).tolist()
    planter = _FaultPlanter(random, seed, minutes)
    # Those that need horizontals choose their sites first.
    for kind in sorted(kinds, key=lambda kind: (kind == "all north reversed", KINDS.index(kind))):
        planter.station.faults.append(Fault(kind, *_MAKERS[kind](planter)))
    return planter.finish()


Made = tuple[tuple[ChannelId, ...], float | None]


class _FaultPlanter:
    """Makes a station's samples and plants faults, each of which returns its channels and size."""

    def __init__(self, random: np.random.Generator, seed: int, minutes: int) -> None:
        self.random = random
        self.station = FieldStation(spits_sensors())
        sensors = self.station.sensors
        self._sites: dict[str, list[ChannelId]] = {}
        for sensor in sensors:
            self._sites.setdefault(sensor.channel.site, []).append(sensor.channel)
            if sensor.channel.channel == "HHN":
                self.station.azimuths_deg[sensor.channel.site] = sensor.azimuth_deg
        self._free = list(self._sites)
        self._count = minutes * 60 * _RATE_HZ
        self._times_s = np.arange(self._count) / _RATE_HZ
        self._starts_ns = {sensor.channel: START_NS for sensor in sensors}
        self._gaps: dict[ChannelId, list[tuple[int, int]]] = {}
        self._counts = self._ground(seed, minutes)

    def _ground(self, seed: int, minutes: int) -> dict[ChannelId, Floats]:
        random, sensors = self.random, self.station.sensors
        onsets_s = np.arange(40, 60 * minutes - 30, 100, dtype=np.float64)
        onsets_s += random.uniform(-10, 10, len(onsets_s))
        events = [
            SimulatedEvent(START_NS + seconds_to_ns(s), *random.uniform([0, 70, 1], [360, 220, 20]))
            for s in onsets_s
        ]
        end_ns = START_NS + minutes * MINUTE_NS
        blocks = GroundMotion(sensors, seed, events).blocks(START_NS, end_ns)
        counts = {block.channel: block.samples.astype(np.float64) for block in blocks}
        nearest_event = np.searchsorted(onsets_s - 20, self._times_s)
        bending_deg = random.normal(0, _BENDING_DEG, len(events) + 1)[nearest_event]
        high_pass = signal.butter(2, 1.5, "high", fs=_RATE_HZ, output="sos")
        scattered = signal.butter(2, (1.5, 10), "band", fs=_RATE_HZ, output="sos")
        for channels in self._sites.values():
            if len(channels) == 3:
                pair = counts[channels[1]] + 1j * counts[channels[2]]
                body = signal.sosfiltfilt(high_pass, pair)
                pair += body * (np.exp(1j * np.radians(bending_deg)) - 1)
                pair *= np.exp(1j * math.radians(random.normal(0, _GEOLOGY_DEG)))
                counts[channels[1]], counts[channels[2]] = pair.real, pair.imag
        for sensor, love in zip(sensors, self._love_waves(), strict=True):
            own = counts[sensor.channel]
            motion = signal.lfilter([0.02], [1, -0.98], signal.sosfilt(high_pass, own) ** 2) ** 0.5
            coda = signal.sosfilt(scattered, random.standard_normal(self._count))
            noise = random.normal(0, _SITE_NOISE_COUNTS * random.uniform(0, 1), self._count)
            own = own + love + noise + _SCATTERED_SHARE * motion * coda / coda.std()
            counts[sensor.channel] = own * random.normal(1, 0.01) + random.normal(0, 3000)
        return counts

    def _love_waves(self) -> list[Floats]:
        random, sensors = self.random, self.station.sensors
        f = fft.rfftfreq(self._count, 1 / _RATE_HZ)
        f = f[f < 0.6]
        shape = np.exp(-0.5 * (np.log(np.maximum(f, 1e-3) / 0.2) / 0.3) ** 2)
        heading = random.uniform(0, math.tau) + random.normal(0, 0.7, len(f))
        spectrum = shape * np.exp(1j * random.uniform(0, math.tau, len(f)))
        spectrum *= random.uniform(150, 500) / fft.irfft(spectrum, self._count).std()
        waves = []
        for sensor, (east_km, north_km, _) in zip(sensors, offsets_km(sensors), strict=True):
            delay_s = (east_km * np.sin(heading) + north_km * np.cos(heading)) / 3.5
            share = np.sin(math.radians(sensor.azimuth_deg) - heading) * (not sensor.is_vertical)
            delayed = spectrum * share * np.exp(-1j * math.tau * f * delay_s)
            waves.append(fft.irfft(delayed, self._count))
        return waves

    def finish(self) -> FieldStation:
        for sensor in self.station.sensors:
            channel = sensor.channel
            samples = np.rint(self._counts[channel]).clip(-(2**23), 2**23 - 1).astype(np.int32)
            whole = SampleBlock(channel, self._starts_ns[channel], sensor.rate_hz, samples)
            edges = [0, *(edge for gap in self._gaps.get(channel, []) for edge in gap), len(whole)]
            self.station.blocks += map(whole.part, edges[::2], edges[1::2])
        return self.station

    def _site(self, components: int = 1) -> tuple[ChannelId, ...]:
        site = self.random.choice([s for s in self._free if len(self._sites[s]) >= components])
        self._free.remove(site)
        return tuple(self._sites[site])

    def _channel(self) -> ChannelId:
        channels = self._site()
        return channels[self.random.integers(len(channels))]

    def _between(self, low: float, high: float, signed: bool = False) -> float:
        size = math.exp(self.random.uniform(math.log(low), math.log(high)))
        return size * float(self.random.choice([-1, 1])) if signed else size

    def misorient(self) -> Made:
        _, north, east = self._site(3)
        angle_deg = self._between(8, 130, signed=True)
        pair = (self._counts[north] + 1j * self._counts[east]) * np.exp(-1j * np.radians(angle_deg))
        self._counts[north], self._counts[east] = pair.real, pair.imag
        self.station.azimuths_deg[north.site] += angle_deg
        return (north, east), angle_deg

    def swap(self) -> Made:
        _, north, east = self._site(3)
        self._counts[north], self._counts[east] = self._counts[east], self._counts[north]
        self.station.azimuths_deg[north.site] += 90
        return (north, east), None

    def reverse(self) -> Made:
        return self._negate(self._channel())

    def reverse_all_north(self) -> Made:
        """Reverse every north component, except where another fault would hide or rename that."""
        hiding = ("misoriented", "swapped", "reversed", "dead")
        faults = [fault for fault in self.station.faults if fault.kind in hiding]
        taken = {c.site for fault in faults for c in fault.channels if c.channel != "HHZ"}
        norths = (c for c in self._counts if c.channel == "HHN" and c.site not in taken)
        return self._negate(*norths)

    def _negate(self, *channels: ChannelId) -> Made:
        for channel in channels:
            self._counts[channel] = -self._counts[channel]
            if channel.channel == "HHN":
                self.station.azimuths_deg[channel.site] += 180
        return channels, None

    def add_pings(self) -> Made:
        channel, count = self._channel(), int(self.random.integers(4, 15))
        for onset_s in self.random.uniform(5, self._times_s[-1] - 5, count):
            age_s = np.maximum(self._times_s - onset_s, 0)
            burst = np.sin(math.tau * self._between(5, 18) * age_s) * np.exp(-age_s / 0.2)
            self._counts[channel] += self._between(2000, 30_000) * burst
        return (channel,), count

    def make_ring(self) -> Made:
        channel, frequency_hz = self._channel(), self._between(4, 15)
        resonance = signal.iirpeak(frequency_hz, self._between(30, 100), fs=_RATE_HZ)
        ringing = signal.lfilter(*resonance, self._counts[channel])
        self._counts[channel] += self._between(10, 30) * ringing
        return (channel,), frequency_hz

    def make_noisy(self) -> Made:
        channels, excess_db = self._site(), self.random.uniform(10, 25)
        for channel in channels:
            size = 1.2 * _SITE_NOISE_COUNTS * 10 ** (excess_db / 20)
            self._counts[channel] += self.random.normal(0, size, self._count)
        return channels, excess_db

    def add_line(self) -> Made:
        channels, frequency_hz = self._site(), self._between(2, 25)
        for channel in channels:
            phases = math.tau * (frequency_hz * self._times_s + self.random.uniform())
            self._counts[channel] += self._between(25, 300) * np.sin(phases)
        return channels, frequency_hz

    def clip(self) -> Made:
        channel = self._channel()
        counts, middle = self._counts[channel], np.median(self._counts[channel])
        limit = self.random.uniform(0.3, 0.7) * abs(counts - middle).max()
        self._counts[channel] = counts.clip(middle - limit, middle + limit)
        return (channel,), None

    def change_gain(self) -> Made:
        channel, factor = self._channel(), float(self.random.choice([1 / 32, 0.25, 0.5, 2, 4, 32]))
        self._counts[channel] *= factor
        return (channel,), factor

    def kill(self) -> Made:
        channel = self._channel()
        self._counts[channel] = self.random.normal(900, self.random.choice([0, 2, 10]), self._count)
        return (channel,), None

    def add_drift(self) -> Made:
        channel, counts_h = self._channel(), self._between(100_000, 2_000_000, signed=True)
        self._counts[channel] += counts_h * self._times_s / 3600
        return (channel,), counts_h

    def add_spikes(self) -> Made:
        channel, count = self._channel(), int(self.random.integers(2, 20))
        for index in self.random.integers(10, self._count - 10, count):
            self._counts[channel][index] += self._between(2**12, 2**22, signed=True)
        return (channel,), count

    def cut_gaps(self) -> Made:
        channels = self._site()
        slots = np.sort(self.random.choice(np.arange(1, 20), self.random.integers(1, 6), False))
        firsts = (slots * self._count // 21).tolist()
        gaps = [(first, first + round(self._between(0.5, 12) * _RATE_HZ)) for first in firsts]
        self._gaps |= dict.fromkeys(channels, gaps)
        return channels, sum(stop - first for first, stop in gaps) / _RATE_HZ

    def shift_clock(self) -> Made:
        channels, offset_s = self._site(), self._between(0.1, 18, signed=True)
        self._starts_ns |= dict.fromkeys(channels, START_NS + seconds_to_ns(offset_s))
        return channels, offset_s


_MAKERS: dict[str, Callable[[_FaultPlanter], Made]] = {
    "misoriented": _FaultPlanter.misorient,
    "swapped": _FaultPlanter.swap,
    "reversed": _FaultPlanter.reverse,
    "all north reversed": _FaultPlanter.reverse_all_north,
    "pings": _FaultPlanter.add_pings,
    "ringing": _FaultPlanter.make_ring,
    "noisy": _FaultPlanter.make_noisy,
    "line": _FaultPlanter.add_line,
    "clipped": _FaultPlanter.clip,
    "gain": _FaultPlanter.change_gain,
    "dead": _FaultPlanter.kill,
    "drift": _FaultPlanter.add_drift,
    "spikes": _FaultPlanter.add_spikes,
    "gaps": _FaultPlanter.cut_gaps,
    "timing": _FaultPlanter.shift_clock,
}
KINDS = list(_MAKERS)


def calibration_run(
    seed: int, drive: Floats, gain: float, period_s: float, damping: float, flat_to_velocity: bool
) -> tuple[SampleBlock, SampleBlock]:
    """Return a coil's signal in counts and the sensor's answer on top of microseisms, at 80 Hz."""
    sensor = spits_sensors()[0]
    end_ns = START_NS + len(drive) * SECOND_NS // _RATE_HZ
    (ground,) = GroundMotion([sensor], seed).blocks(START_NS, end_ns)
    angular = math.tau / period_s
    numerator = [gain, 0] if flat_to_velocity else [gain, 0, 0]
    analogue = numerator, [1, 2 * damping * angular, angular**2]
    answer = signal.lfilter(*signal.bilinear(*analogue, fs=_RATE_HZ), drive) + ground.samples
    coil = replace(sensor.channel, channel="HCZ")
    return (
        replace(ground, channel=coil, samples=np.rint(drive).astype(np.int32)),
        replace(ground, samples=np.rint(answer).clip(-(2**23), 2**23 - 1).astype(np.int32)),
    )
