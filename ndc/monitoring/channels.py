"""Judging each channel that a station should send, against the present time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ndc.archive.history.arrivals import (
    HeldBack,
    LatestSubframe,
    first_pause_s,
    overdue_after_s,
    silent_after_s,
)
from ndc.archive.history.current import StationHistory
from ndc.archive.history.uptime import RETIRED_AFTER_NS
from ndc.archive.history.writer import channel_named, is_waveform
from ndc.health import HealthFinding, Level, duration, moment
from ndc.settings import StationSettings
from ndc.status import ReceivedDiagnosis
from station.channels import ChannelId, cd11_codes
from station.metadata.geometry import Sensor
from station.status import Flag
from station.times import EARLIEST_NS, SECOND_NS

LATE_S = 90
_DEAD = int(Flag.DEAD_CHANNEL | Flag.ZEROED_DATA)
_NO_GROUND_MOTION = int(Flag.INPUT_SHORTED | Flag.CALIBRATION_LOOPBACK)
_GOOD = HealthFinding(Level.GOOD, "good")
# Where data came later than this, its arrival says better when it stopped.
_LIVE_NS = 300 * SECOND_NS
# The rates that SEED's band codes stand for, where they are slow.
_RATES_HZ = {"M": Fraction(2), "L": Fraction(1), "V": Fraction(1, 10), "U": Fraction(1, 100)}


@dataclass(frozen=True, slots=True)
class ChannelHealth:
    """How one channel is. A finding of trouble has its cause as the one detail."""

    finding: HealthFinding
    quiet_s: float
    """The time since its data last arrived, or else since the NDC began to listen."""
    delay_s: float | None = None
    """How old its newest data was when it arrived."""


@dataclass(frozen=True)
class Awaited:
    """A channel that should be sending."""

    name: ChannelId
    latest: LatestSubframe | None
    usual_pause_s: float
    from_ns: int = EARLIEST_NS
    """The start of its epoch."""

    @property
    def overdue_after_s(self) -> float:
        """How long it may be quiet before its state is no longer known."""
        return overdue_after_s(self.usual_pause_s)


def awaited_channels(
    station: StationSettings,
    history: StationHistory,
    sensors: Sequence[Sensor],
    diagnosis: ReceivedDiagnosis | None,
    now_ns: int,
) -> list[Awaited]:
    """List the waveform channels that the metadata, the station or the last month's data name."""
    heard = {channel_named(n): each for n, each in history.latest().items() if is_waveform(n)}
    newest = max(heard.values(), key=lambda each: each.arrived_ns, default=None)
    # Epochs go by the data's time, which in a replay is not the present.
    data_ns = newest.end_ns + max(0, now_ns - newest.arrived_ns) if newest else now_ns
    epochs = defaultdict(list)
    for sensor in (each for each in sensors if is_waveform(each.channel.channel)):
        epochs[sensor.channel.site, sensor.channel.channel].append(sensor)
    active = [each for alike in epochs.values() for each in alike if each.is_active(data_ns)]
    listed = {cd11_codes(each.channel) for each in active}
    recorded = _recorded(diagnosis)

    def is_retired(name: ChannelId, latest: LatestSubframe) -> bool:
        if newest is None or newest.arrived_ns - latest.arrived_ns < LATE_S * SECOND_NS:
            return False
        if (codes := cd11_codes(name)) in listed or (recorded and codes in recorded):
            return False
        has_ended = any(cd11_codes(s.channel) == codes for s in epochs[name.site, name.channel])
        return has_ended or bool(recorded) or now_ns - latest.arrived_ns > RETIRED_AFTER_NS

    pauses_s = history.usual_pauses_s()
    awaited = {
        cd11_codes(name): Awaited(name, each, pauses_s.get(str(name), 0))
        for name, each in heard.items()
        if not is_retired(name, each)
    }
    # A channel whose location code alone differs from the listed one stands for that.
    standing_in = {(site, code) for site, _, code in awaited.keys() - listed}
    for sensor in active:
        name = replace(sensor.channel, network=station.network_of(sensor.channel.site))
        if cd11_codes(name) not in awaited and (name.site, name.channel) not in standing_in:
            pause_s = first_pause_s(sensor.rate_hz or Fraction(20))
            awaited[cd11_codes(name)] = Awaited(name, None, pause_s, sensor.start_ns or EARLIEST_NS)
    held_back = (
        cd11_codes(channel_named(n)) for n, h in history.held_back().items() if h.is_recent(now_ns)
    )
    for codes in {*recorded, *held_back} - awaited.keys():
        if is_waveform(codes[2]):
            name = ChannelId(station.network_of(codes[0]), *codes)
            awaited[codes] = Awaited(
                name, None, first_pause_s(_RATES_HZ.get(codes[2][:1], Fraction(20)))
            )
    return sorted(awaited.values(), key=lambda each: each.name)


def _recorded(diagnosis: ReceivedDiagnosis | None) -> set[tuple[str, str, str]]:
    parts = (
        (each.split(".") for line in diagnosis.lines for each in line.channels) if diagnosis else ()
    )
    return {(each[0], each[1], each[2]) for each in parts if len(each) == 3}


