"""A channel's gain and polarity, from its overall sensitivity and its stages.

A response says the same thing twice. Where the two disagree and nothing tells which is right,
the channel has no gain, because a wrong amplitude is worse than none.
"""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

from station.metadata.stages import (
    as_listed,
    factors_reverse,
    has_shape,
    is_analogue,
    normalised,
    output_rate_hz,
    with_rates,
)
from station.metadata.units import motion_unit, unit_name

_SEISMOMETER_CODES = "HLNP"
# Archives from before SEED's codes have SZL for a low-gain vertical, and BVZ for a very broad band.
_COMPONENT_BEFORE_GAIN = re.compile("[SB][ZNE][LH]")
_OLDER_CODES = re.compile(f"{_COMPONENT_BEFORE_GAIN.pattern}|[BH]V[ZNE]|[SB][ _][ZNE]")
AGREEING = 1.05
"""The ratio up to which two gains are the same, as in evalresp."""
_CLOSE = 1.25
"""The ratio up to which the choice between two gains moves a magnitude by less than 0.1."""
_POSSIBLE = [("m", 1e2, 1e16), ("m/s", 1e2, 1e14), ("m/s²", 10.0, 1e13)]
"""The counts per unit that real chains stay well within, by the number of derivatives."""
_NO_AMPLITUDE = "so it gives no amplitude"


@dataclass
class ChannelGain:
    """What can be trusted of one channel epoch's response."""

    nm_per_count: float | None = None
    """Ground displacement per count at 1 Hz."""
    is_reversed: bool = False
    derivatives: int | None = None
    """What `stages` take in: 0 displacement, 1 velocity, 2 acceleration, or None if not motion."""
    stages: list[Any] = field(default_factory=list)
    """The stages that give the shape. There are none if only a gain is known."""
    shape_sign: float = 1.0
    """The factor for the stages' shape which leaves a reversal to `is_reversed` alone."""
    stated_hz: float = 1.0
    """The frequency at which the sensitivity is stated."""
    faults: list[tuple[str, str]] = field(default_factory=list)
    """The kind and the text of each contradiction."""


def is_seismometer(code: str) -> bool:
    """Tell whether a channel code is that of a seismometer, geophone or accelerometer."""
    code = code.upper()
    return len(code) < 3 or code[1] in _SEISMOMETER_CODES or bool(_OLDER_CODES.fullmatch(code))


def component_of(code: str) -> str:
    """Return the letter of a channel code that names its direction."""
    code = code.strip().upper()
    return code[1] if _COMPONENT_BEFORE_GAIN.fullmatch(code) else code[-1:]


def channel_gain(channel: Any) -> ChannelGain:
    """Work out the gain of ObsPy's Channel."""
    gain = ChannelGain()
    if not channel.response:
        return gain
    stages = list(channel.response.response_stages)
    stated = channel.response.instrument_sensitivity
    _find_polarity(gain, _finite(stated and stated.value), stages)
    _find_size(gain, stated, stages, _finite(channel.sample_rate), is_seismometer(channel.code))
    if not is_seismometer(channel.code):
        # Mass positions and other signs of health are seldom described with care, and not used.
        gain.faults.clear()
    return gain


def _find_polarity(gain: ChannelGain, stated: float, stages: list[Any]) -> None:
    gains_are_negative = sum(_finite(stage.stage_gain) < 0 for stage in stages) % 2 == 1
    factor_reverses = factors_reverse(stages)
    stages_are_negative = gains_are_negative != factor_reverses
    gain.is_reversed = stated < 0 or stages_are_negative
    gain.shape_sign = -1.0 if factor_reverses else 1.0
    if stated and stages and (stated < 0) != stages_are_negative:
        # Programs drop a minus sign, but do not add one.
        part = "a normalization factor" if factor_reverses else "the product of the stages"
        negative = "the overall sensitivity" if stated < 0 else part
        text = f"the sensitivity and the stages differ in sign; only {negative} is negative"
        gain.faults.append(("sign", f"{text}, and the polarity is taken as reversed"))


