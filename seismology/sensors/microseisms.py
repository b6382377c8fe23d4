"""The ocean's noise, whose waves are so long that neighbouring sensors move alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Complexes, Floats
from seismology.sensors.survey import Instrument, Motion
from seismology.sensors.traces import Trace, covered_s, frequencies, window_starts

# A quarter of a wavelength at 3 km/s. Farther apart, healthy sensors may move against each other.
REACH_KM_HZ = 0.75
_LOWEST_HZ, _HIGHEST_HZ = 0.079, 1.0
_LEAST_BINS, _LEAST_WINDOWS = 3, 3
_NEIGHBOURS = 8
# Tapered windows that overlap, and bins next to each other, share this much of their information.
_REDUNDANCY = 2.2
_LAG_STEPS = 4096
_GREATEST_TILT = 0.8
_BRIEF_S = 400
# A slope in a narrow band takes this many coherent bins, or fewer that are this coherent.
_BINS_FOR_A_SLOPE, _EXACT = 6, 0.9


@dataclass(frozen=True, slots=True)
class PairedSpectra:
    """Two sets of components by window and frequency, scaled so that no part of them dominates."""

    first: Complexes
    second: Complexes
    frequencies_hz: Floats
    weights: Floats
    """The weight of each frequency, which is high where the two are coherent."""
    tilt: float
    """The power of frequency by which the first grows against the second, if that is clear."""
    rough_tilt: float
    """The same power, however narrow the band. NaN if too few frequencies are coherent."""
    is_brief: bool
    """Whether they share only a few minutes, in which the likeliest answer may be so by chance."""

    @property
    def is_alike(self) -> bool:
        """Whether the two responses have nearly the same slope.

        Responses that differ in slope differ in phase too: by 180° for a tilt of two.
        """
        return abs(self.tilt) < _GREATEST_TILT

    @property
    def can_show_reversal(self) -> bool:
        """Whether a negative correlation is surely not that of two unlike responses."""
        return abs(self.rough_tilt) < _GREATEST_TILT if self.is_brief else self.is_alike

    @property
    def chance(self) -> float:
        """The standard deviation of the correlation between unrelated signals."""
        bins = self.weights.sum() ** 2 / (self.weights**2).sum()
        return math.sqrt(_REDUNDANCY / (2 * bins * self.first.shape[1]))

    @property
    def power(self) -> float:
        """The geometric mean of the two sets' weighted powers, which normalises a correlation."""
        first, second = ((abs(x) ** 2 * self.weights).sum() for x in (self.first, self.second))
        return math.sqrt(first * second)

    def cross_spectrum(self, of_first: int = 0, of_second: int = 0) -> Complexes:
        """Return the normalised cross-spectrum of one component of each set.

        Its real parts add up to that pair's share of the correlation.
        """
        cross = (self.first[of_first] * self.second[of_second].conj()).sum(axis=0)
        return np.asarray(cross * self.weights / self.power)


