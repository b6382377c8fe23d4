"""Travel times of direct waves in a sphere of thin shells, in each of which rays are straight.

A ray of slowness p takes tau(p) + p * distance. The wave that goes up from the source takes the
greatest of these over p. One that goes down is taken to run along the top of some shell, which for
thin shells is the same as turning there, and the first to arrive takes the least.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Floats

RADIUS_KM = 6371.0

# Where the crust has no boundary below this, it is all upper crust.
_SHALLOWEST_CONRAD_KM = 10
_FAN = np.sin(np.linspace(0, np.pi / 2, 150))


class Shells:
    """Traces rays through shells of constant speed, to give travel-time curves.

    Each curve is a pair of rows over the distances: time in s, and slowness in s/degree.
    """

    def __init__(self, edges_km: Floats, speeds_km_s: Floats, distances_deg: Floats) -> None:
        self._edges_km = edges_km
        self._distances = np.radians(distances_deg)
        radii_km = RADIUS_KM - edges_km
        self._at_top, self._at_bottom = radii_km[:-1] / speeds_km_s, radii_km[1:] / speeds_km_s
        steepest = np.minimum.accumulate(np.concatenate([[np.inf], self._at_bottom[:-1]]))
        self._is_reached = self._at_top <= steepest * (1 + 1e-12)
        self._angles, self._taus = self._descend(self._at_top, len(speeds_km_s))

    def _descend(self, slownesses: Floats, count: int) -> tuple[Floats, Floats]:
        """Return the angle and tau of each ray from the surface to each of the first edges."""
        p = slownesses[:, None]
        angles, taus = np.zeros((2, len(p), count + 1))
        for sign, limits in [(1, self._at_top[:count]), (-1, self._at_bottom[:count])]:
            angle = np.arccos(np.minimum(p / limits, 1))
            angles[:, 1:] += sign * angle
            taus[:, 1:] += sign * (limits * np.sin(angle) - p * angle)
        return angles.cumsum(axis=1), taus.cumsum(axis=1)

    def _reflected(self, source: int, mirror: int) -> Floats:
        """Return the curve of the reflection off the edge `mirror`, below the source.

        Off the source's own edge, it is the wave that goes straight up.
        """
        slownesses = _FAN * self._at_bottom[:mirror].min(initial=self._at_top[0])
        taus = self._descend(slownesses, mirror)[1]
        intercepts = 2 * taus[:, mirror] - taus[:, source]
        times = intercepts[:, None] + np.outer(slownesses, self._distances)
        return np.array([times.max(axis=0), np.radians(slownesses[times.argmax(axis=0)])])

    def _refracted(self, source: int, shells: NDArray[np.intp], extended: bool = False) -> Floats:
        """Return the curve of the earliest wave that runs along the top of one of `shells`.

        If `extended`, the curve goes on to nearer than the wave comes, which keeps a misfit smooth.
        """
        shells = shells[(shells >= source) & self._is_reached[shells]]
        if not len(shells):
            return np.full((2, len(self._distances)), np.inf)
        nearest, taus = (
            2 * each[shells, shells] - each[shells, source] for each in (self._angles, self._taus)
        )
        nearest[0] *= not extended
        times = taus[:, None] + np.outer(self._at_top[shells], self._distances)
        times[self._distances < nearest[:, None]] = np.inf
        return np.array([times.min(axis=0), np.radians(self._at_top[shells[times.argmin(axis=0)]])])

    def curves(self, depth_km: float, crust_km: list[float]) -> Iterator[Floats]:
        """Yield the curves of the first arrival, the branches g, b and n, and the Moho reflection.

        `crust_km` lists the crust's boundaries, down to the Moho.
        """
        inner_km = [each for each in crust_km[:-1] if each >= _SHALLOWEST_CONRAD_KM] or crust_km
        source, conrad, moho = (
            int(np.searchsorted(self._edges_km, each))
            for each in (depth_km, inner_km[-1], crust_km[-1])
        )
        shells = np.arange(len(self._at_top))
        up = self._reflected(source, source)
        yield (first := _earlier(up, self._refracted(source, shells)))
        if source > moho:
            yield from [first] * 4
            return
        yield (upper := _earlier(up, self._refracted(source, shells[:conrad])))
        for part in (shells[conrad:moho], shells[moho:]):
            curve = self._refracted(source, part, extended=True)
            curve = np.where(np.isfinite(curve[0]), curve, upper)
            yield np.where(curve[0] < first[0], first, curve)
        yield self._reflected(source, moho)


def _earlier(one: Floats, other: Floats) -> Floats:
    return np.where(one[0] <= other[0], one, other)
