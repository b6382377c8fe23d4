"""The frequency response of ObsPy's response stages, without their gains.

Evalresp is not used, because it refuses a whole response for one misnamed unit, and writes to
the process's standard error. The tests hold these results against it.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[np.complex128]

_TO_RADIANS = {"RADIANS/SECOND": 1.0, "HERTZ": math.tau}


def to_radians(stage: Any) -> float | None:
    """Return what turns an analogue stage's frequencies into rad/s; None for any other stage."""
    kind = getattr(stage, "pz_transfer_function_type", None) or getattr(
        stage, "cf_transfer_function_type", ""
    )
    return next((factor for name, factor in _TO_RADIANS.items() if name in (kind or "")), None)


def is_analogue(stage: Any) -> bool:
    """Tell whether a stage's shape is given without a sampling rate."""
    return to_radians(stage) is not None or hasattr(stage, "response_list_elements")


def has_shape(stages: Sequence[Any]) -> bool:
    """Tell whether the stages describe a sensor, and not only gains and digital filters."""
    return any(hasattr(stage, "poles") or is_analogue(stage) for stage in stages)


def factors_reverse(stages: Sequence[Any]) -> bool:
    """Tell whether negative normalisation factors turn the polarity.

    A root in the right half-plane turns it too, and some makers undo that with a negative factor.
    """
    turning = [
        stage
        for stage in stages
        if (getattr(stage, "normalization_factor", 0) or 0) < 0
        and not (to_radians(stage) and sum(r.real > 0 for r in (*stage.zeros, *stage.poles)) % 2)
    ]
    return len(turning) % 2 == 1


def as_listed(stages: Sequence[Any], frequencies_hz: ArrayLike) -> Complexes:
    """Multiply the stages' shapes, each scaled by its own normalisation factor."""
    wanted_hz = np.atleast_1d(np.asarray(frequencies_hz, float))
    values = np.ones(len(wanted_hz), np.complex128)
    with np.errstate(all="ignore"):
        for stage in stages:
            values *= _transfer(stage, wanted_hz)
    return values


def normalised(stages: Sequence[Any], frequencies_hz: ArrayLike) -> Complexes:
    """Multiply the stages' shapes, each scaled to one at the frequency of its gain."""
    values = as_listed(stages, frequencies_hz)
    for stage in stages:
        values /= size_at_gain(stage)
    return values


def size_at_gain(stage: Any) -> float:
    """Return the size of a stage's shape at the frequency of its gain, or 1 if that is no use."""
    size = float(abs(as_listed([stage], stage.stage_gain_frequency or 0.0)[0]))
    is_in_stop_band = not is_analogue(stage) and size < 1e-3
    return size if 0 < size < math.inf and not is_in_stop_band else 1.0


def with_rates(stages: Sequence[Any]) -> list[Any]:
    """Return the stages, in which one that names no sampling rate takes that of the one before."""
    completed, rate_hz = [copy.copy(stage) for stage in stages], None
    for stage in completed:
        if stage.decimation_input_sample_rate:
            rate_hz = stage.decimation_input_sample_rate / (stage.decimation_factor or 1)
        else:
            stage.decimation_input_sample_rate = rate_hz
    return completed


def output_rate_hz(stages: Sequence[Any]) -> float | None:
    """Return the rate at which the last digital filter gives samples, if there is one."""
    filters = [s for s in stages if s.decimation_input_sample_rate and len(numerator_of(s)) > 1]
    if not filters:
        return None
    later = stages[next(i for i, stage in enumerate(stages) if stage is filters[-1]) :]
    factor = math.prod(stage.decimation_factor or 1 for stage in later)
    return float(filters[-1].decimation_input_sample_rate / factor)


def _transfer(stage: Any, frequencies_hz: NDArray[np.float64]) -> Any:
    if elements := getattr(stage, "response_list_elements", None):
        return _interpolated(elements, frequencies_hz)
    if factor := to_radians(stage):
        variable = 1j * math.tau * frequencies_hz / factor
    elif rate_hz := stage.decimation_input_sample_rate:
        variable = np.exp(1j * math.tau * frequencies_hz / rate_hz)
    else:
        return 1.0
    if hasattr(stage, "poles"):
        above = np.prod(variable[:, None] - np.array(stage.zeros, complex), axis=1)
        below = np.prod(variable[:, None] - np.array(stage.poles, complex), axis=1)
        return (stage.normalization_factor or 1.0) * above / below
    numerator, denominator = numerator_of(stage), np.array(getattr(stage, "denominator", []), float)
    if not numerator.any():
        return 1.0
    powers = np.arange(max(len(numerator), len(denominator)))
    terms = variable[:, None] ** (powers if factor else -powers)
    values = (terms[:, : len(numerator)] * numerator).sum(axis=1)
    if len(denominator):
        return values / (terms[:, : len(denominator)] * denominator).sum(axis=1)
    if factor:
        return values
    return values * np.exp(1j * math.tau * frequencies_hz * corrected_delay_s(stage))


def corrected_delay_s(stage: Any) -> float:
    """Return how much of an FIR filter's delay the digitizer takes out of its time stamps."""
    # A symmetric filter only delays, so all of that is taken out.
    if np.array_equal(numerator := numerator_of(stage), numerator[::-1]):
        return float((len(numerator) - 1) / 2 / stage.decimation_input_sample_rate)
    return float(stage.decimation_correction or 0.0)


def numerator_of(stage: Any) -> NDArray[np.float64]:
    """Return all the coefficients of a stage's numerator, with a symmetric one's other half."""
    if not hasattr(stage, "symmetry"):
        return np.array(getattr(stage, "numerator", []), float)
    half = np.array(stage.coefficients, float)
    mirrored = {"EVEN": half[::-1], "ODD": half[-2::-1]}.get(stage.symmetry, half[:0])
    return np.concatenate([half, mirrored])


def _interpolated(elements: Sequence[Any], frequencies_hz: NDArray[np.float64]) -> Any:
    """Read a table of amplitudes and phases, which is taken as level beyond its ends."""
    rows = sorted((e.frequency, e.amplitude, e.phase) for e in elements if e.frequency > 0)
    listed_hz, amplitudes, phases_deg = np.array(rows, float).reshape(-1, 3).T
    if not rows:
        return 1.0
    logarithms = np.log(abs(amplitudes) + 1e-300) + 1j * np.unwrap(np.radians(phases_deg))
    return np.exp(np.interp(np.log(frequencies_hz), np.log(listed_hz), logarithms))
