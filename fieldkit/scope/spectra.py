"""A channel's spectrum over a span of time, and its spectrogram."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from fieldkit.scope.gains import KnownGain
from fieldkit.scope.history import runs_between
from fieldkit.scope.traces import TimeGrid
from seismology.numerics import Floats
from seismology.spectra import SHORTEST_SEGMENT, power_spectrum
from station.samples import SampleBlock
from station.times import SECOND_NS

_POINTS_PER_OCTAVE = 12
# Above this share of the rate, a digitizer's anti-alias filter hides the ground.
_PASSBAND = 0.4
_ROWS = 48
_WINDOWS_IN_A_SPAN = 16


class SpectrumLevels(NamedTuple):
    """Power density in dB: of (m/s²)²/Hz with a gain, and otherwise of counts²/Hz."""

    frequencies_hz: Floats
    levels_db: Floats
    used_s: float


class SpectrogramLevels(NamedTuple):
    """Power density in dB of counts²/Hz, by column and row. NaN marks columns without one."""

    levels_db: Floats
    low_hz: float
    high_hz: float
    """The rows divide the band evenly on a logarithmic scale, from its low end up."""


def spectrum_levels(runs: Sequence[SampleBlock], gain: KnownGain | None) -> SpectrumLevels | None:
    """Estimate a spectrum, averaged over twelfths of an octave. Too few samples give None."""
    spectrum = power_spectrum([run for run in runs if run.rate_hz == runs[-1].rate_hz])
    if spectrum is None or not spectrum.density.all():
        return None
    kept = spectrum.frequencies_hz <= _PASSBAND * float(runs[-1].rate_hz)
    frequencies_hz, density = spectrum.frequencies_hz[kept], spectrum.density[kept]
    bands = np.floor(_POINTS_PER_OCTAVE * np.log2(frequencies_hz))
    firsts = np.flatnonzero(np.diff(bands, prepend=-np.inf))
    counts = np.diff(firsts, append=len(bands))
    centres_hz = np.add.reduceat(frequencies_hz, firsts) / counts
    levels_db = 10 * np.log10(np.add.reduceat(density, firsts) / counts)
    if gain is not None:
        levels_db -= 20 * np.log10(gain.at(centres_hz))
    return SpectrumLevels(centres_hz, levels_db, spectrum.used_s)


def spectrogram_levels(pieces: Sequence[SampleBlock], grid: TimeGrid) -> SpectrogramLevels | None:
    """Take a spectrum about the middle of each column, unless its window would cross a gap."""
    span_ns = grid.end_ns - grid.start_ns
    if not (runs := runs_between(pieces, grid.start_ns - span_ns // 2, grid.end_ns + span_ns // 2)):
        return None
    rate_hz = float(runs[-1].rate_hz)
    length = 2 ** round(math.log2(span_ns / SECOND_NS * rate_hz / _WINDOWS_IN_A_SPAN))
    length = max(length, SHORTEST_SEGMENT)
    edges, bins = np.geomspace(2, length // 2, _ROWS + 1), np.arange(length // 2 + 1)[:, None]
    # Each bin counts in a row by as much of its width as lies there.
    shares = np.diff(edges.clip(bins - 0.5, bins + 0.5)) / np.diff(edges)
    levels_db = np.full((grid.columns, _ROWS), np.nan)
    for run in (run for run in runs if len(run) >= length and run.rate_hz == runs[-1].rate_hz):
        middles_s = (
            (np.arange(grid.columns) + 0.5 - grid.place(run.start_ns)) * grid.column_ns / 1e9
        )
        starts = np.rint(middles_s * rate_hz).astype(int) - length // 2
        if (fits := (starts >= 0) & (starts + length <= len(run))).any():
            windows = np.lib.stride_tricks.sliding_window_view(run.samples, length)[starts[fits]]
            density = signal.periodogram(windows.astype(float), rate_hz, "hann")[1]
            levels_db[fits] = 10 * np.log10(density @ shares + 1e-6)
    return SpectrogramLevels(levels_db, 2 * rate_hz / length, rate_hz / 2)
