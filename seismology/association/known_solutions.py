"""Solutions that have been worked out before, since each P of an event seeds the same one."""

from collections.abc import Sequence
from dataclasses import replace

from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.events import Onset
from seismology.location import Solution, refine

_MOST_KEPT = 4096
# A start within this share of the nearest station's distance descends to the same place.
_SAME_START = 0.3


class KnownSolutions:
    """Locates as `refine` does, but only once for the same onsets, phases and a start nearby."""

    def __init__(self, times: TravelTimes) -> None:
        self.times = times
        self._known: dict[tuple[frozenset[tuple[Onset, str]], bool], Solution] = {}

    def refine(
        self,
        onsets: Sequence[Onset],
        phases: Sequence[str],
        start: tuple[Points, int, float],
        has_depth: bool,
    ) -> Solution:
        """Return the solution, with its arrivals in the order of the onsets."""
        key = frozenset(zip(onsets, phases, strict=True)), has_depth
        if known := self._known.get(key):
            nearest_deg = min(each.distance_deg for each in known.arrivals)
            if start[0].towards(Points.of_one(known.origin))[0] < _SAME_START * nearest_deg:
                arrivals = {each.onset.key: each for each in known.arrivals}
                return replace(known, arrivals=tuple(arrivals[each.key] for each in onsets))
        if len(self._known) >= _MOST_KEPT:
            del self._known[next(iter(self._known))]
        self._known[key] = refine(onsets, phases, self.times, start, has_depth=has_depth)
        return self._known[key]
