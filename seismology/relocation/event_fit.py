"""One event's offset from the master, by repeated linear fits to its differential times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seismology.events import ELLIPSE_SCALE
from seismology.numerics import Floats
from seismology.relocation.bad_times import FaultyEquations, LinearFit
from seismology.relocation.differences import EventTimes
from seismology.relocation.rays import MasterEvent, MasterRay, RaySet
from seismology.relocation.results import FittedTime, RelocatedEvent, offset_ellipse
from station.runtime.logs import some_names
from station.times import SECOND_NS, seconds_to_ns

FEWEST_TIMES = 4
"""Three times give a place and an origin time whatever they are, so a bad one could not show."""
BAD_TIME, BAD_CLOCK, BAD_MASTER = "bad time", "station's clock", "master's time"

_MOST_STEPS, _FULL_STEPS, _SETTLED_ERRORS = 40, 8, 0.02
_WILDEST_S, _MASTER_FAULT_S, _FARTHEST_KM = 1000.0, 30.0, 500.0
# How far in depth an event may be from the master before its times are seen, or its offset if more.
_DEPTH_SPREAD_KM, _HELD_KM, _HIGHEST_KM = 5.0, 1e-7, 2.0
# The depth is resolved if a ray leaves upwards and its error is no more than so many times the
# epicentre's, or else if it differs from the master's by so many errors. Without such a ray it
# rests on telling Pg from Pn, and would take up the model's errors.
_UPWARD_SINE = 0.25
_RESOLVED_RATIO, _SIGNIFICANT_ERRORS = 3.0, 4.0
# The share of a time's variance that like rays have in common, such as from the source's size.
_SHARED_VARIANCE = 0.15
# One event's times may all be worse than the cluster's. Each doubling has this cost.
_WIDENINGS, _WIDENING_COST = (1, 2, 4, 8, 16, 32, 64), 4.0
_PRIOR_FREEDOM = 8
# An ellipse is widened so much where some five spare times, or fewer, tell their errors.
_FEW_SPARE_WIDENING = 1.6
_MOST_BAD_SHARE = 0.4
_UNCHECKED_ELLIPSES = 4.0
_TOO_FEW_TO_TELL = "its times disagree, and are too few to tell a bad one, or another depth"


class NotRelocatableError(Exception):
    """An event's times cannot place it. The message says why."""


@dataclass(frozen=True, slots=True)
class ErrorScales:
    """What the times' given errors, and the usual errors of the slownesses, are multiplied by."""

    times: float = 1.0
    slownesses: float = 1.0


@dataclass(frozen=True, slots=True)
class MasterFault:
    """One bad time of the master's, or those that a station's clock has moved together."""

    rays: tuple[MasterRay, ...]
    late_s: float


