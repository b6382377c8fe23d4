"""A stretch of filtered data, with the spectra and norms that all templates share."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from seismology.beams.filters import Traces
from seismology.beams.recipe import Band
from seismology.beams.resampling import upsample
from seismology.compiled import compiled
from seismology.correlation.filtering import filtered_runs, thinning
from seismology.correlation.templates import Template, TemplateWindow
from station.samples import SampleBlock

_FFT_PER_WINDOW = 4
_LEAST_SHARE = 0.9
# Single precision leaves rounding errors of a large signal in quiet data of the same block.
_DYNAMIC_RANGE = 1e-10


class CoefficientSums:
    """One template's coefficients at every `step`th index, added up over its windows."""

    def __init__(self, template: Template, length: int) -> None:
        self.template = template
        self.step = thinning(template.band, template.rate_hz)
        self.totals = np.zeros(-(-length // self.step), np.float32)
        self._covered: Counter[tuple[int, int]] = Counter()

    def cover(self, edges: NDArray[np.intp]) -> None:
        """Record that one more window has data from each even-numbered edge to the next."""
        self._covered.update(map(tuple, edges.clip(0).reshape(-1, 2).tolist()))

    def mean(self, fewest: float) -> Traces:
        """Return the mean coefficient at every index; zero where under `fewest` windows have data.

        Where some windows are missing it is scaled down, so that its noise stays level.
        """
        counts = np.zeros_like(self.totals)
        for (first, stop), windows in self._covered.items():
            counts[first:stop] += windows
        is_enough = counts >= max(fewest, 1)
        weights = np.sqrt(counts * counts.max(initial=0))
        thinned = np.divide(self.totals, weights, np.zeros_like(counts), where=is_enough)
        mean = upsample(thinned, self.step)
        return mean if is_enough.all() else mean * is_enough.repeat(self.step)


class ChannelSegment:
    """One channel's filtered samples from index `first` on, with zeros where there are none."""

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

    def correlate(self, windows: Sequence[tuple[TemplateWindow, CoefficientSums]]) -> None:
        """Add each window's fully normalised coefficients to its template's sums."""
        step = windows[0][1].step
        trace, is_known = self.trace[::step].copy(), self.is_known[::step].copy()
        # Each window begins at its first sample that lies on the thinned grid.
        cuts = [window.samples[-window.delay % step :: step] for window, _ in windows]
        delays = [-(-window.delay // step) for window, _ in windows]
        longest = max(map(len, cuts))
        size = 1 << (min(_FFT_PER_WINDOW * longest, len(trace) + longest) - 1).bit_length()
        hop = size - longest + 1
        padded = np.pad(trace, (0, size))
        spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
        norms = {n: _inverse_norms(trace, is_known, n, size) for n in set(map(len, cuts))}
        whole = {n: np.flatnonzero(np.diff(each > 0, prepend=False)) for n, each in norms.items()}
        units = np.zeros((len(cuts), size), np.float32)
        for unit, cut in zip(units, cuts, strict=True):
            unit[: len(cut)] = cut / max(np.linalg.norm(cut), np.float32(1e-30))
        products = np.empty_like(spectra)
        patterns = fft.rfft(units).conj()
        for pattern, cut, delay, (_, sums) in zip(patterns, cuts, delays, windows, strict=True):
            blocks = fft.irfft(np.multiply(spectra, pattern, out=products), overwrite_x=True)
            _add(blocks, hop, delay, norms[len(cut)], sums.totals)
            sums.cover(whole[len(cut)] - delay)

    def around(self, window: TemplateWindow, index: int, reach: int) -> Traces | None:
        """Return the samples that a window covers at `index`, and `reach` more on either side.

        The result is None if too many of them are missing.
        """
        first, length = index + window.delay, len(window.samples)
        # The thinned search counts the missing samples less exactly.
        if self.is_known[first : first + length].mean() < _LEAST_SHARE**3:
            return None
        return self.trace[first - reach : first + length + reach]


@compiled
def _inverse_norms(trace: Traces, is_known: NDArray[np.bool_], length: int, extra: int) -> Traces:
    """Return the inverse norm of each window of a trace; zero where it lacks too many samples."""
    result = np.zeros(len(trace) + extra, np.float32)
    energy = recent_peak = 0.0
    known = 0
    for index in range(len(trace)):
        known += is_known[index]
        energy += np.float64(trace[index]) ** 2
        if index >= length:
            known -= is_known[index - length]
            energy -= np.float64(trace[index - length]) ** 2
        recent_peak = max(energy, recent_peak * (1 - 1 / length))
        is_enough = index + 1 >= length and known >= _LEAST_SHARE * length
        if is_enough and energy > _DYNAMIC_RANGE * recent_peak:
            result[index + 1 - length] = 1 / np.sqrt(np.float32(energy))
    return result


@compiled
def _add(blocks: Traces, hop: int, delay: int, inverse_norms: Traces, totals: Traces) -> None:
    """Normalise the products of each FFT block, and add them to `totals`."""
    one = np.float32(1)
    for number in range(len(blocks)):
        start = number * hop
        first, stop = max(start, delay), min(start + hop, delay + len(totals))
        if first < stop:
            products, norms = blocks[number, first - start :], inverse_norms[first:stop]
            total = totals[first - delay :]
            for index in range(stop - first):
                total[index] += max(-one, min(one, products[index] * norms[index]))
