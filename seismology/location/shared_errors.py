"""The part of the model's error that rays share because they pass through the same rock.

Neighbouring stations are early or late together. So their mean is no surer than one of them, but
the differences between them, which tell a direction, are much surer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seismology.earth.phases import LARGEST_ERRORS_S, NAMES, NUMBERS
from seismology.numerics import Floats

# Two paths share three quarters of their error if they end this share of their length apart.
_REACH = 0.06
# Rays turn at a depth that goes with their slowness. This much in it is like their whole length.
_UNLIKE_S_DEG = 12.0
# Rock near the source that is fast on one side and slow on the other looks like another epicentre,
# to any number of stations. With this share of the variance, teleseismic P is good to 25 km at
# 90 %, as events of known place show. Paths of very unlike length share less of it.
_SOURCE_SHARE, _SOURCE_REACH = 0.2, 2.0
# The standard error of the ground under a station: a fixed part, and a share of the model's error.
_OWN_S, _OWN_SHARE = 0.2, 0.15
_NEGLIGIBLE = 0.25
# A depth phase follows its direct wave, but for the way up to the surface and back.
_FOLLOWS = {
    "Pn": "P", "pP": "P", "sP": "P", "Sn": "S", "sS": "S", "Pb": "Pg", "Sb": "Sg", "Lg": "Sg",
    "pPKP": "PKPdf", "PKiKP": "PKPdf",
}  # fmt: skip
_PATHS = np.array([NUMBERS[_FOLLOWS.get(name, name)] for name in NAMES])


@dataclass(frozen=True, slots=True)
class SharedErrors:
    """The correlation between the errors of some times, in the forms that a misfit needs."""

    whitening: Floats
    """The matrix that makes their deviations independent, with each still mostly its own."""
    log_determinant: float
    is_shared: NDArray[np.bool_]


def shared_errors(
    phases: NDArray[np.intp],
    paths_deg: tuple[Floats, Floats],
    slownesses_s_deg: Floats,
    model_errors_s: Floats,
    errors_s: Floats,
    is_sound: NDArray[np.bool_],
) -> SharedErrors | None:
    """Correlate the sound times by their phases, distances and azimuths; None if none are alike.

    The other times stay independent, lest a wild one be spread over its neighbours.
    """
    paths = _PATHS[phases]
    distances, azimuths = (np.radians(each) for each in paths_deg)
    depths = np.nan_to_num(slownesses_s_deg) / _UNLIKE_S_DEG
    ends = np.array([np.log(distances + 1e-4), np.sin(azimuths), np.cos(azimuths), depths])
    apart = np.linalg.norm(ends[:, :, None] - ends[:, None], axis=0)
    along_s = np.sqrt(np.maximum(model_errors_s**2 - _OWN_S**2, 0))
    along_s *= np.minimum(LARGEST_ERRORS_S[paths] / LARGEST_ERRORS_S[phases], 1)
    along_s *= np.sqrt(1 - _OWN_SHARE**2)
    shares = np.where(is_sound, along_s / errors_s, 0)
    lengths = np.exp(-abs(ends[0] - ends[0, :, None]) / _SOURCE_REACH)
    at_source = np.cos(azimuths - azimuths[:, None]) * lengths
    on_the_way = (1 + apart / _REACH) * np.exp(-apart / _REACH) * (paths == paths[:, None])
    correlation = (1 - _SOURCE_SHARE) * on_the_way + _SOURCE_SHARE * at_source
    correlation *= np.outer(shares, shares)
    np.fill_diagonal(correlation, 0)
    if not (is_shared := abs(correlation).max(axis=0) > _NEGLIGIBLE).any():
        return None
    values, vectors = np.linalg.eigh(correlation + np.eye(len(paths)))
    whitening = vectors / np.sqrt(values) @ vectors.T
    return SharedErrors(whitening, float(np.log(values).sum()), is_shared)
