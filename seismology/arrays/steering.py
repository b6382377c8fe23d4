"""When a plane wave reaches each sensor.

A slowness vector is (east, north) in s/km and points towards the source.
"""

import math

import numpy as np

from seismology.numerics import Floats

MAX_BEAM_SLOWNESS_S_KM = 1 / 3.0
"""Generated beams reach just beyond the slowest Lg."""

# The rock under the sensors carries a fast arrival as P and a slow one as S. The change is
# gradual so that the f-k search, which corrects for elevation by iteration, settles.
_SURFACE_VELOCITIES_KM_S = (5.0, 2.9)
_P_TO_S_SLOWNESS_S_KM = (0.16, 0.21)


def slowness_vector(slowness_s_km: float, backazimuth_deg: float) -> tuple[float, float]:
    """Return the east and north parts of a slowness, in s/km."""
    angle = math.radians(backazimuth_deg)
    return slowness_s_km * math.sin(angle), slowness_s_km * math.cos(angle)


def backazimuth_of(east_s_km: float, north_s_km: float) -> float:
    """Return the back-azimuth of a slowness vector, to a tenth of a degree."""
    return round(math.degrees(math.atan2(east_s_km, north_s_km)), 1) % 360


def delays_s(offsets_km: Floats, slowness_s_km: Floats) -> Floats:
    """Return how long after the array's centre a plane wave reaches each sensor.

    The result has a last axis of sensors for each slowness vector.
    """
    horizontal = np.linalg.norm(slowness_s_km, axis=-1, keepdims=True)
    velocity_km_s = np.interp(horizontal, _P_TO_S_SLOWNESS_S_KM, _SURFACE_VELOCITIES_KM_S)
    vertical = np.sqrt(np.maximum(velocity_km_s**-2.0 - horizontal**2, 0))
    delays: Floats = vertical * offsets_km[:, 2] - slowness_s_km @ offsets_km[:, :2].T
    return delays


def spread_km(offsets_km: Floats) -> tuple[float, float]:
    """Return the sensors' RMS distance from their centre, along the narrowest and widest axis."""
    variances = np.linalg.eigvalsh(np.cov(offsets_km[:, :2].T, bias=True))
    narrowest, widest = np.sqrt(np.maximum(variances, 0))
    return float(narrowest), float(widest)


def radius_km(offsets_km: Floats) -> float:
    """Return the horizontal distance from the centre to the farthest sensor."""
    return float(np.linalg.norm(offsets_km[:, :2], axis=1).max())
