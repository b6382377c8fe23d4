"""How each station is doing: the one judgement that the page, `status`, alarms and metrics show.

A check is good only if it rests on something that has just arrived. Otherwise it is not known.
"""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ndc.archive.history.arrivals import LatestSubframe
from ndc.archive.history.current import StationHistory
from ndc.health import NOT_KNOWN, HealthFinding, Level, duration, moment
from ndc.monitoring import signatures, sites
from ndc.monitoring.awaited import LATE_S, awaited_channels
from ndc.monitoring.channels import FUTURE_S, ChannelHealth, ChannelJudge, by_site
from ndc.monitoring.clock_steps import ArrivalClock
from ndc.monitoring.gaps import GapSearch
from ndc.monitoring.sites import FlagWords
from ndc.settings import StationSettings
from ndc.settings.services import ServicesSettings
from ndc.status import StationStatus
from station.cd11.verdicts import Verdict
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.runtime.logs import some_names
from station.status import TAMPER
from station.times import EARLIEST_NS, SECOND_NS, parse_time_ns

# A frame or two are always on their way.
_IN_TRANSIT_FRAMES = 2
_PLACES_TO_NAME = 12
_HOST_AHEAD_S = 300
_ALWAYS_MADE = (
    "link", "delay", "backfill", "channels", "signatures", "tamper", "gps", "power", "certificate",
    "metadata",
)  # fmt: skip

Channels = Mapping[ChannelId, ChannelHealth]


@dataclass(frozen=True)
class StationCondition:
    """The findings of all checks of one station."""

    name: str
    findings: dict[str, HealthFinding]
    """By the check's name. One that does not apply to the station is left out."""
    channels: Channels
    sites: dict[str, HealthFinding]
    """The worst of what is found about each site's channels, switches, clock, power and masses."""
    flags: FlagWords
    """The status bits in each site's newest data."""
    doubts: dict[Verdict, HealthFinding]
    """A finding for each way to fail verification. Above `GOOD` only if better is expected."""
    silent_s: float | None
    """The time since waveform data last arrived. None if none ever has."""
    backfill_done: float | None
    """The share of the back-fill that is done, from 0 to 1. None when there is none."""
    follows_sensors: bool = False
    """Whether the check `sensors` applies, even if its task has yet to report."""

    def with_sensors(self, finding: HealthFinding | None) -> "StationCondition":
        """Return the condition with the check that the task `sensors` makes."""
        findings = self.findings | ({"sensors": finding} if finding else {})
        return replace(self, findings=findings, follows_sensors=True)

    @classmethod
    def unchecked(cls, name: str) -> "StationCondition":
        """Return the condition of a station whose checks have failed."""
        fault = HealthFinding(
            Level.FAULT, "failed", ("it cannot be checked; the NDC's log says why",)
        )
        findings = dict.fromkeys(_ALWAYS_MADE, NOT_KNOWN) | {"reception": fault}
        return cls(name, findings, {}, {}, {}, {}, None, None)

    @property
    def level(self) -> Level:
        """The worst level among the findings."""
        return max(self._levels)

    @property
    def rank(self) -> tuple[list[int], str]:
        """A sort key that puts the worst station first."""
        levels = sorted(-each for each in self._levels if each)
        return [*levels, 0], self.name

    @property
    def _levels(self) -> list[Level]:
        # Sensors take hours to compare, and a lone one never can be. That has a line of its own.
        return [
            each.level
            for check, each in self.findings.items()
            if check != "sensors" or each.level is not Level.UNKNOWN
        ]


