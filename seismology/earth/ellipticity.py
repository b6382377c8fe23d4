"""What the Earth's flattening adds to a travel time, from the table that `tabulate` makes."""

import math
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from seismology.earth.phases import NAMES, is_p
from seismology.earth.sphere import Points
from seismology.numerics import Floats


def ellipticity_s(
    phases: NDArray[np.intp], source: Points, depth_km: float, paths_deg: tuple[Floats, Floats]
) -> Floats:
    """Return the delay of phases, given by number, at some distances and azimuths from a source."""
    distances_deg, azimuths_deg = paths_deg
    table, grid_deg = _at_depth(round(depth_km, -1)), _table()["distances_deg"]
    steps = np.minimum(distances_deg / grid_deg[1], len(grid_deg) - 1.001)
    left = steps.astype(np.intp)
    near, far = table[:, phases, left], table[:, phases, left + 1]
    zonal, tesseral, sectoral = near + (steps - left) * (far - near)
    cosine = float(source.up[2])
    sine, angles = math.sqrt(max(1 - cosine**2, 0)), np.radians(azimuths_deg)
    return np.asarray(
        zonal * (1.5 * cosine**2 - 0.5)
        + tesseral * (math.sqrt(3) * cosine * sine * np.cos(angles))
        + sectoral * (math.sqrt(0.75) * sine**2 * np.cos(2 * angles))
    )


@cache
def _table() -> dict[str, Floats]:
    with (files(__package__) / "ellipticity.npz").open("rb") as file:
        return dict(np.load(file))


@lru_cache(16)
def _at_depth(depth_km: float) -> Floats:
    """Return the coefficients by order, phase and distance. Regional phases take P's or S's."""
    table = _table()
    names, depths_km = list(map(str, table["phases"])), table["depths_km"]
    rows = [names.index(name if name in names else "SP"[is_p(name)]) for name in NAMES]
    weights = [np.interp(depth_km, depths_km, unit) for unit in np.eye(len(depths_km))]
    return np.asarray(np.einsum("d,dpck->cpk", weights, table["coefficients_s"][:, rows]))
