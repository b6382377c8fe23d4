"""What a calibration found."""

from dataclasses import dataclass

import numpy as np

from fieldkit.checks.findings import significant


@dataclass(frozen=True, slots=True)
class Estimate:
    """A measured value and its uncertainty."""

    value: float
    uncertainty: float
    """Half the width of a 95 % interval."""

    def __str__(self) -> str:
        return f"{self.value:.5g} ± {self.uncertainty:.2g}"


@dataclass(frozen=True, slots=True)
class Point:
    """The response to ground motion at one frequency."""

    frequency_hz: float
    response: complex
    relative_sigma: float

    def as_json(self) -> dict[str, object]:
        """Return the frequency, amplitude and phase as a JSON object."""
        return {
            "frequency_hz": significant(self.frequency_hz),
            "amplitude": significant(abs(self.response), 5),
            "phase_deg": round(float(np.degrees(np.angle(self.response))), 2),
        }


@dataclass(frozen=True, slots=True)
class Calibration:
    """The outcome of a calibration: the verdict, the fitted numbers and the measured response."""

    signal: str
    """`sine`, `step`, `random`, or `none` if nothing usable was recorded."""
    verdict: str
    """`within tolerance`, `out of tolerance`, `undetermined`, or `measured` without a nominal."""
    explanation: str
    next_step: str = ""
    gain: Estimate | None = None
    period_s: Estimate | None = None
    damping: Estimate | None = None
    amplitude_error_percent: Estimate | None = None
    """The greatest departure from the nominal response."""
    phase_error_deg: Estimate | None = None
    wrong: tuple[str, ...] = ()
    """Which of `gain`, `period`, `damping` and `polarity` are to blame."""
    curve: tuple[Point, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def is_faulty(self) -> bool:
        """Whether the sensor is out of tolerance."""
        return self.verdict == "out of tolerance"

    def as_json(self) -> dict[str, object]:
        """Return the outcome as a JSON object, with each estimate beside its uncertainty."""
        result: dict[str, object] = {"signal": self.signal, "verdict": self.verdict}
        for name in "gain", "period_s", "damping", "amplitude_error_percent", "phase_error_deg":
            estimate = getattr(self, name)
            result[name] = estimate and significant(estimate.value, 6)
            result[f"{name}_uncertainty"] = estimate and significant(estimate.uncertainty, 2)
        return result | {
            "wrong": list(self.wrong),
            "explanation": self.explanation,
            "next_step": self.next_step,
            "curve": [point.as_json() for point in self.curve],
            "notes": list(self.notes),
        }
