"""Travel times by phase, depth and distance. They are tabulated once, and then only looked up."""

from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seismology.earth.layers import AK135, LayeredModel
from seismology.earth.phases import (
    ERROR_SHARES,
    FARTHEST_DEG,
    LARGEST_ERRORS_S,
    NAMES,
    NUMBERS,
    SLOWNESS_ERRORS_S_DEG,
    is_p,
)
from seismology.earth.rays import Shells
from seismology.events import KM_PER_DEG
from seismology.numerics import Floats

_DEPTHS_KM = np.r_[0:50:2.5, 50:100:10, 100:701:50]
_DISTANCES_DEG = np.r_[0:0.4:0.01, 0.4:2:0.04, 2:25:0.125, 25:180.1:0.5]
# A regional model gives way to ak135 between these distances.
_REGIONAL_DEG, _GLOBAL_DEG = 20, 30
# Nearer than this a wave's slowness tells its branch, but not its distance.
_SLOWNESS_TELLS_DEG = 15
_LID_KM = 120
_RG_KM_S = 3.0
_LEAST_ERROR_S = 0.2
_SAME_PATH_S = 0.02
# No region has the world's mean crust and lid. The factor goes as P takes from 20° to 28°.
_UNLIKE_THE_REGION, _REGIONAL_P_S = 1.7, (275, 350)
_TIME_OVER_PS = np.array([1 if is_p(name) else 1.8 for name in NAMES])


class Prediction(NamedTuple):
    """Travel times, slownesses and their derivatives; NaN where the phase does not arrive."""

    time_s: Floats
    slowness_s_deg: Floats
    time_s_per_km_depth: Floats
    slowness_per_deg: Floats


class TravelTimes:
    """The travel-time table of one velocity model."""

    def __init__(self, model: LayeredModel) -> None:
        self.name, self.moho_km = model.name, model.boundaries_km[-1]
        self._table, self._is_global = _table(model), model == AK135
        self._at_depth = lru_cache(16)(self._slice)

    def predict(self, phases: ArrayLike, distance_deg: ArrayLike, depth_km: float) -> Prediction:
        """Interpolate the table for phases, given by number, that broadcast with the distances."""
        left, share = _bracket(_DISTANCES_DEG, distance_deg)
        index = np.asarray(phases) * len(_DISTANCES_DEG) + left
        table = self._at_depth(depth_km)
        near = table.take(index, axis=1)
        return Prediction(*(near + share * (table.take(index + 1, axis=1) - near)))

    def error_s(self, phases: NDArray[np.intp] | int, time_s: Floats) -> Floats:
        """Return the model's standard error in the travel time of phases, given by number."""
        error_s = np.fmin(ERROR_SHARES[phases] * time_s, LARGEST_ERRORS_S[phases])
        if self._is_global:
            as_p_s = np.fmin(time_s / _TIME_OVER_PS[phases], _REGIONAL_P_S[1])
            error_s *= np.interp(as_p_s, _REGIONAL_P_S, [_UNLIKE_THE_REGION, 1])
        return np.asarray(np.sqrt(_LEAST_ERROR_S**2 + error_s**2))

    def path_of(self, phase: str, distance_deg: float, depth_km: float) -> str:
        """Return the branch that comes first, such as Pn, for P or S; any other name as it is."""
        if phase not in ("P", "S") or distance_deg > _SLOWNESS_TELLS_DEG or depth_km > _LID_KM:
            return phase
        names = [phase + branch for branch in "gbn"]
        times_s = self.predict([NUMBERS[name] for name in names], distance_deg, depth_km).time_s
        is_first = times_s < times_s.min() + _SAME_PATH_S
        # From below the crust they are all one wave.
        is_deep = is_first.all() and depth_km > self.moho_km
        return names[2 if is_deep else int(is_first.argmax())]

    def _slice(self, depth_km: float) -> Floats:
        row, share = _bracket(_DEPTHS_KM, depth_km)
        change = self._table[row + 1] - self._table[row]
        time_s, slowness, bending = (self._table[row] + share * change).swapaxes(0, 1)
        per_km = change[:, 0] / (_DEPTHS_KM[row + 1] - _DEPTHS_KM[row])
        return np.array([time_s, slowness, per_km, bending]).reshape(4, -1)


travel_times = cache(TravelTimes)


