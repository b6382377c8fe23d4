"""The names of units in metadata."""

import re

_LENGTHS_NM = {"M": 1e9, "CM": 1e7, "MM": 1e6, "UM": 1e3, "NM": 1.0}
_TIME_DERIVATIVES = {"": 0, "S": 1, "S**2": 2, "S^2": 2, "S2": 2, "S²": 2, "S/S": 2}
_SPELLINGS = [
    (r"[\s()]", ""),
    (r"MET(ER|RE)S?", "M"),
    (r"SEC(ONDS?)?", "S"),
    (r"^(MICROM|MICRONS?|\N{GREEK CAPITAL LETTER MU}M)", "UM"),
    (r"^VOLTS?$", "V"),
    (r"^(DIGITAL)?(COUNTS?|CNTS?)$|^DU$", "COUNTS"),
    (r"^PASCALS?$", "PA"),
    (r"^(UNKNOWN|NONE)$", ""),
]


def unit_name(name: str | None) -> str:
    """Return one spelling for all of a unit's, such as V for "Volts". It is empty for no unit."""
    text = (name or "").upper()
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def motion_unit(name: str | None) -> tuple[float, int] | None:
    """Return a unit's length in nm and how often it is divided by seconds; None if not motion."""
    length, _, time = unit_name(name).partition("/")
    if length not in _LENGTHS_NM or time not in _TIME_DERIVATIVES:
        return None
    return _LENGTHS_NM[length], _TIME_DERIVATIVES[time]
