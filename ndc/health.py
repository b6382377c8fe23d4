"""The terms in which the NDC judges its stations, wherever the judgement is shown."""

from enum import IntEnum
from typing import Literal, NamedTuple

from station.runtime.problems import Status
from station.times import iso

NOT_CHECKED = "not checked"
"""The text of a finding whose check has failed or stopped, which clears no alarm."""


class Level(IntEnum):
    """How bad a finding is, from best to worst."""

    GOOD = 0
    UNKNOWN = 1
    WARNING = 2
    FAULT = 3


class HealthFinding(NamedTuple):
    """The result of one check, as a level and a few words."""

    level: Level
    text: str
    details: tuple[str, ...] = ()
    """Which sites it is about, why, and since when. They stay the same while the fault does."""

    @property
    def in_full(self) -> str:
        """The words and the details on one line."""
        return "; ".join(filter(None, [self.text, *self.details]))

    def status(self) -> "FindingStatus":
        """Return the finding as `status` gives it."""
        words = {"level": self.level.name.lower(), "text": self.text, "details": self.details}
        return FindingStatus.model_validate(words)


NOT_KNOWN = HealthFinding(Level.UNKNOWN, "not known")


class FindingStatus(Status):
    """The result of one check."""

    level: Literal["good", "unknown", "warning", "fault"]
    text: str
    details: list[str]

    @property
    def is_trouble(self) -> bool:
        """Whether it needs attention."""
        return self.level in ("warning", "fault")


class SensorCheckStatus(FindingStatus):
    """What the task `sensors` found at a station, and when."""

    time: str


class HealthStatus(Status):
    """All checks at one moment."""

    time: str
    disk: FindingStatus
    stations: dict[str, dict[str, FindingStatus]]
    """Each station's checks, by their names."""
    thresholds: dict[str, FindingStatus] = {}
    """The limit at each watched site."""


def duration(seconds: float) -> str:
    """Put a length of time in words, such as "90 s", "5 min" or "3 days"."""
    units = [(2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s")]
    _, unit_s, word = next(each for each in units if abs(seconds) >= each[0])
    return f"{round(seconds / unit_s):,} {word}"


def moment(time_ns: int) -> str:
    """Put a time in words, such as "12:04 on 2026-03-01". It is UTC."""
    return f"{iso(time_ns)[11:16]} on {iso(time_ns)[:10]}"
