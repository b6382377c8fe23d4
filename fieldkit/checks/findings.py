"""The form in which every check reports a fault to the engineer."""

from dataclasses import dataclass

from station.channels import ChannelId

COVERAGE_SIGMAS = 1.96
"""Every stated uncertainty is half the width of a 95 % interval."""


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault: the channels that have it, its size, an explanation and what to do next."""

    kind: str
    channels: tuple[ChannelId, ...]
    explanation: str
    next_step: str
    value: float | None = None
    uncertainty: float | None = None
    unit: str = ""
    alternatives: tuple[str, ...] = ()
    """Other causes that would leave the same data."""
    time_ns: int | None = None
    """The moment at which the fault shows best."""

    def as_json(self) -> dict[str, object]:
        """Return the fault as a JSON object, with its numbers rounded."""
        return {
            "fault": self.kind,
            "channels": [str(channel) for channel in self.channels],
            "value": significant(self.value),
            "uncertainty": significant(self.uncertainty, 2),
            "unit": self.unit,
            "explanation": self.explanation,
            "alternatives": list(self.alternatives),
            "next_step": self.next_step,
        }


def significant(value: float | None, digits: int = 4) -> float | None:
    """Round a number to so many significant digits. None stays None."""
    return None if value is None else float(f"{value:.{digits}g}")
