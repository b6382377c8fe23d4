"""The sensors and digitizers that are built in, with the source of each number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

_REPORT = "NORSAR Scientific Report 1-2005, section 4.4"


@dataclass(frozen=True, slots=True)
class SensorModel:
    """A sensor that is flat to velocity or acceleration between its corners."""

    name: str
    manufacturer: str | None
    gain: float
    """In the flat part, in volts for one `unit`."""
    unit: str
    period_s: float
    damping: float
    upper_corner_hz: float | None = None
    source: str = ""

    @property
    def poles(self) -> list[complex]:
        """The poles in rad/s. They go with two zeros at the origin."""
        poles = _pole_pair(1 / self.period_s, self.damping)
        return poles + (_pole_pair(self.upper_corner_hz, 0.707) if self.upper_corner_hz else [])

    def relative_gain(self, frequency_hz: float) -> float:
        """Return the gain at a frequency, as a share of that in the flat part."""
        s = 1j * math.tau * frequency_hz
        upper = math.prod(abs(pole) for pole in self.poles[2:])
        return abs(upper * s**2 / math.prod(s - pole for pole in self.poles))

    @property
    def figures(self) -> str:
        """The model's numbers, in words."""
        unit = {"M/S": "m/s", "M/S**2": "m/s²"}[self.unit]
        upper = f" to {self.upper_corner_hz:g} Hz" if self.upper_corner_hz else ""
        return f"{self.gain:g} V/({unit}) from {self.period_s:g} s{upper}, damping {self.damping:g}"


@dataclass(frozen=True, slots=True)
class DigitizerModel:
    """A digitizer, of which only the size of a count is known."""

    name: str
    manufacturer: str | None
    uv_per_count: float
    source: str = ""

    @property
    def figures(self) -> str:
        """The model's number, in words."""
        return f"{self.uv_per_count:g} µV/count"


_CMG_3T = f"{_REPORT}, for SPITS; the damping fits Sandia's GMS response of SPA0"

SENSORS = [
    SensorModel("CMG-3TB", "Guralp", 2 * 937.4, "M/S**2", 100, 0.707, 50, _CMG_3T),
    SensorModel("CMG-3TV", "Guralp", 2 * 937.4, "M/S**2", 100, 0.707, 50, _CMG_3T),
    SensorModel(
        "GS-13", "Geotech", 2000, "M/S", 1, 0.707,
        source=f"{_REPORT}, for ARCES; the period and the damping are the usual setting",
    ),
    SensorModel(
        "STS-2", "Streckeisen", 1500, "M/S", 120, 0.707,
        source="The standard gain and corner, as for the EB network's STS-2 in ObsPy's test data",
    ),
    SensorModel(
        "STS-2-HG", "Streckeisen", 20_000, "M/S", 120, 0.707,
        source=f"{_REPORT}, for JMIC; the corner is that of the standard STS-2",
    ),
]  # fmt: skip
DIGITIZERS = [
    DigitizerModel("DM24", "Guralp", 1.7, f"{_REPORT}, for SPITS"),
    DigitizerModel("HRD24", "Nanometrics", 0.158, f"{_REPORT}, for ARCES"),
    DigitizerModel("Europa", "Nanometrics", 2.5, f"{_REPORT}, for JMIC"),
    DigitizerModel("AIM24BB", "Science Horizons", 3.8, f"{_REPORT}, for NOA's broadband channels"),
    DigitizerModel("AIM24-1", "Science Horizons", 0.209, f"{_REPORT}, for NOA's short periods"),
]

_Model = TypeVar("_Model", SensorModel, DigitizerModel)


def find_model(name: str, models: Sequence[_Model]) -> _Model | None:
    """Find a model by its name in any case or spacing, with or without its maker's."""
    for model in models:
        maker = re.escape(_plain(model.manufacturer or ""))
        if re.fullmatch(f"({maker})?(CMG)?{_plain(model.name).removeprefix('CMG')}", _plain(name)):
            return model
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper().replace("Ü", "U"))


def _pole_pair(frequency_hz: float, damping: float) -> list[complex]:
    root = complex(damping**2 - 1) ** 0.5
    return [math.tau * frequency_hz * (sign * root - damping) for sign in (1, -1)]
