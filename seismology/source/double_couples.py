"""The geometry of double couples, in the conventions of Aki and Richards.

Vectors point north, east and down. A double couple is its T, P and B axes, as the rows of a
rotation matrix.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from seismology.numerics import Floats

GRID_STEP_DEG = 5.0

# A half turn about any of its axes leaves a double couple as it is.
_HALF_TURNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


@dataclass(frozen=True, slots=True)
class NodalPlane:
    """A plane that dips to the right of its strike, and the slip of the block above it."""

    strike_deg: float
    dip_deg: float
    rake_deg: float

    def __str__(self) -> str:
        return f"{self.strike_deg:.0f}/{self.dip_deg:.0f}/{self.rake_deg:z.0f}"

    def as_json(self) -> dict[str, float]:
        """Return the three angles as a JSON object."""
        return {"strike": self.strike_deg, "dip": self.dip_deg, "rake": self.rake_deg}


def ray_vectors(azimuth_deg: ArrayLike, takeoff_deg: ArrayLike) -> Floats:
    """Return the unit vectors of rays, whose take-off angles are from straight down."""
    azimuth, takeoff = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(takeoff_deg))
    level = np.sin(takeoff)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(takeoff)], axis=-1)


def axes_of(plane: NodalPlane) -> Floats:
    """Return the double couple of slip on a plane."""
    normal = -ray_vectors(plane.strike_deg - 90, plane.dip_deg)
    along, rake = ray_vectors(plane.strike_deg, 90), math.radians(plane.rake_deg)
    slip = math.cos(rake) * along + math.sin(rake) * np.cross(normal, along)
    return _completed((normal + slip) / math.sqrt(2), (normal - slip) / math.sqrt(2))


def nodal_planes(axes: Floats) -> tuple[NodalPlane, NodalPlane]:
    """Return a double couple's two planes, the steeper one first."""
    one, other = (axes[0] + axes[1]) / math.sqrt(2), (axes[0] - axes[1]) / math.sqrt(2)
    flatter, steeper = sorted([_plane(one, other), _plane(other, one)], key=lambda p: p.dip_deg)
    return steeper, flatter


def trend_and_plunge_deg(axis: Floats) -> tuple[float, float]:
    """Return the azimuth of an axis's lower end, and its angle below the horizontal."""
    north, east, down = axis if axis[2] >= 0 else -axis
    plunge = math.atan2(down, math.hypot(north, east))
    return round(math.degrees(math.atan2(east, north)) % 360, 1), round(math.degrees(plunge), 1)


def moment_tensors(axes: Floats) -> Floats:
    """Return the tensors of double couples with a unit moment."""
    tension, pressure = axes[..., 0, :, None], axes[..., 1, :, None]
    return np.asarray(tension * tension.mT - pressure * pressure.mT)


def nearest_double_couple(tensor: Floats) -> Floats:
    """Return the double couple that has a moment tensor's axes."""
    pressure, _, tension = np.linalg.eigh(tensor)[1].T
    return _completed(tension, pressure)


def p_amplitudes(axes: Floats, rays: Floats) -> Floats:
    """Return the P radiation of double couples along rays, from -1 to 1. Positive is up."""
    return np.asarray((axes[..., 0, :] @ rays.T) ** 2 - (axes[..., 1, :] @ rays.T) ** 2)


def rotation_deg(one: Floats, others: Floats) -> Floats:
    """Return the least turn that brings a double couple onto others, which is Kagan's angle."""
    traces = ((one * others).sum(axis=-1) @ _HALF_TURNS.T).max(axis=-1)
    return np.asarray(np.degrees(np.arccos(((traces - 1) / 2).clip(-1, 1))))


@cache
def all_double_couples() -> Floats:
    """Return double couples that cover all orientations evenly, `GRID_STEP_DEG` apart."""
    # The T axes lie on a Fibonacci spiral over the lower hemisphere, and P turns about each.
    steps = np.arange(count := round(math.tau / math.radians(GRID_STEP_DEG) ** 2))
    azimuth_deg = 180 * (3 - math.sqrt(5)) * steps
    takeoff_deg = np.degrees(np.arccos((steps + 0.5) / count))
    tension = ray_vectors(azimuth_deg, takeoff_deg)[:, None]
    across = ray_vectors(azimuth_deg, takeoff_deg + 90)[:, None]
    turns_deg = np.arange(0, 180, GRID_STEP_DEG) + GRID_STEP_DEG * (steps[:, None] / math.e % 1)
    turns = np.radians(turns_deg)[..., None]
    pressure = np.cos(turns) * across + np.sin(turns) * np.cross(tension, across)
    return _completed(np.broadcast_to(tension, pressure.shape), pressure).reshape(-1, 3, 3)


def _completed(tension: Floats, pressure: Floats) -> Floats:
    return np.stack([tension, pressure, np.cross(tension, pressure)], axis=-2)


def _plane(normal: Floats, slip: Floats) -> NodalPlane:
    if normal[2] > 0:
        normal, slip = -normal, -slip
    strike_deg = math.degrees(math.atan2(-normal[0], normal[1]))
    along = ray_vectors(strike_deg, 90)
    rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
    dip = math.atan2(math.hypot(*normal[:2]), -normal[2])
    return NodalPlane(
        round(round(strike_deg, 1) % 360, 1),
        round(math.degrees(dip), 1),
        round(math.degrees(rake), 1),
    )