class HealthChecker:
    """Checks one station. It remembers how much back-fill there was to begin with."""

    def __init__(self, station: StationSettings, limits: ServicesSettings, started_ns: int) -> None:
        self._station = station
        self._limits = limits
        self._clock = ArrivalClock(started_ns)
        self._most_to_come = 0
        self._gaps = GapSearch()
        self._first_data_ns: int | None = None

    def assess(
        self, status: StationStatus, history: StationHistory, sensors: Sequence[Sensor], now_ns: int
    ) -> StationCondition:
        """Run every check against the station's status, its history and its metadata."""
        latest = self._clock.corrected(history.latest(), now_ns)
        judge, limits = self._judge(status, history, latest, sensors, now_ns), self._limits
        link, cause = _link(status), self._station_cause(status, judge)
        channels = judge.conditions(cause)
        delay = _delay(judge, channels)
        is_arriving = link.level is Level.GOOD and any(c.is_arriving for c in channels.values())
        # Data that is an hour old says nothing of the vault as it is now.
        is_current = is_arriving and delay.level is Level.GOOD
        if link.level is not Level.GOOD and delay.level is Level.GOOD:
            delay = NOT_KNOWN
        backfill, done = self._backfill(status, is_current)
        doubts = signatures.doubts(self._station, status)
        codes = {name.site for name in channels}
        flags = sites.present_flags(latest, codes, now_ns)
        heard = {name.site for name, each in channels.items() if each.is_arriving}
        some = sites.coverage(len(heard), len(codes))
        masses = sites.masses(latest, codes, limits.mass_warning_percent, now_ns)
        runs_ns, supply = history.flag_runs_ns(), sites.supply(latest, now_ns) or f"no fault{some}"
        findings = {
            "link": link,
            "delay": delay,
            "backfill": backfill,
            "channels": _channels(channels, is_arriving),
            "signatures": signatures.signatures(status, doubts, is_arriving),
            "tamper": sites.tamper(
                flags,
                history.late_tampering(),
                f"closed{some}" if is_current else None,
                runs_ns,
                now_ns,
            ),
            "gps": sites.flagged(
                flags, sites.CLOCK, f"no fault{some}" if is_current else None, runs_ns
            ),
            "power": sites.flagged(flags, sites.POWER, supply if is_current else None, runs_ns),
            "masses": sites.all_masses(masses, len(codes), is_current) if masses else None,
            "certificate": signatures.certificate(
                status.certificate_expires_s, limits.certificate_warning_days
            ),
            "metadata": self._metadata(status),
            "concentrator": _concentrator(status) if self._station.diagnosis else None,
            "reception": _reception(status),
        }
        is_heard = any(each.latest for each in judge.awaited)
        return StationCondition(
            status.name,
            {check: finding for check, finding in findings.items() if finding},
            shown := channels if is_arriving else _without_green(channels),
            _sites(shown, flags, masses),
            flags,
            doubts,
            judge.station_quiet_s if is_heard else None,
            done,
        )

    def _judge(
        self,
        status: StationStatus,
        history: StationHistory,
        latest: Mapping[str, LatestSubframe],
        sensors: Sequence[Sensor],
        now_ns: int,
    ) -> ChannelJudge:
        if self._first_data_ns is None and latest:
            first_ns = history.first_data_ns(EARLIEST_NS)
            self._first_data_ns = None if first_ns == EARLIEST_NS else first_ns
        return ChannelJudge(
            awaited_channels(self._station, history, latest, sensors, status.diagnosis, now_ns),
            history.held_back(),
            history.older_arrived_ns(),
            self._gaps.channels(history, status.frames_to_backfill, now_ns),
            _link(status).level is Level.GOOD,
            status.diagnosis,
            self._limits.silent_after_s,
            (now_ns - self._clock.started_ns) / SECOND_NS,
            self._first_data_ns,
            now_ns,
        )

    def _station_cause(self, status: StationStatus, judge: ChannelJudge) -> str | None:
        """Return why none of the station's data can be taken, if that is so."""
        if not judge.is_station_silent:
            return None
        for verdict in signatures.lately_unverified(status):
            is_refused = status.last_unverified_s[verdict] < min(judge.station_quiet_s, LATE_S)
            if is_refused and not self._station.accepts(verdict):
                return f"held back ({verdict.words})"
        return None if _link(status).level is Level.GOOD else "no contact with the station"

    def _backfill(
        self, status: StationStatus, is_current: bool
    ) -> tuple[HealthFinding, float | None]:
        if (to_come := status.frames_to_come) is None or _link(status).level is not Level.GOOD:
            return NOT_KNOWN, None
        if to_come <= _IN_TRANSIT_FRAMES and not status.frames_to_backfill:
            self._most_to_come = 0
            # While data is late, the digitizers may hold more than the station has offered.
            return HealthFinding(Level.GOOD, "complete") if is_current else NOT_KNOWN, None
        self._most_to_come = max(self._most_to_come, to_come)
        done = 1 - to_come / self._most_to_come
        return HealthFinding(Level.WARNING, f"{to_come:,} frame{'s' * (to_come > 1)} left"), done

    def _metadata(self, status: StationStatus) -> HealthFinding:
        if self._station.inventory is None:
            return HealthFinding(Level.GOOD, "no inventory")
        task = status.detector
        if task is None or task.metadata_faults is None:
            return NOT_KNOWN
        if task.metadata_faults:
            return HealthFinding(Level.WARNING, "; ".join(task.metadata_faults))
        return HealthFinding(Level.GOOD, "agree with the data")


