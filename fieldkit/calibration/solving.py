"""Least squares for the oscillator's three numbers, in the frequency domain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, stats

from fieldkit.calibration.model import Drive, Nominal, oscillator, to_ground
from fieldkit.calibration.result import Point
from fieldkit.calibration.runs import Run
from fieldkit.checks.findings import COVERAGE_SIGMAS
from seismology.numerics import Complexes, Floats

_PERIODS_S = (0.01, 2000.0)
_DAMPINGS = (0.01, 10.0)
# Above this the poles of the electronics and the digitizer's filter would enter.
_SHARE_OF_RATE, _LEAST_TOP_HZ, _TOP_OVER_NATURAL = 0.1, 1.0, 10.0
_MOST_BINS, _ABSORBED_BINS = 4000, 4
_POINTS_A_DECADE = 5


@dataclass(frozen=True, slots=True)
class OscillatorFit:
    """A fitted gain, natural period and damping, and the measured response behind them."""

    gain: float
    """Negative if the output is upside down."""
    period_s: float
    damping: float
    covariance: Floats
    """The covariance of the logarithms of the gain, the period and the damping."""
    curve: list[Point]


def solve_points(points: Sequence[Point]) -> OscillatorFit:
    """Fit the oscillator to the responses to sines at two or more frequencies."""
    f = np.array([point.frequency_hz for point in points])
    measured = np.array([point.response for point in points])
    # No real sensor follows the model more closely, so no single run may outweigh the others.
    sigmas = np.hypot([point.relative_sigma for point in points], 0.002)

    def misfit(logs: Floats, sign: float) -> Floats:
        gain, period_s, damping = np.exp(logs)
        errors = np.log(measured / (sign * gain * oscillator(f, period_s, damping))) / sigmas
        return np.asarray(np.r_[errors.real, errors.imag])

    starts = [
        (np.log([np.median(abs(measured / oscillator(f, period_s, 0.7))), period_s, 0.7]), sign)
        for period_s in np.geomspace(*_PERIODS_S, 40)[1:-1]
        for sign in (1.0, -1.0)
    ]
    start, sign = min(starts, key=lambda each: float(abs(misfit(*each)).sum()))
    low, high = np.log([(1e-300, 1e300), _PERIODS_S, _DAMPINGS]).T
    best = optimize.least_squares(misfit, start, bounds=(low, high), loss="soft_l1", args=(sign,))
    freedom = 2 * len(points) - 3
    scatter = float((best.fun**2).sum()) / freedom
    widening = (float(stats.t.ppf(0.975, freedom)) / COVERAGE_SIGMAS) ** 2
    jacobian = _jacobian(lambda logs: misfit(logs, sign), best.x)
    gain, period_s, damping = np.exp(best.x).tolist()
    covariance = _inverse(jacobian) * max(scatter * widening, 1)
    return OscillatorFit(sign * gain, period_s, damping, covariance, list(points))


def solve_runs(runs: Sequence[Run], drive: Drive, nominal: Nominal) -> OscillatorFit:
    """Fit the oscillator to the spectra of runs of steps, random signals or any other input."""
    period_s = nominal.period_s
    if period_s is None:
        period_s = _Spectra(runs, drive, nominal, math.inf).solve().period_s
    top_hz = max(_LEAST_TOP_HZ, _TOP_OVER_NATURAL / period_s)
    return _Spectra(runs, drive, nominal, top_hz).solve()


class _Spectra:
    """The spectra of some runs' input and output, and the fit of an oscillator to them.

    A run need not start or end at rest: the sensor's free swing is fitted along with it.
    """

    def __init__(self, runs: Sequence[Run], drive: Drive, nominal: Nominal, top_hz: float) -> None:
        parts = []
        for number, run in enumerate(runs):
            rate_hz = min(run.drive.rate_hz, run.output.rate_hz)
            count = max(int(min(top_hz, _SHARE_OF_RATE * rate_hz) * run.length_s), 12)
            f = np.arange(1, min(count, _MOST_BINS) + 1, dtype=np.float64) / run.length_s
            ground = run.drive.spectrum(f) * to_ground(f, drive, nominal)
            parts.append((f, ground, run.output.spectrum(f), np.full(len(f), number)))
        columns = zip(*parts, strict=True)
        self._f, self._ground, self._output, self._run = map(np.concatenate, columns)
        self._bins = np.concatenate([np.arange(1, len(part[0]) + 1) for part in parts])
        self._weights = np.ones(len(self._f))
        self._sample_s = 1 / min(min(run.drive.rate_hz, run.output.rate_hz) for run in runs)

    def solve(self) -> OscillatorFit:
        """Fit the oscillator, weighting each frequency by the noise that earlier passes left."""
        low, high = np.c_[np.log([_PERIODS_S, _DAMPINGS]).T, [-2, 2]]
        starts = [np.array([math.log(s), -0.35, 0]) for s in np.geomspace(*_PERIODS_S, 24)[1:-1]]
        shape = min(starts, key=lambda each: float((self._misfit(each) ** 2).sum()))
        for _ in range(3):
            shape = optimize.least_squares(self._misfit, shape, bounds=(low, high)).x
            # The ground moves too, and most in the microseisms. What is left over measures that.
            left = self._parts(shape)[1] / self._weights
            # The fit absorbs the noise of the lowest frequencies, which then look too quiet.
            fair = (self._bins > _ABSORBED_BINS).astype(np.float64)
            power = ndimage.uniform_filter1d(abs(left) ** 2 * fair, 25, mode="constant")
            power /= ndimage.uniform_filter1d(fair, 25, mode="constant")
            self._weights = (np.maximum(power, 0) / 2 + 1e-12 * power.max() + 1e-30) ** -0.5
        shape = optimize.least_squares(self._misfit, shape, bounds=(low, high)).x
        gain, left = self._parts(shape)
        jacobian = _jacobian(
            lambda x: self._misfit(x[1:], gain * math.exp(x[0])), np.r_[0.0, shape]
        )
        # Weights that are themselves estimated make the errors look a quarter too small.
        covariance = _inverse(jacobian)[:3, :3] * 1.5 * max(float(np.mean(abs(left) ** 2)) / 2, 1)
        period_s, damping = np.exp(shape[:2]).tolist()
        return OscillatorFit(gain, period_s, damping, covariance, self._curve(shape, gain, left))

    def _driven(self, shape: Floats) -> Complexes:
        """Return the weighted output that the input would give at a gain of one.

        `shape` holds the logarithms of the period and the damping, and then a delay in samples,
        because sampling leaves the time of a step open by a sample.
        """
        delay = np.exp(-1j * math.tau * self._f * shape[2] * self._sample_s)
        response = oscillator(self._f, math.exp(shape[0]), math.exp(shape[1]))
        return np.asarray(self._ground * response * delay * self._weights, np.complex128)

    def _parts(self, shape: Floats, gain: float | None = None) -> tuple[float, Complexes]:
        """Return the gain, fitted unless given, and the residual without each run's free swing."""
        x = 1j * self._f * math.exp(shape[0])
        swing = oscillator(self._f, math.exp(shape[0]), math.exp(shape[1]))
        free = np.column_stack([swing / x**2, swing / x, swing, 1 / x]) * self._weights[:, None]
        both = np.column_stack([self._driven(shape), self._output * self._weights])
        for number in range(self._run[-1] + 1):
            rows = self._run == number
            basis = np.linalg.qr(np.r_[free[rows].real, free[rows].imag])[0]
            real = np.r_[both[rows].real, both[rows].imag]
            real -= basis @ (basis.T @ real)
            both[rows] = real[: rows.sum()] + 1j * real[rows.sum() :]
        driven, output = both.T
        if gain is None:
            gain = float((output * driven.conj()).real.sum() / ((abs(driven) ** 2).sum() + 1e-300))
        return gain, output - gain * driven

    def _misfit(self, shape: Floats, gain: float | None = None) -> Floats:
        left = self._parts(shape, gain)[1]
        return np.asarray(np.r_[left.real, left.imag])

    def _curve(self, shape: Floats, gain: float, left: Complexes) -> list[Point]:
        """Return the measured response in bands, where the signal is well above the noise."""
        driven = gain * self._driven(shape)
        bands = np.floor(np.log10(self._f) * _POINTS_A_DECADE)
        points = []
        for band in np.unique(bands):
            rows = bands == band
            power = abs(driven[rows]) ** 2
            if power.sum() < 30**2:
                continue
            hz = np.average(self._f[rows], weights=power, keepdims=True)
            model = gain * oscillator(hz, math.exp(shape[0]), math.exp(shape[1]))[0]
            error = (left[rows] * driven[rows].conj()).sum() / power.sum()
            points.append(Point(float(hz[0]), complex(model * (1 + error)), power.sum() ** -0.5))
        return points


def _jacobian(misfit: Callable[[Floats], Floats], at: Floats) -> Floats:
    steps = 1e-5 * np.eye(len(at))
    return np.column_stack([(misfit(at + step) - misfit(at - step)) / 2e-5 for step in steps])


def _inverse(jacobian: Floats) -> Floats:
    """Return the covariance that a Jacobian implies.

    A number that the data leave open gets a huge variance, where a pseudo-inverse would give none.
    """
    _, sizes, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(axes.T / (sizes**2 + 1e-4) @ axes)
