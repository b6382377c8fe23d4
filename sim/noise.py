"""Cheap samples for long runs, in which only their number and identity matter."""

import zlib
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from station.channels import ChannelId
from station.samples import Counts, SampleBlock
from station.times import nearest_sample, span_ns

# Ten bits of white noise compress about as a real array's quiet channels do.
_USUAL_BITS = 10
_STRETCH_SAMPLES = 4096


class SeededNoise:
    """White noise for some channels.

    A sample depends only on the seed, its channel and its time, so a checker can remake it.
    """

    def __init__(
        self, rates_hz: Mapping[ChannelId, Fraction], seed: int, stormy: bool = False
    ) -> None:
        """If `stormy`, alternate stretches of 6 to 24 bits, which tries every encoding."""
        self._rates_hz = rates_hz
        self._salts = {
            channel: zlib.crc32(f"{seed} {channel}".encode()) << 32 for channel in rates_hz
        }
        self._stormy = stormy

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return each channel's block for a span, whose ends must lie on every channel's grid."""
        blocks = []
        for channel, rate_hz in self._rates_hz.items():
            first, stop = nearest_sample(start_ns, rate_hz), nearest_sample(end_ns, rate_hz)
            samples = self.samples(channel, first, stop)
            blocks.append(SampleBlock(channel, span_ns(first, rate_hz), rate_hz, samples))
        return blocks

    def samples(self, channel: ChannelId, first: int, stop: int) -> Counts:
        """Return a channel's samples from `first` up to `stop`, numbered from 1970."""
        numbers = np.arange(first, stop, dtype=np.uint64)
        mixed = (numbers + np.uint64(self._salts[channel])) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (
            6 + 6 * (numbers // _STRETCH_SAMPLES % 4).astype(np.int64)
            if self._stormy
            else _USUAL_BITS
        )
        return np.asarray(mixed.view(np.int64) >> (64 - bits), np.int32)
