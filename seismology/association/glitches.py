"""Onsets that a whole network has at one instant, and that so come from its telemetry or power."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from seismology.earth.sphere import Points
from seismology.events import KM_PER_DEG, Onset, OnsetKey
from station.times import MILLISECOND_NS

_INSTANT_NS = 800 * MILLISECOND_NS
_FEWEST_STATIONS = 4
# Even the steepest wave takes longer than that instant to cross stations of this RMS spread.
_LEAST_SPREAD_KM = 25.0
_STEEPEST_S_KM = 0.03
_MOST, _AROUND_NS = 0.6, 10_000 * MILLISECOND_NS


def common_glitches(onsets: Iterable[Onset]) -> set[OnsetKey]:
    """Return the onsets that come at once to more stations, and wider apart, than a wave can."""
    steep = (each for each in onsets if (each.slowness_s_km or 0) < _STEEPEST_S_KM)
    in_order = sorted(steep, key=lambda each: each.time_ns)
    times_ns, found = [each.time_ns for each in in_order], set[OnsetKey]()
    for first, time_ns in enumerate(times_ns):
        together = in_order[first : bisect_left(times_ns, time_ns + _INSTANT_NS)]
        places = list({each.station.name: each.station for each in together}.values())
        if len(places) < _FEWEST_STATIONS:
            continue
        # A wave's front is a line, or a circle about its source, on which only some stations lie.
        points_km = np.degrees(Points.of(places).up) * KM_PER_DEG
        spreads_km = np.linalg.svd(points_km - points_km.mean(axis=0), compute_uv=False)
        start, stop = (bisect_left(times_ns, time_ns + n * _AROUND_NS) for n in (-1, 1))
        around = in_order[start:stop]
        is_most = len(places) > _MOST * len({each.station.name for each in around})
        if is_most and spreads_km[1] / np.sqrt(len(places)) > _LEAST_SPREAD_KM:
            found.update(each.key for each in together)
    return found
