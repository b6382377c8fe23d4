"""What an operator can ask a digitizer to do."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from station.runtime.settings import Settings

_MAX_TRANSCRIPT_LINES = 200


class Action(StrEnum):
    CENTRE = "centre"
    LOCK = "lock"
    UNLOCK = "unlock"
    SINE = "sine"
    STEP = "step"
    RANDOM = "random"
    REBOOT = "reboot"

    @property
    def is_calibration(self) -> bool:
        return self in (Action.SINE, Action.STEP, Action.RANDOM)


class Command(Settings):
    action: Action
    component: Literal["Z", "N", "E", "ALL"] = "ALL"
    frequency_hz: Annotated[float, Field(ge=0.001, le=100)] = 1
    minutes: Annotated[int, Field(ge=1, le=120)] = 2
    amplitude_percent: Annotated[int, Field(ge=1, le=100)] = 100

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

    def hear(self, line: str) -> None:
        if len(self.transcript) < _MAX_TRANSCRIPT_LINES:
            self.transcript.append(line)
        elif len(self.transcript) == _MAX_TRANSCRIPT_LINES:
            self.transcript.append("(the rest is not shown)")

    def succeed(self) -> None:
        self.state, self.outcome = "done", "the digitizer took the command"

    def fail(self, cause: str) -> None:
        if self.state == "running":
            self.state, self.outcome = "failed", cause
