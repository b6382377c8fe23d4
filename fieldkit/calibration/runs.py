"""The stretches in which both a calibration's input and its output were recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize, signal

from seismology.clipping import at_full_scale
from seismology.numerics import Complexes, Floats
from station.errors import InputError
from station.samples import SampleBlock, join
from station.times import SECOND_NS, iso

_LEAST_SAMPLES = 32
_LEAST_PURITY = 0.97
_LEAST_CYCLES = 2.5


@dataclass(frozen=True, slots=True)
class CalibrationSeries:
    """The evenly spaced samples of a run's input or output."""

    start_s: float
    """The first sample's time from the start of the run."""
    rate_hz: float
    values: Floats

    @property
    def times_s(self) -> Floats:
        """Each sample's time from the start of the run."""
        return self.start_s + np.arange(len(self.values), dtype=np.float64) / self.rate_hz

    def between(self, start_s: float, end_s: float) -> "CalibrationSeries":
        """Return the samples from `start_s` up to `end_s`."""
        first, stop = np.searchsorted(self.times_s, [start_s, end_s])
        first_s = self.start_s + first / self.rate_hz
        return CalibrationSeries(first_s, self.rate_hz, self.values[first:stop])

    def spectrum(self, frequencies_hz: Floats) -> Complexes:
        """Return the complex amplitudes at `frequencies_hz`, with phases from the run's start.

        The frequencies must be the first multiples of the lowest that fits into the run.
        """
        values = fft.rfft(self.values)[1 : len(frequencies_hz) + 1] / len(self.values)
        return np.asarray(values * np.exp(-1j * math.tau * frequencies_hz * self.start_s))


@dataclass(frozen=True, slots=True)
class Run:
    """An unbroken stretch of a calibration: the signal put in, and the sensor's output."""

    start_ns: int
    drive: CalibrationSeries
    output: CalibrationSeries

    @property
    def length_s(self) -> float:
        """The duration of the output."""
        return len(self.output.values) / self.output.rate_hz

    @property
    def is_clipped(self) -> bool:
        """Whether the output reaches full scale.

        Flat tops do not count, since a sound response to a step may have them.
        """
        return bool(at_full_scale(self.output.values).any())

    @property
    def is_step(self) -> bool:
        """Whether the input is a few steps: it crosses its middle level at most eight times."""
        values = self.drive.values
        return bool(np.diff(values > values.min() + np.ptp(values) / 2).sum() <= 8)


@dataclass(frozen=True, slots=True)
class Tone:
    """The sensor's response to one steady sine."""

    frequency_hz: float
    ratio: complex
    """The output's complex amplitude over the input's."""
    relative_sigma: float


def find_runs(inputs: Sequence[SampleBlock], outputs: Sequence[SampleBlock]) -> list[Run]:
    """Return each stretch that both the input and the output cover, or raise InputError."""
    runs = []
    output_runs = join(outputs)
    for drive in join(inputs):
        for output in output_runs:
            start_ns = max(drive.start_ns, output.start_ns)
            end_ns = min(drive.end_ns, output.end_ns)
            if drive.rate_hz != output.rate_hz:
                # Whole seconds hold whole samples at both rates, so that their spectra line up.
                end_ns -= (end_ns - start_ns) % SECOND_NS
            parts = [block.between(start_ns, end_ns) for block in (drive, output)]
            if end_ns > start_ns and min(map(len, parts)) >= _LEAST_SAMPLES:
                if drive.rate_hz == output.rate_hz:
                    parts = [part.part(0, min(map(len, parts))) for part in parts]
                runs.append(Run(start_ns, *(_series(part, start_ns) for part in parts)))
    if not runs:
        spans = [
            f"{iso(min(b.start_ns for b in each))} to {iso(max(b.end_ns for b in each))}"
            if each
            else "no samples"
            for each in (inputs, outputs)
        ]
        raise InputError(
            f"the calibration's input ({spans[0]}) and output ({spans[1]}) "
            f"do not share {_LEAST_SAMPLES} samples' time"
        )
    return runs


def measure_tone(run: Run) -> Tone | None:
    """Measure the response to a run's sine; None unless the input is one steady sine.

    The input may be at rest before and after the sine.
    """
    values = run.drive.values
    moving = np.flatnonzero(abs(values - np.median(values)) > 0.25 * np.ptp(values))
    if len(moving) < 2:
        return None
    start_s, end_s = run.drive.times_s[moving[[0, -1]]]
    drive = run.drive.between(start_s, end_s)
    if len(drive.values) < _LEAST_SAMPLES:
        return None
    frequency_hz = _frequency_hz(drive)
    amplitude, left = _phasor(drive, frequency_hz)
    is_pure = abs(amplitude) ** 2 / 2 > _LEAST_PURITY * (abs(amplitude) ** 2 / 2 + left.var())
    if not is_pure or (end_s - start_s) * frequency_hz < _LEAST_CYCLES:
        return None
    # The sensor swings at its own period when the sine starts. The first part is left to that,
    # and whatever remains shows as a difference between the halves of the rest.
    edges_s = np.linspace(start_s + 0.25 * (end_s - start_s), end_s, 3)
    ratios = [
        _phasor(run.output.between(a, b), frequency_hz)[0]
        / _phasor(run.drive.between(a, b), frequency_hz)[0]
        for a, b in (edges_s[[0, 2]], edges_s[:2], edges_s[1:])
    ]
    if not ratios[0]:
        return Tone(frequency_hz, 0j, math.inf)
    output = run.output.between(edges_s[0], end_s)
    amplitude, left = _phasor(output, frequency_hz)
    noise = abs(fft.rfft(left)) * 2 / len(left)
    at = round(frequency_hz * len(left) / output.rate_hz)
    nearby = math.sqrt(np.mean(noise[max(at - 5, 1) : at + 6] ** 2) / 2)
    sigma = max(nearby / abs(amplitude), abs((ratios[1] - ratios[2]) / ratios[0]) / 3, 5e-4)
    return Tone(frequency_hz, ratios[0], sigma)


def _series(block: SampleBlock, start_ns: int) -> CalibrationSeries:
    start_s = (block.start_ns - start_ns) / SECOND_NS
    return CalibrationSeries(start_s, float(block.rate_hz), block.samples.astype(np.float64))


def _frequency_hz(series: CalibrationSeries) -> float:
    count = len(series.values)
    tapered = signal.detrend(series.values) * np.hanning(count)
    step_hz = series.rate_hz / (4 * count)
    rough_hz = max(int(np.argmax(abs(fft.rfft(tapered, 4 * count)))), 2) * step_hz
    best = optimize.minimize_scalar(
        lambda hz: _phasor(series, hz)[1].var(),
        bounds=(rough_hz - step_hz, rough_hz + step_hz),
        options={"xatol": 1e-4 * step_hz},
    )
    return float(best.x)


def _phasor(series: CalibrationSeries, frequency_hz: float) -> tuple[complex, Floats]:
    """Fit a sine and a straight line, and return the sine's complex amplitude and the residual."""
    times_s = series.times_s
    phases = math.tau * frequency_hz * times_s
    design = np.column_stack([np.cos(phases), -np.sin(phases), np.ones_like(phases), times_s])
    parts = np.linalg.lstsq(design, series.values)[0]
    return complex(parts[0], parts[1]), series.values - design @ parts