@dataclass(frozen=True)
class ChannelJudge:
    """Judges one station's channels at one moment."""

    awaited: Sequence[Awaited]
    held_back: Mapping[str, HeldBack]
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
        return self.silent_after_s or silent_after_s(channel.usual_pause_s)

    @property
    def station_quiet_s(self) -> float:
        """The time since any channel's data arrived."""
        heard = (self.quiet_s(each) for each in self.awaited if each.latest)
        return min(heard, default=self.listened_s)

    @property
    def is_station_silent(self) -> bool:
        """Whether nothing has come for longer than the fastest channel may take."""
        usual_s = self.silent_after_s or silent_after_s()
        limit_s = min(map(self.limit_s, self.awaited), default=usual_s)
        return min(self.listened_s, self.station_quiet_s) > limit_s

    def conditions(self, station_cause: str | None) -> dict[ChannelId, ChannelHealth]:
        """Judge every channel. `station_cause` tells why none can come, if something does."""
        faults = self._line_faults()
        station_quiet_s, is_station_silent = self.station_quiet_s, self.is_station_silent
        conditions = {}
        for each in self.awaited:
            quiet_s, latest = self.quiet_s(each), each.latest
            fault = faults.get(".".join(cd11_codes(each.name)))
            # Overdue is enough if the others have gone on without it, or the station says why.
            is_left_behind = fault or (
                latest and quiet_s - station_quiet_s > 1.5 * each.usual_pause_s
            )
            is_sooner = is_left_behind and self.silent_after_s is None
            limit_s = each.overdue_after_s if is_sooner else self.limit_s(each)
            if held_back := self._held_back(each):
                finding = held_back
            elif is_station_silent or min(quiet_s, self.listened_s) > limit_s:
                finding = self._silent(each, fault, station_cause)
            elif latest is None:
                finding = HealthFinding(Level.UNKNOWN, "no data yet")
            else:
                finding = _by_its_data(latest, each.usual_pause_s)
                if quiet_s > each.overdue_after_s and finding.level is Level.GOOD:
                    finding = HealthFinding(Level.UNKNOWN, f"nothing for {duration(quiet_s)}")
            delay_s = (latest.arrived_ns - latest.end_ns) / SECOND_NS if latest else None
            conditions[each.name] = ChannelHealth(finding, quiet_s, delay_s)
        return conditions

    def _line_faults(self) -> dict[str, tuple[str, int]]:
        if (diagnosis := self.diagnosis) is None or not diagnosis.is_current:
            return {}
        return {
            channel: (line.fault, diagnosis.faults_since_ns[line.name])
            for line in diagnosis.lines
            if line.fault
            for channel in line.channels
        }

    def _held_back(self, channel: Awaited) -> HealthFinding | None:
        held, latest = self.held_back.get(str(channel.name)), channel.latest
        if held is None or (latest is not None and latest.end_ns >= held.end_ns):
            return None
        if (self.now_ns - held.arrived_ns) / SECOND_NS > self.limit_s(channel):
            return None
        words = f"held back ({held.verdict.words})"
        return HealthFinding(Level.FAULT, words, (f"{words} since {moment(held.since_ns)}",))

    def _silent(
        self, channel: Awaited, fault: tuple[str, int] | None, station_cause: str | None
    ) -> HealthFinding:
        cause = fault[0] if fault else station_cause or self._cause_at_station(channel)
        if (latest := channel.latest) is None:
            began_ns = self.first_data_ns and max(self.first_data_ns, channel.from_ns)
            text, since_ns = "never heard", fault[1] if fault else began_ns
        else:
            text = f"silent for {duration(self.quiet_s(channel))}"
            is_live = abs(latest.arrived_ns - latest.end_ns) < _LIVE_NS
            since_ns = latest.end_ns if is_live else latest.arrived_ns
        since = f" since {moment(since_ns)}" if since_ns else ""
        return HealthFinding(
            Level.FAULT, text, (f"{cause}{since}" + ", never heard" * (not latest),)
        )

    def _cause_at_station(self, channel: Awaited) -> str:
        is_told = self.diagnosis is not None and self.diagnosis.is_current
        is_left_out = is_told and cd11_codes(channel.name) not in _recorded(self.diagnosis)
        return "not recorded by the station" if is_left_out else "nothing from the digitizer"


def _by_its_data(latest: LatestSubframe, usual_pause_s: float) -> HealthFinding:
    delay_s = (latest.arrived_ns - latest.end_ns) / SECOND_NS
    if bad := latest.flags & (_DEAD | _NO_GROUND_MOTION):
        words = ", ".join(Flag(bad).words())
        since = f" since {moment(latest.unfit_from_ns)}" if latest.unfit_from_ns else ""
        return HealthFinding(Level.FAULT, words, (words + since,))
    if delay_s > LATE_S + usual_pause_s:
        return HealthFinding(Level.WARNING, f"{duration(delay_s)} late", ("its data comes late",))
    if delay_s < -LATE_S:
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
