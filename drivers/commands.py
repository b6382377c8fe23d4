"""What an operator can ask a digitizer to do."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from station.runtime.settings import Settings

_MAX_TRANSCRIPT_LINES = 200


class Action(StrEnum):
    """The things that a digitizer can be told to do."""

    CENTRE = "centre"
    LOCK = "lock"
    UNLOCK = "unlock"
    SINE = "sine"
    STEP = "step"
    RANDOM = "random"
    REBOOT = "reboot"

    @property
    def is_calibration(self) -> bool:
        """Whether it sends a signal through the sensor's coils."""
        return self in (Action.SINE, Action.STEP, Action.RANDOM)

    @property
    def permission(self) -> str:
        """What an operator's key must be allowed, to give it over the link."""
        return "calibrate" if self.is_calibration else self.value


class Command(Settings):
    """An action for a digitizer, with the settings of a calibration."""

    action: Action
    """What to do. Only the calibrations `sine`, `step` and `random` can be scheduled."""
    component: Literal["Z", "N", "E", "ALL"] = "ALL"
    """The component to calibrate."""
    frequency_hz: Annotated[float, Field(ge=0.001, le=100)] = 1
    """The frequency of a sine: a whole number of hertz, or one over a whole number of seconds."""
    minutes: Annotated[int, Field(ge=1, le=120)] = 2
    """How long the signal lasts."""
    amplitude_percent: Annotated[int, Field(ge=1, le=100)] = 100
    """The size of the signal, as a share of the digitizer's largest."""

    @model_validator(mode="after")
    def _check_frequency(self) -> Self:
        cycles = max(self.frequency_hz, 1 / self.frequency_hz)
        if abs(cycles - round(cycles)) > 0.01 * cycles:
            raise ValueError("a sine needs a whole number of hertz, or of seconds to the cycle")
        return self

    @property
    def longest_s(self) -> int:
        """How long the signal may last. A step waits for the next minute, and has two halves."""
        return 60 * (2 * self.minutes + 1 if self.action is Action.STEP else self.minutes)


@dataclass
class CommandJob:
    """A command on its way through a driver."""

    command: Command
    state: Literal["running", "done", "failed"] = "running"
    outcome: str = ""
    transcript: list[str] = field(default_factory=list)

    def take_reply(self, line: str) -> None:
        """Add a line of the digitizer's console to the transcript, up to a limit."""
        if len(self.transcript) < _MAX_TRANSCRIPT_LINES:
            self.transcript.append(line)
        elif len(self.transcript) == _MAX_TRANSCRIPT_LINES:
            self.transcript.append("(the rest is not shown)")

    def succeed(self) -> None:
        """Mark the command as taken by the digitizer."""
        self.state, self.outcome = "done", "the digitizer took the command"

    def fail(self, cause: str) -> None:
        """Mark the command as failed, unless it has already ended."""
        if self.state == "running":
            self.state, self.outcome = "failed", cause
