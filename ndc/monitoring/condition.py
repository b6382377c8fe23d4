"""How each station is doing, in the words that the page, the metrics and the alarms share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ndc.archive.history.current import StationHistory
from ndc.archive.history.uptime import RETIRED_AFTER_NS
from ndc.archive.history.writer import TAMPER, LatestSubframe, Tampering, is_waveform
from ndc.settings import StationSettings
from ndc.settings.services import ServicesSettings
from ndc.status import StationStatus
from station.cd11.verdicts import Verdict
from station.health import SLOW_CHANNELS, HealthReading
from station.runtime.logs import some_names
from station.status import Flag
from station.times import SECOND_NS, iso

_CLOCK = Flag.GPS_UNLOCKED | Flag.GPS_OFF | Flag.CLOCK_DIFFERENTIAL
_POWER = Flag.MAIN_POWER_FAILURE | Flag.BACKUP_POWER_UNSTABLE
_LATE_S = 90
_RECENT_S = 600
# A frame or two are always on their way.
_IN_TRANSIT_FRAMES = 2
_SITES_TO_NAME = 3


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


_NOT_KNOWN = HealthFinding(Level.UNKNOWN, "not known")


@dataclass(frozen=True)
class StationCondition:
    """The findings of all checks of one station."""

    name: str
    findings: dict[str, HealthFinding]
    doubts: dict[Verdict, HealthFinding]
    """A finding for each way to fail verification. Above `GOOD` only if better is expected."""
    silent_s: float | None
    """The time since waveform data last arrived. None if none ever has."""
    backfill_done: float | None
    """The share of the back-fill that is done, from 0 to 1. None when there is none."""

    @property
    def level(self) -> Level:
        """The worst level among the findings."""
        return max(each.level for each in self.findings.values())

    @property
    def rank(self) -> tuple[list[int], str]:
        """A sort key that puts the worst station first."""
        return sorted(-each.level for each in self.findings.values()), self.name


def duration(seconds: float) -> str:
    """Put a length of time in words, such as "90 s", "5 min" or "3 days"."""
    units = [(2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s")]
    _, unit_s, word = next(each for each in units if abs(seconds) >= each[0])
    return f"{round(seconds / unit_s):,} {word}"


class HealthChecker:
    """Checks one station. It remembers how much back-fill there was to begin with."""

    def __init__(self, station: StationSettings, limits: ServicesSettings, started_ns: int) -> None:
        self._station = station
        self._limits = limits
        self._started_ns = started_ns
        self._most_to_come = 0

    def assess(
        self, status: StationStatus, history: StationHistory, now_ns: int
    ) -> StationCondition:
        """Run every check against the station's status and history."""
        latest, doubts = history.latest(), self._doubts(status)
        waves = [each for name, each in latest.items() if is_waveform(name)]
        heard_ns = max((each.arrived_ns for each in waves), default=None)
        silent_s = None if heard_ns is None else max(0, now_ns - heard_ns) / SECOND_NS
        backfill, done = self._backfill(status.frames_to_come)
        is_current = status.latest_time is not None and (
            status.connected or (silent_s or 0) < self._limits.silent_after_s
        )
        link = (Level.GOOD, "up") if status.connected else (Level.FAULT, "down")
        gps_text, power_text = ("no fault", _supply(latest)) if is_current else (None, None)
        findings = {
            "link": HealthFinding(*link),
            "delay": self._delay(status.delay_s, silent_s, now_ns),
            "backfill": backfill,
            "channels": self._channels(waves),
            "signatures": _signatures(status, doubts),
            "tamper": _tamper(status, history.late_tampering(), is_current, now_ns),
            "gps": _flagged(status, _CLOCK, Flag.CLOCK_DIFFERENTIAL, gps_text),
            "power": _flagged(status, _POWER, Flag.MAIN_POWER_FAILURE, power_text),
            "certificate": self._certificate(status.certificate_expires_s),
            "metadata": self._metadata(status),
        }
        return StationCondition(status.name, findings, doubts, silent_s, done)

    def _delay(self, delay_s: float | None, silent_s: float | None, now_ns: int) -> HealthFinding:
        # The NDC's own downtime is not the station's silence.
        listened_s = (now_ns - self._started_ns) / SECOND_NS
        unheard_s = listened_s if silent_s is None else silent_s
        if min(listened_s, unheard_s) > self._limits.silent_after_s:
            return HealthFinding(Level.FAULT, f"silent for {duration(unheard_s)}")
        if silent_s is None or delay_s is None:
            return HealthFinding(Level.UNKNOWN, "no data yet")
        if silent_s > _LATE_S:
            return HealthFinding(Level.WARNING, f"nothing for {duration(silent_s)}")
        if delay_s < -_LATE_S:
            return HealthFinding(Level.WARNING, f"{duration(-delay_s)} in the future")
        level = Level.WARNING if delay_s > _LATE_S else Level.GOOD
        # A frame that tells of a change of state is sent before its time is over.
        return HealthFinding(level, duration(max(0, delay_s)))

    def _backfill(self, to_come: int | None) -> tuple[HealthFinding, float | None]:
        if to_come is None:
            return _NOT_KNOWN, None
        if to_come <= _IN_TRANSIT_FRAMES:
            self._most_to_come = 0
            return HealthFinding(Level.GOOD, "complete"), None
        self._most_to_come = max(self._most_to_come, to_come)
        done = 1 - to_come / self._most_to_come
        return HealthFinding(Level.WARNING, f"{to_come:,} frames left"), done

    def _channels(self, waves: list[LatestSubframe]) -> HealthFinding:
        if not waves:
            return _NOT_KNOWN
        newest_ns = max(each.arrived_ns for each in waves)
        in_use = [each for each in waves if newest_ns - each.arrived_ns < RETIRED_AFTER_NS]
        working = sum(
            newest_ns - each.arrived_ns < self._limits.silent_after_s * SECOND_NS
            and not each.flags & Flag.DEAD_CHANNEL
            for each in in_use
        )
        level = Level.GOOD if working == len(in_use) else Level.WARNING if working else Level.FAULT
        return HealthFinding(level, f"{working} of {len(in_use)}")

    def _certificate(self, left_s: float | None) -> HealthFinding:
        if left_s is None or left_s > self._limits.certificate_warning_days * 86_400:
            return HealthFinding(Level.GOOD, "")
        if left_s < 0:
            return HealthFinding(Level.FAULT, "a certificate has expired")
        return HealthFinding(Level.WARNING, f"a certificate expires in {duration(left_s)}")

    def _metadata(self, status: StationStatus) -> HealthFinding:
        if self._station.inventory is None:
            return HealthFinding(Level.GOOD, "no inventory")
        task = status.events if self._station.watch else status.detector
        if task is None or task.metadata_faults is None:
            return _NOT_KNOWN
        if task.metadata_faults:
            return HealthFinding(Level.WARNING, "; ".join(task.metadata_faults))
        return HealthFinding(Level.GOOD, "agree with the data")

    def _doubts(self, status: StationStatus) -> dict[Verdict, HealthFinding]:
        nothing = HealthFinding(Level.GOOD, "none lately") if status.latest_time else _NOT_KNOWN
        doubts = dict.fromkeys(Verdict, nothing)
        del doubts[Verdict.VERIFIED]
        for verdict in _lately_unverified(status):
            if not self._station.accepts(verdict):
                doubts[verdict] = HealthFinding(Level.FAULT, verdict.words)
            elif status.certificate_expires_s is not None:
                # Its data is taken regardless, but whoever has a certificate is meant to sign.
                doubts[verdict] = HealthFinding(Level.WARNING, f"{verdict.words}, accepted")
        return doubts


