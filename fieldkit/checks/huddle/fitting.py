"""One channel against another sensor: its axis in that sensor's frame, its gain, phase and delay.

The model is y = H(f) a·x, with a real unit axis a. Noise in x would bias a plain regression. A
third sensor, whose noise is its own, removes that bias. Without one, the truth lies between the
fits that put all the noise in y and all of it in x: we take the middle, and add half the width to
the uncertainty. The rest of the uncertainty is a jackknife over parts of the time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, stats

from fieldkit.checks.huddle.windows import (
    LEAST_WINDOWS,
    REDUNDANCY,
    HuddleWindows,
    Mask,
    band_sums,
    steady_windows,
)
from seismology.numerics import Complexes, Floats
from seismology.sensors.survey import Motion
from seismology.sensors.traces import Trace

HIGHEST_HZ = 10.0
"""Above this, the pier and the sensors' feet no longer move as one."""

_LOWEST_HZ = 0.1
# Nearer to half the rate, digitizers' filters differ.
_SHARE_OF_RATE = 0.25
_LEAST_COHERENCE, _LEAST_THIRD_COHERENCE = 0.5, 0.3
_LEAST_BANDS = 2
_TIME_GROUPS = 16
# No band counts as known better than this, so that the many high bins do not outvote the rest.
_BAND_FLOOR = 5e-4
_SURE_SIGMAS = 3.5
_SCATTERED = 2.5
_LEAST_OTHER_SHARE = 0.12
_GREATEST_PHASE_RAD = 1.0


@dataclass(frozen=True, slots=True)
class Measured:
    """A value, and half the width of its 95 % interval."""

    value: float
    uncertainty: float


@dataclass(frozen=True, slots=True)
class TransferBands:
    """The ratio of two sensors in each coherent band, with the delay taken out of its phase."""

    frequencies_hz: Floats
    log_gains: Floats
    phases_rad: Floats
    sigmas: Floats
    """The standard error of either."""
    biases: Floats
    """The most that the sensors' own noise can have moved each gain."""
    coherences: Floats


@dataclass(frozen=True, slots=True)
class AxisFit:
    """How one channel, or one motion computed from channels, compares with another sensor."""

    axis: Floats
    """Its direction, as a share of each of the other sensor's motions."""
    axis_errors: Floats
    """The 95 % uncertainty of each share."""
    log_gain: Measured
    delay_s: Measured
    """Positive if its time stamps are late."""
    bands: TransferBands
    gain_misfit: float
    """How far the gain surely departs from its mean, in at least two bands."""
    phase_misfit_rad: float
    """How far the phase surely departs from the delay's, in at least two bands."""
    used_share: float
    """The share of the common windows that no transient spoils."""
    shaken_share: float
    """The share that is left out, and in which both sensors are far louder than usual."""
    other_gain: float | None
    """The usual ratio to the fit in the windows left out, if they are many and agree on one."""

    @property
    def has_sign(self) -> bool:
        """Whether the two responses are alike enough for a sign to be told from a delay."""
        return self.phase_misfit_rad < _GREATEST_PHASE_RAD and self.gain_misfit < 0.5


