"""Months of an array's noise, in changing weather, with changes planted in its sensors.

The microseisms are Rayleigh and Love waves from two wandering storms and from all around. Each
site amplifies, delays and deflects them by their direction, and takes the wind in its own way.
Every ten minutes are made by themselves, so any span can be read without the rest.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from ndc.archive.sds import day_file_path
from seismology.numerics import Complexes, Floats
from station.formats.miniseed import RecordQuality, pack
from station.metadata.geometry import Sensor, offsets_km
from station.samples import Extent, SampleBlock
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, HOUR_NS, LATEST_NS, MINUTE_NS, SECOND_NS

_PIECE_NS = 10 * MINUTE_NS
_HIGHEST_WAVE_HZ = 2.0
_COUNTS = 300.0

PlantedKind = Literal[
    "reversed", "gain", "turned", "late", "noisy", "gap", "dead", "calibration", "unflagged_sine"
]


@dataclass(frozen=True, slots=True)
class PlantedChange:
    """Something that happens to some components of a site, from one time until another."""

    kind: PlantedKind
    site: str
    start_ns: int
    size: float = 0.0
    """A factor of gain, degrees clockwise, seconds late, or decibels of noise."""
    components: str = "ZNE"
    end_ns: int = LATEST_NS
    growing_ns: int = 0
    """How long it takes to reach its size, at an even rate."""

    def size_at(self, time_ns: int) -> float:
        """Return the size that it has reached at a time."""
        if time_ns >= self.start_ns + self.growing_ns:
            return self.size
        share = (time_ns - self.start_ns) / self.growing_ns
        return float(self.size**share) if self.kind == "gain" else self.size * share


class LongArchive:
    """A sample source for some days of some sensors, at their own rate."""

    def __init__(
        self,
        sensors: Sequence[Sensor],
        start_ns: int,
        days: int,
        seed: int,
        planted: Iterable[PlantedChange] = (),
    ) -> None:
        self.sensors, self.planted = list(sensors), list(planted)
        self._start_ns, self._end_ns, self._seed = start_ns, start_ns + days * DAY_NS, seed
        self._rate_hz = sensors[0].rate_hz
        self._hz = np.fft.rfftfreq(
            int(self._rate_hz * _PIECE_NS / SECOND_NS), 1 / float(self._rate_hz)
        )
        places = {each.channel.site: each for each in sensors}
        self._sites, self._places_km = list(places), offsets_km(list(places.values()))[:, :2]
        random, count = np.random.default_rng([seed, 0]), len(places)
        self._storm_angles = random.uniform(0, math.tau, 2) + 1.2 * _weather(random, days, 60, 2)
        self._storm_sizes = np.exp(0.9 * _weather(random, days, 40, 2))
        self._peaks_hz = 0.2 * np.exp(0.2 * _weather(random, days, 40, 2))
        self._winds = np.exp(1.1 * _weather(random, days, 30, 1)[:, 0] - 1)
        self._gusts = np.exp(0.3 * _weather(random, days, 12, count))
        self._exposures = np.exp(random.normal(0, 0.6, count))
        self._traffic = random.uniform(0, 1, count) ** 3
        self._amplifications = np.exp(random.normal(0, 0.05, (count, 3)))
        self._site_phases = random.uniform(0, math.tau, (3, count, 1))

    def with_mishaps(self) -> "LongArchive":
        """Add gaps, dead channels and calibrations, none of which is a change of a sensor."""
        random = np.random.default_rng([self._seed, 1])
        longest_h: dict[PlantedKind, int] = {
            "gap": 40,
            "dead": 72,
            "calibration": 8,
            "unflagged_sine": 4,
        }
        for kind, hours in longest_h.items():
            for site in random.choice(self._sites, 2):
                start_ns = int(random.integers(self._start_ns, self._end_ns))
                end_ns = start_ns + int(random.uniform(0.1, 1) * hours * HOUR_NS)
                components = str(random.choice(["Z", "N", "ZNE"])) if kind == "dead" else "ZNE"
                self.planted.append(PlantedChange(kind, str(site), start_ns, 0, components, end_ns))
        return self

    @property
    def extents(self) -> list[Extent]:
        """The whole span, for each channel."""
        span_ns = self._start_ns, self._end_ns
        return [Extent(each.channel, self._rate_hz, *span_ns) for each in self.sensors]

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return every channel's samples in a span."""
        start_ns, end_ns = max(start_ns, self._start_ns), min(end_ns, self._end_ns)
        found = []
        for piece_ns in range(start_ns - start_ns % _PIECE_NS, end_ns, _PIECE_NS):
            times_ns = (t for each in self.planted for t in (each.start_ns, each.end_ns))
            first_ns, stop_ns = max(piece_ns, start_ns), min(piece_ns + _PIECE_NS, end_ns)
            edges_ns = sorted({first_ns, stop_ns, *(t for t in times_ns if first_ns < t < stop_ns)})
            for span_ns in pairwise(edges_ns):
                found += [each.between(*span_ns) for each in self._piece(piece_ns, span_ns[0])]
        return list(filter(len, found))

    def write(self, root: Path, spans_ns: Iterable[tuple[int, int]]) -> None:
        """Add some spans to an SDS archive."""
        for block in (block for span_ns in spans_ns for block in self.between(*span_ns)):
            path = day_file_path(root, block.channel, block.start_ns // DAY_NS)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(pack(block, RecordQuality.of(block, True)))

    def _piece(self, piece_ns: int, state_ns: int) -> list[SampleBlock]:
        """Make ten minutes, with the sensors as they are at one moment."""
        random = np.random.default_rng([self._seed, 2, piece_ns // _PIECE_NS])
        hour = (piece_ns - self._start_ns) // HOUR_NS
        ground, noises = self._ground(random, hour), self._local_noise(hour)
        own = _complex_noise(random, len(self.sensors), len(self._hz))
        now = [each for each in self.planted if each.start_ns <= state_ns < each.end_ns]
        blocks = []
        for sensor, noise in zip(self.sensors, own, strict=True):
            channel, site = sensor.channel, self._sites.index(sensor.channel.site)
            sizes: dict[str, list[float]] = {}
            for each in now:
                if each.site == channel.site and channel.channel[-1] in each.components:
                    sizes.setdefault(each.kind, []).append(each.size_at(state_ns))
            if "gap" in sizes:
                continue
            angle = math.radians(sensor.azimuth_deg + sum(sizes.get("turned", [])))
            axis = (0, 0, 1) if sensor.is_vertical else (math.cos(angle), math.sin(angle), 0)
            spectrum = noise * noises[int(sensor.is_vertical), site]
            spectrum *= 10 ** (sum(sizes.get("noisy", [])) / 20)
            spectrum[: ground.shape[2]] += np.array(axis) @ ground[site]
            if "late" in sizes:
                spectrum *= np.exp(-1j * math.tau * self._hz * sum(sizes["late"]))
            gain = math.prod(sizes.get("gain", [])) * (-1) ** len(sizes.get("reversed", []))
            samples = np.fft.irfft(spectrum, norm="ortho") * _COUNTS * gain
            if "dead" in sizes:
                samples = np.fft.irfft(noise, norm="ortho")
            if sizes.keys() & {"calibration", "unflagged_sine"}:
                samples += 300 * _COUNTS * np.sin(np.arange(len(samples)) / float(self._rate_hz))
            if random.random() < 0.01:  # A ping, as the materials settle.
                at = random.integers(len(samples) - 50)
                samples[at : at + 50] += 100 * _COUNTS * np.exp(-np.arange(50) / 10)
            status = ChannelStatus(Flag.CALIBRATING if "calibration" in sizes else Flag(0))
            counts = np.rint(samples).astype(np.int32)
            blocks.append(SampleBlock(channel, piece_ns, self._rate_hz, counts, status))
        return blocks

    def _ground(self, random: np.random.Generator, hour: int) -> Complexes:
        """Return the spectra of the waves, by site and north, east and up."""
        hz = self._hz[self._hz <= _HIGHEST_WAVE_HZ].clip(1e-3)
        sources = [
            (angle, 0.4, size * _hump(hz, peak_hz), 1.0)
            for angle, size, peak_hz in zip(
                self._storm_angles[hour], self._storm_sizes[hour], self._peaks_hz[hour], strict=True
            )
        ]
        sources.append((0.0, 10.0, 0.5 * _hump(hz, 0.22), 1.0))
        quake = np.random.default_rng([self._seed, 3, hour // 2])
        if quake.random() < 0.08:  # An earthquake, whose waves go on for two hours.
            size = 10 ** quake.uniform(0.5, 2) * _hump(hz, quake.choice([0.07, 0.3, 1.0]))
            sources.append((quake.uniform(0, math.tau), 0.1, size, quake.choice([0.2, 1.0])))
        ground = np.zeros((len(self._sites), 3, len(hz)), np.complex128)
        for direction, spread, amplitudes, slowness in sources:
            angles = direction + spread * random.standard_normal(len(hz))
            north, east = np.cos(angles), np.sin(angles)
            louder, slower, deflected = np.cos(self._site_phases + 2 * direction)
            along_km = self._places_km @ np.array([east, north])
            delays_s = slowness * (0.28 + 0.1 * hz) * (along_km + 0.02 * slower)
            waves = amplitudes * (1 + 0.02 * louder) * np.exp(-1j * math.tau * hz * delays_s)
            rayleigh, love = _complex_noise(random, 2, len(hz))
            radial = 0.75j * rayleigh * waves
            across = 0.6 * love * waves + math.radians(1.5) * deflected * radial
            ground[:, 0] += north * radial - east * across
            ground[:, 1] += east * radial + north * across
            ground[:, 2] += rayleigh * waves
        # What is scattered near a site reaches no other.
        scattered = np.sqrt(sum(each[2] ** 2 for each in sources)) * (0.05 + 0.4 * hz)
        ground += scattered * _complex_noise(random, *ground.shape)
        return np.asarray(ground * self._amplifications[..., None])

    def _local_noise(self, hour: int) -> Floats:
        """Return the noise of wind, traffic and the sensor, for horizontals and verticals."""
        wind = (self._winds[hour] * self._exposures * self._gusts[hour])[:, None]
        traffic = self._traffic[:, None] * (7 <= hour % 24 < 17) * (self._hz > 1)
        upright = 0.2 * np.sqrt(1 + wind**2 + 4 * traffic**2)
        tilt = wind * 0.1 / self._hz.clip(0.02)
        return np.array([np.hypot(upright, tilt), upright])


def _weather(random: np.random.Generator, days: int, memory_h: float, count: int) -> Floats:
    """Return series by the hour that wander with a variance of one, and jump as a front passes."""
    series, kept = random.standard_normal((24 * days, count)), math.exp(-1 / memory_h)
    for hour in range(1, len(series)):
        if random.random() > 1 / 200:
            series[hour] = kept * series[hour - 1] + math.sqrt(1 - kept**2) * series[hour]
    return series


def _hump(hz: Floats, peak_hz: float) -> Floats:
    return np.asarray(10 / np.hypot((peak_hz / hz) ** 4, (hz / peak_hz) ** 2.5))


def _complex_noise(random: np.random.Generator, *shape: int) -> Complexes:
    return random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)
