"""Judging each channel that a station should send, against the present time."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ndc.archive.history.arrivals import (
    HeldBack,
    LatestSubframe,
    overdue_after_s,
    silent_after_s,
)
from ndc.health import HealthFinding, Level, duration, moment
from ndc.monitoring.awaited import LATE_S, Awaited, recorded_codes
from ndc.status import ReceivedDiagnosis
from station.channels import ChannelId, cd11_codes
from station.status import Flag
from station.times import EARLIEST_NS, SECOND_NS

_DEAD = int(Flag.DEAD_CHANNEL | Flag.ZEROED_DATA)
_NO_GROUND_MOTION = int(Flag.INPUT_SHORTED | Flag.CALIBRATION_LOOPBACK)
FUTURE_S = 15
"""Data that ends this long after it has arrived is dated by a wrong clock."""

NOT_RECORDED = "not recorded by the station"
_GOOD = HealthFinding(Level.GOOD, "good")
# Where data came later than this, its arrival says better when it stopped.
_LIVE_NS = 300 * SECOND_NS
# What a line had brought before it failed may take this long to be framed and sent.
_LAST_FRAME_NS = 30 * SECOND_NS
_ONE_BLOCK_NS = 10 * SECOND_NS


@dataclass(frozen=True, slots=True)
class ChannelHealth:
    """How one channel is. A finding of trouble has its cause as the one detail."""

    finding: HealthFinding
    quiet_s: float
    """The time since its data last arrived, or else since the NDC began to listen."""
    delay_s: float | None = None
    """How old its newest data was when it arrived."""
    is_arriving: bool = False


class _LineFault(NamedTuple):
    cause: str
    since_ns: int
    is_sure: bool
    """Whether it holds now, and the station has seen how long this line's blocks are."""


