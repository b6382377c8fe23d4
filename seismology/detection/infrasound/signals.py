"""The gathering of sightings into signals, so that each signal gives one detection."""

import math
from dataclasses import dataclass

import numpy as np

from seismology.arrays.array import Array
from seismology.detection.infrasound.history import PressureHistory
from seismology.detection.infrasound.measurement import find_onset, measure_signal
from seismology.detection.infrasound.scan import Sighting
from seismology.detection.model import Detection

# A detection is due 30 s after its onset, and the cleaner and the resampler look ahead.
_LATEST_S = 27.5
# The onset may yet move this much earlier, when a better band is found.
_SLACK_S = 2.5
_HOLD_S = 45.0
_SAME_SOURCE_DEG = 20.0
_SAME_SOURCE_DEVIATIONS = 4.0


@dataclass(frozen=True, slots=True)
class _OpenSignal:
    sightings: list[Sighting]
    earliest: int
    due: int


class SignalTracker:
    """Opens a signal at a sighting that continues no other, and measures it when it is due."""

    def __init__(self, array: Array, history: PressureHistory) -> None:
        self._array, self._history = array, history
        self._recent: list[Sighting] = []
        self._open: list[_OpenSignal] = []

    def add(self, sightings: list[Sighting]) -> None:
        """Take the sightings of the newest windows."""
        history, samples = self._history, self._history.grid.samples
        self._recent = [s for s in self._recent if s.stop > history.stop - samples(_HOLD_S)]
        for seen in sorted(sightings, key=lambda each: -each.surprise):
            like = [each for each in self._recent if _may_be_one_source(each, seen)]
            self._recent.append(seen)
            owners = [each for each in self._open if any(s in like for s in each.sightings)]
            if owners:
                owners[0].sightings.append(seen)
            elif not like or self._is_fresh_leap(seen, like):
                earliest = history.stop - samples(_LATEST_S)
                if like:
                    earliest = max(earliest, seen.stop - samples(seen.band.window_s))
                onset, _ = find_onset(history, seen, earliest)
                due = onset + samples(_LATEST_S - _SLACK_S)
                self._open.append(_OpenSignal([seen], earliest, due))

    def close(self, next_stop: int) -> list[Detection]:
        """Measure the signals that cannot wait until the data reaches index `next_stop`."""
        earliest = self._history.stop - self._history.grid.samples(_LATEST_S)
        detections = [
            measure_signal(self._array, self._history, each.sightings, max(each.earliest, earliest))
            for each in self._open
            if each.due < next_stop
        ]
        self._open = [each for each in self._open if each.due >= next_stop]
        return sorted(detections, key=lambda each: each.time_ns)

    def _is_fresh_leap(self, seen: Sighting, like: list[Sighting]) -> bool:
        """Tell whether a wave leaps above its own coda, and has not only just done so."""
        since = seen.stop - self._history.grid.samples(seen.band.window_s)
        return seen.is_leap and not any(each.is_leap and each.stop > since for each in like)


def _may_be_one_source(one: Sighting, other: Sighting) -> bool:
    """Tell whether two sightings could come from one side, at whatever speeds."""
    if one.is_ambiguous or other.is_ambiguous:
        return True
    first, second = one.slowness_s_km, other.slowness_s_km
    cosine = first @ second / (math.hypot(*first) * math.hypot(*second))
    apart = first - second
    deviations = math.sqrt(apart @ np.linalg.solve(one.covariance + other.covariance, apart))
    return bool(
        cosine > math.cos(math.radians(_SAME_SOURCE_DEG)) or deviations < _SAME_SOURCE_DEVIATIONS
    )
