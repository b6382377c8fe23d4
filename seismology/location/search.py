"""Finding the sources that fit best: a grid over the globe, and a descent from its best cells."""

import math
from dataclasses import replace

import numpy as np

from seismology.events import KM_PER_DEG
from seismology.location.misfit import Fit, Misfit, TrialSource
from seismology.settings import DEEPEST_KM

_RINGS_DEG = np.r_[np.geomspace(0.02, 25, 48)[:-1], 25:180:4]
_SPOKES_DEG = np.arange(0, 360, 10.0)
_STARTS_IN_A_ZONE = 3
# Wide cells forgive more than narrow ones, so each range of distances has its own starts.
_ZONES_DEG = (2, 20)
_MOST_STEPS = 40
_NEARLY_SETTLED, _SETTLED = 1.0, 1e-3
_LONGEST_STEP_KM = 1500


def search(misfit: Misfit, depth_km: float) -> list[Fit]:
    """Return the local minima of the misfit at a fixed depth, the best first."""
    first = int(np.where(misfit.is_used[0], misfit.observed[0], np.inf).argmin())
    rings, spokes = (each.ravel() for each in np.meshgrid(_RINGS_DEG, _SPOKES_DEG, indexing="ij"))
    places = misfit.stations.pick(first).moved(rings, spokes)
    spacing_deg = np.maximum(
        np.repeat(np.gradient(_RINGS_DEG), len(_SPOKES_DEG)),
        _SPOKES_DEG[1] * np.sin(np.radians(rings)),
    )
    costs, origins_s = misfit.scan(places, spacing_deg, depth_km)
    zones = np.searchsorted(_ZONES_DEG, rings)
    fits = []
    for zone in range(len(_ZONES_DEG) + 1):
        left = np.where(zones == zone, costs, np.inf)
        for _ in range(_STARTS_IN_A_ZONE):
            best = int(left.argmin())
            place = places.pick(best)
            fits.append(descend(misfit, TrialSource(place, float(origins_s[best]), depth_km)))
            left[place.towards(places)[0] < 3 * spacing_deg[best]] = np.inf
    return sorted(fits, key=lambda fit: fit.unlikelihood)


def descend(misfit: Misfit, start: TrialSource, has_depth: bool = False) -> Fit:
    """Descend to a local minimum: first with independent errors, and from there with shared."""
    fit = _stepped_down(misfit, misfit.fit(start), has_depth, _NEARLY_SETTLED)
    if shared := misfit.shared_errors(fit):
        fit = misfit.fit(fit.source, shared)
    return _stepped_down(misfit, fit, has_depth, _SETTLED)


def _stepped_down(misfit: Misfit, fit: Fit, has_depth: bool, settled: float) -> Fit:
    """Take Gauss-Newton steps, damped where a full step does worse."""
    damping = 1e-6
    for _ in range(_MOST_STEPS):
        matrix, deviations = fit.equations(has_depth)
        normal = matrix.T @ matrix
        # Damped in km and s, since an unresolved direction has no scale of its own.
        stiffness = np.diag([1, 1, 0, 1][: len(normal)]) * np.trace(normal[:2, :2])
        step = np.linalg.solve(
            normal + damping * stiffness + 1e-12 * np.eye(len(normal)), matrix.T @ deviations
        )
        if step @ normal @ step < settled:
            break
        trial = misfit.fit(_stepped(fit.source, *step), fit.shared)
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(damping * 10, 1e-4)
    return fit


def _stepped(
    source: TrialSource, east_km: float, north_km: float, later_s: float, deeper_km: float = 0
) -> TrialSource:
    length_km = math.hypot(east_km, north_km)
    share = min(1, _LONGEST_STEP_KM / max(length_km, 1))
    azimuth_deg = math.degrees(math.atan2(east_km, north_km))
    place = source.place.moved(share * length_km / KM_PER_DEG, azimuth_deg)
    depth_km = min(max(source.depth_km + share * deeper_km, 0), DEEPEST_KM)
    return replace(source, place=place, time_s=source.time_s + share * later_s, depth_km=depth_km)
