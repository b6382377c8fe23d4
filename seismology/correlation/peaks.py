"""Peaks of the mean coefficient that stand out from its RMS before and after them."""

import math

import numpy as np

from seismology.beams.filters import Traces
from seismology.compiled import compiled

THRESHOLD = 6.0
GAP_S, FLANK_S = 2.5, 30.0

# The main peak's side lobes can reach this share of it, anywhere within the template's length.
_SIDE_LOBE = 0.5
_HIGH = 0.5
# The share of a peak's height that is left half a sample from it, in a band near the Nyquist.
_LOWEST_SAMPLE = 0.7


def interpolate_peak(before: float, top: float, after: float) -> tuple[float, float]:
    """Return a peak's offset in samples and its height, from the cosine through three values."""
    if not (top > 0 and max(before, after) <= top and abs(before + after) < 2 * top):
        return 0.0, top
    step_rad = math.acos((before + after) / (2 * top))
    sine = (after - before) / (2 * math.sin(step_rad))
    return math.atan2(sine, top) / step_rad, math.hypot(sine, top)


def find_peaks(
    mean: Traces, spans: tuple[int, int, int], freedom: float, threshold: float
) -> list[tuple[int, float]]:
    """Return the index and scaled value of each peak of `mean` that passes the threshold.

    `mean` is zero where nothing was measured. `spans` are the gap, the flank and the template's
    length. Where the data or the template is short, a peak's own side lobes set the RMS. So a high
    peak may also count by Fisher's z.
    """
    gap, flank, length = spans
    peaks = []
    for index, scaled in _scaled_peaks(mean, gap, flank, _LOWEST_SAMPLE * threshold):
        height = sample = float(mean[index])
        if 0 < index < len(mean) - 1:
            height = interpolate_peak(*mean[index - 1 : index + 2].tolist())[1]
        scaled *= height / sample
        if height >= _HIGH:
            scaled = max(scaled, math.atanh(min(height, 0.999)) * math.sqrt(freedom))
        around = mean[max(index - length, 0) : index + length]
        if scaled > threshold and sample > _SIDE_LOBE * around.max():
            peaks.append((index, scaled))
    return peaks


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
