"""Seeded synthetic ground motion, as an array's digitizers would count it.

The noise is site noise, independent at every channel, and microseisms that cross the array.
Every sensor is flat to acceleration, like those of SPITS, with its own gain at 1 Hz.
"""

import math
import zlib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sim.waves import SimulatedEvent, Train, Waves, event_waves, microseisms, train_waves
from station.metadata.geometry import Sensor, offsets_km
from station.samples import SampleBlock
from station.times import nearest_sample, span_ns

__all__ = ["GroundMotion", "SimulatedEvent", "Train"]

_FULL_SCALE_COUNTS = 2**23 - 1
_DEFAULT_NM_PER_COUNT = 0.018
# White in acceleration at -166 dB, as at a quiet borehole site.
_SITE_NOISE_NM_S2_ROOT_HZ = 5.0
_CHUNK_SAMPLES = 512


class GroundMotion:
    """The samples of an array's sensors for any span: noise, earthquakes and wave trains.

    A sample depends only on the seed, the events and its own time and channel.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        seed: int,
        events: Sequence[SimulatedEvent] = (),
        trains: Sequence[Train] = (),
    ) -> None:
        self.trains = list(trains)
        self.events = list(events)
        """More may be appended at any time before they are due."""
        places_km = offsets_km(sensors)
        self._sensors = list(sensors)
        self._groups = []
        for rate_hz in dict.fromkeys(sensor.rate_hz for sensor in sensors):
            rows = [row for row, sensor in enumerate(sensors) if sensor.rate_hz == rate_hz]
            self._groups.append(_Channels([sensors[i] for i in rows], places_km[rows], seed))

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return one block per sensor, from `start_ns` up to but not including `end_ns`."""
        made = {
            block.channel: block
            for group in self._groups
            for block in group.blocks(start_ns, end_ns, [*self.events, *self.trains])
        }
        return [made[sensor.channel] for sensor in self._sensors if sensor.channel in made]


class _Channels:
    """The channels of one rate. They are computed in chunks that are fixed in time."""

    def __init__(self, sensors: list[Sensor], places_km: NDArray[np.float64], seed: int) -> None:
        self._sensors, self._places_km, self._seed = sensors, places_km, seed % 2**64
        self._rate_hz = sensors[0].rate_hz
        axes = (sensor.axis for sensor in sensors)
        self._axes = np.array([(east, north, up) for north, east, up in axes])
        nm_per_count = np.array([s.nm_per_count or _DEFAULT_NM_PER_COUNT for s in sensors])
        self._counts_per_nm_s2 = 1 / (nm_per_count[:, None] * math.tau**2)
        self._name = zlib.crc32(" ".join(str(sensor.channel) for sensor in sensors).encode())
        self._microseisms = microseisms(np.random.default_rng(self._seed))
        self._waves: dict[SimulatedEvent | Train, list[Waves]] = {}
        self._last_chunk: tuple[int, list[SimulatedEvent | Train], NDArray[np.int32]] | None = None

    def blocks(
        self, start_ns: int, end_ns: int, events: Sequence[SimulatedEvent | Train]
    ) -> list[SampleBlock]:
        first, stop = (_first_sample_from(time, self._rate_hz) for time in (start_ns, end_ns))
        if stop <= first:
            return []
        numbers = range(first // _CHUNK_SAMPLES, (stop - 1) // _CHUNK_SAMPLES + 1)
        counts = np.hstack([self._chunk(number, events) for number in numbers])
        counts = counts[:, first % _CHUNK_SAMPLES :][:, : stop - first]
        first_ns = span_ns(first, self._rate_hz)
        return [
            SampleBlock(sensor.channel, first_ns, self._rate_hz, row.copy())
            for sensor, row in zip(self._sensors, counts, strict=True)
        ]

    def _chunk(self, number: int, events: Sequence[SimulatedEvent | Train]) -> NDArray[np.int32]:
        start_ns, end_ns = (
            span_ns(n * _CHUNK_SAMPLES, self._rate_hz) for n in (number, number + 1)
        )
        felt = [event for event in events if event.is_felt(start_ns, end_ns)]
        if self._last_chunk is not None and self._last_chunk[:2] == (number, felt):
            return self._last_chunk[2]
        rate_hz = float(self._rate_hz)
        random = np.random.default_rng([self._seed, self._name, number % 2**64])
        nm_s2 = random.standard_normal((len(self._sensors), _CHUNK_SAMPLES))
        nm_s2 *= _SITE_NOISE_NM_S2_ROOT_HZ * math.sqrt(rate_hz / 2)
        self._waves = {e: self._waves.get(e) or _waves_of(e, self._seed) for e in felt}
        for waves in [self._microseisms, *(each for e in felt for each in self._waves[e])]:
            nm_s2 += waves.acceleration_nm_s2(
                self._places_km, self._axes, start_ns, rate_hz, _CHUNK_SAMPLES
            )
        counts: NDArray[np.float64] = np.rint(nm_s2 * self._counts_per_nm_s2)
        chunk = counts.clip(-_FULL_SCALE_COUNTS - 1, _FULL_SCALE_COUNTS).astype(np.int32)
        self._last_chunk = number, felt, chunk
        return chunk


def _waves_of(cause: SimulatedEvent | Train, seed: int) -> list[Waves]:
    if isinstance(cause, SimulatedEvent):
        return event_waves(cause, seed)
    return train_waves(cause, seed)


def _first_sample_from(time_ns: int, rate_hz: Fraction) -> int:
    index = nearest_sample(time_ns, rate_hz)
    return index + (span_ns(index, rate_hz) < time_ns)
