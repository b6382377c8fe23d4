"""Peaks of the mean coefficient that stand out from its RMS before and after them."""

import numpy as np

from ndc.detection.compiled import compiled
from ndc.detection.filters import Traces

THRESHOLD = 6.0
GAP_S, FLANK_S = 2.5, 30.0

# The main peak's side lobes can reach this share of it, anywhere within the template's length.
_SIDE_LOBE = 0.5


def find_peaks(
    mean: Traces, gap: int, flank: int, length: int, threshold: float
) -> list[tuple[int, float]]:
    """Their indices and scaled values. `mean` is zero where nothing was measured."""
    return [
        (index, scaled)
        for index, scaled in _scaled_peaks(mean, gap, flank, threshold)
        if mean[index] > _SIDE_LOBE * mean[max(index - length, 0) : index + length].max()
    ]


@compiled
def _scaled_peaks(mean: Traces, gap: int, flank: int, threshold: float) -> list[tuple[int, float]]:
    """A candidate is the highest value within a gap on either side."""
    peaks = []
    index, size = 0, len(mean)
    while index < size:
        best = index + int(np.argmax(mean[index : index + gap]))
        index += gap
        if mean[best] <= 0 or best != max(best - gap, 0) + np.argmax(
            mean[max(best - gap, 0) : best + gap + 1]
        ):
            continue
        energy, count = 0.0, 0
        for flanking in (
            mean[max(best - gap - flank, 0) : max(best - gap, 0)],
            mean[best + gap + 1 : best + gap + 1 + flank],
        ):
            energy += np.dot(flanking, flanking)
            count += int(np.count_nonzero(flanking))
        # Where the data is hardly longer than the template, the peak's own neighbourhood must do.
        if count < gap:
            near = mean[max(best - gap, 0) : best + gap + 1]
            energy, count = energy + np.dot(near, near), count + int(np.count_nonzero(near))
        if (scaled := mean[best] / np.sqrt(energy / count)) > threshold:
            peaks.append((best, float(scaled)))
    return peaks
