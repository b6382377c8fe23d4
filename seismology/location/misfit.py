"""How well a trial source explains some onsets.

Each onset gives up to three data: time, back-azimuth and slowness. The misfit is that of Student's
t distribution, so that a wild value pulls ever less the further off it is. Times are corrected for
ellipticity, elevation and the station's terms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seismology.earth.ellipticity import ellipticity_s
from seismology.earth.phases import BACKAZIMUTH_ERRORS_DEG, NAMES, NUMBERS, is_p
from seismology.earth.sphere import Points, wrap_deg
from seismology.earth.travel_times import (
    Prediction,
    TravelTimes,
    slowness_error_s_deg,
)
from seismology.events import KM_PER_DEG, Onset
from seismology.location.shared_errors import SharedErrors, shared_errors
from seismology.numerics import Floats
from station.times import SECOND_NS

WILD_DEVIATION = 4.0
"""A datum that is more standard errors off than this does not belong to the source."""

_FREEDOM = 6
# In standard deviations: what a datum counts as when its phase does not come at that distance.
_ABSENT = 30.0
_SURFACE_S_KM = np.array([1 / 5.8 if is_p(name) else 1 / 3.4 for name in NAMES])
# P fades in the core's shadow, so the nearest station is unlikely to be far inside that.
_SHADOW_DEG, _SHADOW_FADE_DEG = 93.0, 4.0


def loss(deviations: Floats) -> Floats:
    """Return the misfit of each deviation, in standard errors, under Student's t distribution."""
    return (_FREEDOM + 1) / 2 * np.log1p(deviations**2 / _FREEDOM)


@dataclass(frozen=True, slots=True)
class TrialSource:
    """A place, origin time and depth to test against the onsets."""

    place: Points
    time_s: float
    """The origin time, counted from the first onset."""
    depth_km: float


def path_delays_s(
    phases: NDArray[np.intp],
    predicted: Prediction,
    source: TrialSource,
    paths_deg: tuple[Floats, Floats],
    heights_km: Floats,
) -> Floats:
    """Return what ellipticity and the stations' heights add to the tables' times."""
    across_s_km = predicted.slowness_s_deg / KM_PER_DEG
    upward_s_km = np.sqrt(np.maximum(_SURFACE_S_KM[phases] ** 2 - across_s_km**2, 0))
    delays_s = ellipticity_s(phases, source.place, source.depth_km, paths_deg)
    return np.asarray(delays_s + heights_km * upward_s_km)


@dataclass(frozen=True)
class Fit:
    """The residuals and the cost of one trial source.

    Its arrays have a column for each onset. Those of data have three rows: time, back-azimuth and
    slowness.
    """

    source: TrialSource
    phases: NDArray[np.intp]
    distances_deg: Floats
    azimuths_deg: Floats
    predicted: Prediction
    residuals: Floats
    errors: Floats
    deviations: Floats
    """In standard errors. With `shared`, a time's is what its neighbours' do not explain."""
    weights: Floats
    """Zero for data that are missing, set aside or not predicted, and otherwise one."""
    into_shadow: float
    """How far the nearest station's P lies inside the core's shadow, in standard deviations."""
    cost: float
    shared: SharedErrors | None

    @property
    def unlikelihood(self) -> float:
        """The cost plus a term for the size of the errors, so that distant places compare."""
        weights, errors_s = self.weights[0], self.errors[0]
        size = float(weights @ np.log(errors_s))
        size += self.shared.log_determinant / 2 if self.shared else 0
        # The origin time takes up one of the times, whatever its error.
        slopes = self.shared.whitening @ (weights / errors_s) if self.shared else weights / errors_s
        return self.cost + size + math.log(slopes @ slopes or 1) / 2

    @property
    def likeness(self) -> float:
        """The logarithm of how much likelier the times are with shared errors than without."""
        if self.shared is None:
            return 0.0
        is_used = self.weights[0] > 0
        apart = loss(self.residuals[0, is_used] / self.errors[0, is_used]).sum()
        together = loss(self.deviations[0, is_used]).sum() + self.shared.log_determinant / 2
        return float(apart - together)

    def equations(self, has_depth: bool, robust: bool = True) -> tuple[Floats, Floats]:
        """Return the weighted linear equations for a step from this source: matrix and deviations.

        The unknowns are east and north in km, later in s and, with `has_depth`, deeper in km.
        """
        matrix, deviations = self._equations
        if robust:
            roots = np.sqrt((_FREEDOM + 1) / (_FREEDOM + deviations**2))
            roots[len(roots) - bool(self.into_shadow) :] = 1
            matrix, deviations = matrix * roots[:, None], deviations * roots
        return matrix[:, : 3 + has_depth], deviations

    @cached_property
    def _equations(self) -> tuple[Floats, Floats]:
        azimuths = np.radians(self.azimuths_deg)
        nearer = np.array([np.sin(azimuths), np.cos(azimuths)]).T / KM_PER_DEG
        sideways = nearer[:, ::-1] * [-1, 1]
        lever = np.maximum(np.sin(np.radians(self.distances_deg)), 1e-4)
        slopes = np.zeros((3, len(azimuths), 4))
        slopes[0, :, :2] = -self.predicted.slowness_s_deg[:, None] * nearer
        slopes[0, :, 2], slopes[0, :, 3] = 1, self.predicted.time_s_per_km_depth
        slopes[1, :, :2] = sideways / lever[:, None]
        slopes[2, :, :2] = -self.predicted.slowness_per_deg[:, None] * nearer
        is_used = self.weights > 0
        slopes = np.where(is_used[..., None], slopes / self.errors[..., None], 0)
        if self.shared:
            slopes[0] = self.shared.whitening @ slopes[0]
        matrix, deviations = slopes[is_used], self.deviations[is_used]
        if self.into_shadow:
            pull = np.append(nearer[self.distances_deg.argmin()] / _SHADOW_FADE_DEG, [0, 0])
            matrix, deviations = np.vstack([matrix, pull]), np.append(deviations, self.into_shadow)
        return matrix, deviations


