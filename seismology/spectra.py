"""The power spectral density of one channel's samples, whatever gaps they have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.responses import Response
from station.samples import SampleBlock

SHORTEST_SEGMENT = 64
"""In samples. A run that is shorter gives no spectrum."""

OUTLIER_SHARE, NOISY_DB = 0.6, 6.0
"""A channel is left out with more outliers than this, or if it is this much louder than others."""

_OUTLIER_SIGMAS = 1.5
_LONGEST_SEGMENT = 2**17
_SEGMENTS_IN_THE_LONGEST_RUN = 4
_SEGMENTS_AT_ONCE = 8
# The taper and the removal of the trend spoil the lowest frequencies.
_FIRST_BIN = 3


@dataclass(frozen=True, slots=True, eq=False)
class PowerSpectrum:
    """The mean of the spectra of some segments, none of which spans a gap."""

    frequencies_hz: Floats
    density: Floats
    """One-sided, in counts² per Hz."""
    segment_count: int
    segment_s: float
    used_s: float
    """How much data the segments cover."""


def power_spectrum(runs: Sequence[SampleBlock]) -> PowerSpectrum | None:
    """Estimate the spectrum of unbroken runs of one rate by Welch's method, with a Hann taper.

    Runs shorter than a segment are left out. The result is None if all are too short.
    """
    longest = max(map(len, runs), default=0)
    if longest < SHORTEST_SEGMENT:
        return None
    length = 2 ** int(math.log2(longest / _SEGMENTS_IN_THE_LONGEST_RUN))
    length = min(max(length, SHORTEST_SEGMENT), _LONGEST_SEGMENT)
    rate_hz, used = float(runs[0].rate_hz), [run for run in runs if len(run) >= length]
    total, count = np.zeros(length // 2 + 1), 0
    for run in used:
        # They overlap by half or more, so that the last one ends where the run does.
        steps = math.ceil(2 * (len(run) - length) / length)
        starts = np.rint(np.linspace(0, len(run) - length, steps + 1)).astype(int)
        segments = np.lib.stride_tricks.sliding_window_view(run.samples, length)
        for first in range(0, len(starts), _SEGMENTS_AT_ONCE):
            some = segments[starts[first : first + _SEGMENTS_AT_ONCE]].astype(np.float64)
            # Without this, rounding would give a dead channel a spectrum.
            some -= some[:, :1]
            total += scipy.signal.periodogram(some, rate_hz, "hann", detrend="linear")[1].sum(0)
        count += len(starts)
    kept = slice(_FIRST_BIN, -1)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float64)
    used_s = sum(map(len, used)) / rate_hz
    return PowerSpectrum(frequencies_hz[kept], total[kept] / count, count, length / rate_hz, used_s)


def outlier_points(levels_db: Floats) -> NDArray[np.bool_]:
    """Mark the points over 1.5 standard deviations from the mean log spectrum, as NORSAR does."""
    apart_db = abs(levels_db - levels_db.mean(axis=0))
    return np.asarray(apart_db > _OUTLIER_SIGMAS * levels_db.std(axis=0))


def counts_per_m_s2(response: Response, nm_per_count: float, frequencies_hz: Floats) -> Floats:
    """Return a channel's gain to ground acceleration at some frequencies."""
    counts_per_m = 1e9 / abs(nm_per_count) * abs(response.at(frequencies_hz))
    return np.asarray(counts_per_m / (math.tau * frequencies_hz) ** 2)
