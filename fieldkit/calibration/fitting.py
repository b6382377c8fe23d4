"""From a calibration's recording to a verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldkit.calibration.model import Drive, FlatTo, Nominal, oscillator, to_ground
from fieldkit.calibration.result import Calibration, Estimate, Point
from fieldkit.calibration.runs import Run, find_runs, measure_tone
from fieldkit.calibration.solving import OscillatorFit, solve_points, solve_runs
from fieldkit.checks.findings import COVERAGE_SIGMAS
from seismology.numerics import Complexes
from station.errors import InputError
from station.samples import SampleBlock
from station.times import iso

AMPLITUDE_TOLERANCE_PERCENT, PHASE_TOLERANCE_DEG = 5.0, 5.0

_GREATEST_TONE_SIGMA = 0.05
_GREATEST_UNCERTAINTY = 0.25
_GREATEST_MISFIT = 0.2
_COIL = Drive.ACCELERATION
_TO_BLAME = 0.03
_LOUDER = "Repeat it with a larger or longer signal."


def fit_calibration(
    inputs: Sequence[SampleBlock],
    outputs: Sequence[SampleBlock],
    nominal: Nominal | None = None,
    *,
    drive: Drive = Drive.ACCELERATION,
    input_per_count: float = 1.0,
    output_per_count: float = 1.0,
) -> Calibration:
    """Fit one or many runs of a sine, or steps, or a random signal.

    The gain is in units of the output per unit of the input, once that is turned into the motion
    that the sensor is flat to. With a coil's m/s² per count it is counts per m/s or per m/s².
    """
    nominal = nominal or Nominal()
    require_scales(input_per_count, output_per_count)
    if inputs and outputs and inputs[0].channel == outputs[0].channel:
        raise InputError(f"{inputs[0].channel} cannot be both the input and the output")
    scale = output_per_count / input_per_count
    notes: list[str] = []
    runs = [run for run in find_runs(inputs, outputs) if _is_usable(run, notes)]
    tones = [measure_tone(run) for run in runs]
    solution = None
    if runs and 2 * sum(tone is not None for tone in tones) > len(runs):
        signal, points = "sine", []
        for run, tone in zip(runs, tones, strict=True):
            if tone is None or tone.relative_sigma > _GREATEST_TONE_SIGMA:
                notes.append(f"the run at {iso(run.start_ns)} shows no steady sine; left out")
                continue
            ground = to_ground(np.array([tone.frequency_hz]), drive, nominal)[0]
            response = scale * tone.ratio / ground
            points.append(Point(tone.frequency_hz, response, tone.relative_sigma))
        points.sort(key=lambda point: point.frequency_hz)
        if points and points[-1].frequency_hz > 1.2 * points[0].frequency_hz:
            solution = solve_points(points)
    elif runs:
        signal = "step" if runs[0].is_step else "random"
        solution = solve_runs(runs, drive, nominal)
        points = [replace(point, response=scale * point.response) for point in solution.curve]
        solution = replace(solution, gain=scale * solution.gain)
    else:
        signal, points = "none", []
    if not points:
        why = "The output does not follow the input."
        step = "Check the two channels, and that the coil is connected and the mass free."
        if not runs:
            why = "No run can be used."
            step = "Repeat it with a signal that moves and does not clip."
        return Calibration(signal, "undetermined", why, step, notes=tuple(notes))
    result = Calibration(signal, "measured", "", curve=tuple(points), notes=tuple(notes))
    return _judge(_with_estimates(result, solution, drive, nominal), solution, drive, nominal)


def require_scales(*scales: float) -> None:
    """Raise InputError unless the scales of an input and an output can be used."""
    if not all(each and math.isfinite(each) for each in scales):
        raise InputError("the scales of the input and the output must be numbers other than zero")


def fit_unlisted(
    inputs: Sequence[SampleBlock],
    outputs: Sequence[SampleBlock],
    input_per_count: float = 1.0,
    output_per_count: float = 1.0,
) -> Calibration:
    """Fit a coil's calibration of a sensor of which nothing is known, not even what it is flat to.

    The wrong kind of sensor would give a period and a damping too, so both kinds are tried.
    """
    scales = {"input_per_count": input_per_count, "output_per_count": output_per_count}
    fits = {
        kind: fit_calibration(inputs, outputs, Nominal(flat_to=kind), drive=_COIL, **scales)
        for kind in FlatTo
    }
    flat_to, other = sorted(fits, key=lambda kind: _misfit(fits[kind]))
    result = fits[flat_to]
    if not result.curve:
        return result
    if result.signal == "sine" and math.isinf(_misfit(result)):
        point = (result := fits[FlatTo.ACCELERATION]).curve[-1]
        size = abs(point.response)
        ratio = Estimate(size, size * COVERAGE_SIGMAS * point.relative_sigma)
        words = (
            f"At {point.frequency_hz:.3g} Hz the output is {ratio} times the coil's signal. "
            "One sine gives no period or damping."
        )
        step = "For those, use a step or a random signal. StationXML would give the sensor's gain."
        return replace(result, explanation=words, next_step=step)
    if not _misfit(result) < min(_GREATEST_MISFIT, _misfit(fits[other]) / 2):
        why = "It cannot be told whether the sensor is flat to velocity or to acceleration."
        step = "Give --flat-to or StationXML, or repeat it with a larger or longer signal."
        return Calibration(result.signal, "undetermined", why, step, notes=result.notes)
    words = f"{result.explanation} The sensor is flat to {flat_to}."
    if input_per_count == 1:
        words += " The gain is relative to the coil's signal, and compares between visits."
    step = "With StationXML or the nominal period and damping, it could be judged against them."
    result = replace(result, explanation=words, next_step=step)
    return _upside_down(result) if np.median(_over_fitted(result).real) < 0 else result


def _misfit(result: Calibration) -> float:
    """Return the typical share by which the measured response departs from the fitted one."""
    if not (result.gain and result.period_s and result.damping):
        return math.inf
    return float(min(np.median(abs(_over_fitted(result) - sign)) for sign in (1, -1)))


def _upside_down(result: Calibration) -> Calibration:
    """Make a fault of an output that has the wrong sign, which needs no nominal response."""
    words = " The output is upside down: the coil or the signal pair is reversed."
    return replace(
        result,
        verdict="out of tolerance",
        explanation=result.explanation + words,
        next_step="Run 'check tap' or 'check polarity' to tell which of the two is reversed.",
        wrong=(*result.wrong, "polarity"),
    )


def _over_fitted(result: Calibration) -> Complexes:
    """Return the measured response as a multiple of the fitted one, whose gain is positive."""
    assert result.gain and result.period_s and result.damping
    f = np.array([point.frequency_hz for point in result.curve])
    fitted = result.gain.value * oscillator(f, result.period_s.value, result.damping.value)
    return np.asarray(np.array([point.response for point in result.curve]) / fitted)


def _is_usable(run: Run, notes: list[str]) -> bool:
    """Tell whether a run can be fitted, and add the reason to `notes` if it cannot."""
    if not np.ptp(run.drive.values):
        notes.append(f"the input is constant in the run at {iso(run.start_ns)}; left out")
    elif run.is_clipped:
        notes.append(f"the output is clipped in the run at {iso(run.start_ns)}; left out")
    else:
        return True
    return False


def _with_estimates(
    result: Calibration, solution: OscillatorFit | None, drive: Drive, nominal: Nominal
) -> Calibration:
    """Add the gain, period and damping to a result, where they are well enough determined."""
    if solution:
        shares = COVERAGE_SIGMAS * np.sqrt(np.diag(solution.covariance))
        values = abs(solution.gain), solution.period_s, solution.damping
        gain, period_s, damping = (
            Estimate(value, value * float(share)) if share < _GREATEST_UNCERTAINTY else None
            for value, share in zip(values, shares, strict=True)
        )
        if drive is Drive.MASS_POSITION:
            period_s = damping = None  # They were put in, and have not been measured.
        result = replace(result, gain=gain, period_s=period_s, damping=damping)
    if result.gain is None and nominal.period_s and nominal.damping:
        top = result.curve[-1]
        shape = oscillator(np.array([top.frequency_hz]), nominal.period_s, nominal.damping)[0]
        value = abs(top.response / shape)
        result = replace(result, gain=Estimate(value, value * COVERAGE_SIGMAS * top.relative_sigma))
    named = {"Gain": result.gain, "natural period in s": result.period_s, "damping": result.damping}
    words = ", ".join(f"{name} {value or 'undetermined'}" for name, value in named.items())
    step = ""
    if result.period_s is None or result.damping is None:
        step = (
            "For period and damping, drive the coil with a step, or with sines around the period."
        )
    return replace(result, explanation=f"{words}.", next_step=step)


def _judge(
    result: Calibration, solution: OscillatorFit | None, drive: Drive, nominal: Nominal
) -> Calibration:
    """Compare a result with the nominal response, and add the verdict and the next step."""
    points = result.curve
    f = np.array([point.frequency_hz for point in points])
    measured = np.array([point.response for point in points])
    sigmas = np.array([point.relative_sigma for point in points])
    if nominal.period_s and nominal.damping:
        ratios = measured / oscillator(f, nominal.period_s, nominal.damping)
    elif nominal.gain and result.gain:
        sign = math.copysign(1, solution.gain) if solution else 1
        ratios, f = np.array([sign * result.gain.value + 0j]), f[-1:]
        sigmas = np.array([result.gain.uncertainty / result.gain.value / COVERAGE_SIGMAS])
    else:
        return replace(result, next_step=result.next_step or "Give a nominal response to compare.")
    is_reversed = bool(np.median(ratios.real) < 0)
    ratios = ratios * (-1 if is_reversed else 1)
    # A laser may be mounted on either side of the mass.
    is_reversed &= drive is not Drive.MASS_POSITION
    ratios /= nominal.gain or (result.gain.value if result.gain else abs(ratios[-1]))
    spans = COVERAGE_SIGMAS * sigmas
    errors = np.array([100 * (abs(ratios) - 1), np.degrees(np.angle(ratios))])
    margins = np.array([100 * spans, np.degrees(spans)])
    worst = np.argmax(abs(errors) - margins, axis=1)
    amplitude, phase = (
        Estimate(float(errors[i, w]), float(margins[i, w])) for i, w in enumerate(worst)
    )
    limits = [(amplitude, AMPLITUDE_TOLERANCE_PERCENT), (phase, PHASE_TOLERANCE_DEG)]
    words = (
        f"{result.explanation} It departs from the nominal response by at most "
        f"{amplitude.value:+.1f} ± {amplitude.uncertainty:.1f} % (at {f[worst[0]]:.3g} Hz) and "
        f"{phase.value:+.1f}° ± {phase.uncertainty:.1f}° (at {f[worst[1]]:.3g} Hz)."
    )
    if not nominal.gain:
        words += " Without a nominal gain, only the shape is compared."
    result = replace(result, amplitude_error_percent=amplitude, phase_error_deg=phase)
    if is_reversed or any(abs(e.value) - e.uncertainty > limit for e, limit in limits):
        step = "Repeat it. If it holds, correct the inventory or service the sensor."
        wrong = _to_blame(result, nominal)
        result = replace(
            result, verdict="out of tolerance", explanation=words, next_step=step, wrong=wrong
        )
        return _upside_down(result) if is_reversed else result
    if any(abs(e.value) + e.uncertainty > limit for e, limit in limits):
        return replace(result, verdict="undetermined", explanation=words, next_step=_LOUDER)
    if not nominal.gain and not solution:
        step = "Give the nominal gain: one sine shows no shape."
        return replace(result, verdict="undetermined", explanation=words, next_step=step)
    return replace(result, verdict="within tolerance", explanation=words)


def _to_blame(result: Calibration, nominal: Nominal) -> tuple[str, ...]:
    """Return the names of the estimates that clearly differ from their nominal values."""
    pairs = {
        "gain": (result.gain, nominal.gain),
        "period": (result.period_s, nominal.period_s),
        "damping": (result.damping, nominal.damping),
    }
    return tuple(
        name
        for name, (found, wanted) in pairs.items()
        if found and wanted and abs(found.value - wanted) > _TO_BLAME * wanted + found.uncertainty
    )
