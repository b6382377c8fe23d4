"""The phases that have travel times, how far each can be trusted, and what pickers call them."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Phase(NamedTuple):
    """How far a phase is tabulated, and how large the model's errors for it are."""

    farthest_deg: float
    error_share: float
    """The model's standard error, as a share of the travel time."""
    largest_error_s: float
    backazimuth_error_deg: float
    slowness_error_s_deg: float
    """This and the one before are the scatter along the path, greatest for crustal waves."""


_FIRST_P, _FIRST_S = Phase(120, 0.015, 1.5, 2, 0.3), Phase(110, 0.015, 4.0, 4, 1.0)
# Beyond the regional range, since pickers often keep the name Pn or Sn for a first arrival.
_MANTLE_P, _MANTLE_S = _FIRST_P._replace(farthest_deg=40), _FIRST_S._replace(farthest_deg=40)
_CRUSTAL_P, _CRUSTAL_S = Phase(20, 0.015, 20, 4, 1.5), Phase(35, 0.02, 30, 8, 3.0)
_LATER_P, _LATER_S = Phase(180, 0.015, 2.0, 2, 0.3), Phase(180, 0.015, 4.0, 4, 1.0)

# P and S are the first to arrive, by whichever path.
PHASES = {
    "P": _FIRST_P, "Pg": _CRUSTAL_P, "Pb": _CRUSTAL_P, "Pn": _MANTLE_P,
    "S": _FIRST_S, "Sg": _CRUSTAL_S, "Sb": _CRUSTAL_S, "Sn": _MANTLE_S,
    "PmP": _CRUSTAL_P, "SmS": _CRUSTAL_S, "Lg": _CRUSTAL_S, "Rg": Phase(10, 0.06, 30, 8, 4.0),
    **dict.fromkeys(["PKPdf", "PKPbc", "PKPab", "PKiKP", "pPKP"], _LATER_P),
    **dict.fromkeys(["PcP", "ScP", "PP", "pP", "sP"], _LATER_P),
    **dict.fromkeys(["PcS", "ScS", "SS", "sS", "SKS"], _LATER_S),
}  # fmt: skip
NAMES = list(PHASES)
NUMBERS = {name: number for number, name in enumerate(NAMES)}
_COLUMNS = np.array(list(PHASES.values())).T
FARTHEST_DEG, ERROR_SHARES, LARGEST_ERRORS_S = _COLUMNS[:3]
BACKAZIMUTH_ERRORS_DEG, SLOWNESS_ERRORS_S_DEG = _COLUMNS[3:]

TELESEISMIC_S_KM = (0.04, 0.1)
"""The slownesses of P that tell a distance. Steeper rays have met the core."""

FROM_THE_CRUST = ("Pg", "Pb", "PmP", "Sg", "Sb", "SmS", "Lg", "Rg")
"""The phases that no source in the mantle sends."""

UNTIMED = ("Px", "Sx", "tx", "LR", "LQ")
"""The phases of which only the direction is used."""

_ALIASES = {
    "P1": "P", "S1": "S", "Pdiff": "P", "Pdif": "P", "Sdiff": "S", "Sdif": "S", "P*": "Pb",
    "S*": "Sb", "PKIKP": "PKPdf", "pPKPdf": "pPKP", "SKSac": "SKS", "PKP": "PKP",
    "PKP1": "PKPbc", "PKP2": "PKPab",
}  # fmt: skip
_SPELLINGS = _ALIASES | {name: name for name in [*PHASES, *UNTIMED]}
# Names that bulletins hold and that have no table here: the rest of IASPEI's grammar for body
# waves, amplitude readings, and other waves.
_LEG = "[PS][ngb']?"
_UNTABULATED = re.compile(
    rf"(?:[ps]w?)?{_LEG}(?:(?:[cm]|K+|K(?:[ihJ]|I+)K)?{_LEG})*(?:ab|bc|df|ac|pre|diff?|\d)?"
    r"|I?[AV][Mm][LbBsSP](?:_\w+)?|[LT]"
)
# Readings that are no seismic phase: infrasound, hydroacoustic waves, noise, maxima, the end of
# the coda, and onsets without a name.
_OTHER_READINGS = re.compile(
    r"I(?:[wst]|[PS]?x)|(?i:[IHONXEAF?-]?|T[PS]g?|[HN][PS]x?|rx|\(?[ei]\)?|M|LM[VHZ]?"
    r"|MLR|[PSL]?[gn]?max(?:imum)?|AMP\w*|coda|end|noise|unk(?:nown)?|n/?a|nan|none|null)"
)
# Emergent, impulsive, or in doubt.
_QUALIFIED = re.compile(r"[eiEI]?\(?(.+?)[)?]?")
_VAGUE = {
    "P": ["Pg", "Pn", "PKPdf"],
    "S": ["Sg", "Sn", "SKS"],
    "PKP": ["PKPdf", "PKPbc", "PKPab", "PKiKP"],
}
_MISTAKEN_FOR = [
    ["Pg", "Pb", "Pn"], ["Sg", "Sb", "Sn"], ["Lg", "Sn"], ["PKPdf", "PKPbc", "PKPab"], ["pP", "sP"]
]  # fmt: skip
# In units of the misfit, where an error of three standard deviations costs about 3.
_VAGUE_COST, _MISTAKE_COST = 0.7, 3.0


def standard_name(reported: str) -> str | None:
    """Return the standard name of a phase as a picker wrote it, or None if it is not one.

    Case counts only where it tells phases apart, as in pP and PP.
    """
    if reported in _SPELLINGS or _UNTABULATED.fullmatch(reported):
        return _SPELLINGS.get(reported, reported)
    alike = {name for written, name in _SPELLINGS.items() if written.upper() == reported.upper()}
    if len(alike) == 1:
        return alike.pop()
    bare = _QUALIFIED.fullmatch(reported)
    return standard_name(bare[1]) if bare and bare[1] != reported else None


def is_other_reading(reported: str) -> bool:
    """Tell whether a name is one that bulletins give to a reading which is no seismic phase."""
    return bool(_OTHER_READINGS.fullmatch(reported))


def usable_data(name: str) -> str:
    """Return which of time, azimuth and slowness (T, A, S) count for a standard phase name."""
    return "TAS" if name in PHASES or name in _VAGUE else "A" if name in UNTIMED else ""


def meanings_of(name: str, may_be_mistaken: bool) -> dict[str, float]:
    """Return the phases that an onset of this standard name may be, each with its misfit cost."""
    if "T" not in usable_data(name):
        return {"P": 0.0}
    costs = dict.fromkeys(_VAGUE.get(name, ()), _VAGUE_COST)
    family = next((each for each in _MISTAKEN_FOR if name in each and may_be_mistaken), ())
    return costs | dict.fromkeys(family, _MISTAKE_COST) | ({name: 0.0} if name in PHASES else {})


@lru_cache(256)
def is_p(name: str) -> bool:
    """Tell whether a phase arrives as a P wave."""
    return next((each for each in reversed(name) if each in "PS"), "S") == "P"
