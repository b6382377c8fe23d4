"""The largest swing on a beam, as ground displacement, and its period."""

import statistics
from typing import NamedTuple

import numpy as np

from seismology.beams.filters import filter_gain
from seismology.detection.excerpt import Excerpt
from seismology.numerics import Floats

_OUTLIER_RATIO = 4.0


class Swing(NamedTuple):
    """An arrival's amplitude, zero to peak, and its period. What is unknown is None."""

    amplitude_counts: float | None = None
    amplitude_nm: float | None = None
    period_s: float | None = None


def measure_swing(
    excerpt: Excerpt, beam: int, first_tick: int, stop_tick: int, along: Floats, is_coherent: bool
) -> Swing:
    """Measure an arrival's amplitude and period, corrected for the filter's loss.

    A coherent wave is measured on the beam. Any other gets the median over the sites.
    """
    beams, tick = excerpt.beams, excerpt.beams.grid.samples_per_tick
    band_row, band = int(beams.band_rows[beam]), beams.beams[beam].band
    rate_hz = float(beams.grid.rate_hz)
    traces = excerpt.aligned(band_row, first_tick * tick, stop_tick * tick, along)
    _, length = _swing(traces, is_coherent)
    if not length:
        return Swing()
    frequency_hz = min(max(rate_hz / length, 0.8 * band.low_hz), 1.2 * band.high_hz, 0.49 * rate_hz)
    noise_counts = excerpt.filters.noise_counts
    levels = excerpt.by_tick(noise_counts, (band_row,), first_tick, stop_tick, along)
    counts = traces * levels.repeat(tick, axis=-1) / filter_gain(band, frequency_hz, rate_hz)
    gains = np.array([beams.array.nm_per_count(row, frequency_hz) or 0 for row in excerpt.rows[0]])
    motion_nm = counts[:, gains > 0] * gains[gains > 0, None]
    if is_coherent:
        motion_nm = _without_outliers(motion_nm)
    return Swing(
        float(f"{_swing(counts, is_coherent)[0]:.3g}"),
        float(f"{_swing(motion_nm, is_coherent)[0]:.3g}") if gains.any() else None,
        round(1 / frequency_hz, 3),
    )


def _without_outliers(motion_nm: Floats) -> Floats:
    """Drop the sites whose size is far from the median: one wrong gain would rule their mean."""
    sizes = abs(motion_nm).max(axis=(0, 2))
    if np.count_nonzero(sizes) < 3:
        return motion_nm
    usual = statistics.median_low(sizes[sizes > 0])
    return motion_nm[:, (sizes < usual * _OUTLIER_RATIO) & (usual < sizes * _OUTLIER_RATIO)]


def _swing(traces: Floats, is_coherent: bool) -> tuple[float, float]:
    """Return half of the largest step from a peak to a trough, and twice its length in samples."""
    by_site = traces.mean(axis=1)[None] if is_coherent else traces.swapaxes(0, 1)
    size, length = np.median([_swing_of_site(components) for components in by_site], axis=0)
    return float(size), float(length)


def _swing_of_site(components: Floats) -> tuple[float, float]:
    trace = np.linalg.svd(components, full_matrices=False)[0][:, 0] @ components
    slopes = np.diff(trace)
    extrema = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
    if len(extrema) < 2:
        return 0.0, 0.0
    # The vertex of a parabola through each turning point and its neighbours.
    before, after = slopes[extrema], slopes[extrema + 1]
    shifts = (before + after) / (2 * (before - after))
    values = trace[extrema + 1] + (before + after) * shifts / 4
    largest = int(np.abs(np.diff(values)).argmax())
    return abs(values[largest + 1] - values[largest]) / 2, 2 * np.diff(extrema + shifts)[largest]
