"""Filters that give all of an array's channels the same response, where their sensors differ.

A wave that one sensor records as velocity and the next as acceleration seems to arrive a quarter
of a period apart. That would turn its direction, and weaken its beam.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from seismology.numerics import Complexes, Floats
from seismology.responses import Knowledge, Response

LEAD_SAMPLES = 8
"""The filters' delay. Their rows are read this much ahead to make up for it."""

_LOWEST_HZ, _HIGHEST_SHARE = 0.6, 0.42
# Units of one model differ by less than this from 1 Hz up to a quarter of the rate.
_ALIKE_DEG = 15.0
_LARGEST_MISFIT = 0.2
_LENGTH_S, _MOST_TAPS = 4.0, 400
_DAMPING = 1e-4
_ENOUGH_VERTICALS = 5


@dataclass(frozen=True)
class Equalisers:
    """The response that most verticals have, and what gives it to the rows that have another."""

    common: Response | None = None
    taps: dict[int, Floats] = field(default_factory=dict)
    """Filters with a gain of one at 1 Hz, by row."""
    unmatched: list[int] = field(default_factory=list)
    """The rows that no such filter can give the common response, and that are not used."""
    spared: list[int] = field(default_factory=list)
    """The row of the only vertical with other poles, if the array can do without it."""


def find_equalisers(
    shapes: Sequence[Response | None], vertical_count: int, rate_hz: float
) -> Equalisers:
    """Compare the responses of an array's rows. An unknown one is taken as the common one."""
    judged_hz = np.geomspace(min(1, rate_hz / 8), rate_hz / 4, 20)
    known = {
        row: (shape, shape.at(judged_hz))
        for row, shape in enumerate(shapes)
        if shape and shape.knowledge > Knowledge.ONE_FREQUENCY
    }
    if not (verticals := [each for row, each in known.items() if row < vertical_count]):
        return Equalisers()
    if not any(_differ(verticals[0], each) for each in known.values()):
        return Equalisers()
    common = min(verticals, key=lambda one: sum(_differ(one, other) for other in verticals))
    found = Equalisers(common[0])
    fitted_hz = _fitted_hz(rate_hz)
    odd = {row: own[0] for row, own in known.items() if _differ(common, own)}
    odd_verticals = [row for row in odd if row < vertical_count]
    for row, shape in odd.items():
        # A lone set of other poles may be a slip in the metadata, and a filter made from it would
        # bend every direction. Doing without the sensor is right either way.
        is_lone = odd_verticals == [row] and shape.derivatives == common[0].derivatives
        ratio = common[0].at(fitted_hz) / shape.at(fitted_hz)
        if is_lone and vertical_count > _ENOUGH_VERTICALS:
            found.spared.append(row)
        elif (taps := _design(ratio.tobytes(), rate_hz)) is None:
            found.unmatched.append(row)
        else:
            found.taps[row] = taps
    return found


def _differ(one: tuple[Response, Complexes], other: tuple[Response, Complexes]) -> bool:
    # A gain without poles and zeros may well be of the same model as its neighbour.
    if one[0].knowledge != other[0].knowledge and one[0].derivatives == other[0].derivatives:
        return False
    apart_deg = abs(np.angle(one[1] / other[1], deg=True))
    # Opposite signs alone are a habit of the metadata. A reversal is given by the dip or the gain.
    return bool(apart_deg.max() > _ALIKE_DEG and apart_deg.min() < 180 - _ALIKE_DEG)


def _fitted_hz(rate_hz: float) -> Floats:
    highest_hz = _HIGHEST_SHARE * rate_hz
    return np.linspace(min(_LOWEST_HZ, highest_hz / 4), highest_hz, 3 * _MOST_TAPS)


@lru_cache(maxsize=64)
def _design(ratio_bytes: bytes, rate_hz: float) -> Floats | None:
    """Fit a filter to a ratio of responses by least squares, or return None if it fits badly."""
    ratio = np.frombuffer(ratio_bytes, np.complex128)
    if not (np.isfinite(ratio).all() and ratio.all()):
        return None
    delays_s = np.arange(-LEAD_SAMPLES, min(round(_LENGTH_S * rate_hz), _MOST_TAPS)) / rate_hz
    relative = np.exp(-2j * np.pi * np.outer(_fitted_hz(rate_hz), delays_s)) / ratio[:, None]
    normal = (relative.conj().T @ relative).real
    normal += _DAMPING * len(ratio) / abs(ratio).max() ** 2 * np.eye(len(delays_s))
    taps = np.linalg.solve(normal, relative.real.sum(axis=0))
    return np.asarray(taps) if abs(relative @ taps - 1).max() < _LARGEST_MISFIT else None
