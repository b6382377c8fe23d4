"""A channel's value between its samples, by a windowed sinc that keeps no state."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from seismology.compiled import compiled
from seismology.numerics import Floats

_LOBES = 12
_PHASES = 256
_KAISER_BETA = 7.0
_CUT_OFF_WHEN_THINNING = 0.9


def reach_s(from_hz: Fraction, to_hz: Fraction) -> float:
    """Return how far on either side of a time resampling needs samples."""
    return (_half_width(float(from_hz / to_hz)) + 1) / float(from_hz)


def interpolate(samples: Floats, places: Floats, step: float) -> Floats:
    """Return the values at fractional indices that are `step` apart; NaN near an end or a NaN."""
    values = np.full(len(places), np.nan)
    _convolve(samples, places, _kernels(step), values)
    return values


def upsample(samples: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    """Interpolate `factor - 1` values after each sample, taking zeros beyond the ends."""
    if factor == 1:
        return samples
    phases = np.rint(np.arange(factor) * _PHASES / factor).astype(np.intp)
    kernels = _kernels(1.0)[phases].astype(np.float32)
    values = np.empty((len(samples), factor), np.float32)
    values[:, 0] = samples
    _fill_phases(np.pad(samples, (_LOBES - 1, _LOBES)), kernels, values)
    return values.ravel()


@compiled
def _fill_phases(
    padded: NDArray[np.float32], kernels: NDArray[np.float32], values: NDArray[np.float32]
) -> None:
    totals = np.empty(len(values), np.float32)
    for phase in range(1, len(kernels)):
        for index in range(len(values)):
            total = np.float32(0)
            for tap in range(2 * _LOBES):
                total += kernels[phase, tap] * padded[index + tap]
            totals[index] = total
        for index in range(len(values)):
            values[index, phase] = totals[index]


def _half_width(step: float) -> int:
    return math.ceil(_LOBES * max(step, 1))


@lru_cache(maxsize=32)
def _kernels(step: float) -> Floats:
    half = _half_width(step)
    lags = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lags / half) ** 2, 0)))
    kernels = window * np.sinc(lags * (_CUT_OFF_WHEN_THINNING / step if step > 1 else 1))
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


@compiled
def _convolve(samples: Floats, places: Floats, kernels: Floats, values: Floats) -> None:
    width = kernels.shape[1]
    for index in range(len(places)):
        below = math.floor(places[index])
        first = below + 1 - width // 2
        if first >= 0 and first + width <= len(samples):
            phase = int((places[index] - below) * _PHASES + 0.5)
            total = 0.0
            for tap in range(width):
                total += kernels[phase, tap] * samples[first + tap]
            values[index] = total
