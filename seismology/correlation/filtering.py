"""The one way in which templates and data are filtered and laid on a common grid.

The filter has no phase and a short memory. So a template that was cut from raw data matches the
data up to its edges, and a result does not depend on where the reading of data began.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy

from seismology.beams.cleaning import FLAT_S
from seismology.beams.filters import Traces
from seismology.beams.recipe import Band
from seismology.beams.resampling import interpolate, reach_s
from seismology.numerics import Floats
from station.samples import SampleBlock
from station.times import SECOND_NS, nearest_sample, span_ns

_CYCLES = 6.0
_STOP_BAND_DB = 90
_TILT_UP_TO = 4.0
_ON_THE_GRID = 0.02
_SAMPLES_PER_CYCLE = 2.6


def memory_s(band: Band) -> float:
    """Return how far on either side of a time the filter looks."""
    return _CYCLES / min(band.low_hz, band.high_hz - band.low_hz)


def thinning(band: Band, rate_hz: Fraction) -> int:
    """Return the step at which filtered samples can be taken without losing information."""
    edge_hz = band.high_hz + min(band.low_hz, band.high_hz - band.low_hz) / 4
    return max(1, int(rate_hz / (_SAMPLES_PER_CYCLE * edge_hz)))


def filtered_runs(
    block: SampleBlock, band: Band, rate_hz: Fraction, zero_ns: int = 0
) -> Iterator[tuple[int, Traces]]:
    """Filter and resample each part of a block that is not a flat line.

    Each is yielded with the index of its first sample on a grid that starts at `zero_ns`.
    """
    for run in _without_flat_runs(block):
        own_rate_hz = float(run.rate_hz)
        taps = _taps(band, own_rate_hz)
        margin = round(reach_s(run.rate_hz, rate_hz) * own_rate_hz) + 2
        # A point mirror goes on with the same value and slope, so microseisms make no edge.
        samples = run.samples - float(run.samples[0])
        padded = np.pad(samples, len(taps) // 2 + margin, "reflect", reflect_type="odd")
        trace = scipy.signal.oaconvolve(padded, taps, "valid")
        first = nearest_sample(run.start_ns - zero_ns, rate_hz)
        step = float(run.rate_hz / rate_hz)
        start = (zero_ns + span_ns(first, rate_hz) - run.start_ns) / SECOND_NS * own_rate_hz
        if step == 1 and abs(start) < _ON_THE_GRID:
            yield first, trace[margin:-margin].astype(np.float32)
        else:
            count = nearest_sample(run.end_ns - zero_ns, rate_hz) - first
            places = margin + start + step * np.arange(count, dtype=np.float64)
            yield first, np.nan_to_num(interpolate(trace, places, step)).astype(np.float32)


def _without_flat_runs(block: SampleBlock) -> Iterator[SampleBlock]:
    """Yield the parts of a block that lie between its flat stretches."""
    least = max(round(FLAT_S * block.rate_hz), 8)
    samples = block.samples
    # A flat run has equal samples half its length apart at several places; most data has none.
    coarse = samples[:: least // 4]
    first = 0
    if ((coarse[:-2] == coarse[1:-1]) & (coarse[:-2] == coarse[2:])).any():
        edges = np.r_[0, np.flatnonzero(np.diff(samples)) + 1, len(samples)]
        for index in np.flatnonzero(np.diff(edges) >= least).tolist():
            if edges[index] - first > least:
                yield block.part(first, int(edges[index]))
            first = int(edges[index + 1])
    if len(samples) - first > least:
        yield block.part(first, len(samples))


@lru_cache(maxsize=64)
def _taps(band: Band, rate_hz: float) -> Floats:
    count = 2 * round(memory_s(band) * rate_hz) + 1
    corners_hz = [each for each in (band.low_hz, band.high_hz) if each < rate_hz / 2]
    window = "kaiser", scipy.signal.kaiser_beta(_STOP_BAND_DB)
    taps = scipy.signal.firwin(count, corners_hz, window=window, pass_zero=False, fs=rate_hz)
    # Noise falls with frequency. Without a tilt the band's low end would have all the say.
    frequencies_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    tilt = frequencies_hz / np.hypot(frequencies_hz, _TILT_UP_TO * band.low_hz)
    return np.fft.irfft(np.fft.rfft(taps) * tilt, count)