def _find_size(
    gain: ChannelGain, stated: Any, stages: list[Any], rate_hz: float, is_seismic: bool
) -> None:
    value = abs(_finite(stated and stated.value))
    named = [stage for stage in stages if unit_name(stage.input_units)]
    stated_name = unit_name(stated and stated.input_units)
    first_name = unit_name(stages[0].input_units) if stages else ""
    stated_name, first_name = stated_name or first_name, first_name or stated_name
    stated_unit, unit = motion_unit(stated_name), motion_unit(first_name)
    if not (stated_unit or unit):
        if stated_name not in ("", "V", "COUNTS"):
            text = f"the response is to {stated_name} and not to ground motion, {_NO_AMPLITUDE}"
            gain.faults.append(("units", text))
        return
    outputs = {unit_name(each.output_units) for each in (stated, *named[-1:]) if each} - {""}
    if outputs == {"V"}:
        gain.faults.append(("units", f"the response ends in volts, not counts, {_NO_AMPLITUDE}"))
        return
    stages = _usable(gain, stages, rate_hz)
    frequency_hz = abs(_finite(stated and stated.frequency))
    frequency_hz = frequency_hz or (stages and _finite(stages[0].stage_gain_frequency)) or 1.0
    # A gain that is stated beyond the band means the sensor's, and not that of the stop band.
    in_band = [s for s in stages if is_analogue(s) or not rate_hz or frequency_hz < 0.45 * rate_hz]
    are_both_motion = bool(stated_unit and unit)
    if stated_unit and unit:
        value *= _per_nm(stated_unit, frequency_hz) / _per_nm(unit, frequency_hz)
    elif not has_shape(stages):
        stages = in_band = []  # They describe the digitizer alone.
    unit = unit or stated_unit
    assert unit

    known_faults = len(gain.faults)
    agreed = _agreed_value(gain, value, stages, in_band, frequency_hz, "COUNTS" in outputs)
    if stated_name != first_name and (agreed is None or not are_both_motion):
        outcome = _NO_AMPLITUDE if agreed is None else "and the unit of motion is taken for both"
        text = f"the sensitivity is for {stated_name} but the first stage takes {first_name}"
        gain.faults[known_faults:] = [("units", f"{text}, {outcome}")]
        if agreed is None:
            return
    _check_chain(gain, named)
    gain.derivatives, gain.stages = unit[1], stages if has_shape(stages) else []
    gain.stated_hz = frequency_hz
    if agreed and (not is_seismic or _is_possible(gain, agreed, unit)):
        # Without stages the sensor is taken as flat to velocity, or to acceleration if it says so.
        shape = 1 / frequency_hz if unit[1] == 0 else 1.0
        if gain.stages:
            shape = _size(stages, 1.0) / _size(in_band, frequency_hz)
        gain.nm_per_count = 1 / (agreed * shape * _per_nm(unit, 1.0))


def _is_possible(gain: ChannelGain, sensitivity: float, unit: tuple[float, int]) -> bool:
    """Tell whether any instrument has a sensitivity. A placeholder or a wrong unit gives none."""
    name, least, most = _POSSIBLE[unit[1]]
    if least <= (counts := sensitivity * 1e9 / unit[0]) <= most:
        return True
    text = f"a gain of {counts:.3g} counts per {name} cannot be true, {_NO_AMPLITUDE}"
    gain.faults.append(("gain", text))
    return False


def _usable(gain: ChannelGain, stages: list[Any], rate_hz: float) -> list[Any]:
    """Return the stages, without the shapes of any that cannot belong to the channel."""
    stages = with_rates(stages)
    filtered_hz = output_rate_hz(stages)
    if filtered_hz and rate_hz > 0 and not _within(filtered_hz, rate_hz, 1.01):
        text = f"the digital filters give {filtered_hz:g} Hz but the channel has {rate_hz:g} Hz"
        gain.faults.append(("rate", f"{text}, so their shape is not used"))
        stages = [stage if is_analogue(stage) else _only_gain(stage) for stage in stages]
    return stages