@dataclass(frozen=True)
class ChannelJudge:
    """Judges one station's channels at one moment."""

    awaited: Sequence[Awaited]
    held_back: Mapping[str, HeldBack]
    older_arrived_ns: Mapping[str, int]
    with_gaps: Collection[str]
    is_in_contact: bool
    diagnosis: ReceivedDiagnosis | None
    silent_after_s: float | None
    listened_s: float
    """How long the NDC has been checking. Its own downtime is not the station's silence."""
    first_data_ns: int | None
    now_ns: int

    def quiet_s(self, channel: Awaited) -> float:
        """Return the time since a channel's data last arrived, or since the NDC began to listen."""
        if channel.latest is None:
            return self.listened_s
        return max(0, self.now_ns - channel.latest.arrived_ns) / SECOND_NS

    def limit_s(self, channel: Awaited) -> float:
        """Return after how long a quiet channel counts as silent, whatever the others do."""
        if self.is_in_contact and not self._has_heard_any:  # Its frames may be a minute long.
            return self.silent_after_s or silent_after_s(max(channel.usual_pause_s, 60))
        return self.silent_after_s or silent_after_s(channel.usual_pause_s)

    @cached_property
    def _has_heard_any(self) -> bool:
        return any(each.latest for each in self.awaited)

    @cached_property
    def station_quiet_s(self) -> float:
        """The time since any channel's data arrived."""
        heard = (self.quiet_s(each) for each in self.awaited if each.latest)
        return min(heard, default=self.listened_s)

    @cached_property
    def is_station_silent(self) -> bool:
        """Whether nothing has come for longer than the fastest channel may take."""
        usual_s = self.silent_after_s or silent_after_s()
        limit_s = min(map(self.limit_s, self.awaited), default=usual_s)
        return min(self.listened_s, self.station_quiet_s) > limit_s

    def conditions(self, station_cause: str | None) -> dict[ChannelId, ChannelHealth]:
        """Judge every channel. `station_cause` tells why none can come, if something does."""
        station_quiet_s, is_station_silent = self.station_quiet_s, self.is_station_silent
        conditions = {}
        for each in self.awaited:
            quiet_s, latest = self.quiet_s(each), each.latest
            fault = self._line_fault(each)
            is_left_behind = bool(latest and quiet_s - station_quiet_s > 1.5 * each.usual_pause_s)
            is_silent = is_station_silent or self._is_silent(each, fault, is_left_behind)
            if held_back := self._held_back(each):
                finding = held_back
            elif is_silent:
                cause = fault.cause if fault else self._cause(each, is_left_behind, station_cause)
                finding = self._silent(each, fault, cause)
            elif latest is None:
                finding = HealthFinding(Level.UNKNOWN, "no data yet")
            else:
                finding = _by_its_data(latest, each.usual_pause_s)
                if str(each.name) in self.with_gaps and finding.level is Level.GOOD:
                    finding = HealthFinding(Level.WARNING, "many gaps", ("its data has many gaps",))
                if quiet_s > each.overdue_after_s and finding.level is Level.GOOD:
                    finding = HealthFinding(Level.UNKNOWN, f"nothing for {duration(quiet_s)}")
            delay_s = (latest.arrived_ns - latest.end_ns) / SECOND_NS if latest else None
            is_arriving = bool(latest) and quiet_s <= each.overdue_after_s and not is_silent
            conditions[each.name] = ChannelHealth(finding, quiet_s, delay_s, is_arriving)
        return conditions

    def _is_silent(self, channel: Awaited, fault: _LineFault | None, is_left_behind: bool) -> bool:
        quiet_s, limit_s = self.quiet_s(channel), self.limit_s(channel)
        if self.silent_after_s is None:
            # The station sees the blocks themselves, so its word outweighs any learnt pause.
            if fault and fault.is_sure and channel.latest:
                # A last frame may come long after the line has failed.
                is_back = channel.latest.end_ns > fault.since_ns + _ONE_BLOCK_NS
                down_s = quiet_s if is_back else (self.now_ns - fault.since_ns) / SECOND_NS
                if down_s > overdue_after_s():
                    return True
            if fault or is_left_behind:
                limit_s = channel.overdue_after_s
        return min(quiet_s, self.listened_s) > limit_s

    def _line_fault(self, channel: Awaited) -> _LineFault | None:
        """Return what the station says is wrong with a channel's line, and since when."""
        diagnosis, latest = self.diagnosis, channel.latest
        # An old diagnosis still explains a channel of which nothing has come since.
        if (
            latest
            and diagnosis
            and not diagnosis.is_current
            and latest.arrived_ns > diagnosis.received_ns + _LAST_FRAME_NS
        ):
            return None
        return self._line_faults.get(".".join(cd11_codes(channel.name)))

    @cached_property
    def _line_faults(self) -> dict[str, _LineFault]:
        if (diagnosis := self.diagnosis) is None:
            return {}
        return {
            channel: _LineFault(
                line.fault,
                diagnosis.faults_since_ns[line.name],
                diagnosis.is_current and line.fault_for_s < diagnosis.running_s - 1,
            )
            for line in diagnosis.lines
            if line.fault
            for channel in line.channels
        }

    def _held_back(self, channel: Awaited) -> HealthFinding | None:
        held = self.held_back.get(str(channel.name))
        if held is None:
            return None
        if abs(self.now_ns - held.arrived_ns) / SECOND_NS > self.limit_s(channel):
            return None
        words = f"held back ({held.verdict.words})"
        return HealthFinding(Level.FAULT, words, (f"{words} since {moment(held.since_ns)}",))

    def _silent(self, channel: Awaited, fault: _LineFault | None, cause: str) -> HealthFinding:
        if (latest := channel.latest) is None:
            began_ns = self.first_data_ns and max(self.first_data_ns, channel.from_ns)
            text, since_ns = "never heard", fault.since_ns if fault else began_ns
        else:
            down_s = (self.now_ns - fault.since_ns) / SECOND_NS if fault else 0
            text = f"silent for {duration(max(self.quiet_s(channel), down_s))}"
            is_live = abs(latest.arrived_ns - latest.end_ns) < _LIVE_NS
            since_ns = latest.end_ns if is_live else latest.arrived_ns
        since = f" since {moment(since_ns)}" if since_ns else ""
        return HealthFinding(
            Level.FAULT, text, (f"{cause}{since}" + ", never heard" * (not latest),)
        )

    def _cause(self, channel: Awaited, is_left_behind: bool, station_cause: str | None) -> str:
        """Return why a channel is silent, when the station names no fault of its line."""
        # A channel that stopped before the rest has a cause of its own.
        was_lost_before = is_left_behind or (channel.latest is None and self._has_heard_any)
        stopped_with_all = self.is_station_silent and not was_lost_before
        if stopped_with_all and station_cause:
            return station_cause
        if self.diagnosis and cd11_codes(channel.name) not in self._recorded:
            return NOT_RECORDED
        older_ns = self.older_arrived_ns.get(str(channel.name), EARLIEST_NS)
        if abs(self.now_ns - older_ns) / SECOND_NS < self.limit_s(channel):
            return "only data of earlier times arrives"
        return "the station sends no data" if stopped_with_all else "nothing from the digitizer"

    @cached_property
    def _recorded(self) -> set[tuple[str, str, str]]:
        return recorded_codes(self.diagnosis)


def _by_its_data(latest: LatestSubframe, usual_pause_s: float) -> HealthFinding:
    delay_s = (latest.arrived_ns - latest.end_ns) / SECOND_NS
    if bad := latest.flags & (_DEAD | _NO_GROUND_MOTION):
        words = ", ".join(Flag(bad).words())
        since = f" since {moment(latest.unfit_from_ns)}" if latest.unfit_from_ns else ""
        return HealthFinding(Level.FAULT, words, (words + since,))
    if delay_s > LATE_S + usual_pause_s:
        return HealthFinding(Level.WARNING, f"{duration(delay_s)} late", ("its data comes late",))
    if delay_s < -FUTURE_S:
        words = f"{duration(-delay_s)} in the future"
        return HealthFinding(Level.WARNING, words, ("its data is dated in the future",))
    return _GOOD


def by_site(conditions: Mapping[ChannelId, ChannelHealth]) -> Iterable[tuple[str, str]]:
    """Yield each trouble with its place: the site, and the channels if it has others."""
    codes: dict[str, list[ChannelId]] = defaultdict(list)
    troubles: dict[tuple[str, str], list[ChannelId]] = defaultdict(list)
    for name, each in conditions.items():
        codes[name.site].append(name)
        for detail in each.finding.details:
            troubles[name.site, detail].append(name)
    for (site, detail), names in troubles.items():
        own = (".".join(filter(None, [each.location, each.channel])) for each in names)
        yield site if names == codes[site] else f"{site} {'/'.join(own)}", detail
