"""Values that stand for missing samples: masked ones, NaN, and other programs' fill values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.recordings.runs import RawRun

_LOWEST = -(2**31)
# The ends of 32 bits, NumPy's fill for masked arrays, SAC's "undefined", and netCDF's fill.
_FILLS = (_LOWEST, _LOWEST + 1, 2**31 - 1, 999_999, -999_999, -12_345, 1e20, 9.969209968386869e36)
_NEIGHBOURS = 20
_LEAST_JUMP = 20
_LEAST_ORDINARY_RUN = 3


def without_gaps(run: RawRun) -> tuple[list[RawRun], list[RawRun]]:
    """Split a run around its missing samples, and return its parts and the fills between them."""
    values = np.ma.getdata(run.values)
    missing = np.ma.getmaskarray(run.values)
    if values.dtype.kind == "f":
        missing = missing | ~np.isfinite(values)
    fills = _fills(values, missing)
    if not (fills or missing.any()) and not np.ma.isMaskedArray(run.values):
        return [run], []
    missing = missing.copy()
    for first, stop in fills:
        missing[first:stop] = True
    return [run.part(*span) for span in _spans(~missing)], [run.part(*span) for span in fills]


def _spans(chosen: NDArray[np.bool_]) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    spans: list[list[int]] = edges.reshape(-1, 2).tolist()
    return spans


def _fills(values: NDArray[Any], missing: NDArray[np.bool_]) -> list[list[int]]:
    """Find the spans that hold a fill value, and that the signal jumps to.

    A signal that passes through such a value, or is clipped at it, gets there by degrees.
    """
    if not len(values):
        return []
    lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    found = []
    for fill in _FILLS:
        stored = float(values.dtype.type(fill)) if values.dtype == np.float32 else fill
        if not lowest <= stored <= highest:
            continue
        is_fill = (values == stored) & ~missing
        is_extreme = abs(fill) >= 2**31 - 1
        for first, stop in _spans(is_fill):
            if stop - first < (1 if fill == _LOWEST or fill > 2**31 else _LEAST_ORDINARY_RUN):
                continue
            sides = slice(max(first - _NEIGHBOURS, 0), first), slice(stop, stop + _NEIGHBOURS)
            near = np.concatenate([values[s][~(is_fill[s] | missing[s])] for s in sides])
            if not len(near):
                is_gap = is_extreme
            else:
                near = near.astype(np.float64)
                is_gap = np.abs(near - stored).min() > _LEAST_JUMP * max(np.ptp(near), 1)
            if is_gap and [first, stop] not in found:
                found.append([first, stop])
    return sorted(found)