def _lately_unverified(status: StationStatus) -> list[Verdict]:
    ages_s = status.last_unverified_s
    return [verdict for verdict in Verdict if ages_s.get(verdict, _RECENT_S) < _RECENT_S]


def _signatures(status: StationStatus, doubts: Mapping[Verdict, HealthFinding]) -> HealthFinding:
    found = [each for each in doubts.values() if each.level >= Level.WARNING]
    if count := status.frames_held_back:
        found.append(HealthFinding(Level.WARNING, f"{count:,} held back"))
    if found:
        worst = max(each.level for each in found)
        return HealthFinding(worst, "; ".join(each.text for each in found))
    if accepted := [verdict.words for verdict in _lately_unverified(status)]:
        return HealthFinding(Level.UNKNOWN, f"{', '.join(accepted)}, accepted")
    if ages_s := status.last_unverified_s:
        return HealthFinding(Level.GOOD, f"verified for {duration(min(ages_s.values()))}")
    return HealthFinding(Level.GOOD, "verified") if status.latest_time else _NOT_KNOWN


def _tamper(
    status: StationStatus, late: Mapping[str, Tampering], is_current: bool, now_ns: int
) -> HealthFinding:
    """Check the tamper flags, both in the newest data and in data that came late.

    Whoever cuts the link before opening a vault shows only in the back-fill.
    """
    present = _flagged(status, TAMPER, TAMPER, "closed" if is_current else None)
    recent = {site: each for site, each in sorted(late.items()) if each.is_recent(now_ns)}
    if present.level is Level.FAULT or not recent:
        return present
    first = next(iter(recent.values()))
    words, moment = ", ".join(Flag(first.flags).words()), iso(first.time_ns)[:19].replace("T", " ")
    sites = some_names(list(recent), _SITES_TO_NAME)
    return HealthFinding(Level.FAULT, f"{words} at {moment}: {sites}")


def _flagged(
    status: StationStatus, flags: Flag, faults: Flag, otherwise: str | None
) -> HealthFinding:
    """Report the sites that have any of `flags`, as a fault if one is among `faults`.

    With no such site the finding is good and says `otherwise`, or is unknown if that is None.
    """
    sites = {
        word: [s for s, words in status.flags.items() if word in words] for word in flags.words()
    }
    if texts := [
        f"{word}: {some_names(names, _SITES_TO_NAME)}" for word, names in sites.items() if names
    ]:
        is_fault = any(sites[word] for word in faults.words())
        return HealthFinding(Level.FAULT if is_fault else Level.WARNING, "; ".join(texts))
    return _NOT_KNOWN if otherwise is None else HealthFinding(Level.GOOD, otherwise)


def readings(
    latest: Mapping[str, LatestSubframe], reading: HealthReading
) -> Iterator[tuple[str, float]]:
    """Yield each site's code with its newest value of a health reading."""
    code, counts_per_unit = SLOW_CHANNELS[reading]
    for name, each in latest.items():
        if each.counts is not None and name.endswith(f".{code}"):
            yield name.split(".")[1], each.counts / counts_per_unit


def _supply(latest: Mapping[str, LatestSubframe]) -> str:
    for reading in (HealthReading.BATTERY_V, HealthReading.SUPPLY_V):
        if volts := [value for _, value in readings(latest, reading)]:
            return f"{min(volts):.1f} V"
    return "no fault"
