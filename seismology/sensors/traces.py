"""One channel's samples with their metadata, and the one way in which they are read: as spectra.

Windows of equal length have the same frequencies at any rate, and a phase shift puts right a
start between two samples. So unequal rates, start times and gaps need no resampling.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from seismology.numerics import Complexes, Floats
from seismology.responses import Response
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import SECOND_NS

Times = NDArray[np.int64]

USABLE_SHARE_OF_RATE = 0.4
LEAST_RATE_HZ = 0.5
"""A slower channel tells of health, and not of ground motion."""
_MOST_WINDOWS = 600
_SPIKE_SIGMAS = 12
_SPIKE_OVER_SURROUNDINGS = 4
_WIDEST_SPIKE = 3


@dataclass(eq=False)
class Trace:
    """One channel's samples and metadata, and the corrections that the checks have found for it."""

    sensor: Sensor
    blocks: list[SampleBlock]
    shape: Response | None = None
    family: str = ""
    """The kind of response. Only traces of one family have phases that can be compared."""
    common_shape: Response | None = None
    """The response that the whole family is converted to."""
    nm_per_count: float = 1.0
    """The listed gain, or a stand-in, with any fault that has been found taken out."""
    gain_doubt: str | None = None
    """How the metadata contradict themselves about the gain, if they do."""
    clock_offset_ns: int = 0
    is_usable: bool = True
    is_in_counts: bool = True
    calibrating_ns: RangeSet = field(default_factory=RangeSet)
    """The times that are left out of `blocks` because a calibration ran."""
    spikes_ns: list[int] = field(init=False, default_factory=list)
    cleaned: list[Floats] = field(init=False, default_factory=list)
    """Each block's samples without spikes, which would swamp every other measurement."""

    def __post_init__(self) -> None:
        for block in self.blocks:
            samples = block.samples.astype(np.float64)
            self.spikes_ns += [block.time_of(index) for index in _remove_spikes(samples)]
            self.cleaned.append(samples)

    @property
    def channel(self) -> ChannelId:
        """The channel's id."""
        return self.sensor.channel

    @property
    def rate_hz(self) -> float:
        """The sampling rate, which all its blocks share."""
        return float(self.blocks[0].rate_hz)

    def spectra(
        self, starts_ns: Times, length_s: float, top_hz: float, tapered_share: float = 1.0
    ) -> Complexes:
        """Return corrected complex amplitudes, by window and frequency.

        They are NaN in a gap, and zero above the usable band.
        """
        frequencies_hz = frequencies(length_s, top_hz)
        length = max(round(length_s * self.rate_hz), 2)
        kept = min(len(frequencies_hz), int(USABLE_SHARE_OF_RATE * length) + 1)
        result = np.full((len(starts_ns), len(frequencies_hz)), np.nan, np.complex128)
        ramp = np.linspace(-1, 1, length)
        taper = np.sin(np.minimum((1 - abs(ramp)) / tapered_share, 1) * math.pi / 2) ** 2
        for block, samples in zip(self.blocks, self.cleaned, strict=True):
            exact = (starts_ns + self.clock_offset_ns - block.start_ns) / SECOND_NS * self.rate_hz
            firsts = np.rint(exact).astype(np.int64)
            rows = np.flatnonzero((firsts >= 0) & (firsts + length <= len(samples)))
            if not len(rows):
                continue
            windows = np.lib.stride_tricks.sliding_window_view(samples, length)[firsts[rows]]
            windows -= windows.mean(axis=1, keepdims=True)
            windows -= np.outer(np.einsum("ij,j", windows, ramp) / (ramp**2).sum(), ramp)
            late_s = (firsts - exact)[rows, None] / self.rate_hz
            shift = np.exp(-1j * math.tau * frequencies_hz[:kept] * late_s)
            result[rows] = 0
            result[rows, :kept] = fft.rfft(windows * taper)[:, :kept] * shift
            result[rows[~windows.any(axis=1)]] = np.nan  # A gap that was filled with a constant.
        result *= self.nm_per_count / length
        if self.shape and self.common_shape and self.shape != self.common_shape:
            result *= self.common_shape.at(frequencies_hz) / self.shape.at(frequencies_hz)
        return result


def frequencies(length_s: float, top_hz: float) -> Floats:
    """Return the frequencies of a window's spectrum, from zero up to `top_hz`."""
    return np.arange(int(top_hz * length_s) + 1, dtype=np.float64) / length_s


def covered_spans(traces: Sequence[Trace]) -> list[tuple[int, int]]:
    """Return the stretches of time in which any of the traces has samples."""
    return list(RangeSet((b.start_ns, b.end_ns) for trace in traces for b in trace.blocks))


def covered_s(traces: Sequence[Trace]) -> float:
    """Return the total time in which any of the traces has samples."""
    return sum(end_ns - start_ns for start_ns, end_ns in covered_spans(traces)) / SECOND_NS


def window_starts(traces: Sequence[Trace], length_s: float, most: int = _MOST_WINDOWS) -> Times:
    """Return the starts of windows that overlap by half, thinned evenly to no more than `most`."""
    length_ns = round(length_s * SECOND_NS)
    starts = [
        start
        for start_ns, end_ns in covered_spans(traces)
        for start in range(start_ns, end_ns - length_ns + 1, length_ns // 2)
    ]
    return np.array(starts[:: len(starts) // most + 1], np.int64)


def _remove_spikes(samples: Floats) -> list[int]:
    """Bridge jumps away and back that are too brief to have passed an anti-alias filter."""
    steps = abs(np.diff(samples))
    if len(steps) < 50:
        return []
    large = np.flatnonzero(steps > _SPIKE_SIGMAS * max(1.48 * float(np.median(steps)), 1))
    if not len(large):
        return []
    breaks = np.flatnonzero(np.diff(large) > _WIDEST_SPIKE)
    found = []
    for first, last in zip(large[np.r_[0, breaks + 1]], large[np.r_[breaks, -1]], strict=True):
        if not 0 < last - first <= _WIDEST_SPIKE:
            continue
        around = np.r_[steps[max(first - 8, 0) : first], steps[last + 1 : last + 9]]
        rest = max(around.max(), abs(samples[last + 1] - samples[first]) / (last + 1 - first))
        if min(steps[first], steps[last]) > _SPIKE_OVER_SURROUNDINGS * rest:
            bridge = np.linspace(samples[first], samples[last + 1], last + 2 - first)
            samples[first : last + 2] = bridge
            found.append(int(first) + 1)
    return found
