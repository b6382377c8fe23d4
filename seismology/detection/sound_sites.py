"""An arrival's direction from the sites that are live, unclipped and in step."""

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS, LINE_WIDTH_PER_LENGTH
from seismology.arrays.fk import PlaneWave
from seismology.arrays.steering import spread_km
from seismology.detection.direction import find_direction
from seismology.detection.excerpt import Excerpt
from seismology.detection.screening import in_step, is_clipped

SHORTEST_FOR_DIRECTION_S = 0.75


def direction(beam: int, excerpt: Excerpt, onset: int, after_s: float) -> PlaneWave | None:
    """Fit a plane wave, without clipped or out-of-step sites; None if the sites cannot tell one."""
    beams = excerpt.beams
    if beams.array.why_no_direction or not _can_steer(excerpt):
        return None
    # All traces stop at once where the data does, which would look like a wave from below.
    if (after_s := _unbroken_s(beam, excerpt, onset, after_s)) < SHORTEST_FOR_DIRECTION_S:
        return None
    span = onset, onset + beams.grid.samples(after_s)
    excerpt = _without(excerpt, is_clipped(excerpt.raw(*span, beams.slowness_s_km[beam])))
    wave = find_direction(excerpt, beam, onset, after_s)
    traces = excerpt.aligned(int(beams.band_rows[beam]), *span, wave.slowness_s_km)
    fewer = _without(excerpt, ~in_step(np.concatenate(traces, axis=-1)))
    if fewer.site_count < excerpt.site_count:
        return find_direction(fewer, beam, onset, after_s)
    return wave


def _unbroken_s(beam: int, excerpt: Excerpt, onset: int, after_s: float) -> float:
    """Return for how much of `after_s` from an onset over three quarters of the sites are live."""
    grid, along = excerpt.beams.grid, excerpt.beams.slowness_s_km[beam]
    first, stop = (each // grid.samples_per_tick for each in (onset, onset + grid.samples(after_s)))
    is_live = excerpt.by_tick(excerpt.filters.live, (), first, stop, along).mean(axis=(0, 1)) > 0.75
    if is_live.all():
        return after_s
    return float(((first + int(is_live.argmin())) * grid.samples_per_tick - onset) / grid.rate_hz)


def _without(excerpt: Excerpt, bad: NDArray[np.bool_]) -> Excerpt:
    """Drop the `bad` sites, unless they are so many that the rest would do worse."""
    rest = excerpt.only(~bad)
    return rest if 3 * bad.sum() <= len(bad) and _can_steer(rest, FEWEST_SENSORS + 1) else excerpt


def _can_steer(excerpt: Excerpt, fewest: int = FEWEST_SENSORS) -> bool:
    if excerpt.site_count < fewest:
        return False
    narrowest_km, widest_km = spread_km(excerpt.offsets_km)
    return narrowest_km > LINE_WIDTH_PER_LENGTH * widest_km
