"""Detection on a sparse array, which is an array for a plane wave and a network for any other.

Both the whole and its parts are searched. A plane wave is reported once, with its direction. Any
other is reported at each part that sees it, since their times tell more than a doubtful direction.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from seismology.arrays.array import Array
from seismology.arrays.steering import delays_s, slowness_vector
from seismology.beams.recipe import Recipe
from seismology.detection.detector import Detector
from seismology.detection.model import UNKNOWN_PHASE, Detection, Found
from station.metadata.geometry import aperture_km
from station.samples import SampleBlock
from station.times import SECOND_NS, seconds_to_ns

# A search of many directions finds a few sites' worth of power in anything. For each level: how
# many parts' worth a wave must have, and the least share of all the power.
_LIKELY, _CLEAR, _ENOUGH_POWER = (3, 0.3), (6, 0.5), 0.85
_FITS_S, _FEWEST_FITTING, _FITTING_SHARE, _SAME_S_KM = 1.0, 6, 0.7, 0.008
_FEWEST_PARTS = 3
_SLOWEST_P_KM_S, _PICKS_DIFFER_NS = 5.5, 2 * SECOND_NS
# An array reports an onset once the slowest wave could have crossed it, and a little later.
_SLOWEST_KM_S, _MEASURING_NS = 2.5, 15 * SECOND_NS


class SparseArrayDetector:
    """Detects on a sparse array and on its parts, and keeps one account of each wave."""

    def __init__(
        self, array: Array, recipe: Recipe | None, false_alarms_per_day: float | None
    ) -> None:
        self._array = array
        self._detectors = [Detector(array, recipe, false_alarms_per_day)]
        self._detectors += [Detector(part) for part in array.parts]
        width_km = aperture_km(array.verticals)
        self._crossing_ns = seconds_to_ns(width_km / _SLOWEST_P_KM_S) + _PICKS_DIFFER_NS
        self._wait_ns = (
            2 * self._crossing_ns + seconds_to_ns(width_km / _SLOWEST_KM_S) + _MEASURING_NS
        )
        self._recent: list[Found] = []
        self._undecided: list[Found] = []

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[Found]:
        """Take all the data that there is before `until_ns`, and return the new detections."""
        blocks, new = list(blocks), list[Found]()
        for detector in self._detectors:
            own = [block for block in blocks if block.channel in detector.channels]
            new += (Found(detector.array, each) for each in detector.feed(own, until_ns))
        return self._decide(new, until_ns - self._wait_ns)

    def finish(self) -> list[Found]:
        """Return the detections that were waiting for more data, now that there is none."""
        return self._decide([Found(d.array, e) for d in self._detectors for e in d.finish()], 2**63)

    def _decide(self, new: list[Found], known_ns: int) -> list[Found]:
        """Return the clearly coherent detections, and what stays of others before `known_ns`."""
        self._recent += new
        kept = [each for each in new if self._has_power(each, _CLEAR)]
        self._undecided += [each for each in new if not self._has_power(each, _CLEAR)]
        for each in (each for each in self._undecided if each.detection.time_ns < known_ns):
            near = self._near(each)
            is_explained = any(map(self._is_plane_wave, near))
            is_by_parts = len({e.array.name for e in self._of_parts(near)}) >= _FEWEST_PARTS
            if each.array is not self._array:
                kept += [each] * (is_by_parts and not is_explained)
            elif self._is_plane_wave(each) or (not is_by_parts and self._has_power(each, _LIKELY)):
                kept.append(each)
            elif is_explained or not is_by_parts:
                kept.append(Found(each.array, _undirected(each.detection)))
        self._undecided = [each for each in self._undecided if each.detection.time_ns >= known_ns]
        oldest_ns = known_ns - self._wait_ns
        self._recent = [each for each in self._recent if each.detection.time_ns >= oldest_ns]
        return kept

    def _near(self, found: Found) -> list[Found]:
        time_ns = found.detection.time_ns
        return [e for e in self._recent if abs(e.detection.time_ns - time_ns) <= self._crossing_ns]

    def _of_parts(self, found: list[Found]) -> list[Found]:
        return [each for each in found if each.array is not self._array]

    def _has_power(self, found: Found, level: tuple[int, float]) -> bool:
        """Tell whether a detection is the whole array's, and has a direction with some power."""
        least = min(max(level[0] / len(self._array.parts), level[1]), _ENOUGH_POWER)
        power, slowness_s_km = found.detection.relative_power, found.detection.slowness_s_km
        return found.array is self._array and slowness_s_km is not None and (power or 0) >= least

    def _is_plane_wave(self, found: Found) -> bool:
        """Tell whether the array's direction holds, by the waveforms or by the parts' onsets."""
        wave = found.detection
        if found.array is not self._array or wave.slowness_s_km is None:
            return False
        if self._has_power(found, _CLEAR):
            return True
        along = np.array(slowness_vector(wave.slowness_s_km, wave.backazimuth_deg or 0))
        due_s = delays_s(self._array.offsets_km, along)
        sites = [each.channel.site for each in self._array.verticals]
        parts, late_s = self._of_parts(self._near(found)), {}
        for part, own in parts:
            row = sites.index(part.verticals[0].channel.site)
            if abs(off_s := (own.time_ns - wave.time_ns) / SECOND_NS - due_s[row]) < _FITS_S:
                late_s[row] = off_s
        if len(late_s) < max(_FEWEST_FITTING, _FITTING_SHARE * len({p.name for p, _ in parts})):
            return False
        places_km = np.c_[self._array.offsets_km[list(late_s), :2], np.ones(len(late_s))]
        tilt_s_km = np.linalg.lstsq(places_km, list(late_s.values()), rcond=None)[0][:2]
        return bool(np.hypot(*tilt_s_km) < _SAME_S_KM)


def _undirected(detection: Detection) -> Detection:
    return replace(
        detection,
        backazimuth_deg=None,
        backazimuth_error_deg=None,
        slowness_s_km=None,
        slowness_error_s_km=None,
        phase=UNKNOWN_PHASE,
    )
