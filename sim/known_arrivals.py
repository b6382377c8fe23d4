"""A P wave of known size that comes again and again, as a StationXML's instruments record it.

The responses are evaluated by evalresp, which shares nothing with the NDC's measurement.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from seismology.numerics import Floats
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor, offsets_km
from station.metadata.inventory import parse_stationxml
from station.metadata.listing import listings
from station.metadata.stages import has_shape
from station.runtime.followed_file import FollowedFile
from station.samples import SampleBlock
from station.times import SECOND_NS, span_ns

EVERY_S, FREQUENCY_HZ, BACKAZIMUTH_DEG, SLOWNESS_S_KM = 30, 3.0, 120.0, 0.125

_WIDTH_S = 0.6
_HORIZONTAL_SHARE = 0.7
_NOISE_NM = 1.0
_FULL_SCALE_COUNTS = 2**23 - 1


@dataclass(frozen=True)
class _Epoch:
    sensor: Sensor
    counts: Floats
    """What it records of one repeat."""
    noise_counts: float


class KnownArrivals:
    """The samples of some channels, each by its epoch in a file that is followed as it changes."""

    def __init__(self, inventory: Path, channels: Sequence[ChannelId], amplitude_nm: float) -> None:
        """Read the file. The amplitude is the peak of the vertical displacement."""
        self._channels, self._amplitude_nm = channels, amplitude_nm
        self._file = FollowedFile(inventory, self._read)
        self.follow = self._file.follow

    def rate_hz(self, channel: ChannelId) -> Fraction:
        """Return the rate of a channel's last epoch."""
        return self._file.value[channel][-1].sensor.rate_hz

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return the samples between two whole seconds. A channel has none outside its epochs."""
        blocks = []
        for channel, epochs in self._file.value.items():
            for each in epochs:
                sensor, rate_hz = each.sensor, each.sensor.rate_hz
                first_ns = max(start_ns, sensor.start_ns or start_ns)
                last_ns = min(end_ns, sensor.end_ns or end_ns)
                first, stop = (math.ceil(ns * rate_hz / SECOND_NS) for ns in (first_ns, last_ns))
                if first < stop:
                    random = np.random.default_rng([zlib.crc32(str(channel).encode()), first])
                    counts = each.counts[np.arange(first, stop) % len(each.counts)]
                    counts = counts + each.noise_counts * random.standard_normal(stop - first)
                    samples = np.rint(counts).clip(-_FULL_SCALE_COUNTS, _FULL_SCALE_COUNTS)
                    time_ns = span_ns(first, rate_hz)
                    blocks.append(SampleBlock(channel, time_ns, rate_hz, samples.astype(np.int32)))
        return blocks

    def _read(self, path: Path) -> dict[ChannelId, list[_Epoch]]:
        document = parse_stationxml(path)
        sensors = [e.sensor for e in listings(document) if e.sensor.channel in self._channels]
        sensors = sorted((s for s in sensors if s.rate_hz), key=lambda s: s.start_ns or 0)
        if absent := set(self._channels) - {each.channel for each in sensors}:
            raise InputError(
                f"{path}: lists no {min(absent)} with a rate, so it cannot be simulated"
            )
        epochs: dict[ChannelId, list[_Epoch]] = {}
        for sensor, place_km in zip(sensors, offsets_km(sensors), strict=True):
            epochs.setdefault(sensor.channel, []).append(self._epoch(document, sensor, place_km))
        return epochs

    def _epoch(self, document: Any, sensor: Sensor, place_km: Floats) -> _Epoch:
        rate_hz, backazimuth = float(sensor.rate_hz), math.radians(BACKAZIMUTH_DEG)
        length = max(1, round(EVERY_S * rate_hz))
        if not sensor.nm_per_count or rate_hz < 4 * FREQUENCY_HZ:
            return _Epoch(sensor, np.zeros(length), 10)
        east, north = -math.sin(backazimuth), -math.cos(backazimuth)
        delay_s = SLOWNESS_S_KM * (east * place_km[0] + north * place_km[1])
        ages_s = (np.arange(length) / rate_hz - delay_s + EVERY_S / 2) % EVERY_S - EVERY_S / 2
        envelope = np.exp(-0.5 * (ages_s**2 - (0.25 / FREQUENCY_HZ) ** 2) / _WIDTH_S**2)
        ground_nm = self._amplitude_nm * envelope * np.sin(math.tau * FREQUENCY_HZ * ages_s)
        along = np.dot(sensor.axis, (_HORIZONTAL_SHARE * north, _HORIZONTAL_SHARE * east, 1))
        frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float64)
        counts_per_nm = _counts_per_nm(document, sensor, frequencies_hz)
        counts = np.fft.irfft(np.fft.rfft(along * ground_nm) * counts_per_nm, length)
        noise_counts = _NOISE_NM * np.interp(FREQUENCY_HZ, frequencies_hz, abs(counts_per_nm))
        return _Epoch(sensor, counts, max(2, float(noise_counts)))


def _counts_per_nm(document: Any, sensor: Sensor, frequencies_hz: Floats) -> Any:
    """Return a channel's response to displacement along the axis of its positive counts."""
    name = sensor.channel
    response = next(
        each.response
        for network in document.select(name.network, name.site, channel=name.channel)
        for site in network
        for each in site
        if each.location_code.strip(" -") == name.location
        and (each.start_date.ns if each.start_date else None) == sensor.start_ns
    )
    stated = response.instrument_sensitivity
    if not has_shape(response.response_stages):
        is_acceleration = "2" in stated.input_units
        return (1j * frequencies_hz) ** (1 + is_acceleration) / (sensor.nm_per_count or 1)
    try:
        values = response.get_evalresp_response_for_frequencies(frequencies_hz, output="DISP")
    except Exception:  # Evalresp's errors are of many kinds.
        raise InputError(
            f"{name}: its response cannot be evaluated; see 'inventory check'"
        ) from None
    return np.nan_to_num(values) * math.copysign(1e-9, (stated and stated.value) or 1)
