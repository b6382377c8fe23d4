"""Peaks of the mean coefficient that stand out from its RMS before and after them."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from seismology.beams.filters import Traces
from seismology.compiled import compiled
from seismology.correlation.chance import FALSE_ALARM_CHANCE, NoiseOdds

THRESHOLD = 6.0
GAP_S, FLANK_S = 2.5, 30.0
NOISE_FLANKS = 4
"""For how many flanks before a peak the noise's coefficients are measured."""

# The main peak's side lobes can reach this share of it, anywhere within the template's length.
_SIDE_LOBE = 0.5
_HIGH = 0.5
# Data with this many times the power that it had before is an event's coda.
_CODA = 8.0
# The share of a peak's height that is left half a sample from it, in a band near the Nyquist.
_LOWEST_SAMPLE = 0.7


def interpolate_peak(before: float, top: float, after: float) -> tuple[float, float]:
    """Return a peak's offset in samples and its height, from the cosine through three values."""
    if not (top > 0 and max(before, after) <= top and abs(before + after) < 2 * top):
        return 0.0, top
    step_rad = math.acos((before + after) / (2 * top))
    sine = (after - before) / (2 * math.sin(step_rad))
    return math.atan2(sine, top) / step_rad, math.hypot(sine, top)


@dataclass(frozen=True, slots=True)
class CoefficientPeak:
    """A peak of the mean coefficient, and how far it stands out."""

    index: int
    scaled: float
    chance: float
    """The chance that noise gives such a peak somewhere in the searched time."""


@dataclass(frozen=True, eq=False)
class PeakFinder:
    """Finds and judges the peaks of one template's mean coefficient."""

    mean: Traces
    """Zero where nothing was measured."""
    samples: Traces
    """One channel's filtered data, from where its window begins at the first coefficient."""
    gap: int
    flank: int
    length: int
    """The length of the template's longest window."""
    freedom: float
    odds: NoiseOdds

    def above(self, threshold: float) -> list[CoefficientPeak]:
        """Return the peaks that reach the threshold, and are no side lobes of another."""
        found = _scaled_peaks(self.mean, self.gap, self.flank, _LOWEST_SAMPLE * threshold)
        peaks = (self._judge(*each) for each in found)
        return [
            peak
            for peak in peaks
            if peak.scaled >= threshold
            and self.mean[peak.index] > _SIDE_LOBE * self._highest_near(peak.index)
        ]

    def highest(self, count: int, indices: range) -> list[CoefficientPeak]:
        """Return the `count` highest peaks among `indices`, at least a template's length apart."""
        found = _scaled_peaks(self.mean, self.gap, self.flank, 0.0)
        found.sort(key=lambda each: -self.mean[each[0]])
        tops = (
            self._judge(index, scaled)
            for index, scaled in found
            if index in indices and self.mean[index] == self._highest_near(index)
        )
        return list(islice(tops, count))

    def _highest_near(self, index: int) -> float:
        return float(self.mean[max(index - self.length, 0) : index + self.length].max())

    def _noise_before(self, index: int) -> Traces:
        """Return the coefficients that show what noise gives at a peak.

        Those after it are its own coda's, which is more like the template than noise is. For the
        same reason, a peak in an earlier event's coda is judged without the quiet before that.
        """
        first, step = max(index - NOISE_FLANKS * self.flank, 0), min(self.length, self.flank)
        stop = max(index - self.gap, first)
        count = (stop - first) // step
        pieces = self.samples[stop - count * step : stop].reshape(count, step)
        powers = np.square(pieces, dtype=np.float64).mean(axis=1)
        if count and len(quiet := np.flatnonzero((powers > 0) & (powers < powers[-1] / _CODA))):
            first = stop - (count - 1 - int(quiet[-1])) * step
        return self.mean[first : max(index - step, 0)]

    def _judge(self, index: int, scaled: float) -> CoefficientPeak:
        """Complete a peak's ratio to the RMS with the two other ways in which a high one counts.

        Where the data is short, a peak's own side lobes set the RMS, and Fisher's z takes its
        place. Where the template is short, the chance that noise gives the peak decides.
        """
        mean = self.mean
        height = sample = float(mean[index])
        if 0 < index < len(mean) - 1:
            height = interpolate_peak(*mean[index - 1 : index + 2].tolist())[1]
        scaled *= height / sample
        chance = self.odds.chance(height, self._noise_before(index))
        if height >= _HIGH:
            scaled = max(scaled, math.atanh(min(height, 0.999)) * math.sqrt(self.freedom))
            if chance <= FALSE_ALARM_CHANCE and sample == self._highest_near(index):
                scaled = max(scaled, THRESHOLD)
        return CoefficientPeak(index, scaled, chance)


@compiled
def _scaled_peaks(mean: Traces, gap: int, flank: int, threshold: float) -> list[tuple[int, float]]:
    """Return the candidate peaks, each with its height over the RMS of its flanks.

    A candidate is the highest value within a gap on either side.
    """
    peaks = []
    index, size = 0, len(mean)
    while index < size:
        best = index + int(np.argmax(mean[index : index + gap]))
        index += gap
        first, stop = max(best - gap, 0), best + gap + 1
        if mean[best] <= 0 or best != first + np.argmax(mean[first:stop]):
            continue
        around = np.concatenate((mean[max(first - flank, 0) : first], mean[stop : stop + flank]))
        # Where the data is hardly longer than the template, the peak's own neighbourhood must do.
        if np.count_nonzero(around) < gap:
            around = np.concatenate((around, mean[first:stop]))
        scaled = mean[best] / np.sqrt(np.dot(around, around) / np.count_nonzero(around))
        if scaled > threshold or mean[best] > _LOWEST_SAMPLE * _HIGH:
            peaks.append((best, float(scaled)))
    return peaks
