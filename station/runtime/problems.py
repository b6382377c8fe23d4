"""Faults met while running: each is counted, and logged without flooding the log."""

import logging
from collections import Counter

_log = logging.getLogger("arraystation")


_MAX_ADVICE = 64


class Problems:
    """The faults of one part, such as a digitizer or a link. Kinds come from a fixed set."""

    def __init__(self, where: str) -> None:
        self._where = where
        self.counts: Counter[str] = Counter()
        self.latest: str | None = None
        self.is_logged = True
        self.advice: dict[str, str] = {}
        """Mistakes in the configuration, each with its remedy. They stand until withdrawn."""

    def report(self, kind: str, message: str) -> None:
        """`message` says what happened and what happens next."""
        self.counts[kind] += 1
        self.latest = message
        count = self.counts[kind]
        # The first few, then ever fewer: a line that is bad for a year must not fill the flash.
        if self.is_logged and (count <= 5 or count & (count - 1) == 0 or count % 4096 == 0):
            repeats = f" ({count} times so far)" if count > 5 else ""
            _log.warning("%s: %s%s", self._where, message, repeats)

    def advise(self, kind: str, subject: str, message: str) -> None:
        if self.advice.get(subject) != message and (
            subject in self.advice or len(self.advice) < _MAX_ADVICE
        ):
            self.advice[subject] = message
            self.report(kind, message)

    def as_json(self) -> dict[str, object]:
        return {
            "problems": dict(self.counts),
            "latest_problem": self.latest,
            "advice": list(self.advice.values()),
        }
