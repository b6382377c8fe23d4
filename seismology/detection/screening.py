"""Whether the array as a whole felt a candidate, and which sites are fit to measure it."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seismology.arrays.array import FEWEST_SENSORS
from seismology.beams.grid import TICKS_PER_STA
from seismology.clipping import clipped_samples
from seismology.detection.excerpt import Excerpt
from seismology.detection.trigger import Candidate
from seismology.numerics import Floats

MARGINAL = 1.5
"""Noise can reach up to this many times a threshold."""

_LOCAL_DISTURBANCE = 4.0
_TEST_TICKS = 6
_FEWEST_TO_TEST = 5
_CHANCE = 0.05
_LEAST_SIGN_AGREEMENT = 0.6
_SCALE_SPAN_S = (15.0, 3.0)
# A settled scale cannot grow by this much over that span.
_STEADY_SCALE = 1.2


def screen(candidate: Candidate, excerpt: Excerpt, test_noise: bool) -> Excerpt | None:
    """Drop sites that are broken or far louder than the rest; None if it is no seismic signal."""
    beams, filters = excerpt.beams, excerpt.filters
    beam, tick = beams.beams[candidate.beam], beams.grid.samples_per_tick
    band_row, steered = int(beams.band_rows[candidate.beam]), beams.slowness_s_km[candidate.beam]
    needed = min(FEWEST_SENSORS, excerpt.site_count)
    first, stop = candidate.first_tick - 2 * TICKS_PER_STA, candidate.peak_tick + 1
    live = excerpt.by_tick(filters.live, (), first, stop - 1, steered)
    excerpt = excerpt.only(np.asarray(live.all(axis=(0, 2))))
    if excerpt.site_count < needed:
        return None
    growth = _scale_growth(excerpt, band_row, candidate.peak_tick, steered)
    if growth > _STEADY_SCALE and candidate.snr < candidate.threshold * growth:
        return None

    sizes = excerpt.by_tick(filters.amplitudes, (band_row,), stop - TICKS_PER_STA, stop, steered)
    amplitudes = sizes.mean(axis=(0, 2))
    calm = amplitudes <= _LOCAL_DISTURBANCE * np.quantile(amplitudes, 0.5, method="lower")
    used = excerpt.is_in(candidate.beam)
    if calm.sum() < needed or not (used & calm).any():
        return None
    traces = excerpt.aligned(band_row, (stop - _TEST_TICKS) * tick, stop * tick, steered)
    recent = traces[..., -TICKS_PER_STA * tick :]
    recent = recent if beam.coherent else np.abs(recent)
    whole, rest = (np.abs(recent[:, rows].mean(axis=1)).mean() for rows in (used, used & calm))
    if not calm.all() and candidate.snr * rest < candidate.threshold * whole:
        return None
    needs_test = test_noise and beam.coherent and candidate.snr < MARGINAL * candidate.threshold
    if needs_test and looks_like_noise(np.concatenate(traces[:, used & calm], axis=-1)):
        return None
    return excerpt.only(calm)


def _scale_growth(excerpt: Excerpt, band_row: int, tick: int, along: Floats) -> float:
    """Return by what factor the traces are scaled up at a tick, against the LTA's latest part.

    A wave in the first seconds of data is taken for the noise level, which then falls fast.
    """
    filters, grid = excerpt.filters, excerpt.beams.grid
    first, lag = tick - grid.ticks(_SCALE_SPAN_S[0]), grid.ticks(_SCALE_SPAN_S[1])
    levels = excerpt.by_tick(filters.noise_counts, (band_row,), first, tick, along)
    is_live = excerpt.by_tick(filters.live, (), first, tick, along) & (levels > 0)
    past = is_live[..., :-lag] & is_live[..., -1:]
    shares = (levels[..., -1:] / np.where(is_live, levels, 1))[..., :-lag][past]
    return 1 / float(shares.mean()) if shares.size else 1.0


def looks_like_noise(traces: Floats) -> bool:
    """Tell whether aligned traces fail at least two of NORSAR's three tests for a signal."""
    count = len(traces)
    if count < _FEWEST_TO_TEST:
        return False
    others = others_beams(traces)
    weights = (traces * others).sum(axis=1) / ((others**2).sum(axis=1) + 1e-30)
    agreement = np.average(np.sign(traces) == np.sign(others), weights=np.abs(others) + 1e-30)
    binomial = special.bdtrc(int((weights > 0).sum()) - 1, count, 0.5)
    t = weights.mean() / (weights.std(ddof=1) + 1e-30) * np.sqrt(count)
    failures = [
        agreement < _LEAST_SIGN_AGREEMENT,
        binomial > _CHANCE,
        special.stdtr(count - 1, -t) > _CHANCE,
    ]
    return sum(map(bool, failures)) >= 2


def others_beams(traces: Floats) -> Floats:
    """Return for each trace the beam without it, since a trace agrees with any beam it is in."""
    return np.asarray((traces.sum(axis=0) - traces) / (len(traces) - 1))


def in_step(traces: Floats) -> NDArray[np.bool_]:
    """Tell for each site whether it follows a wave that is alike at most of them.

    One that does not has a wrong clock or polarity, and no flag said so.
    """
    if len(traces) < _FEWEST_TO_TEST:
        return np.ones(len(traces), np.bool_)
    others = others_beams(traces)
    sizes = np.linalg.norm(traces, axis=1) * np.linalg.norm(others, axis=1) + 1e-30
    likeness = (traces * others).sum(axis=1) / sizes
    return np.asarray((likeness > 0.2) | (np.median(likeness) < 0.75))


def is_clipped(counts: Floats) -> NDArray[np.bool_]:
    """Tell for each site whether any of its components is clipped."""
    return np.asarray(clipped_samples(counts).any(axis=(0, 2)))