def _only_gain(stage: Any) -> Any:
    """Make a stage without a shape. It is not ObsPy's, because a station runs this without it."""
    return SimpleNamespace(
        stage_sequence_number=stage.stage_sequence_number,
        stage_gain=stage.stage_gain,
        stage_gain_frequency=0.0,
        input_units=None,
        output_units=None,
        decimation_input_sample_rate=None,
        decimation_factor=None,
    )


def _agreed_value(
    gain: ChannelGain,
    value: float,
    stages: list[Any],
    in_band: list[Any],
    frequency_hz: float,
    ends_in_counts: bool,
) -> float | None:
    """Return the sensitivity at its frequency, or None if the stages contradict it."""

    def fault(text: str, agreed: float | None) -> float | None:
        gain.faults.append(("sensitivity", text))
        return agreed

    if not stages:
        return value or fault(f"the sensitivity is zero or missing, {_NO_AMPLITUDE}", None)
    if not all(0 < size < math.inf for size in (_size(stages, 1), _size(in_band, frequency_hz))):
        return fault(f"the stages cannot be evaluated, {_NO_AMPLITUDE}", None)
    product = abs(math.prod(_finite(stage.stage_gain) for stage in stages))
    by_gains = product * _size(in_band, frequency_hz)
    by_factors = product * float(abs(as_listed(in_band, frequency_hz)[0]))
    if not value:
        if product and ends_in_counts and _within(by_gains, by_factors, _CLOSE):
            return by_gains
        return fault(f"the sensitivity is zero or missing, {_NO_AMPLITUDE}", None)
    if not product:
        if all(stage.stage_gain != 0 for stage in stages):
            return value
        return fault("a stage has a gain of zero, so the overall sensitivity is used", value)
    if _within(value, by_gains, AGREEING) or _within(value, by_factors, AGREEING):
        return value
    ratio = f"the overall sensitivity is {value / by_gains:.3g} times what the stages give"
    if _within(value, product, AGREEING):
        if _within(value, by_gains, _CLOSE):
            return by_gains  # Many write the plain product, whatever frequency they name.
        if _within(by_gains, by_factors, AGREEING):
            cause = "it is their product at another frequency, so the stages are used"
            return fault(f"{ratio} at {frequency_hz:g} Hz; {cause}", by_gains)
    if _within(value, by_gains, _CLOSE):
        return fault(f"{ratio}, so amplitudes may be off by as much", value)
    return fault(f"{ratio}, {_NO_AMPLITUDE} until one of them is corrected", None)


def _check_chain(gain: ChannelGain, stages: list[Any]) -> None:
    for earlier, later in pairwise(stages):
        given, taken = unit_name(earlier.output_units), unit_name(later.input_units)
        # A stage that is only a gain has no units, and may well be the one that converts.
        is_next = later.stage_sequence_number == earlier.stage_sequence_number + 1
        if given and given != taken and is_next:
            text = (
                f"stage {later.stage_sequence_number} takes {taken} but the stage before it gives "
                f"{given}; the names are passed over, and the numbers used"
            )
            gain.faults.append(("units", text))
            return


def _per_nm(unit: tuple[float, int], frequency_hz: float) -> float:
    """Return how many of a unit there are in a sine of 1 nm."""
    return (math.tau * frequency_hz) ** unit[1] / unit[0]


def _size(stages: list[Any], frequency_hz: float) -> float:
    return float(abs(normalised(stages, frequency_hz)[0]))


def _within(one: float, other: float, ratio: float) -> bool:
    return one <= other * ratio and other <= one * ratio


def _finite(value: Any) -> float:
    return float(value) if value and math.isfinite(value) else 0.0