def _link(status: StationStatus) -> HealthFinding:
    state = status.link or ("up" if status.connected else "down")
    if state == "up":
        return HealthFinding(Level.GOOD, "up")
    if state == "quiet":
        return HealthFinding(Level.UNKNOWN, "open, but quiet")
    if (since := status.no_contact_since) is None and state == "unproven":
        return HealthFinding(Level.UNKNOWN, "being set up")
    text = {"silent": "open, but silent", "unproven": "no caller has shown its key"}
    details = (f"no contact since {moment(parse_time_ns(since, clamp=True))}",) if since else ()
    return HealthFinding(Level.FAULT, text.get(state, "down"), details)


def _delay(judge: ChannelJudge, channels: Channels) -> HealthFinding:
    quiet_s = judge.station_quiet_s
    if judge.is_station_silent:
        return HealthFinding(Level.FAULT, f"silent for {duration(quiet_s)}")
    delays_s = [c.delay_s for c in channels.values() if c.is_arriving and c.delay_s is not None]
    fastest_s = min((each.overdue_after_s for each in judge.awaited), default=0)
    if not any(each.latest for each in judge.awaited):
        return HealthFinding(Level.UNKNOWN, "no data yet")
    if not delays_s or quiet_s > fastest_s:
        level = Level.WARNING if min(quiet_s, judge.listened_s) > LATE_S else Level.UNKNOWN
        return HealthFinding(level, f"nothing for {duration(quiet_s)}")
    if (delay_s := statistics.median_low(delays_s)) < -FUTURE_S:
        return HealthFinding(Level.WARNING, f"{duration(-delay_s)} in the future")
    return HealthFinding(
        Level.WARNING if delay_s > LATE_S else Level.GOOD, duration(max(0, delay_s))
    )


def _without_green(channels: Channels) -> Channels:
    return {
        name: each if each.finding.level else replace(each, finding=NOT_KNOWN)
        for name, each in channels.items()
    }


def _channels(channels: Channels, is_arriving: bool) -> HealthFinding:
    levels = [each.finding.level for each in channels.values()]
    if max(levels, default=Level.GOOD) <= Level.UNKNOWN and not (is_arriving and levels):
        return NOT_KNOWN
    places = defaultdict(list)
    for place, detail in by_site(channels):
        places[detail].append(place)
    details = tuple(f"{some_names(each, _PLACES_TO_NAME)}: {d}" for d, each in places.items())
    level = Level.FAULT if min(levels) is Level.FAULT else min(max(levels), Level.WARNING)
    return HealthFinding(level, f"{levels.count(Level.GOOD)} of {len(levels)}", details)


def _sites(
    channels: Channels, flags: FlagWords, masses: Mapping[str, HealthFinding]
) -> dict[str, HealthFinding]:
    found = defaultdict(list)
    for name, each in channels.items():
        found[name.site].append(each.finding)
    for site, findings in found.items():
        if words := flags.get(site):
            watched = TAMPER | sites.CLOCK | sites.POWER
            findings.append(sites.flagged({site: words}, watched, "good", {}))
        if site in masses and masses[site].level >= Level.WARNING:
            findings.append(masses[site])
    return {site: max(each, key=lambda finding: finding.level) for site, each in found.items()}


def _concentrator(status: StationStatus) -> HealthFinding:
    """Judge the station's host by its own diagnosis."""
    if (diagnosis := status.diagnosis) is None or not diagnosis.is_current:
        return NOT_KNOWN
    if diagnosis.frames_in_memory:
        return HealthFinding(Level.FAULT, "disk fails", ("the station's disk takes no frames",))
    advice = diagnosis.advice.copy()
    # A clock that is behind does no harm, and a host without one says 1970.
    if diagnosis.clock_ns - diagnosis.received_ns > _HOST_AHEAD_S * SECOND_NS:
        advice.append("the host's clock is ahead of the NDC's, so commands expire early")
    if advice:
        return HealthFinding(Level.WARNING, "needs attention", tuple(advice))
    return HealthFinding(Level.GOOD, "no fault")


def _reception(status: StationStatus) -> HealthFinding | None:
    """Report what is wrong at the NDC's own end, if anything is."""
    troubles = [*status.advice, *status.store.advice]
    for each in status.destinations:
        troubles += [f"forwarding to {each.name} is down"] * (not each.connected) + each.advice
    return HealthFinding(Level.WARNING, "needs attention", tuple(troubles)) if troubles else None
