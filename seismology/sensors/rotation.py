"""How one pair of horizontal axes lies against another: rotated, and perhaps mirrored.

Any reversal or swap of two perpendicular channels is such a rotation, and so is any misorientation.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seismology.earth.sphere import wrap_deg
from seismology.numerics import Complexes
from seismology.sensors.microseisms import PairedSpectra

_LEAST_SIGMAS = 5.0
_TIME_GROUPS = 12


@dataclass(frozen=True, slots=True)
class Rotation:
    """A change of horizontal frame: an optional mirroring of azimuths, then an added angle."""

    angle_deg: float = 0.0
    is_mirrored: bool = False

    def of(self, azimuth_deg: float) -> float:
        """Return an azimuth as it is in the other frame."""
        return (self.angle_deg + (-azimuth_deg if self.is_mirrored else azimuth_deg)) % 360

    def then(self, later: "Rotation") -> "Rotation":
        """Return the rotation that applies this one first and `later` after it."""
        return Rotation(later.of(self.angle_deg), self.is_mirrored != later.is_mirrored)

    def inverse(self) -> "Rotation":
        """Return the rotation that undoes this one."""
        return self if self.is_mirrored else Rotation(-self.angle_deg % 360)

    def is_near(self, other: "Rotation", tolerance_deg: float) -> bool:
        """Tell whether two rotations mirror alike, and their angles are within a tolerance."""
        apart_deg = abs(wrap_deg(self.angle_deg - other.angle_deg))
        return self.is_mirrored == other.is_mirrored and apart_deg <= tolerance_deg


@dataclass(frozen=True, slots=True)
class RotationFit:
    """A measured rotation, with its standard error and the coherence of the motions behind it."""

    rotation: Rotation
    sigma_deg: float
    """The standard error of the angle, from the scatter alone."""
    coherence: float


def mean_deg(angles_deg: Sequence[float], weights: Sequence[float] | None = None) -> float:
    """Return the weighted circular mean of some angles, from -180 to 180."""
    phasors = np.exp(1j * np.radians(angles_deg))
    return math.degrees(cmath.phase(np.average(phasors, weights=weights)))


def fit_rotation(shared: PairedSpectra) -> RotationFit | None:
    """Fit the rotation from the first's north and east to the second's.

    The result is None if chance or the mirror image fits as well.
    """
    (a_north, a_east), (b_north, b_east) = shared.first, shared.second
    scale = shared.weights / shared.power
    nn, ne, en, ee = (
        (a * b.conj()).real * scale for a in (a_north, a_east) for b in (b_north, b_east)
    )
    rotated, mirrored = nn + ee + 1j * (ne - en), nn - ee + 1j * (ne + en)
    is_mirrored = bool(abs(mirrored.sum()) > abs(rotated.sum()))
    terms, rival = (mirrored, rotated) if is_mirrored else (rotated, mirrored)
    best, other = abs(terms.sum()), abs(rival.sum())
    chance = shared.chance / math.sqrt(2)
    # Motion along a single line looks the same in a mirror.
    is_handed = 1 - other > 3 * (1.002 - best) or best - other > max(0.25 * best, 3 * chance)
    if not is_handed or math.atanh(min(best, 0.999)) < _LEAST_SIGMAS * chance:
        return None
    angle_deg = math.degrees(cmath.phase(terms.sum())) % 360
    return RotationFit(Rotation(angle_deg, is_mirrored), _scatter_deg(terms), float(best))


def refine_rotation(fit: RotationFit, shared: PairedSpectra) -> RotationFit:
    """Sharpen a rotation with a wider band, in which the waves are delayed between the sensors.

    A delay is a phase that is common to both components. Each frequency's is taken from the motion
    along the rough axes, and what then remains across those axes is the error of the angle.
    """
    (a_north, a_east), (b_north, b_east) = shared.first, shared.second
    a_east = -a_east if fit.rotation.is_mirrored else a_east
    cos, sin = (f(math.radians(fit.rotation.angle_deg)) for f in (math.cos, math.sin))
    north, east = cos * a_north - sin * a_east, sin * a_north + cos * a_east
    along = north * b_north.conj() + east * b_east.conj()
    across = north * b_east.conj() - east * b_north.conj()
    steering = shared.weights * np.exp(-1j * np.angle(along.sum(axis=0)))
    terms = (along * steering).real + 1j * (across * steering).real
    angle_deg = (fit.rotation.angle_deg + math.degrees(cmath.phase(terms.sum()))) % 360
    rotation = Rotation(angle_deg, fit.rotation.is_mirrored)
    finer = RotationFit(rotation, _scatter_deg(terms), fit.coherence)
    return finer if finer.sigma_deg < fit.sigma_deg else fit


def _scatter_deg(terms: Complexes) -> float:
    """Return the angle's standard error from its scatter.

    That is taken between parts of the time, or of the band if that is greater.
    """
    in_time = [part.sum() for part in np.array_split(terms, min(_TIME_GROUPS, len(terms)))]
    in_frequency = [part.sum() for part in np.array_split(terms.T, 3)]
    return max(_sigma_deg(np.array(in_time)), _sigma_deg(np.array(in_frequency)))


def _sigma_deg(parts: Complexes) -> float:
    """Return the standard error of the angle of a sum, from the parts' pull across it."""
    across = (parts / parts.sum()).imag
    return math.degrees(math.sqrt((across**2).sum() * len(parts) / (len(parts) - 1)))
