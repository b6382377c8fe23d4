"""A `Channel` element in the form that ObsPy gives it, as far as `channel_gain` needs that.

So a station without ObsPy works out a gain by the very rules that the NDC uses.
"""

import math
from types import SimpleNamespace
from typing import Any
from xml.etree.ElementTree import Element

from station.errors import FormatError


def as_channel(channel: Element) -> Any:
    """Read a channel's code, rate and response. Raise FormatError for a number that is none."""
    listed = channel.find("Response")
    return SimpleNamespace(
        code=channel.get("code", "").strip(),
        sample_rate=number(channel, "SampleRate"),
        response=None if listed is None else _response(listed),
    )


def number(element: Element, path: str) -> float | None:
    """Return the number at a path, or None if there is none."""
    text = element.findtext(path, "").strip()
    try:
        return float(text) if text and math.isfinite(float(text)) else None
    except ValueError:
        name = element.tag if path == "." else path
        raise FormatError(f"its {name} is {text[:40]!r}, which is not a number") from None


def _response(response: Element) -> Any:
    stated = None
    if (listed := response.find("InstrumentSensitivity")) is not None:
        value, frequency_hz = number(listed, "Value"), number(listed, "Frequency")
        stated = SimpleNamespace(value=value, frequency=frequency_hz, **_units(listed, ""))
    stages = [_stage(each, n) for n, each in enumerate(response.iterfind("Stage"), 1) if len(each)]
    return SimpleNamespace(instrument_sensitivity=stated, response_stages=stages)


def _units(element: Element, prefix: str) -> dict[str, str | None]:
    return {
        "input_units": element.findtext(f"{prefix}InputUnits/Name"),
        "output_units": element.findtext(f"{prefix}OutputUnits/Name"),
    }


def _stage(stage: Element, position: int) -> Any:
    return SimpleNamespace(
        stage_sequence_number=position,
        stage_gain=number(stage, "StageGain/Value"),
        stage_gain_frequency=number(stage, "StageGain/Frequency"),
        decimation_input_sample_rate=number(stage, "Decimation/InputSampleRate"),
        decimation_factor=number(stage, "Decimation/Factor"),
        decimation_correction=number(stage, "Decimation/Correction"),
        **_units(stage, "*/"),
        **_filter(stage),
    )


def _filter(stage: Element) -> dict[str, Any]:
    if (found := stage.find("PolesZeros")) is not None:
        return {
            "pz_transfer_function_type": _word(found, "PzTransferFunctionType"),
            "normalization_factor": number(found, "NormalizationFactor"),
            "poles": [complex(*each) for each in _rows(found, "Pole", "Real", "Imaginary")],
            "zeros": [complex(*each) for each in _rows(found, "Zero", "Real", "Imaginary")],
        }
    if (found := stage.find("Coefficients")) is not None:
        return {
            "cf_transfer_function_type": _word(found, "CfTransferFunctionType"),
            "numerator": _values(found, "Numerator"),
            "denominator": _values(found, "Denominator"),
        }
    if (found := stage.find("FIR")) is not None:
        taps = _values(found, "NumeratorCoefficient")
        return {"symmetry": _word(found, "Symmetry"), "coefficients": taps}
    if (found := stage.find("ResponseList")) is not None:
        rows = _rows(found, "ResponseListElement", "Frequency", "Amplitude", "Phase")
        elements = [SimpleNamespace(frequency=f, amplitude=a, phase=p) for f, a, p in rows]
        return {"response_list_elements": elements}
    return {}


def _word(element: Element, tag: str) -> str:
    return element.findtext(tag, "").strip().upper()


def _values(element: Element, tag: str) -> list[float]:
    return [number(each, ".") or 0.0 for each in element.iterfind(tag)]


def _rows(element: Element, tag: str, *columns: str) -> list[list[float]]:
    return [[number(row, each) or 0.0 for each in columns] for row in element.iterfind(tag)]