class EventFit:
    """An event's times, and the offset that they have been found to give so far."""

    _fit: LinearFit
    _scales: ErrorScales
    _widening: int
    """What this event's errors have been multiplied by, beyond the cluster's scale."""

    def __init__(self, master: MasterEvent, event: EventTimes) -> None:
        """Begin at the master. Raises NotRelocatableError if there are too few times."""
        self.event, times = event, event.times
        if len(times) < FEWEST_TIMES:
            raise NotRelocatableError(
                f"it has {len(times)} times in common with the master, and needs {FEWEST_TIMES}"
            )
        self.rays = RaySet(master, [each.ray for each in times])
        self._zero_ns = sorted(each.lag_ns for each in times)[len(times) // 2]
        self._lags_s = np.array([(each.lag_ns - self._zero_ns) / SECOND_NS for each in times])
        self._errors_s = np.array([each.error_s for each in times])
        likeness = _SHARED_VARIANCE * self.rays.likeness
        np.fill_diagonal(likeness, 1)
        self._noise = likeness * np.outer(self._errors_s, self._errors_s)
        stations = [each.ray.station for each in times]
        clocks = [[each == own for each in stations] for own in dict.fromkeys(stations)]
        self._faults = np.vstack([np.eye(len(times)), *(c for c in clocks if sum(c) > 1)]).T
        self.distrust([])
        self._is_depth_held = False
        self._move_to(np.zeros(3))

    def distrust(self, faults: Sequence[MasterFault]) -> None:
        """Let each of the master's faults have any size, so that it moves the event nowhere."""
        marks = [[time.ray in each.rays for time in self.event.times] for each in faults]
        own = [(row, each) for row, each in zip(marks, faults, strict=True) if any(row)]
        self._masters = np.array([row for row, _ in own], np.float64).reshape(-1, len(self._lags_s))
        self._master_late_s = np.array([each.late_s for _, each in own]) @ self._masters

    def cost(self, scales: ErrorScales) -> float:
        """Return how unlikely the times are with errors of some size, at the present offset."""
        return self._equations(scales).best_fit(self._most_faults).cost

    def settle(self, scales: ErrorScales, hold_depth: bool) -> None:
        """Step to the offset that fits best. Raises NotRelocatableError if there is none."""
        self._is_depth_held = hold_depth
        highest_km = -max(self.rays.master.depth_km, 0) - _HIGHEST_KM
        for number in range(_MOST_STEPS):
            # Later steps keep their faults and are shorter, lest two answers take turns for ever.
            if number < _FULL_STEPS:
                self._choose_faults(scales)
            else:
                self._fit = self._equations(self._scales).fit(self._fit.faults)
            step_km = self._fit.unknowns[:3] - self.offset_km
            longest_km = max(float(np.median(self.rays.distances_km)) / 3, 1)
            share = min(1, longest_km / (np.linalg.norm(step_km) + 1e-12))
            step_km *= share * 0.8 ** max(number - _FULL_STEPS, 0)
            step_km[2] = max(step_km[2], highest_km - self.offset_km[2])
            self._move_to(self.offset_km + step_km)
            if (abs(step_km) <= _SETTLED_ERRORS * self._errors_km + _HELD_KM).all():
                return
        raise NotRelocatableError("its times fit no one place near the master")

    @property
    def freedom(self) -> float:
        """How many degrees of freedom its residuals have for judging the times' errors."""
        noise = self._scales.times**2 * self._noise
        return max(self._equations(self._scales).freedom(self._fit, noise), 0)

    @property
    def residuals_s(self) -> Floats:
        """What was observed less what the offset predicts."""
        return np.asarray(self._lags_s - self._delays_s - self._fit.unknowns[3])

    @property
    def is_bad(self) -> list[bool]:
        """Whether each time has been found to have a fault."""
        return [row.any() for row in self._faults[:, list(self._fit.faults)]]

    def result(
        self, scales: ErrorScales, widening: float, cluster_km: float, hold_depth: bool
    ) -> RelocatedEvent:
        """Decide on the depth, and return the event with its errors. Raises NotRelocatableError.

        `widening` is what the times' variance needs for having been estimated. A depth that is held
        may be wrong by about `cluster_km`, or by the event's offset, unless the user holds it.
        """
        self.settle(scales, hold_depth)
        covariance, free = self._covariance(widening), self._fit
        down_km, down_error_km = self.offset_km[2], math.sqrt(covariance[2, 2])
        slopes = free.covariance[:, 2] / free.covariance[2, 2]
        held = covariance[:2, :2] - np.outer(*[covariance[:2, 2]] * 2) / covariance[2, 2]
        gradients = self._design[~(self._is_masters | self.is_bad), :3]
        has_upward = (gradients[:, 2] > _UPWARD_SINE * np.linalg.norm(gradients, axis=1)).any()
        is_sharp = down_error_km < min(_RESOLVED_RATIO * _major_km(held), self._depth_spread_km / 2)
        is_significant = abs(down_km) > _SIGNIFICANT_ERRORS * down_error_km
        # With no time to spare for it, a depth would take up a bad time unnoticed.
        has_spare = self._count - len(free.faults) > FEWEST_TIMES
        if is_significant and not (has_spare or hold_depth):
            raise NotRelocatableError(_TOO_FEW_TO_TELL)
        is_resolved = not hold_depth and has_spare and (is_significant or (has_upward and is_sharp))
        if not (is_resolved or hold_depth):
            spread_km = max(cluster_km, math.hypot(*self.offset_km[:2]), 1e-3)
            share = spread_km**2 / (spread_km**2 + down_error_km**2)
            unknown_km2 = share * down_error_km**2 + (share * down_km) ** 2
            self._hold_depth()
            covariance = self._covariance(widening)
            covariance += np.outer(slopes, slopes) * unknown_km2
        self._check(covariance)
        errors_s = self._errors_s * self._scales.times
        columns = self.event.times, self.residuals_s.tolist(), errors_s.tolist(), self._verdicts()
        return RelocatedEvent(
            self.event.id,
            self.offset_km * [1, 1, is_resolved],
            offset_ellipse(covariance),
            down_error_km if is_resolved else None,
            self._zero_ns + seconds_to_ns(self._fit.unknowns[3]),
            math.sqrt(covariance[3, 3]),
            [FittedTime(*each) for each in zip(*columns, strict=True)],
            self.event.left_out,
            self._cautions(covariance, widening),
        )

    @property
    def _count(self) -> int:
        return len(self._lags_s) - len(self._masters)

    @property
    def _is_masters(self) -> NDArray[np.bool_]:
        return np.asarray(self._masters.any(axis=0))

    @property
    def _most_faults(self) -> int:
        return min(self._count - FEWEST_TIMES + 1, self._count // 2)

    @property
    def _errors_km(self) -> Floats:
        return np.sqrt(self._fit.covariance.diagonal()[:3])

    @property
    def _depth_spread_km(self) -> float:
        offset_km = float(np.linalg.norm(self.offset_km))
        return _HELD_KM if self._is_depth_held else max(_DEPTH_SPREAD_KM, offset_km)

    def _move_to(self, offset_km: Floats) -> None:
        delays_s, gradients = self.rays.delays(offset_km)
        if np.linalg.norm(offset_km) > _FARTHEST_KM or not np.isfinite(delays_s).all():
            raise NotRelocatableError("its times put it far from the master, or fit no place")
        self.offset_km, self._delays_s = offset_km, delays_s
        self._design = np.c_[gradients, np.ones(len(gradients))]
        self._slowness_covariance = self.rays.slowness_covariance(offset_km, gradients)

    def _equations(self, scales: ErrorScales) -> FaultyEquations:
        linear_s = self._lags_s - self._delays_s + self._design[:, :3] @ self.offset_km
        covariance = (
            scales.times**2 * self._noise + _MASTER_FAULT_S**2 * self._masters.T @ self._masters
        )
        covariance += scales.slownesses**2 * self._slowness_covariance
        spreads = np.array([_FARTHEST_KM, _FARTHEST_KM, self._depth_spread_km, _WILDEST_S])
        linear_s = (linear_s + self._master_late_s).clip(-_WILDEST_S, _WILDEST_S)
        return FaultyEquations(self._design, linear_s, covariance, spreads, self._faults)

    def _choose_faults(self, scales: ErrorScales) -> None:
        least = math.inf
        for widening in _WIDENINGS:
            own = replace(scales, times=scales.times * widening)
            fit = self._equations(own).best_fit(self._most_faults)
            if (cost := fit.cost + _WIDENING_COST * math.log2(widening)) < least:
                least, self._scales, self._widening = cost, own, widening
                self._fit = fit
            if not fit.faults and fit.misfit < self._count:
                return

    def _hold_depth(self) -> None:
        """Go to the master's depth, but keep the faults: a wrong depth makes no time bad."""
        self._is_depth_held = True
        for _ in range(3):
            self._fit = self._equations(self._scales).fit(self._fit.faults)
            self._move_to(self._fit.unknowns[:3] * [1, 1, 0])

    def _covariance(self, widening: float) -> Floats:
        fit, equations = self._fit, self._equations(self._scales)
        spare = max(self._count - len(fit.faults) - 3, 0)
        own = max(1, (_PRIOR_FREEDOM + fit.misfit) / (_PRIOR_FREEDOM + spare))
        # Small residuals do not show that the slownesses are right, since the offset absorbs much.
        more = max(1 - self._scales.slownesses**2, 0) * self._slowness_covariance
        more += (own * widening - 1) * self._scales.times**2 * self._noise
        return np.asarray(fit.covariance + fit.gain @ more @ fit.gain.T + equations.rivals(fit)[0])

    def _check(self, covariance: Floats) -> None:
        faults, usual_km = len(self._fit.faults), float(np.median(self.rays.distances_km))
        if self._count < FEWEST_TIMES:
            raise NotRelocatableError(f"only {self._count} of its times pair with sound ones")
        spare = self._count - faults - 3
        if spare < 1 or (self._widening > 2 and spare < 3):
            raise NotRelocatableError(_TOO_FEW_TO_TELL)
        if faults > _MOST_BAD_SHARE * self._count:
            raise NotRelocatableError(f"{faults} of its {self._count} times disagree with the rest")
        if (major_km := ELLIPSE_SCALE * _major_km(covariance)) > min(usual_km / 2, 100):
            raise NotRelocatableError(
                f"its place is uncertain by {major_km:.0f} km: the rays leave in too few "
                "directions, or the times disagree"
            )
        if (offset_km := math.hypot(*self.offset_km[:2])) > usual_km:
            raise NotRelocatableError(
                f"its times put it {offset_km:.0f} km from the master, farther than the stations"
            )

    def _verdicts(self) -> list[str | None]:
        verdicts: list[str | None] = [None] * len(self._lags_s)
        for fault in sorted(self._fit.faults, reverse=True):
            for row in np.flatnonzero(self._faults[:, fault]):
                verdicts[row] = BAD_TIME if fault < len(verdicts) else BAD_CLOCK
        return [
            v or (BAD_MASTER if m else None)
            for m, v in zip(self._is_masters, verdicts, strict=True)
        ]

    def _cautions(self, covariance: Floats, widening: float) -> list[str]:
        equations, major_km = self._equations(self._scales), ELLIPSE_SCALE * _major_km(covariance)
        moves_km = np.linalg.norm(equations.unnoticed_moves(self._fit)[:2], axis=0)
        unchecked = self._names(np.flatnonzero(moves_km > _UNCHECKED_ELLIPSES * major_km).tolist())
        rivals = self._names(equations.rivals(self._fit)[1])
        texts = {
            "Only one time is to spare, so a bad one may not show.": (
                self._count - len(self._fit.faults) == FEWEST_TIMES
            ),
            "The times are too few to tell a bad one from their scatter; state their errors.": (
                widening > _FEW_SPARE_WIDENING and not self._fit.faults
            ),
            f"The bad time may instead be at {rivals}; the ellipse allows for that.": rivals,
            f"The other times would not show a bad one at {unchecked}.": unchecked,
            f"Its times scatter about {self._widening} times as much as expected.": (
                self._widening > 2
            ),
        }
        return [text for text, holds in texts.items() if holds]

    def _names(self, faults: list[int]) -> str:
        rows = np.flatnonzero(self._faults[:, faults].any(axis=1)).tolist()
        return some_names(sorted({self.event.times[row].ray.station.name for row in rows}))


def _major_km(covariance: Floats) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(covariance[:2, :2])[-1], 0))
