"""Finding what is no ground motion in a run of samples, though no flag says so."""

import numpy as np
from numpy.typing import NDArray

from station.ranges import RangeSet
from station.samples import SampleBlock

# Ground motion has passed an anti-alias filter, so no few differences stand alone by this factor.
_GLITCH, _WIDEST_GLITCH = 6, 4


def bends(counts: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Tell for each three samples in a row whether they are off a line by more than rounding."""
    return np.asarray(abs(np.diff(counts.astype(np.int64), 2)) > 1)


def filled_ns(run: SampleBlock, shortest_s: float) -> RangeSet:
    """Return the stretches that are one value or one line, as a gap is that was filled in."""
    edges = np.flatnonzero(np.r_[True, bends(run.samples), True])
    is_long = np.diff(edges) >= max(shortest_s * float(run.rate_hz), 8)
    found = RangeSet()
    for first, last in zip(edges[:-1][is_long].tolist(), edges[1:][is_long].tolist(), strict=True):
        # A slow wave bends too little to show from one sample to the next.
        own = run.samples[first : last + 1]
        if abs(own - np.linspace(own[0], own[-1], len(own))).max() <= 2:
            found.add(run.time_of(first), run.time_of(last + 1))
    return found


def has_glitch(counts: NDArray[np.integer]) -> bool:
    """Tell whether a spike or a step stands far above every other change between two samples."""
    steps = np.sort(abs(np.diff(counts.astype(np.int64))))
    return len(steps) > 10 * _WIDEST_GLITCH and steps[-1] > _GLITCH * max(
        steps[-1 - _WIDEST_GLITCH], 1
    )
