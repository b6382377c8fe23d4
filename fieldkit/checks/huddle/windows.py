"""A huddle's spectra in windows that all sensors share, and the windows that transients spoil."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Complexes, Floats
from seismology.sensors.survey import Motion
from seismology.sensors.traces import Trace, covered_s, frequencies, window_starts
from station.times import seconds_to_ns

Mask = NDArray[np.bool_]

LEAST_WINDOWS = 6
REDUNDANCY = 2.2
"""Tapered windows that overlap, and bins next to each other, share this much information."""

_LENGTHS_S = 400.0, 200.0, 100.0, 50.0, 20.0, 10.0
_LAG_STEP_S = 0.01
_BANDS_IN_OCTAVE = 3
_TRANSIENT_EDGES_HZ = 0.12, 0.5, 2.5
_TRANSIENT = 5.0
_MOST_PARTS, _PART_WINDOWS = 10, 12


class HuddleWindows:
    """Windows of one length over a recording, and the spectra of motions in them."""

    def __init__(
        self, traces: Sequence[Trace], longest_s: float, top_hz: float, wanted_windows: int
    ) -> None:
        """Choose the greatest length that gives the wanted windows, and fits between the gaps."""
        runs_s = [[(b.end_ns - b.start_ns) / 1e9 for b in trace.blocks] for trace in traces]
        usual_s = min(float(np.average(own, weights=own)) for own in runs_s)
        most_s = min(longest_s, 2 * covered_s(traces) / wanted_windows, usual_s / 3)
        self.length_s = next((each for each in _LENGTHS_S if each <= most_s), _LENGTHS_S[-1])
        self.frequencies_hz = frequencies(self.length_s, top_hz)
        self._top_hz, self._starts_ns = top_hz, window_starts(traces, self.length_s)
        self._spectra: dict[Motion | Trace, Complexes] = {}

    def of(self, motion: Motion | Trace, lag_s: float = 0.0) -> Complexes:
        """Return a motion's spectra, by window and frequency, as they are `lag_s` later."""
        if abs(lag_s) > _LAG_STEP_S:
            return self.read(motion, lag_s)
        if motion not in self._spectra:
            self._spectra[motion] = self.read(motion, 0.0)
        return np.asarray(
            self._spectra[motion] * np.exp(1j * math.tau * self.frequencies_hz * lag_s)
        )

    def read(self, motion: Motion | Trace, lag_s: float) -> Complexes:
        """Do as `of`, but move the windows themselves however small the lag, and keep nothing."""
        return motion.spectra(self._starts_ns + seconds_to_ns(lag_s), self.length_s, self._top_hz)

    @property
    def span_ns(self) -> tuple[int, int]:
        """The start of the first window and the end of the last."""
        return int(self._starts_ns[0]), int(self._starts_ns[-1]) + seconds_to_ns(self.length_s)

    def parts(self) -> list["HuddleWindows"]:
        """Divide the windows into up to ten parts of the time; none if they are too few for two."""
        count, parts = min(len(self._starts_ns) // _PART_WINDOWS, _MOST_PARTS), []
        for starts_ns in np.array_split(self._starts_ns, count) if count > 1 else ():
            parts.append(part := copy.copy(self))
            part._starts_ns, part._spectra = starts_ns, {}
        return parts

    def band_edges(self, low_hz: float, high_hz: float) -> NDArray[np.int64]:
        """Return the bins at the edges of thirds of an octave, with at least two bins in each."""
        edges = [max(math.ceil(low_hz * self.length_s), 3)]
        stop = min(int(high_hz * self.length_s) + 1, len(self.frequencies_hz))
        while edges[-1] + 2 <= stop:
            wider = round(edges[-1] * 2 ** (1 / _BANDS_IN_OCTAVE))
            edges.append(min(max(wider, edges[-1] + 2), stop))
        return np.array(edges)


def band_sums(values: NDArray[np.generic], edges: NDArray[np.int64]) -> NDArray[np.generic]:
    """Add up the bins of each band, along the last axis."""
    return np.asarray(np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1))


def steady_windows(power: Floats, frequencies_hz: Floats) -> Mask:
    """Mark the windows in which no broad band is far louder than it is in the quieter ones."""
    # Between two copies of one channel, all that is left is rounding.
    power = power + 1e-20 * max(power.max(), 1e-3)
    ratios = power / np.quantile(power, 0.4, axis=0)
    parts = np.split(ratios, np.searchsorted(frequencies_hz, _TRANSIENT_EDGES_HZ), axis=1)
    levels = np.array([part.mean(axis=1) for part in parts if part.shape[1] > 3] or [power[:, 0]])
    excess = (levels / np.quantile(levels, 0.3, axis=1, keepdims=True)).max(axis=0)
    least = np.sort(excess)[min(LEAST_WINDOWS, len(excess)) - 1]
    return np.asarray(excess <= max(_TRANSIENT, least))