def fit_axis(
    windows: HuddleWindows,
    own: Motion | Trace,
    frame: Sequence[Motion],
    lag_s: float,
    rate_hz: float,
    third: Complexes | None = None,
) -> AxisFit | None:
    """Fit a motion to a frame's, from a rough lag. None if they share too little ground motion.

    `rate_hz` is the lower of their rates. `third` holds a third sensor's spectra of that motion.
    """
    edges = windows.band_edges(_LOWEST_HZ, min(HIGHEST_HZ, _SHARE_OF_RATE * rate_hz))
    y = windows.of(own)
    series = np.array([*(windows.of(a, -lag_s) for a in frame), y, y if third is None else third])
    series = series[:, np.isfinite(series[..., 0]).all(axis=0), : edges[-1]]
    if series.shape[1] < LEAST_WINDOWS or len(edges) <= _LEAST_BANDS:
        return None
    series /= np.sqrt(np.median(abs(series[-2]) ** 2)) or 1
    f, inside = windows.frequencies_hz[: edges[-1]], slice(edges[0], None)
    x, y = series[:-2], series[-2]
    # A loud window may be a good earthquake, but only a first fit can tell it from a tilt.
    own_quiet = steady_windows(abs(y[:, inside]) ** 2, f[inside])
    other_quiet = steady_windows((abs(x[..., inside]) ** 2).sum(axis=0), f[inside])
    kept = own_quiet & other_quiet
    for is_last in (False, False, True):
        if kept.sum() < LEAST_WINDOWS:
            kept = np.ones(len(y), np.bool_)
        solver = _AxisSolver(series[:, kept], f, edges, third is not None)
        if not solver.solve():
            return None
        expected = solver.predict(x)
        if is_last:
            break
        kept = steady_windows(abs(y - expected)[:, inside] ** 2, f[inside])
        more_s = float(solver.estimates()[2][0])
        x *= np.exp(-1j * math.tau * f * more_s)
        lag_s += more_s
    bins = np.repeat(solver.coherent, np.diff(edges))
    other_gain = _other_gain(y[:, inside][:, bins], expected[:, inside][:, bins], kept)
    shaken = ~(kept | own_quiet | other_quiet)
    return solver.result(lag_s, float(kept.mean()), float(shaken.mean()), other_gain)


def _other_gain(y: Complexes, expected: Complexes, kept: Mask) -> float | None:
    """Return the ratio to the fit in the rejected windows that are coherent, if they are many.

    Those are no transients: the sensor was different for part of the time.
    """
    scale = np.sqrt(np.median(abs(expected) ** 2, axis=0)) + 1e-300
    y, expected = y[~kept] / scale, expected[~kept] / scale
    sizes = np.linalg.norm(y, axis=1), np.linalg.norm(expected, axis=1) + 1e-300
    correlations = (y * expected.conj()).real.sum(axis=1) / (sizes[0] * sizes[1] + 1e-300)
    ratios = (np.sign(correlations) * sizes[0] / sizes[1])[abs(correlations) > 0.9]
    is_many = len(ratios) >= max(_LEAST_OTHER_SHARE * len(kept), 3)
    return float(np.median(ratios)) if is_many else None


