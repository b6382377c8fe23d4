"""A response's stages as the PAZ2, FAP2, DIG2 and FIR2 groups of IMS2.0.

Their product is the counts for one nm of ground displacement. The columns are those that Pyrocko
reads for GSE2.1.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ndc.serving.autodrm.channels import fixed
from station.metadata import stages as shapes
from station.metadata.units import unit_name

_MOST_FACTORS, _MOST_ROWS = 9999, 999
_LOWEST_HZ, _ROWS_IN_A_DECADE = 1e-4, 50
_UNIT_CODES = {"COUNTS": "C", "A": "A"}

_Group = tuple[str, str, list[str]]
"""The keyword, the fields after the stage's number, and the lines below."""


def size_of_gain(stage: Any) -> float:
    """Return a stage's gain without its sign, or 1 if it has none that can be used."""
    gain = abs(stage.stage_gain or 1.0)
    return float(gain) if math.isfinite(gain) else 1.0


def stage_lines(
    stages: Sequence[Any], derivatives: int, scale: float, rate_hz: float
) -> Iterator[str]:
    """Yield the groups for ObsPy's stages, numbered from 1.

    The first also turns displacement into what the stages take in, by `derivatives` zeros and by
    `scale`.
    """
    groups = [*_analogue(stages, derivatives, scale, rate_hz), *_digital(stages, rate_hz)]
    for number, (keyword, fields, lines) in enumerate(groups, 1):
        yield f"{keyword} {number:2} {fields}"
        yield from lines


def _analogue(
    stages: Sequence[Any], derivatives: int, scale: float, rate_hz: float
) -> Iterator[_Group]:
    analogue, zeros = list(filter(shapes.is_analogue, stages)), [0j] * derivatives
    if not (analogue and shapes.to_radians(analogue[0])):
        yield _paz2("V", scale, [], zeros)
        scale, zeros = 1.0, []
    for stage in analogue:
        units, gain = _UNIT_CODES.get(unit_name(stage.output_units), "V"), size_of_gain(stage)
        if factor := shapes.to_radians(stage):
            constant, poles, own_zeros = _roots(stage)
            constant *= factor ** (len(poles) - len(own_zeros)) / shapes.size_at_gain(stage)
            all_zeros = [*(own_zeros * factor), *zeros]
            yield _paz2(units, scale * gain * constant, list(poles * factor), all_zeros)
            scale, zeros = 1.0, []
        else:
            listed_hz = [row.frequency for row in stage.response_list_elements]
            is_short = 0 < len(listed_hz) <= _MOST_ROWS
            yield _fap2(stage, units, gain, listed_hz if is_short else _table_hz(rate_hz), 1)


def _roots(stage: Any) -> tuple[float, shapes.Complexes, shapes.Complexes]:
    """Return an analogue stage's factor, poles and zeros, even if it is given as polynomials."""
    if hasattr(stage, "poles"):
        poles, zeros = (np.array(each, complex) for each in (stage.poles, stage.zeros))
        return stage.normalization_factor or 1.0, poles, zeros
    above, below = (
        np.trim_zeros(np.array(terms, float)[::-1], "f") if any(stage.numerator) else np.ones(1)
        for terms in (stage.numerator, stage.denominator if any(stage.denominator) else [1])
    )
    return above[0] / below[0], np.roots(below).astype(complex), np.roots(above).astype(complex)


def _digital(stages: Sequence[Any], output_hz: float) -> Iterator[_Group]:
    """Yield the digitizer and its filters. It takes their gains, for which FIR2 has few digits."""
    others = [stage for stage in stages if not shapes.is_analogue(stage)]
    filters = list(filter(_is_filter, others))
    rate_hz = filters[0].decimation_input_sample_rate if filters else output_hz
    yield "DIG2", f"{math.prod(map(size_of_gain, others)):15.8e} {fixed(rate_hz, 11, 5)}", []
    for stage in filters:
        # A reader knows a filter's rate only from the decimations before it.
        own_hz, decimation = stage.decimation_input_sample_rate, stage.decimation_factor or 1
        if (skipped := round(rate_hz / own_hz)) > 1:
            yield _fir2([1.0], skipped, 0.0)
            rate_hz /= skipped
        factors = shapes.numerator_of(stage) / shapes.size_at_gain(stage)
        is_recursive = hasattr(stage, "poles") or len(getattr(stage, "denominator", []))
        if is_recursive or len(factors) > _MOST_FACTORS or abs(rate_hz / own_hz - 1) > 1e-6:
            # Readers would take a PAZ2 group for an analogue one.
            yield _fap2(stage, "C", 1.0, _table_hz(output_hz or own_hz), decimation)
        else:
            yield _fir2(list(factors), decimation, shapes.corrected_delay_s(stage))
        rate_hz /= decimation
    if output_hz and (skipped := round(rate_hz / output_hz)) > 1:
        yield _fir2([1.0], skipped, 0.0)


def _is_filter(stage: Any) -> bool:
    has_shape = hasattr(stage, "poles") or shapes.numerator_of(stage).any()
    return bool(stage.decimation_input_sample_rate and has_shape)


def _paz2(units: str, scale: float, poles: list[complex], zeros: list[complex]) -> _Group:
    fields = f"{units} {scale:15.8e} {'':4} {'':8} {len(poles):3} {len(zeros):3}"
    return "PAZ2", fields, [f" {each.real:15.8e} {each.imag:15.8e}" for each in poles + zeros]


def _fir2(factors: list[float], decimation: int, correction_s: float) -> _Group:
    fields = f"{1:10.2e} {decimation:4} {fixed(correction_s, 8, 6)} A {len(factors):4}"
    rows = (factors[first : first + 5] for first in range(0, len(factors), 5))
    return "FIR2", fields, ["".join(f" {each:15.8e}" for each in row) for row in rows]


def _table_hz(rate_hz: float) -> list[float]:
    highest_hz = max(rate_hz / 2 or 100.0, 10 * _LOWEST_HZ)
    count = round(_ROWS_IN_A_DECADE * math.log10(highest_hz / _LOWEST_HZ))
    return list(np.geomspace(_LOWEST_HZ, highest_hz, min(count, _MOST_ROWS)))


def _fap2(stage: Any, units: str, gain: float, wanted_hz: list[float], decimation: int) -> _Group:
    # The response is evaluated at the frequencies as they are printed.
    frequencies_hz = sorted({float(fixed(each, 10, 5)) for each in wanted_hz} - {0.0})
    values = gain * shapes.normalised([stage], frequencies_hz)
    phases_deg = np.angle(values, deg=True)
    lines = [
        f" {fixed(frequency_hz, 10, 5)} {abs(value):15.8e} {round(phase_deg):4}"
        for frequency_hz, value, phase_deg in zip(frequencies_hz, values, phases_deg, strict=True)
    ]
    fields = f"{units} {decimation:4} {0:8.3f} {len(lines):3}"
    return "FAP2", fields, [*lines, " (a phase is negative where the output lags)"]
