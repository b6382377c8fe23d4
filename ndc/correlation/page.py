"""A stretch of filtered data, with the spectra and norms that all templates share."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ndc.correlation.filtering import filtered_runs
from ndc.correlation.templates import Template, Window
from ndc.detection.compiled import compiled
from ndc.detection.filters import Traces
from ndc.detection.recipe import Band
from station.samples import SampleBlock

_FFT_PER_WINDOW = 4
# Single precision leaves rounding errors of a large signal in quiet data of the same block.
_DYNAMIC_RANGE = 1e-10


class Sums:
    """One template's coefficients, added up over its windows."""

    def __init__(self, template: Template, length: int) -> None:
        self.template = template
        self.totals = np.zeros(length, np.float32)
        self.counts = np.zeros(length, np.float32)


class Lane:
    """One channel's samples from index `first` on. They are zero where there are none."""

    def __init__(
        self, blocks: Sequence[SampleBlock], band: Band, rate_hz: Fraction, first: int, stop: int
    ) -> None:
        self.trace = np.zeros(stop - first, np.float32)
        self.is_known = np.zeros(stop - first, np.bool_)
        for block in reversed(blocks):
            for start, trace in filtered_runs(block, band, rate_hz):
                begin, end = max(start, first), min(start + len(trace), stop)
                if begin < end:
                    self.trace[begin - first : end - first] = trace[begin - start : end - start]
                    self.is_known[begin - first : end - first] = True

    def correlate(self, windows: Sequence[tuple[Window, Sums]]) -> None:
        """Add each window's fully normalised coefficients to its template's sums."""
        longest = max(len(window.samples) for window, _ in windows)
        size = 1 << (min(_FFT_PER_WINDOW * longest, len(self.trace) + longest) - 1).bit_length()
        hop = size - longest + 1
        padded = np.pad(self.trace, (0, size))
        spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
        products = np.empty_like(spectra)
        weights: dict[int, tuple[Traces, Traces]] = {}
        for window, sums in windows:
            length = len(window.samples)
            if length not in weights:
                inverse_norms = np.zeros(len(padded), np.float32)
                _inverse_norms(self.trace, self.is_known, length, inverse_norms)
                weights[length] = inverse_norms, (inverse_norms > 0).astype(np.float32)
            unit = window.samples / np.linalg.norm(window.samples)
            np.multiply(spectra, fft.rfft(unit, size).conj(), out=products)
            blocks = fft.irfft(products, overwrite_x=True)
            _add(blocks, hop, window.delay, *weights[length], sums.totals, sums.counts)

    def around(self, window: Window, index: int, reach: int) -> Traces | None:
        """The samples that a window covers at `index`, and `reach` more on either side."""
        first, length = index + window.delay, len(window.samples)
        if not self.is_known[first : first + length].all():
            return None
        return self.trace[first - reach : first + length + reach]


@compiled
def _inverse_norms(trace: Traces, is_known: NDArray[np.bool_], length: int, result: Traces) -> None:
    """Zero for a window that is not whole."""
    energy = recent_peak = 0.0
    run = 0
    for index in range(len(trace)):
        run = run + 1 if is_known[index] else 0
        energy += np.float64(trace[index]) ** 2
        if index >= length:
            energy -= np.float64(trace[index - length]) ** 2
        recent_peak = max(energy, recent_peak * (1 - 1 / length))
        if run >= length and energy > _DYNAMIC_RANGE * recent_peak:
            result[index + 1 - length] = 1 / np.sqrt(np.float32(energy))


@compiled
def _add(
    blocks: Traces,
    hop: int,
    delay: int,
    inverse_norms: Traces,
    is_whole: Traces,
    totals: Traces,
    counts: Traces,
) -> None:
    one = np.float32(1)
    for number in range(len(blocks)):
        first, stop = max(number * hop, delay), min((number + 1) * hop, delay + len(totals))
        if first < stop:
            products = blocks[number, first - number * hop :]
            norms, whole = inverse_norms[first:stop], is_whole[first:stop]
            total, count = totals[first - delay :], counts[first - delay :]
            for index in range(stop - first):
                total[index] += max(-one, min(one, products[index] * norms[index]))
            for index in range(stop - first):
                count[index] += whole[index]
