"""The numbers in metadata that cannot be true, by the names that StationXML gives them."""

import math

_RANGES = {"Latitude": (-90, 90), "Longitude": (-180, 180), "Azimuth": (0, 360), "Dip": (-90, 90)}

NUMBER_NAMES = (
    *_RANGES, "Elevation", "Depth", "SampleRate", "Value", "Frequency", "NormalizationFactor",
    "NormalizationFrequency", "Real", "Imaginary", "Numerator", "Denominator",
    "NumeratorCoefficient", "InputSampleRate", "Factor",
)  # fmt: skip


def wanted_instead(name: str, text: str) -> str | None:
    """Say what a number must be if it is impossible, and return None if it is not."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if name in _RANGES:
        lowest, highest = _RANGES[name]
        return None if lowest <= value <= highest else f"from {lowest} to {highest} degrees"
    return None if math.isfinite(value) else "a number"
