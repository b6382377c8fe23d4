"""Station alarms and their all-clears, through the outbox of the event alerts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ndc.alerts import Outbox
from ndc.health import NOT_CHECKED, NOT_KNOWN, HealthFinding, Level
from ndc.monitoring.snapshot import Snapshot
from ndc.timeline import EntryKind, TimelineEntry
from station.runtime.logs import logger
from station.times import MINUTE_NS, iso

# So that a fault which comes and goes makes one alarm, and not one each time.
_CLEAR_AFTER_NS = 2 * MINUTE_NS
_MOST_DETAILS = 300
_SETTLING = "silent", "channels"


class _Rule(NamedTuple):
    kind: str
    least: Level
    subject: str
    """It must stay the same while the fault does, since the outbox sends each new subject."""


_RULES_BY_CHECK = {
    "delay": _Rule("silent", Level.FAULT, "silent"),
    "channels": _Rule("channels", Level.WARNING, "{details}"),
    "masses": _Rule("masses", Level.WARNING, "{details}"),
    "power": _Rule("power", Level.WARNING, "{text}"),
    "concentrator": _Rule("concentrator", Level.WARNING, "concentrator {level}"),
    "tamper": _Rule("tampered", Level.FAULT, "tampered with ({text})"),
    "gps": _Rule("clock", Level.WARNING, "clock {level}"),
    "certificate": _Rule("certificate", Level.WARNING, "certificate {level}"),
    "metadata": _Rule("metadata", Level.WARNING, "metadata: {text}"),
    "sensors": _Rule("sensors", Level.FAULT, "{text}"),
}
_DISK = _Rule("disk", Level.WARNING, "disk {level}")
_THRESHOLD = _Rule("threshold", Level.WARNING, "the limit has stayed too high")


class AlarmOutbox(Outbox):
    """An outbox that can also list the alarms that still stand."""

    def standing(self) -> dict[str, str]:
        """Return the latest detail of each alarm that has had no all-clear, by its id."""
        rows = self._select(
            "SELECT id, json_extract(body, '$.state'), json_extract(body, '$.detail'), "
            "max(revision) FROM messages WHERE topic = 'alarm' GROUP BY id"
        )
        return {name: detail or "" for name, state, detail, _ in rows if state == "raised"}


class StationAlarms:
    """Turns the findings on stations, disks and watched sites into alarms and all-clears."""

    def __init__(self, outbox: AlarmOutbox, record: Callable[[str, TimelineEntry], None]) -> None:
        """Have `record` add each alarm to the timeline of the station with that name."""
        self._outbox, self._record = outbox, record
        self._told = outbox.standing()
        self._subjects = dict.fromkeys(self._told, "")
        self._well_since_ns: dict[str, int] = {}
        self._named_sites: dict[str, set[str]] = defaultdict(set)
        self._changes: dict[str, tuple[str, int]] = {}

    def review(self, snapshot: Snapshot) -> None:
        """Post an alarm for each new fault, and an all-clear for each one gone for two minutes."""
        now_ns = snapshot.time_ns
        names = {snapshot.status.ndc, *(each.name for each in snapshot.status.stations)}
        names.update(snapshot.watched)
        for name, _, kind in [each.rpartition("-") for each in self._subjects]:
            if name not in names:
                subject = f"{name}: no longer watched ({kind.replace('_', ' ')})"
                self._post(name, kind, "cleared", subject, "it is not in the NDC's file", now_ns)
                del self._subjects[f"{name}-{kind}"]
        for name, rule, finding in _findings(snapshot):
            kind, alarm_id = rule.kind, f"{name}-{rule.kind}"
            if finding.level >= rule.least:
                self._well_since_ns.pop(alarm_id, None)
                level, details = finding.level.name.lower(), "; ".join(finding.details)
                words = rule.subject.format(
                    text=finding.text, level=level, details=details[:_MOST_DETAILS]
                )
                if kind == "silent" and alarm_id in self._subjects:
                    if details in self._told[alarm_id]:
                        continue
                    words += f" ({details[:_MOST_DETAILS]})"
                subject, state = f"{name}: {words}", "raised"
                if kind in _SETTLING and self._is_settling(snapshot, name, alarm_id, subject):
                    continue
            elif alarm_id in self._subjects and finding.level is not Level.UNKNOWN:
                if abs(now_ns - self._well_since_ns.setdefault(alarm_id, now_ns)) < _CLEAR_AFTER_NS:
                    continue
                subject, state = f"{name}: all clear ({kind.replace('_', ' ')})", "cleared"
            else:
                continue
            if self._subjects.get(alarm_id) != subject:
                self._post(name, kind, state, subject, finding.in_full, now_ns)
                self._subjects[alarm_id], self._told[alarm_id] = subject, finding.in_full
            if state == "cleared":
                del self._subjects[alarm_id]

    def _is_settling(self, snapshot: Snapshot, name: str, alarm_id: str, subject: str) -> bool:
        """Tell whether a change to a standing alarm on silence should wait for the next one.

        Sites come back one by one. Only a site that the alarm has not named is told of at once.
        """
        condition = next(each for each in snapshot.conditions if each.name == name)
        sites = {c.site for c, each in condition.channels.items() if each.finding.details}
        if self._changes.get(alarm_id, ("", 0))[0] != subject:
            self._changes[alarm_id] = subject, snapshot.time_ns
        is_known = alarm_id in self._subjects and sites <= self._named_sites[alarm_id]
        if is_known and abs(snapshot.time_ns - self._changes[alarm_id][1]) < MINUTE_NS:
            return True
        self._named_sites[alarm_id] = sites
        return False

    def _post(
        self, name: str, kind: str, state: str, subject: str, detail: str, now_ns: int
    ) -> None:
        body = {
            "station": name,
            "kind": kind,
            "state": state,
            "detail": detail,
            "time": iso(now_ns),
        }
        text = f"{subject}\n{iso(now_ns)}  {detail}\n"
        if self._outbox.post_alarm(f"{name}-{kind}", subject, text, body):
            words = subject.removeprefix(f"{name}: ")
            if state == "cleared" or detail in words:
                words_in_full = words
            else:
                words_in_full = detail if words in detail else f"{words}: {detail}"
            logger.warning("alarm: %s: %s", name, words_in_full)
            self._record(name, TimelineEntry(now_ns, EntryKind.ALARM, words_in_full))


def _findings(snapshot: Snapshot) -> Iterator[tuple[str, _Rule, HealthFinding]]:
    yield snapshot.status.ndc, _DISK, snapshot.disk
    for name, state in snapshot.watched.items():
        yield name, _THRESHOLD, state.finding
    for condition in snapshot.conditions:
        # A check that no longer applies has its alarm cleared.
        findings = defaultdict(lambda: HealthFinding(Level.GOOD, ""), condition.findings)
        if findings["delay"].level is Level.FAULT:
            # One alarm tells of a silent station, with the causes.
            findings["delay"] = findings["delay"]._replace(details=findings["channels"].details)
            findings["channels"] = NOT_KNOWN
        # A task that is starting, or has stopped, clears nothing.
        is_unreported = condition.follows_sensors and "sensors" not in condition.findings
        if is_unreported or findings["sensors"].text == NOT_CHECKED:
            findings["sensors"] = NOT_KNOWN
        for check, rule in _RULES_BY_CHECK.items():
            yield condition.name, rule, findings[check]
        for verdict, finding in condition.doubts.items():
            yield condition.name, _Rule(verdict.value, Level.WARNING, verdict.words), finding
