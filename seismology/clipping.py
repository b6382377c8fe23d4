"""Clipping as the samples themselves show it, since few digitizers flag it."""

import numpy as np
from numpy.typing import NDArray

FULL_SCALE_COUNTS = 2**23
"""The full scale of a 24-bit digitizer, which most are."""

_WIDE_SCALES = FULL_SCALE_COUNTS, 2**31
_NARROW_SCALES = 2**11, 2**13, 2**15
# A digitizer's filters stop it a little short of its scale.
_NEAR_SCALE = 0.995
_FEWEST_PILED = 4
# Below this, rounding to whole counts flattens any peak.
_LEAST_PILED_COUNTS = 200


def clipped_samples(counts: NDArray[np.number]) -> NDArray[np.bool_]:
    """Mark the samples that stop at a limit, along the last axis. NaN is a missing sample."""
    values = np.asarray(counts, np.float64)
    if not values.size:
        return np.zeros(values.shape, np.bool_)
    known = np.where(np.isnan(values).all(axis=-1, keepdims=True), 0, values)
    median = np.nanmedian if np.isnan(known).any() else np.median
    swings = known - median(known, axis=-1, keepdims=True)
    return at_full_scale(known) | _piled(swings) | _piled(-swings)


def at_full_scale(counts: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the samples at the full scale of a 12, 14, 16, 24 or 32-bit digitizer."""
    sizes = np.abs(counts)
    peak = np.fmax.reduce(sizes, axis=-1, keepdims=True)
    clipped = np.zeros(counts.shape, np.bool_)
    for scale in (*_WIDE_SCALES, *_NARROW_SCALES):
        is_near = (peak >= _NEAR_SCALE * scale) & (peak <= scale)
        if not is_near.any():
            continue
        hits = is_near & (sizes >= _NEAR_SCALE * scale)
        if scale in _NARROW_SCALES:
            # A wider digitizer's signal may peak near here by chance, but hardly on both sides,
            # and either often or to the very count.
            hits &= (hits.sum(axis=-1, keepdims=True) >= _FEWEST_PILED) | (peak >= scale - 1)
            for side in (counts > 0, counts < 0):
                hits &= (hits & side).any(axis=-1, keepdims=True)
        clipped |= hits
    return clipped


def _piled(swings: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the samples that pile up at the highest value, as they do at a limit.

    A free signal's highest values are its rarest: even a sine has six times as many below.
    """
    top = np.fmax.reduce(swings, axis=-1, keepdims=True)
    at_top = swings >= 0.998 * top
    count = at_top.sum(axis=-1, keepdims=True)
    below = (swings >= 0.9 * top).sum(axis=-1, keepdims=True) - count
    is_piled = (count >= _FEWEST_PILED) & (count > 0.6 * below) & (top >= _LEAST_PILED_COUNTS)
    # A steady tone can repeat its samples too, but not exactly, and not three in a row.
    is_flat = (at_top[..., :-2] & at_top[..., 1:-1] & at_top[..., 2:]).any(axis=-1, keepdims=True)
    is_exact = 2 * (swings == top).sum(axis=-1, keepdims=True) > count
    return np.asarray(at_top & is_piled & (is_flat | is_exact))
