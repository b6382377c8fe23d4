"""Which parts of a long recording the checks hold in memory and judge."""

from collections.abc import Iterator, Sequence

from fieldkit.checks.events import KnownEvent
from fieldkit.checks.long_spans.scan import SpanScan
from fieldkit.sources import CheckedData
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import some_names, warn
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, iso

MOST_SAMPLES = 15_000_000
"""Two and a half hours of SPITS. The checks need about 30 bytes for each."""

_LONGEST_NS = 12 * HOUR_NS
_EVEN_SHARE, _MOST_EVEN_PARTS, _SHORTEST_EVEN_NS = 0.6, 6, 12 * MINUTE_NS
_BEFORE_SIGNAL_NS, _AFTER_SIGNAL_NS = 120 * SECOND_NS, 60 * SECOND_NS
_LONGEST_TRAVEL_NS = 15 * MINUTE_NS
_NEWCOMER_NS = 10 * MINUTE_NS


def choose_parts(
    data: CheckedData,
    scan: SpanScan | None = None,
    events: Sequence[KnownEvent] = (),
    sensors: Sequence[Sensor] = (),
) -> RangeSet:
    """Return the times to judge, which are all if they fit.

    Otherwise some parts are spread evenly from the first sample to the last. With a `scan`, the
    rest of the room goes to channels that those miss, the listed events and the loudest signals.
    """
    room_ns = min(round(MOST_SAMPLES / max(data.samples_per_s, 1) * SECOND_NS), _LONGEST_NS)
    if data.times_ns.size <= room_ns:
        return data.times_ns
    parts_ns = _evenly(data.times_ns, round(room_ns * _EVEN_SHARE) if scan else room_ns)
    if scan is None:
        return parts_ns

    def add(start_ns: int, end_ns: int) -> bool:
        nonlocal parts_ns
        more_ns = parts_ns | (RangeSet([(start_ns, end_ns)]) & data.times_ns)
        parts_ns = more_ns if more_ns.size <= room_ns else parts_ns
        return parts_ns is more_ns

    for own_ns in scan.times_by_channel.values():
        if not own_ns & parts_ns:
            add(own_ns.lowest, own_ns.lowest + _NEWCOMER_NS)
    if left_out := sum(not add(*each) for each in _p_waves_ns(data.times_ns, events, sensors)):
        warn(f"{left_out} of the listed events do not fit in memory; list the best ones first")
    for start_ns in scan.levels.loudest_ns():
        if not add(start_ns - _BEFORE_SIGNAL_NS, start_ns + scan.levels.step_ns + _AFTER_SIGNAL_NS):
            break
    return parts_ns


def describe_parts(parts_ns: RangeSet, times_ns: RangeSet) -> str:
    """Say which parts of a recording are judged."""
    spans = [f"{iso(start_ns)[:16]}Z to {iso(end_ns)[11:16]}" for start_ns, end_ns in parts_ns]
    return (
        f"{length_in_words(parts_ns.size)} of the {length_in_words(times_ns.size)}: "
        + some_names(spans, 30)
    )


def length_in_words(length_ns: int) -> str:
    """Write a length of time in minutes, hours or days."""
    for unit_ns, name in (DAY_NS, "days"), (HOUR_NS, "hours"):
        if length_ns >= 2 * unit_ns:
            return f"{round(length_ns / unit_ns, 1):g} {name}"
    return f"{length_ns / MINUTE_NS:.0f} minutes"


def _evenly(times_ns: RangeSet, room_ns: int) -> RangeSet:
    """Spread parts over the times that have samples. A single part is the latest."""
    count = min(max(room_ns // _SHORTEST_EVEN_NS, 1), _MOST_EVEN_PARTS)
    length_ns = room_ns // count // MINUTE_NS * MINUTE_NS or room_ns
    last_ns = times_ns.size - length_ns
    firsts_ns = [last_ns - number * last_ns // max(count - 1, 1) for number in range(count)]
    wanted_ns = RangeSet((each, each + length_ns) for each in firsts_ns)
    parts_ns, passed_ns = RangeSet(), 0
    for start_ns, end_ns in times_ns:
        for span_ns in RangeSet([(start_ns, end_ns)]) & wanted_ns.shifted(start_ns - passed_ns):
            parts_ns.add(*span_ns)
        passed_ns += end_ns - start_ns
    return parts_ns


def _p_waves_ns(
    times_ns: RangeSet, events: Sequence[KnownEvent], sensors: Sequence[Sensor]
) -> Iterator[tuple[int, int]]:
    """Yield the span of each event's P wave at the sensors."""
    places = {(round(s.latitude_deg), round(s.longitude_deg)): s for s in sensors}
    for event in events:
        if times_ns.overlaps(event.time_ns, event.time_ns + _LONGEST_TRAVEL_NS):
            waves = filter(None, map(event.p_wave_at, places.values()))
            if onsets_ns := [time_ns for time_ns, _ in waves]:
                yield min(onsets_ns) - _BEFORE_SIGNAL_NS, max(onsets_ns) + 2 * _AFTER_SIGNAL_NS
