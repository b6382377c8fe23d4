"""Faults met while running: each is counted, and logged without flooding the log."""

from collections import Counter
from typing import Any

from pydantic import BaseModel, ConfigDict

from station.runtime.logs import logger

_MAX_ADVICE = 64


class Status(BaseModel):
    """How a service or a part of it is doing. Its fields are the keys of `status --json`."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def as_json(self) -> dict[str, Any]:
        """Return the fields that were given, as plain data."""
        return self.model_dump(mode="json", exclude_unset=True)


class PartStatus(Status):
    """The status of a part that counts its problems."""

    problems: dict[str, int]
    latest_problem: str | None
    advice: list[str]


class Problems:
    """The faults of one part, such as a digitizer or a link. Kinds come from a fixed set."""

    def __init__(self, where: str) -> None:
        self.where = where
        self.counts: Counter[str] = Counter()
        self.latest: str | None = None
        self.is_logged = True
        self.advice: dict[str, str] = {}
        """Mistakes in the configuration, each with its remedy. They stand until withdrawn."""

    def report(self, kind: str, message: str) -> None:
        """Count a fault and log it, ever more rarely as its kind repeats.

        `message` says what happened and what happens next.
        """
        self.counts[kind] += 1
        self.latest = message
        count = self.counts[kind]
        # The first few, then ever fewer: a line that is bad for a year must not fill the flash.
        if self.is_logged and (count <= 5 or count & (count - 1) == 0 or count % 4096 == 0):
            repeats = f" ({count} times so far)" if count > 5 else ""
            logger.warning("%s: %s%s", self.where, message, repeats)

    def advise(self, kind: str, subject: str, message: str) -> None:
        """Set the standing advice on a subject, and report it if it is new or has changed."""
        has_room = subject in self.advice or len(self.advice) < _MAX_ADVICE
        if has_room and self.advice.get(subject) != message:
            self.advice[subject] = message
            self.report(kind, message)

    def withdraw(self, subject: str) -> None:
        """Withdraw some advice, so that it no longer reads as the latest problem either."""
        if (message := self.advice.pop(subject, None)) is not None and message == self.latest:
            self.latest = f"no longer so: {message}"

    def summary(self) -> dict[str, Any]:
        """Return the fields that every `PartStatus` has."""
        return {
            "problems": dict(self.counts),
            "latest_problem": self.latest,
            "advice": list(self.advice.values()),
        }
