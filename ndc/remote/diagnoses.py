"""Keeping a station's latest diagnosis, and putting its news into the timeline."""

import re
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from framestore.records import encode_state, load_state
from ndc.status import ReceivedDiagnosis
from ndc.timeline import EntryKind, Timeline, TimelineEntry
from ndc_link.remote.diagnosis import SETTLED_AFTER_S, Diagnosis, LogEntry, LogPosition
from station.errors import InputError
from station.runtime.disk import Disk
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, iso, parse_time_ns

_FORMAT_VERSION = 1
_CLOCK_SLACK_NS = 2 * MINUTE_NS
_LONGEST_STOP_NS = 400 * DAY_NS
_BEFORE_ANY_LOG_NS = parse_time_ns("2020-01-01")


class Diagnoses:
    """What a station has last said of itself, kept across restarts."""

    def __init__(self, disk: Disk, store: Path, timeline: Timeline) -> None:
        self._disk, self._path, self._timeline = disk, store / "diagnosis", timeline
        self.latest: ReceivedDiagnosis | None = None
        saved = load_state(disk, self._path)
        if (version := saved.pop("format", 0)) > _FORMAT_VERSION:
            raise InputError(f"{self._path}: has format {version}; upgrade arraystation")
        with suppress(ValidationError):
            self.latest = ReceivedDiagnosis.model_validate(saved)

    @property
    def log_position(self) -> LogPosition:
        """How far the station's log is in the timeline."""
        return self.latest.log_position if self.latest else (0, 0)

    def take(
        self, diagnosis: Diagnosis, wall_ns: int, is_own_command: Callable[[str], bool]
    ) -> None:
        """Take a diagnosis that has just come. After an OSError its news has to come again."""
        started_ns = wall_ns - diagnosis.running_s * SECOND_NS
        since_ns = self.latest.faults_since_ns if self.latest else {}
        faults_since_ns = {
            line.name: since_ns.get(line.name, wall_ns - line.fault_for_s * SECOND_NS)
            for line in diagnosis.lines
            if line.fault or (line.name in since_ns and diagnosis.running_s < SETTLED_AFTER_S)
        }
        before = {line.name: line.fault for line in self.latest.lines} if self.latest else {}
        lines = [
            line.model_copy(update={"fault": line.fault or before.get(line.name)})
            if line.name in faults_since_ns
            else line
            for line in diagnosis.lines
        ]
        kept = dict(diagnosis) | {"lines": lines, "log": [], "faults_since_ns": faults_since_ns}
        latest = ReceivedDiagnosis.model_validate(kept | {"received_ns": wall_ns})
        logged = (e for e in diagnosis.log if not _repeats_a_command(e, is_own_command))
        self._timeline.add(
            *self._restart(diagnosis, started_ns),
            *self._line_changes(latest, faults_since_ns),
            *(_from_log(each, diagnosis, started_ns, wall_ns) for each in logged),
        )
        self.latest = latest
        state = {"format": _FORMAT_VERSION} | latest.model_dump(mode="json")
        self._disk.replace(self._path, encode_state(state))

    def _restart(self, diagnosis: Diagnosis, started_ns: int) -> Iterator[TimelineEntry]:
        stopped_ns = diagnosis.data_before_start_ns
        if (last := self.latest) is not None:
            moved_ns = started_ns - (last.received_ns - last.running_s * SECOND_NS)
            is_same = last.data_before_start_ns == stopped_ns and abs(moved_ns) < _CLOCK_SLACK_NS
            if is_same and diagnosis.running_s >= last.running_s:
                return
        if stopped_ns is not None and 0 < started_ns - stopped_ns < _LONGEST_STOP_NS:
            text, cause = "stopped after this data", "the concentrator was not running"
            yield TimelineEntry(stopped_ns, EntryKind.CONCENTRATOR, text, cause=cause)
        text = f"started, in version {diagnosis.version}"
        yield TimelineEntry(started_ns, EntryKind.CONCENTRATOR, text)

    def _line_changes(
        self, new: ReceivedDiagnosis, standing: Container[str]
    ) -> Iterator[TimelineEntry]:
        old, kind = self.latest, EntryKind.LINE
        faults = {line.name: line.fault for line in old.lines} if old else {}
        for line in new.lines:
            if line.fault and line.fault != faults.get(line.name):
                is_first = not old or line.name not in old.faults_since_ns
                time_ns = new.faults_since_ns[line.name] if is_first else new.received_ns
                text = f"{line.name}: {line.fault}"
                yield TimelineEntry(time_ns, kind, text, "", line.name, text, tuple(line.channels))
        for name in (each for each in old.faults_since_ns if each not in standing) if old else ():
            is_there = any(line.name == name for line in new.lines)
            text = f"{name}: {'samples come again' if is_there else 'no longer configured'}"
            yield TimelineEntry(new.received_ns, kind, text, subject=name)


def _repeats_a_command(entry: LogEntry, is_own_command: Callable[[str], bool]) -> bool:
    """Tell whether an entry says only what the NDC has itself noted about one of its commands."""
    found = re.search(r" #([0-9a-f]+)$", entry.user)
    return entry.kind in ("command", "outcome") and bool(found and is_own_command(found[1]))


def _from_log(entry: LogEntry, diagnosis: Diagnosis, started_ns: int, now_ns: int) -> TimelineEntry:
    """Make an entry of the timeline, at the true time if the station's clock allows that."""
    text, time_ns = f"{entry.kind}: {entry.text}", 0
    with suppress(ValueError):
        time_ns = parse_time_ns(entry.time)
    error_ns = diagnosis.clock_ns - now_ns
    is_of_this_run = started_ns - SECOND_NS <= time_ns - error_ns <= now_ns + SECOND_NS
    if abs(error_ns) > _CLOCK_SLACK_NS and is_of_this_run:
        time_ns -= error_ns
    elif not _BEFORE_ANY_LOG_NS < time_ns < now_ns + _CLOCK_SLACK_NS:
        text += f" (at some earlier time; the station's clock said {iso(time_ns)[:19]})"
        time_ns = now_ns
    return TimelineEntry(time_ns, EntryKind.STATION, text, entry.user)
