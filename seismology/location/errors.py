"""How far a fitted source may be from the true one.

A covariance has the rows east and north in km, later in s and, if the depth is free, deeper in km.
"""

import math
from collections.abc import Sequence

import numpy as np

from seismology.events import ELLIPSE_SCALE, KM_PER_DEG, Ellipse, Onset
from seismology.location.misfit import WILD_DEVIATION, Fit
from seismology.numerics import Floats

_TELESEISMIC_DEG = (18, 100)
# The stated errors weigh as much as this many residuals in judging the true size of errors.
_PRIOR_DATA = 8
# How far a regional and a distant source are, as a rule, from a depth that was only assumed.
_FIXED_DEPTH_ERRORS_KM = (12.0, 60.0)
# So many automatic times are seconds off, by a clock or by a pick of the wrong wave: at a single
# site, and at an array, whose sites check each other.
_WRONG_SHARES = 0.05, 0.02
_MOST_WRONG_S, _NOTICED_DEVIATION = 10.0, 3.0


def covariance_of(fit: Fit, has_depth: bool) -> Floats:
    """Return a fit's covariance from the stated errors, widened if the residuals exceed those."""
    matrix, deviations = fit.equations(has_depth, robust=False)
    deviations = deviations.clip(-WILD_DEVIATION, WILD_DEVIATION)
    spare = max(fit.weights.sum() - matrix.shape[1], 0)
    scale = max(1.0, float((_PRIOR_DATA + deviations @ deviations) / (_PRIOR_DATA + spare)))
    return _inverse(fit, matrix.T @ matrix / scale)


def _inverse(fit: Fit, normal: Floats) -> Floats:
    nearest = fit.distances_deg.argmin()
    if fit.distances_deg[nearest] > _TELESEISMIC_DEG[0]:
        # That the waves are teleseismic is itself a bound on the distance.
        angle = math.radians(fit.azimuths_deg[nearest])
        along = np.array([math.sin(angle), math.cos(angle)])
        normal[:2, :2] += np.outer(along, along) * 12 / (np.ptp(_TELESEISMIC_DEG) * KM_PER_DEG) ** 2
    return np.asarray(np.linalg.inv(normal + 1e-11 * np.eye(len(normal))), np.float64)


def _effects(fit: Fit, matrix: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return how changes in the deviations, by column, move the source, and what they leave."""
    shifts = _inverse(fit, matrix.T @ matrix) @ matrix.T @ changes
    return shifts, changes - matrix @ shifts


def spread_by_depth(fit: Fit, moho_km: float) -> Floats:
    """Return what a fixed depth adds to a covariance, by being as wrong as the data allow."""
    matrix, deviations = fit.equations(has_depth=True, robust=False)
    shifts, left = _effects(fit, matrix[:, :3], matrix[:, 3])
    is_shallow = fit.distances_deg.min() < _TELESEISMIC_DEG[0] and fit.source.depth_km <= moho_km
    precision = left @ left + _FIXED_DEPTH_ERRORS_KM[not is_shallow] ** -2
    deeper_km = max(float(left @ deviations / precision), -fit.source.depth_km)
    return np.asarray(np.outer(shifts, shifts) * (1 / precision + deeper_km**2))


def spread_by_clocks(fit: Fit, onsets: Sequence[Onset], has_depth: bool) -> Floats:
    """Return what is added by the chance that one station's automatic times are wrong, unnoticed.

    That is little where its neighbours would show it up, and much where the place rests on it.
    """
    names = np.array([each.station.name for each in onsets])
    automatic = {o.station.name for o in onsets if o.snr is not None}
    if not automatic:
        return np.zeros((3 + has_depth, 3 + has_depth))
    matrix, is_used = fit.equations(has_depth, robust=False)[0], fit.weights[0] > 0
    by_second = (names[:, None] == sorted(automatic)) * (is_used / fit.errors[0])[:, None]
    changes = np.zeros((len(matrix), len(automatic)))
    changes[: is_used.sum()] = (fit.shared.whitening @ by_second if fit.shared else by_second)[
        is_used
    ]
    shifts, left = _effects(fit, matrix, changes)
    unnoticed_s2 = np.minimum(
        _NOTICED_DEVIATION**2 / ((left**2).sum(axis=0) + 1e-9), _MOST_WRONG_S**2
    )
    arrays = {each.station.name for each in onsets if each.slowness_s_km is not None}
    shares = np.array([_WRONG_SHARES[name in arrays] for name in sorted(automatic)])
    return np.asarray(shifts * (shares * unnoticed_s2 / 3) @ shifts.T)


def error_ellipse(covariance_km2: Floats) -> Ellipse:
    """Return the 90 % ellipse of a covariance east and north."""
    variances_km2, axes = np.linalg.eigh(covariance_km2)
    minor_km, major_km = (ELLIPSE_SCALE * math.sqrt(max(each, 0.01)) for each in variances_km2)
    strike_deg = round(math.degrees(math.atan2(*axes[:, 1])), 1) % 180
    return Ellipse(round(major_km, 1), round(minor_km, 1), round(strike_deg, 1))


def along(azimuth_deg: float) -> Floats:
    """Return the covariance, east and north, of a unit spread along an azimuth."""
    way = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    return np.outer(way, way)


def spread_of(ellipse: Ellipse) -> Floats:
    """Return the covariance east and north that an ellipse stands for."""
    major = along(ellipse.strike_deg) * ellipse.major_km**2
    minor = along(ellipse.strike_deg + 90) * ellipse.minor_km**2
    return np.asarray((major + minor) / ELLIPSE_SCALE**2)
