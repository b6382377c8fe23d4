"""Station alarms and their all-clears, through the outbox of the event alerts."""

from collections.abc import Iterator
from typing import NamedTuple

from ndc.alerts import Outbox
from ndc.monitoring.condition import HealthFinding, Level
from ndc.monitoring.snapshot import Snapshot
from station.runtime.logs import logger
from station.times import MINUTE_NS, iso

# So that a fault which comes and goes makes one alarm, and not one each time.
_CLEAR_AFTER_NS = 2 * MINUTE_NS


class _Rule(NamedTuple):
    kind: str
    least: Level
    subject: str
    """It must stay the same while the fault does, since the outbox sends each new subject."""


_RULES_BY_CHECK = {
    "delay": _Rule("silent", Level.FAULT, "silent"),
    "tamper": _Rule("tampered", Level.FAULT, "tampered with ({text})"),
    "gps": _Rule("clock", Level.WARNING, "clock {level}"),
    "certificate": _Rule("certificate", Level.WARNING, "certificate {level}"),
    "metadata": _Rule("metadata", Level.WARNING, "metadata: {text}"),
}
_DISK = _Rule("disk", Level.WARNING, "disk {level}")


class AlarmOutbox(Outbox):
    """An outbox that can also list the alarms that still stand."""

    def standing(self) -> set[str]:
        """Return the ids of the alarms that have had no all-clear."""
        rows = self._select(
            "SELECT id, json_extract(body, '$.state'), max(revision) FROM messages "
            "WHERE topic = 'alarm' GROUP BY id"
        )
        return {name for name, state, _ in rows if state == "raised"}


class StationAlarms:
    """Turns the findings about the stations and the disk into alarms and all-clears."""

    def __init__(self, outbox: AlarmOutbox) -> None:
        self._outbox = outbox
        self._subjects = dict.fromkeys(outbox.standing(), "")
        self._well_since_ns: dict[str, int] = {}

    def review(self, snapshot: Snapshot) -> None:
        """Post an alarm for each new fault, and an all-clear for each one gone for two minutes."""
        now_ns = snapshot.time_ns
        for name, rule, finding in _findings(snapshot):
            kind, alarm_id = rule.kind, f"{name}-{rule.kind}"
            if finding.level >= rule.least:
                self._well_since_ns.pop(alarm_id, None)
                words = rule.subject.format(text=finding.text, level=finding.level.name.lower())
                subject, state = f"{name}: {words}", "raised"
            elif alarm_id in self._subjects and finding.level is not Level.UNKNOWN:
                if now_ns - self._well_since_ns.setdefault(alarm_id, now_ns) < _CLEAR_AFTER_NS:
                    continue
                subject, state = f"{name}: all clear ({kind.replace('_', ' ')})", "cleared"
            else:
                continue
            if self._subjects.get(alarm_id) != subject:
                body = {"station": name, "kind": kind, "state": state, "detail": finding.text}
                text = f"{subject}\n{iso(now_ns)}  {finding.text}\n"
                if self._outbox.post_alarm(alarm_id, subject, text, body | {"time": iso(now_ns)}):
                    logger.warning(
                        "alarm: %s",
                        subject if finding.text in subject else f"{subject}: {finding.text}",
                    )
                self._subjects[alarm_id] = subject
            if state == "cleared":
                del self._subjects[alarm_id]


def _findings(snapshot: Snapshot) -> Iterator[tuple[str, _Rule, HealthFinding]]:
    yield snapshot.status.ndc, _DISK, snapshot.disk
    for condition in snapshot.conditions:
        for check, rule in _RULES_BY_CHECK.items():
            yield condition.name, rule, condition.findings[check]
        for verdict, finding in condition.doubts.items():
            yield condition.name, _Rule(verdict.value, Level.WARNING, verdict.words), finding
