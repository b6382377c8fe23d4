"""Which channels a station should be sending now."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ndc.archive.history.arrivals import (
    LatestSubframe,
    first_pause_s,
    overdue_after_s,
)
from ndc.archive.history.current import StationHistory
from ndc.archive.history.uptime import RETIRED_AFTER_NS
from ndc.archive.history.writer import channel_named, is_waveform
from ndc.settings import StationSettings
from ndc.status import ReceivedDiagnosis
from station.channels import ChannelId, cd11_codes
from station.metadata.geometry import Sensor
from station.times import EARLIEST_NS, SECOND_NS

LATE_S = 90
# The rates that SEED's band codes stand for, where they are slow.
_RATES_HZ = {"M": Fraction(2), "L": Fraction(1), "V": Fraction(1, 10), "U": Fraction(1, 100)}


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
    latest: Mapping[str, LatestSubframe],
    sensors: Sequence[Sensor],
    diagnosis: ReceivedDiagnosis | None,
    now_ns: int,
) -> list[Awaited]:
    """List the waveform channels that the metadata, the station or the last month's data name."""
    heard = {channel_named(n): each for n, each in latest.items() if is_waveform(n)}
    newest = max(heard.values(), key=lambda each: each.arrived_ns, default=None)
    # Epochs go by the data's time, which in a replay is not the present.
    data_ns = newest.end_ns + max(0, now_ns - newest.arrived_ns) if newest else now_ns
    epochs = defaultdict(list)
    for sensor in (each for each in sensors if is_waveform(each.channel.channel)):
        epochs[sensor.channel.site, sensor.channel.channel].append(sensor)
    active = [each for alike in epochs.values() for each in alike if each.is_active(data_ns)]
    listed = {cd11_codes(each.channel) for each in active}
    recorded = recorded_codes(diagnosis)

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


def recorded_codes(diagnosis: ReceivedDiagnosis | None) -> set[tuple[str, str, str]]:
    """Return the site, location and code of each channel that a diagnosis lists."""
    parts = (
        (each.split(".") for line in diagnosis.lines for each in line.channels) if diagnosis else ()
    )
    return {(each[0], each[1], each[2]) for each in parts if len(each) == 3}