class Misfit:
    """The data of one event's onsets, against which trial sources are scored."""

    def __init__(
        self,
        onsets: Sequence[Onset],
        meanings: Sequence[dict[str, float]],
        usable: Sequence[str],
        times: TravelTimes,
    ) -> None:
        """Take the phases that each onset may be, and which of its T, A and S may count."""
        self.onsets, self.times = onsets, times
        self.first_ns = min(onset.time_ns for onset in onsets)
        self.stations = Points.of([onset.station for onset in onsets])
        self._heights_km = np.array([onset.station.elevation_m / 1000 for onset in onsets])
        self.observed = np.array([self._data(onset) for onset in onsets], np.float64).T
        errors = [(o.time_error_s, o.backazimuth_error_deg, o.slowness_error_s_km) for o in onsets]
        self._errors = (np.array(errors) * [1, 1, KM_PER_DEG]).T
        allowed = np.array([[flag in flags for flags in usable] for flag in "TAS"])
        self.is_used: NDArray[np.bool_] = allowed & np.isfinite(self.observed)
        self.extra_errors_s = np.zeros(len(onsets))
        """What the scatter of the picks has shown each time's error to lack."""
        most = max(map(len, meanings))
        padded = [(sorted(each.items(), key=lambda r: r[1]) * most)[:most] for each in meanings]
        self._phases = np.array([[NUMBERS[name] for name, _ in each] for each in padded]).T
        self._terms_s = np.array(
            [
                [onset.time_term_s(name) for name, _ in each]
                for onset, each in zip(onsets, padded, strict=True)
            ]
        ).T
        self._surcharges = np.array([[cost for _, cost in each] for each in padded]).T

    def _data(self, onset: Onset) -> tuple[float | None, ...]:
        backazimuth_deg, slowness_s_km = onset.direction
        slowness_s_deg = slowness_s_km and slowness_s_km * KM_PER_DEG
        return (onset.time_ns - self.first_ns) / SECOND_NS, backazimuth_deg, slowness_s_deg

    def fit(self, source: TrialSource, shared: SharedErrors | None = None) -> Fit:
        """Score a trial source, reading each onset as the phase that fits it best."""
        distances_deg, azimuths_deg = source.place.towards(self.stations)
        predicted = self.times.predict(self._phases, distances_deg, source.depth_km)
        paths_deg = distances_deg, azimuths_deg
        delays_s = path_delays_s(self._phases, predicted, source, paths_deg, self._heights_km)
        delays_s += self._terms_s
        residuals, errors = np.empty((2, 3, *self._phases.shape))
        residuals[0] = self.observed[0] - source.time_s - predicted.time_s - delays_s
        residuals[1] = wrap_deg(self.observed[1] - self.stations.towards(source.place)[1])
        residuals[2] = self.observed[2] - predicted.slowness_s_deg
        errors[0] = self.times.error_s(self._phases, predicted.time_s)
        errors[1] = BACKAZIMUTH_ERRORS_DEG[self._phases]
        errors[2] = slowness_error_s_deg(self._phases, distances_deg)
        errors = np.hypot(errors, self._errors[:, None])
        errors[0] = np.hypot(errors[0], self.extra_errors_s)
        deviations = np.where(np.isnan(residuals), _ABSENT, residuals / errors)
        losses = loss(deviations) * self.is_used[:, None]
        best = (losses.sum(axis=0) + self._surcharges).argmin(axis=0), np.arange(len(self.onsets))
        chosen = (slice(None), *best)
        weights, deviations = self.is_used.astype(np.float64), deviations[chosen]
        if shared:
            deviations[0] = shared.whitening @ deviations[0]
        cost = (loss(deviations) * weights).sum() + self._surcharges[best] @ weights[0]
        nearest, into_shadow = distances_deg.argmin(), 0.0
        if self._phases[best][nearest] == NUMBERS["P"]:
            into_shadow = max(distances_deg[nearest] - _SHADOW_DEG, 0) / _SHADOW_FADE_DEG
        return Fit(
            source,
            self._phases[best],
            distances_deg,
            azimuths_deg,
            Prediction(*(each[best] for each in predicted)),
            residuals[chosen],
            errors[chosen],
            deviations,
            weights * np.isfinite(residuals[chosen]),
            into_shadow,
            float(cost + into_shadow**2 / 2),
            shared,
        )

    def shared_errors(self, fit: Fit) -> SharedErrors | None:
        """Work out which errors the times share, from a fit that took them as independent."""
        is_sound = (fit.weights[0] > 0) & (abs(fit.deviations[0]) < WILD_DEVIATION)
        model_s = self.times.error_s(fit.phases, fit.predicted.time_s)
        paths_deg = fit.distances_deg, fit.azimuths_deg
        return shared_errors(
            fit.phases, paths_deg, fit.predicted.slowness_s_deg, model_s, fit.errors[0], is_sound
        )

    def scan(self, places: Points, spacing_deg: Floats, depth_km: float) -> tuple[Floats, Floats]:
        """Return a rough cost and origin time at many places, each of which stands for its cell."""
        places = places.pick((slice(None), None))
        distances_deg, backazimuths_deg = self.stations.towards(places)
        predicted = self.times.predict(self._phases[0], distances_deg, depth_km)
        origins_s = np.where(self.is_used[0], self.observed[0] - predicted.time_s, np.nan)
        # A value from the middle, since a mean of two would fit neither if one were wrong.
        middle = np.maximum(np.isfinite(origins_s).sum(axis=1) - 1, 0) // 2
        origin_s = np.nan_to_num(np.sort(origins_s, axis=1)[np.arange(len(middle)), middle])
        cell_deg = spacing_deg[:, None] / 2
        time_errors_s = np.hypot(
            np.hypot(self._errors[0], self.times.error_s(self._phases[0], predicted.time_s)),
            cell_deg * np.nan_to_num(predicted.slowness_s_deg, nan=10),
        )
        cell_width_deg = np.degrees(cell_deg / np.maximum(distances_deg, 1e-3))
        azimuth_errors_deg = np.hypot(self._errors[1], BACKAZIMUTH_ERRORS_DEG[self._phases[0]])
        deviations = np.array(
            [
                (origins_s - origin_s[:, None]) / time_errors_s,
                wrap_deg(self.observed[1] - backazimuths_deg)
                / np.hypot(azimuth_errors_deg, cell_width_deg),
                (self.observed[2] - predicted.slowness_s_deg)
                / np.hypot(self._errors[2], slowness_error_s_deg(self._phases[0], distances_deg)),
            ]
        )
        losses = loss(np.nan_to_num(deviations, nan=math.sqrt(_ABSENT)))
        return (losses * self.is_used[:, None]).sum(axis=(0, 2)), origin_s
