"""What is known about a detected arrival, and about a repeat of a known event."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, NamedTuple

from station.times import iso

if TYPE_CHECKING:
    from seismology.arrays.array import Array

UNKNOWN_PHASE = "unknown"
INFRASOUND_PHASE = "I"

_SLOWEST_KM_S = {"P": 5.8, "S": 3.2, "Rg": 2.5}


@dataclass(frozen=True, slots=True)
class Detection:
    """An arrival at an array: its onset, strength, direction, phase and size."""

    time_ns: int
    """The onset at the centre of the array."""
    snr: float
    """The peak STA/LTA of the best beam."""
    beam: str
    backazimuth_deg: float | None
    """None where the slowness is too near zero to have a direction."""
    slowness_s_km: float | None
    """None where too few sensors, or sensors in a line, cannot tell it."""
    relative_power: float | None
    """The share of the power that a plane wave explains, from 0 to 1."""
    phase: str
    """`P`, `S` or `Rg` by the slowness; `unknown` without one; `I` for infrasound."""
    time_error_s: float | None = None
    """This and the next two are standard errors of the measurement, without the Earth's bias."""
    backazimuth_error_deg: float | None = None
    slowness_error_s_km: float | None = None
    amplitude_nm: float | None = None
    """The amplitude on the beam, zero to peak. None where the gain at its period is unknown."""
    period_s: float | None = None
    is_clipped: bool = False
    amplitude_counts: float | None = None

    @property
    def velocity_km_s(self) -> float | None:
        """The apparent velocity across the array; None if the slowness is zero or unknown."""
        return 1 / self.slowness_s_km if self.slowness_s_km else None

    def as_json(self) -> dict[str, object]:
        """Return the detection as a JSON object, with its time in ISO 8601."""
        velocity_km_s = self.velocity_km_s
        return {
            "time": iso(self.time_ns),
            "snr": self.snr,
            "beam": self.beam,
            "backazimuth_deg": self.backazimuth_deg,
            "slowness_s_km": self.slowness_s_km,
            "velocity_km_s": None if velocity_km_s is None else round(velocity_km_s, 2),
            "relative_power": self.relative_power,
            "phase": self.phase,
            "time_error_s": self.time_error_s,
            "backazimuth_error_deg": self.backazimuth_error_deg,
            "slowness_error_s_km": self.slowness_error_s_km,
            "amplitude_nm": self.amplitude_nm,
            "amplitude_counts": self.amplitude_counts,
            "period_s": self.period_s,
            "clipped": bool(self.is_clipped),
        }


class Found(NamedTuple):
    """A detection, and the array or single site that made it."""

    array: "Array"
    detection: Detection


def phase_for(slowness_s_km: float) -> str | None:
    """Return the phase that crosses an array with this slowness; None if only noise is so slow."""
    velocity_km_s = 1 / slowness_s_km if slowness_s_km else math.inf
    return next((name for name, least in _SLOWEST_KM_S.items() if velocity_km_s >= least), None)


@dataclass(frozen=True, slots=True)
class Repeat:
    """A time at which the waveforms are like a template's."""

    template: str
    time_ns: int
    """Where the template's earliest sample falls."""
    coefficient: float
    """The mean of the channels' correlation coefficients."""
    scaled: float
    """The coefficient over its RMS before and after the peak."""
    channels: int
    relative_power: float | None
    peak_share: float
    """The coefficient over the mean of each channel's nearest peak."""
    slowness_s_km: float | None
    """The difference in slowness between this wave and the template's."""
    relative_magnitude: float | None
    magnitude: float | None
    rejected_for: str | None

    def as_json(self) -> dict[str, object]:
        """Return the repeat as a JSON object, with whether screening accepted it."""
        values = asdict(self)
        return {"time": iso(values.pop("time_ns")), "accepted": not self.rejected_for, **values}