class _AxisSolver:
    """Fits the axis and each band's ratio to cross-spectra, whole and with each part left out."""

    def __init__(
        self, series: Complexes, f: Floats, edges: NDArray[np.int64], has_third: bool
    ) -> None:
        """`series` holds the frame's motions, the channel and the third sensor, in that order."""
        groups = np.array_split(series, min(_TIME_GROUPS, series.shape[1] // 2), axis=1)
        parts = [band_sums(np.einsum("iwf,jwf->ijf", g.conj(), g), edges) for g in groups]
        sums = np.moveaxis(np.array(parts), -1, 1)
        whole = sums.sum(axis=0)
        self._all: Any = np.array([whole, *(whole - sums)])
        power = abs(series[-2]) ** 2
        # A few loud windows, or one spectral line, leave few independent values in a band.
        by_window, by_bin = band_sums(power, edges).astype(float), power.sum(axis=0)
        even = np.minimum(
            1, 2 * by_window.mean(axis=0) ** 2 / ((by_window**2).mean(axis=0) + 1e-300)
        )
        totals = by_window.sum(axis=0) + 1e-300
        bins = totals**2 / (band_sums(by_bin**2, edges).astype(float) + 1e-300)
        self._all_counts = even * bins * series.shape[1] / REDUNDANCY
        self._all_hz = band_sums(by_bin * f, edges).astype(float) / totals
        self._edges, self._has_third, self._k = edges, has_third, len(series) - 2

    def solve(self) -> bool:
        """Choose the coherent bands, and find the axis. False if there are too few such bands."""
        k, whole, counts = self._k, self._all[0], self._all_counts
        ratios = (np.linalg.pinv(whole[:, :k, :k]) @ whole[:, :k, k, None])[..., 0]
        explained = (whole[:, k, :k] * ratios).sum(axis=1).real / (whole[:, k, k].real + 1e-300)
        left = np.maximum(1 - explained, 1e-12) * counts / np.maximum(counts - k, 1e-3)
        self.coherent = (1 - left > _LEAST_COHERENCE) & ((counts - k) * -np.log(left) > 7)
        self.coherent &= counts > k + 1
        if self.coherent.sum() < _LEAST_BANDS:
            return False
        self._sums, self._counts = self._all[:, self.coherent], counts[self.coherent]
        self._hz, left = self._all_hz[self.coherent], left[self.coherent]
        whole = self._sums[0]
        self._axis_weights = 1 / (left / self._counts + (left / 2) ** 2 + _BAND_FLOOR**2)
        scale = self._axis_weights / whole[:, k, k].real
        moments = np.einsum("b,bij->ij", scale, whole).real
        axis = np.linalg.pinv(moments[:k, :k]) @ moments[:k, k]
        if not axis.any():
            return False
        self.axis = axis / np.linalg.norm(axis)
        for _ in range(6):
            self.axis = self._step(whole[None], 0.5)[0]
        self._weigh_bands()
        if np.cos(np.angle(self._ratios(whole[None], self.axis[None])[0])) @ self._weights < 0:
            self.axis = -self.axis
        return bool((self._coherences > _LEAST_COHERENCE).sum() >= _LEAST_BANDS)

    def _step(self, sums: Complexes, noise_share: float) -> Floats:
        """Improve each set of sums' axis, with a share of the misfit as the frame's noise."""
        k, axis = self._k, self.axis
        if k == 1:
            return np.tile(axis, (len(sums), 1))
        across = linalg.null_space(axis[None])
        xx, xy, yy = sums[..., :k, :k], sums[..., :k, k], sums[..., k, k].real
        uu, uy = (xx @ axis @ axis).real, xy @ axis
        clean = uu - noise_share * (uu - abs(uy) ** 2 / yy)
        vu, vv = xx @ axis @ across, across.T @ xx @ across
        pull = (xy @ across * (clean / uy)[..., None] - vu).real
        spread = (vv - vu[..., :, None] * vu.conj()[..., None, :] / uu[..., None, None]).real
        weights = self._axis_weights / uu
        normal = np.linalg.pinv(np.einsum("gb,gbij->gij", weights, spread))
        moved = axis + np.einsum("gij,gb,gbj->gi", normal, weights, pull) @ across.T
        return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True))

    def _projected(self, sums: Complexes, axes: Floats) -> tuple[Any, Any, Any, Any]:
        """Return the powers of the frame along the axes and of the channel, and two crosses."""
        k = self._k
        along = np.einsum("gi,gbij->gbj", axes, sums[:, :, :k])
        uu = np.einsum("gbj,gj->gb", along[..., :k], axes).real
        return uu, sums[..., k, k].real, along[..., k], along[..., k + 1]

    def _weigh_bands(self) -> None:
        uu, yy, uy, uz = (each[0] for each in self._projected(self._sums[:1], self.axis[None]))
        left = np.maximum(1 - abs(uy) ** 2 / (uu * yy), 1e-12)
        left = np.minimum(left * self._counts / (self._counts - 1), 0.99)
        self._coherences, variances = 1 - left, left / (1 - left) / (2 * self._counts)
        with_third = abs(uz) ** 2 / (uu * self._sums[0, :, -1, -1].real + 1e-300)
        least = np.maximum(_LEAST_THIRD_COHERENCE, 8 / self._counts)
        self._by_third = self._has_third & (with_third > np.minimum(least, 0.9))
        self._sigmas = np.sqrt(variances / np.where(self._by_third, with_third, 1))
        self._biases = np.where(self._by_third, 0, -np.log(1 - left) / 2)
        self._weights = 1 / (self._sigmas**2 + _BAND_FLOOR**2)
        # Biases add up from band to band, where random errors cancel.
        gain_weights = 1 / (1 / self._weights + len(left) * self._biases**2 / 4)
        self._gain_weights = gain_weights / gain_weights.sum()
        self._design = np.column_stack([-math.tau * self._hz, 1 / self._hz])[:, : len(left) - 1]

    def _ratios(self, sums: Complexes, axes: Floats) -> Complexes:
        uu, yy, uy, uz = self._projected(sums, axes)
        by_third = abs(sums[..., -1, -2]) / (abs(uz) + 1e-300)
        return np.asarray(np.where(self._by_third, by_third, np.sqrt(yy / uu)) * uy / abs(uy))

    def _phase_solver(self) -> Floats:
        """Return the matrix from phases to the delay, and to a shift that falls as 1/f.

        That shift comes of unequal natural periods, and would otherwise pass for a delay.
        """
        roots = np.sqrt(self._weights)
        return np.asarray(np.linalg.pinv(self._design * roots[:, None]) * roots)

    def estimates(self) -> tuple[Floats, Floats, Floats, Complexes]:
        """Return the axes, log gains, delays and ratios: the whole's, then the jackknife's."""
        axes = self._step(self._sums, 0.5)
        ratios = self._ratios(self._sums, axes)
        phases = np.unwrap(np.angle(ratios[0, ::-1]))[::-1] + np.angle(ratios / ratios[0])
        logs = np.log(abs(ratios)) + 1j * phases
        return axes, logs.real @ self._gain_weights, phases @ self._phase_solver()[0], logs

    def predict(self, x: Complexes) -> Complexes:
        """Return what the fit expects the channel to record in each window."""
        ratios = self._ratios(self._sums[:1], self.axis[None])[0]
        bands = np.interp(np.arange(len(self.coherent)), np.flatnonzero(self.coherent), ratios)
        by_bin = np.r_[np.zeros(self._edges[0]), np.repeat(bands, np.diff(self._edges))]
        return np.asarray(np.einsum("k,kwf->wf", self.axis, x) * by_bin)

    def result(
        self, lag_s: float, used_share: float, shaken_share: float, other_gain: float | None
    ) -> AxisFit:
        """Return the fit with its uncertainties. `lag_s` has been taken out of the sums."""
        axes, gains, delays_s, logs = self.estimates()
        extreme = self._step(self._sums[:1], 1.0)
        moved = np.log(abs(self._ratios(self._sums[:1], extreme)[0])) @ self._gain_weights
        sigmas = np.maximum(self._sigmas, _jackknife(logs.real) / 2.5)
        phases = logs[0].imag + math.tau * self._hz * delays_s[0]
        bands = TransferBands(
            self._hz, logs[0].real, phases, sigmas, self._biases, self._coherences
        )

        off = np.maximum(abs(logs[0].real - gains[0]) - self._biases, 0)
        bias = self._biases @ self._gain_weights + abs(moved - gains[0])
        gain_error = _widened(_jackknife(gains), self._gain_weights, off, sigmas, 1) + bias
        solver = self._phase_solver()
        misfits = logs[0].imag - self._design @ (solver @ logs[0].imag)
        delay_error_s = _widened(_jackknife(delays_s), solver[0], misfits, sigmas, len(solver))
        return AxisFit(
            axes[0],
            _jackknife(axes) + 2 * abs(extreme[0] - axes[0]),
            Measured(float(gains[0]), max(float(gain_error), 1e-4)),
            Measured(lag_s + float(delays_s[0]), max(delay_error_s, 1e-5)),
            bands,
            _surely(off - gain_error, sigmas),
            _surely(abs(phases) - math.tau * self._hz * delay_error_s, sigmas),
            used_share,
            shaken_share,
            other_gain,
        )


def _jackknife(values: Floats) -> Any:
    """Return the 95 % uncertainty from the values after the first, which each lack one part."""
    count = len(values) - 1
    return stats.t.ppf(0.975, count - 1) * math.sqrt(count - 1) * values[1:].std(axis=0)


def _widened(error: float, shares: Floats, misfits: Floats, sigmas: Floats, unknowns: int) -> float:
    """Widen an uncertainty if the bands disagree by more than their own errors allow."""
    sigmas, freedom = np.hypot(sigmas, 1e-5), max(len(sigmas) - unknowns, 1)
    if ((misfits / sigmas) ** 2).sum() / freedom < _SCATTERED:
        return float(max(error, 1.96 * np.linalg.norm(shares * sigmas)))
    scatter = np.linalg.norm(shares * misfits) * math.sqrt(len(sigmas) / freedom)
    return float(max(error, stats.t.ppf(0.975, freedom) * scatter))


def _surely(departures: Floats, sigmas: Floats) -> float:
    return max(float(np.sort(departures - _SURE_SIGMAS * sigmas)[-2]), 0.0)
