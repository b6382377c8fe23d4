"""Which sites are neighbours, where there are no coordinates to say so."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from seismology.sensors.microseisms import Microseisms
from seismology.sensors.survey import Instrument

_ASSUMED_KM = 1.5
_LEAST_CORRELATION, _LEAST_SIGMAS = 0.8, 6.0


def link_unplaced(instruments: Sequence[Instrument]) -> None:
    """Take the sites whose verticals move in step, with either sign, to be near each other.

    Farther apart, waves come with a delay, and no sign fits all their frequencies so well.
    """
    upright = [each for each in instruments if each.has_up and not each.is_placed]
    if len({each.site for each in upright}) < 2:
        return
    noise = Microseisms(instruments)
    for a, b in combinations(upright, 2):
        shared = noise.shared(noise.of(a.up), noise.of(b.up), noise.band(_ASSUMED_KM))
        if shared is None or not shared.is_alike:
            continue
        correlation = abs(float(shared.cross_spectrum().real.sum()))
        sigmas = np.arctanh(min(correlation, 0.999)) / shared.chance
        if correlation >= _LEAST_CORRELATION and sigmas >= _LEAST_SIGMAS:
            a.assumed_km[b] = b.assumed_km[a] = _ASSUMED_KM