def slowness_error_s_deg(phases: NDArray[np.intp] | int, distance_deg: Floats) -> Floats:
    """Return the model's standard error in the slowness of phases, given by number.

    It is larger near the source, where the slowness depends on an unknown depth and crust.
    """
    regional = np.interp(distance_deg, [1, 3, _REGIONAL_DEG, _GLOBAL_DEG], [3, 1, 1, 0])
    return np.asarray(np.hypot(SLOWNESS_ERRORS_S_DEG[phases], regional))


def _bracket(grid: Floats, values: ArrayLike) -> tuple[NDArray[np.intp], Floats]:
    """Return the grid interval that each value lies in, and the share of the way along it."""
    left = np.searchsorted(grid[1:-1], np.asarray(values), "right")
    return left, (np.asarray(values) - grid[left]) / (grid[left + 1] - grid[left])


@cache
def _ak135() -> dict[str, Floats]:
    with (files(__package__) / "ak135.npz").open("rb") as file:
        return dict(np.load(file))


def _table(model: LayeredModel) -> Floats:
    """Build a model's table, by depth, phase, quantity and distance."""
    curves = _later_phases() | _direct_waves(model)
    if model != AK135:
        share = np.interp(_DISTANCES_DEG, [_REGIONAL_DEG, _GLOBAL_DEG], [0, 1])
        for name in "PS":
            curves[name] = (1 - share) * curves[name] + share * _direct_waves(AK135)[name]
    curves["Lg"] = curves["Sg"]
    rg_s_deg = np.full_like(_DISTANCES_DEG, KM_PER_DEG / _RG_KM_S)
    curves["Rg"] = np.broadcast_to([rg_s_deg * _DISTANCES_DEG, rg_s_deg], curves["P"].shape)
    table = np.stack([curves[name] for name in NAMES], axis=1)
    near, far = (_bracket(_DISTANCES_DEG, _DISTANCES_DEG + step)[0] for step in (-1.5, 1.5))
    apart_deg = _DISTANCES_DEG[far] - _DISTANCES_DEG[near]
    bending = (table[:, :, 1:, far] - table[:, :, 1:, near]) / apart_deg
    bending = np.nan_to_num(bending) * (_DISTANCES_DEG > _SLOWNESS_TELLS_DEG)
    is_beyond = FARTHEST_DEG[:, None, None] < _DISTANCES_DEG
    return np.where(is_beyond, np.nan, np.concatenate([table, bending], axis=2))


def _later_phases() -> dict[str, Floats]:
    source = _ak135()
    row, down = _bracket(source["depths_km"], _DEPTHS_KM)
    column, along = _bracket(source["distances_deg"], _DISTANCES_DEG)
    curves = source["curves"].astype(np.float64)
    curves = curves[row] + down[:, None, None, None] * (curves[row + 1] - curves[row])
    curves = curves[..., column] + along * (curves[..., column + 1] - curves[..., column])
    return dict(zip(map(str, source["phases"]), curves.swapaxes(0, 1), strict=True))


@cache
def _direct_waves(model: LayeredModel) -> dict[str, Floats]:
    profile = _ak135()["profile"]
    tops_km = [layer.top_km for layer in model.layers]
    edges_km = np.unique(np.r_[_DEPTHS_KM, tops_km, 50:800:5, 800 : profile[-1, 0] : 10])
    middles_km = (edges_km[:-1] + edges_km[1:]) / 2
    crust_km = model.boundaries_km
    curves: dict[str, Floats] = {}
    for column, wave in enumerate("PS", 1):
        speeds = np.interp(middles_km, profile[:, 0], profile[:, column])
        if model.layers:
            own = np.array([each.p_km_s if wave == "P" else each.s_km_s for each in model.layers])
            own = own[np.searchsorted(tops_km, middles_km) - 1]
            # Below the lid, the last layer goes on until ak135 is faster.
            is_own = middles_km < max(_LID_KM, tops_km[-1] + 20)
            speeds = np.where(is_own, own, np.maximum(own, speeds))
        shells = Shells(edges_km, speeds, _DISTANCES_DEG)
        by_depth = np.array([list(shells.curves(depth_km, crust_km)) for depth_km in _DEPTHS_KM])
        names = [wave, f"{wave}g", f"{wave}b", f"{wave}n", f"{wave}m{wave}"]
        curves |= dict(zip(names, by_depth.swapaxes(0, 1), strict=True))
    return curves
