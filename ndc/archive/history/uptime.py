"""Availability by both of its definitions, and outages with their causes.

Useful data is accepted waveform data that is not flagged as dead. By the NDC's definition a
station is up while any channel gives some. The IDC's weights each moment by the channels that do.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, reduce
from operator import and_

from framestore.outages import Outage
from ndc.archive.history.arrivals import silent_after_s
from ndc.archive.history.current import StationHistory
from ndc.archive.history.day import SpanKey, SpanKind
from ndc.archive.history.writer import channel_named, is_waveform
from station.cd11.verdicts import Verdict
from station.channels import ChannelId, cd11_codes
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, span_ns

UNKNOWN_CAUSE = "unknown"
RETIRED_AFTER_NS = 30 * DAY_NS
"""A channel that no metadata list is no longer expected after this long."""

_IN_TRANSIT_NS = 2 * MINUTE_NS
_AFTER_POWER_FAILURE_NS = 11 * MINUTE_NS  # A slow channel's subframe lasts ten minutes.


def without_jitter(spans: Iterable[tuple[int, int]], rate_hz: Fraction) -> RangeSet:
    """Join spans that lie at most half a sample apart.

    Times are stated to the millisecond, so such a gap is no real one.
    """
    joined = RangeSet(spans)
    for start_ns, end_ns in joined.gaps():
        if 2 * (end_ns - start_ns) <= span_ns(1, rate_hz):
            joined.add(start_ns, end_ns)
    return joined


def union(sets: Iterable[RangeSet]) -> RangeSet:
    """Return the union of any number of sets."""
    return RangeSet(sorted(span for each in sets for span in each))


def known_until_ns(history: StationHistory, now_ns: int) -> int:
    """Return the time up to which a station's data should have come.

    Data that is still on its way is no outage.
    """
    # Not the slow channels: a change of state sends those ahead of the waveforms.
    latest, pauses_s = history.latest(), history.usual_pauses_s()
    ends_ns = [
        each.end_ns
        for name, pause_s in pauses_s.items()
        if (each := latest.get(name))
        and -_IN_TRANSIT_NS < now_ns - each.end_ns < _IN_TRANSIT_NS
        and now_ns - each.arrived_ns <= silent_after_s(pause_s) * SECOND_NS
    ]
    return min([now_ns, *ends_ns])


class Uptime:
    """One station's expected, received and useful data during a period, channel by channel."""

    def __init__(
        self, history: StationHistory, sensors: Sequence[Sensor], start_ns: int, end_ns: int
    ) -> None:
        """Expect each channel during its epochs in `sensors`, or all the time if it has none."""
        self.record = history.between(start_ns, end_ns)
        self._history = history
        self.received: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        for key, spans in self.record.spans.items():
            if key.rate_hz and spans and is_waveform(key.subject):
                channel = channel_named(key.subject)
                both = [*self.received[channel], *spans]
                self.received[channel] = without_jitter(both, Fraction(key.rate_hz))
        self.expected: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        station = history.station
        for sensor in sensors:
            if is_waveform(sensor.channel.channel):
                network = station.network_of(sensor.channel.site)
                first_ns = start_ns if sensor.start_ns is None else max(start_ns, sensor.start_ns)
                stop_ns = end_ns if sensor.end_ns is None else min(end_ns, sensor.end_ns)
                self.expected[replace(sensor.channel, network=network)].add(first_ns, stop_ns)
        for name, latest in history.latest().items():
            channel, silent_ns = channel_named(name), start_ns - latest.end_ns
            is_unlisted = is_waveform(channel.channel) and channel not in self.expected
            if is_unlisted and 0 <= silent_ns < RETIRED_AFTER_NS:
                self.expected[channel].add(start_ns, end_ns)
        whole = RangeSet([(start_ns, end_ns)])
        for channel, spans in self.received.items():
            # Data from outside every epoch shows that the metadata are behind.
            heard = RangeSet([(spans.lowest, spans.highest + 1)]) if spans else spans
            known = self.expected.get(channel, whole)
            self.expected[channel] = (known or heard) | spans
        self.expected = {c: spans for c, spans in sorted(self.expected.items()) if spans}
        self.useful = {c: self.received[c] - self._spans(SpanKind.DEAD, c) for c in self.expected}
        self.period = union(self.expected.values()) or whole
        self.up = union(self.useful.values())

    def _spans(self, kind: str, subject: object = "") -> RangeSet:
        return self.record.spans.get(SpanKey(kind, str(subject))) or RangeSet()

    @property
    def ndc_percent(self) -> float:
        """The share of the period in which any channel gave useful data."""
        return 100 * self.up.size / (self.period.size or 1)

    @property
    def idc_percent(self) -> float:
        """The share of all channels' expected data that came and is useful."""
        return 100 * sum(each.size for each in self.useful.values()) / (self.expected_ns or 1)

    @property
    def expected_ns(self) -> int:
        """The length of the expected data, summed over the channels."""
        return sum(each.size for each in self.expected.values())

    @property
    def imported_ns(self) -> int:
        """The length of the useful data that was imported unsigned, summed over the channels."""
        return sum(
            (self._spans(SpanKind.IMPORTED, c) & each).size for c, each in self.useful.items()
        )

    def channel_percent(self, channel: ChannelId) -> float:
        """Return the share of one channel's expected data that came and is useful."""
        return 100 * self.useful[channel].size / self.expected[channel].size

    @property
    def mean_time_between_failures_s(self) -> float:
        """The time that the station was up, divided by one more than its number of outages."""
        return self.up.size / SECOND_NS / (len(list(self.period - self.up)) + 1)

    def station_outages(self) -> list[Outage]:
        """Return the spans in which no channel gave useful data, each with its cause."""
        return list(self._explain(self.period - self.up, list(self.expected), None))

    def channel_outages(self, channel: ChannelId) -> list[Outage]:
        """Return the spans in which a channel was expected but not useful, each with its cause."""
        missing = self.expected[channel] - self.useful[channel]
        return list(self._explain(missing, [channel], str(channel)))

    def _explain(
        self, missing: RangeSet, channels: Sequence[ChannelId], name: str | None
    ) -> Iterator[Outage]:
        """Yield each missing span as an outage, with the first cause that covers half of it."""
        causes = list(self._causes(channels)) if missing else []
        power_failures = self._spans(SpanKind.POWER_FAILURE)
        for start_ns, end_ns in missing:
            outage = RangeSet([(start_ns, end_ns)])
            fitting = (
                cause
                for cause, spans in causes
                if spans.overlaps(start_ns, end_ns) and 2 * (outage & spans).size >= outage.size
            )
            lost_power = power_failures.overlaps(start_ns - _AFTER_POWER_FAILURE_NS, start_ns)
            cause = next(fitting, "after a main power failure" if lost_power else UNKNOWN_CAUSE)
            yield Outage(start_ns, end_ns, cause, name)

    @cached_property
    def _recorded_causes(self) -> list[tuple[str, tuple[str, ...], RangeSet]]:
        return list(self._history.timeline.causes(self.period.highest + 1)) if self.period else []

    def _causes(self, channels: Sequence[ChannelId]) -> Iterator[tuple[str, RangeSet]]:
        def of_any(kind: str) -> RangeSet:
            return union(self._spans(kind, subject) for subject in ["", *channels])

        sites = {channel.site for channel in channels}
        yield "the day's history was damaged", self._spans(SpanKind.FORGOTTEN)
        yield "line outage", union(self._spans(SpanKind.LINE_OUTAGE, site) for site in sites)
        yield "flagged as dead", of_any(SpanKind.DEAD)
        yield "unreadable data", of_any(SpanKind.UNREADABLE)
        for verdict in Verdict:
            yield f"held back: {verdict.words}", of_any(verdict.value)
        losses = defaultdict[str, RangeSet](RangeSet)
        for loss in self._history.recorded_losses():
            losses[loss.cause].add(loss.start_ns, loss.end_ns)
        yield from losses.items()
        codes = {".".join(cd11_codes(channel)) for channel in channels}
        recorded = self._recorded_causes
        yield from (
            (cause, spans) for cause, about, spans in recorded if about and codes <= set(about)
        )
        down = [union(spans for _, about, spans in recorded if code in about) for code in codes]
        lines = "its line" if len(codes) == 1 else "the line of every digitizer"
        yield f"{lines} was down", reduce(and_, down) if down else RangeSet()
        yield from ((cause, spans) for cause, about, spans in recorded if not about)
        heard = union(spans for key, spans in self.record.spans.items() if key.rate_hz)
        yield "nothing from the digitizer", heard
