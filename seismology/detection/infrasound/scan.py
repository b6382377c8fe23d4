"""The search of one window, in one band, for a new plane wave at the speed of sound."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS, LINE_WIDTH_PER_LENGTH, Rows
from seismology.arrays.fk import Spectra, best_plane_wave, power_map, steer
from seismology.arrays.steering import spread_km
from seismology.detection.infrasound.bands import LEAST_SLOWNESS_S_KM, MOST_SLOWNESS_S_KM, ScanBand
from seismology.detection.infrasound.coherence import (
    relative_power,
    shared_power,
    surprise,
    time_bandwidth,
    whitening_gains,
)
from seismology.detection.infrasound.history import PressureHistory
from seismology.detection.infrasound.novelty import compare_with_past
from seismology.numerics import Floats

# The grid and its unaligned windows understate a wave, so this share of the threshold earns a fit.
_WORTH_FITTING = 0.6
_RIVALS, _RIVAL_SHARE = 4, 0.6
# One slowness beats another if it is this much likelier, as a logarithm.
_DECISIVE = 5.0
# No real wave is so plane that a smaller difference in relative power would tell.
_LEAST_MISFIT = 0.05
_LEAST_WITHOUT_ONE = 0.3
# Among more sensors, a reversed one cannot pull the beam to another peak.
_MOST_SWAYED_BY_ONE = 6


@dataclass(frozen=True, slots=True, eq=False)
class Sighting:
    """A new wave in one window and band."""

    band: ScanBand
    stop: int
    """The index after the window's last sample, at the array's centre."""
    rows: Rows
    slowness_s_km: Floats
    covariance: Floats
    relative_power: float
    surprise: float
    """Minus the logarithm of the chance that noise is as coherent on one beam."""
    is_ambiguous: bool
    """Whether another direction fits about as well."""
    is_leap: bool


@dataclass(frozen=True, slots=True, eq=False)
class _Fit:
    slowness_s_km: Floats
    covariance: Floats
    steered: Spectra
    power: float


def scan_window(
    history: PressureHistory, band: ScanBand, stop: int, chance: float
) -> Sighting | None:
    """Find a new wave in the window that ends at `stop`. Noise passes for one with `chance`."""
    rows = np.flatnonzero(history.is_whole(band, stop))
    if len(rows) < FEWEST_SENSORS:
        return None
    narrowest_km, widest_km = spread_km(history.level_km[rows])
    if widest_km == 0:
        return None
    scan = _Scan(history, band, stop, rows, narrowest_km < LINE_WIDTH_PER_LENGTH * widest_km)
    return scan.sighting(math.log(band.trials / chance))


class _Scan:
    """One window's relative power at every trial slowness, and the tests of its best peak."""

    def __init__(
        self, history: PressureHistory, band: ScanBand, stop: int, rows: Rows, is_line: bool
    ) -> None:
        self._history, self._band, self._stop, self._rows = history, band, stop, rows
        self._is_line = is_line
        self._places_km = history.level_km[rows]
        window = history.window(band, stop, rows, np.zeros(2), band.padding)
        self._frequencies_hz = window.frequencies_hz
        self._spectra = window.spectra * whitening_gains(window.spectra, band.padding)
        self._power = self._map(self._spectra)

    def sighting(self, threshold: float) -> Sighting | None:
        """Return the best wave if its surprise passes `threshold`, and it is sound and new."""
        count, product = len(self._rows), len(self._spectra) / self._band.padding
        if surprise(float(self._power.max()), count, product) < _WORTH_FITTING * threshold:
            return None
        best, *rivals = sorted(map(self._fit, self._peaks()), key=lambda each: -each.power)
        product = time_bandwidth(best.steered)
        score = surprise(best.power, count, product)
        is_sound = LEAST_SLOWNESS_S_KM <= math.hypot(*best.slowness_s_km) <= MOST_SLOWNESS_S_KM
        if score < threshold or not is_sound or _rests_on_one_sensor(best.steered):
            return None

        def is_close(power: float) -> bool:
            misfits = (1 - power + _LEAST_MISFIT) / (1 - best.power + _LEAST_MISFIT)
            return product * (count - 1) * math.log(misfits) < _DECISIVE

        if is_close(self._fast_power()):
            return None
        novelty = compare_with_past(
            self._history, self._band, self._stop, self._rows, best.slowness_s_km
        )
        if not novelty.is_new:
            return None
        apart_s_km = 2 * float(self._band.steps_s_km[1] - self._band.steps_s_km[0])
        is_aliased = any(
            is_close(each.power) and math.dist(each.slowness_s_km, best.slowness_s_km) > apart_s_km
            for each in rivals
        )
        return Sighting(
            self._band,
            self._stop,
            self._rows,
            best.slowness_s_km,
            best.covariance,
            best.power,
            score,
            is_aliased or self._is_line or self._fits_better_with_one_reversed(),
            novelty.is_leap,
        )

    def _map(self, spectra: Spectra) -> NDArray[np.float32]:
        return power_map(spectra, self._frequencies_hz, self._places_km, self._band.steps_s_km)

    def _peaks(self) -> list[Floats]:
        """Return the slownesses of the highest peak, and of those that may prove higher."""
        excess = self._power - 1 / len(self._rows)
        is_peak = excess == scipy.ndimage.maximum_filter(excess, 3)
        places = np.argwhere(is_peak & (excess >= _RIVAL_SHARE * excess.max()))
        order = np.argsort(-excess[tuple(places.T)], kind="stable")
        return [self._band.steps_s_km[each] for each in places[order[:_RIVALS]]]

    def _fast_power(self) -> float:
        """Return the highest relative power of a wave that is as fast as a seismic one."""
        steps_s_km = self._band.steps_s_km
        is_fast = np.hypot(steps_s_km[:, None], steps_s_km) < LEAST_SLOWNESS_S_KM / 2
        return float(self._power[is_fast].max())

    def _fit(self, start_s_km: Floats) -> _Fit:
        """Refine a slowness on windows that hold the same part of the wave at every sensor."""
        if self._is_line:
            axis = np.linalg.svd(self._places_km[:, :2] - self._places_km[:, :2].mean(axis=0))[2][0]
            start_s_km = axis * (axis @ start_s_km)
        window = self._history.window(self._band, self._stop, self._rows, start_s_km)
        spectra = window.spectra * whitening_gains(window.spectra)
        reach_s_km = 2 * float(self._band.steps_s_km[1] - self._band.steps_s_km[0])
        wave = best_plane_wave(
            spectra, window.frequencies_hz, self._places_km, np.zeros(2), reach_s_km
        )
        steered = steer(spectra, window.frequencies_hz, self._places_km, wave.slowness_s_km)
        slowness_s_km = start_s_km + wave.slowness_s_km
        return _Fit(slowness_s_km, wave.covariance, steered, relative_power(steered))

    def _fits_better_with_one_reversed(self) -> bool:
        """Tell whether a sensor seems wired backwards, which passes for half a period's delay."""
        count = len(self._rows)
        return count <= _MOST_SWAYED_BY_ONE and any(
            self._map(self._spectra * signs).max() > self._power.max()
            for signs in 1 - 2 * np.eye(count)
        )


def _rests_on_one_sensor(steered: Spectra) -> bool:
    """Tell whether the coherence goes with any one sensor, as that of two neighbours in wind."""
    rest = (shared_power(np.delete(steered, row, axis=1)) for row in range(steered.shape[1]))
    return min(rest) < _LEAST_WITHOUT_ONE * shared_power(steered)
