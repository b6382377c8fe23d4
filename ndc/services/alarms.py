"""Station alarms and their all-clears, through the outbox of the event alerts."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from ndc.alerts import Outbox
from ndc.services.condition import Finding, Level
from ndc.services.watch import Snapshot
from station.times import MINUTE_NS, iso

_log = logging.getLogger("arraystation")

# So that a fault which comes and goes makes one alarm, and not one each time.
_CLEAR_AFTER_NS = 2 * MINUTE_NS


class _Rule(NamedTuple):
    finding: str
    least: Level
    subject: str
    """It stays the same while the fault does, since the outbox sends each new one."""


_RULES = {
    "silent": _Rule("delay", Level.FAULT, "silent"),
    "tampered": _Rule("tamper", Level.FAULT, "tampered with ({text})"),
    "bad_signature": _Rule("signatures", Level.FAULT, "bad signature"),
    "clock": _Rule("gps", Level.WARNING, "clock {level}"),
    "certificate": _Rule("certificate", Level.WARNING, "certificate {level}"),
}
_DISK = _Rule("disk", Level.WARNING, "disk {level}")


class AlarmOutbox(Outbox):
    def standing(self) -> set[str]:
        """The ids of the alarms that have had no all-clear."""
        rows = self._select(
            "SELECT id, json_extract(body, '$.state'), max(revision) FROM messages "
            "WHERE topic = 'alarm' GROUP BY id"
        )
        return {name for name, state, _ in rows if state == "raised"}


class StationAlarms:
    def __init__(self, outbox: AlarmOutbox) -> None:
        self._outbox = outbox
        self._subjects = dict.fromkeys(outbox.standing(), "")
        self._well_since_ns: dict[str, int] = {}

    def review(self, snapshot: Snapshot) -> None:
        now_ns = snapshot.time_ns
        for name, kind, rule, finding in _findings(snapshot):
            alarm_id = f"{name}-{kind}"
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
                    _log.warning("alarm: %s", subject)
                self._subjects[alarm_id] = subject
            if state == "cleared":
                del self._subjects[alarm_id]


def _findings(snapshot: Snapshot) -> Iterator[tuple[str, str, _Rule, Finding]]:
    yield snapshot.status["ndc"], "disk", _DISK, snapshot.disk
    for condition in snapshot.conditions:
        for kind, rule in _RULES.items():
            yield condition.name, kind, rule, condition.findings[rule.finding]