class Microseisms:
    """The spectra of a recording's microseisms, in windows that are the same for all channels."""

    def __init__(self, instruments: Sequence[Instrument], longest_s: float = 50.0) -> None:
        traces = [trace for instrument in instruments for trace in instrument.traces]
        runs_s = [(b.end_ns - b.start_ns) / 1e9 for trace in traces for b in trace.blocks]
        usual_s = float(np.average(runs_s, weights=runs_s))
        self.length_s = longest_s
        while self.length_s > 13 and self.length_s > min(covered_s(traces) / 6, usual_s / 2):
            self.length_s /= 2
        self.frequencies_hz = frequencies(self.length_s, _HIGHEST_HZ)
        self._starts_ns = window_starts(traces, self.length_s)
        self._spectra: dict[Motion | Trace, Complexes] = {}

    def of(self, *motions: Motion | Trace | None) -> Complexes:
        """Return the spectra of some motions, by component, window and frequency.

        A motion that is None is left out.
        """
        present = [motion for motion in motions if motion is not None]
        for motion in present:
            if motion not in self._spectra:
                self._spectra[motion] = motion.spectra(self._starts_ns, self.length_s, _HIGHEST_HZ)
        return np.array([self._spectra[motion] for motion in present])

    def band(self, distance_km: float, reach_km_hz: float = REACH_KM_HZ) -> NDArray[np.bool_]:
        """Mark the frequencies at which sensors this far apart should move alike."""
        low_hz = max(_LOWEST_HZ, 1.9 / self.length_s)
        return (self.frequencies_hz >= low_hz) & (self.frequencies_hz * distance_km <= reach_km_hz)

    def shared(
        self, first: Complexes, second: Complexes, band: NDArray[np.bool_]
    ) -> PairedSpectra | None:
        """Pair two sets of spectra in a band; None if they share too little time or bandwidth."""
        rows = np.isfinite(first[0, :, 0] + first[-1, :, 0] + second[0, :, 0] + second[-1, :, 0])
        first, second = first[:, rows], second[:, rows]
        band = band & first.any(axis=(0, 1)) & second.any(axis=(0, 1))
        if rows.sum() < _LEAST_WINDOWS or band.sum() < _LEAST_BINS:
            return None
        first, first_level = _balanced(first[..., band])
        second, second_level = _balanced(second[..., band])
        cross = (abs(np.einsum("awf,bwf->abf", first, second.conj())) ** 2).sum(axis=(0, 1))
        powers = [(abs(each) ** 2).sum(axis=(0, 1)) for each in (first, second)]
        coherence = (len(first) * len(second)) ** 0.5 * cross / (powers[0] * powers[1])
        smooth = np.convolve(np.pad(coherence, 1, "edge"), np.ones(3) / 3, "valid").clip(1e-6, 0.95)
        weights = smooth**2 / (1.05 - smooth) / np.sqrt(powers[0] * powers[1])
        f = self.frequencies_hz[band]
        ratios = np.sqrt(powers[0] / powers[1]) * first_level / second_level
        is_brief = bool(rows.sum() * self.length_s / 2 < _BRIEF_S)
        return PairedSpectra(first, second, f, weights, *_tilts(f, ratios, coherence), is_brief)

    def correlogram(self, shared: PairedSpectra) -> tuple[Floats, Floats]:
        """Return the lags by which the first is late, and the correlation at each.

        For pairs of horizontals it is that of the best rotation or mirror, and so never negative.
        """
        count = len(shared.first)
        spectra = np.zeros((count**2, _LAG_STEPS // 2 + 1), np.complex128)
        bins = np.rint(shared.frequencies_hz * self.length_s).astype(int)
        spectra[:, bins] = [shared.cross_spectrum(a, b) for a in range(count) for b in range(count)]
        lags_s = (np.arange(_LAG_STEPS, dtype=np.float64) / _LAG_STEPS - 0.5) * self.length_s
        values = np.fft.fftshift(np.fft.irfft(spectra), axes=1) * (_LAG_STEPS / 2)
        if count == 1:
            return lags_s, values[0]
        nn, ne, en, ee = values
        return lags_s, np.maximum(np.hypot(nn + ee, ne - en), np.hypot(nn - ee, ne + en))


def neighbours(instrument: Instrument, among: Sequence[Instrument]) -> list[Instrument]:
    """Return the nearest instruments whose response allows a comparison, the nearest first."""
    others = [other for other in among if instrument.is_comparable(other)]
    return sorted(others, key=instrument.distance_km)[:_NEIGHBOURS]


def neighbour_pairs(instruments: Sequence[Instrument]) -> list[tuple[Instrument, Instrument]]:
    """Return each pair of instruments once, where one is among the other's neighbours."""
    pairs = ((a, b) for a in instruments for b in neighbours(a, instruments))
    return list(dict.fromkeys((a, b) if a.name < b.name else (b, a) for a, b in pairs))


def _tilts(frequencies_hz: Floats, ratios: Floats, coherence: Floats) -> tuple[float, float]:
    """Return the log-log slope of ratios against frequency if it is clear, and in any case."""
    # Where there is no coherence, the ratio is that of two sensors' own noise.
    clear = (coherence > 0.55) & (frequencies_hz < 0.6)
    if clear.sum() < _LEAST_BINS:
        return 0.0, math.nan
    x, y = np.log(frequencies_hz[clear]), np.log(ratios[clear])
    first, second = np.triu_indices(len(x), 1)
    slope = float(np.median((y[second] - y[first]) / (x[second] - x[first])))
    is_clear = bool(abs(slope) * np.ptp(x) > math.log(2))
    is_exact = len(x) >= _BINS_FOR_A_SLOPE or (coherence[clear] > _EXACT).sum() >= _LEAST_BINS
    return slope * is_clear, slope if is_exact else math.nan


def _balanced(spectra: Complexes) -> tuple[Complexes, Floats]:
    """Whiten spectra and turn loud windows down, and return them with the level divided out.

    A loud window may be a footstep, a ping or a tilt.
    """
    power = (abs(spectra) ** 2).sum(axis=0)
    usual = np.median(power, axis=0) + 1e-30
    loudness = (power / usual).mean(axis=1)
    excess = np.maximum(loudness / (2 * np.median(loudness) + 1e-30), 1)
    return spectra / np.sqrt(usual) / excess[:, None] ** 0.75, np.sqrt(usual)
