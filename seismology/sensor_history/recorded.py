"""The history of the sensors in a recording of any length, which is read a look at a time."""

from collections.abc import Callable, Sequence

from seismology.responses import AnalogueResponses
from seismology.sensor_history.changes import Aspect, ChangeState
from seismology.sensor_history.history import SensorHistory, sensor_history
from seismology.sensor_history.looks import LOOK_NS, Look, close_spans, hourly_spans
from seismology.sensor_history.measuring import followed_channels, measure_look
from seismology.sensor_history.parts import LEAST_LOOKS
from seismology.waveforms.recording import Recording, SampleSource
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.times import DAY_NS, EARLIEST_NS, HOUR_NS, LATEST_NS

_SHORT_RECORD_NS = 12 * HOUR_NS
_LONGEST_CLOSER_LOOK_NS = 3 * HOUR_NS


def recorded_history(
    source: SampleSource,
    sensors: Sequence[Sensor] = (),
    shapes: AnalogueResponses | None = None,
    span_ns: tuple[int, int] = (EARLIEST_NS, LATEST_NS),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> SensorHistory:
    """Take a look in every hour, and then more of them where a change has come."""
    extents, wanted_ns = source.extents, RangeSet([span_ns])
    channels = followed_channels({(each.channel, float(each.rate_hz)) for each in extents})
    held_ns = RangeSet((e.start_ns, e.end_ns) for e in extents if e.channel in channels) & wanted_ns
    days = sorted({day for a, b in held_ns for day in range(a // DAY_NS, (b - 1) // DAY_NS + 1)})

    def opened(day: int) -> tuple[SampleSource, RangeSet]:
        day_ns = day * DAY_NS, (day + 1) * DAY_NS
        if not isinstance(source, Recording):
            return source, held_ns & RangeSet([day_ns])
        part = source.around(*day_ns)  # It takes its index of the day's files away with it.
        true = (each for each in part.true_extents(*day_ns) if each.channel in channels)
        return part, RangeSet((e.start_ns, e.end_ns) for e in true) & RangeSet([day_ns]) & wanted_ns

    def measured(part: SampleSource, spans_ns: list[tuple[int, int]]) -> list[Look]:
        return [
            measure_look(part.between(*s), s, sensors, shapes or {}, channels) for s in spans_ns
        ]

    total_ns = 0
    is_short = all((total_ns := total_ns + opened(d)[1].size) <= _SHORT_RECORD_NS for d in days)
    looks: list[Look] = []
    for done, day in enumerate(days):
        progress(done, len(days))
        part, times_ns = opened(day)
        if is_short:
            spans_ns = close_spans(times_ns, LOOK_NS // 2)
        elif len(spans_ns := hourly_spans(times_ns, day)) < LEAST_LOOKS:
            close_ns = close_spans(times_ns, LOOK_NS)
            spans_ns = close_ns[:: max(len(close_ns) // LEAST_LOOKS, 1)]
        looks += measured(part, spans_ns)
    progress(len(days), len(days))
    history = sensor_history(looks, sensors)
    unseen_ns = _doubtful_ns(history) - RangeSet((each.start_ns, each.end_ns) for each in looks)
    closer = []
    for day in (each for each in days if unseen_ns.overlaps(each * DAY_NS, (each + 1) * DAY_NS)):
        part, times_ns = opened(day)
        closer += measured(part, close_spans(times_ns & unseen_ns, LOOK_NS))
    return sensor_history(looks + closer, sensors) if closer else history


def _doubtful_ns(history: SensorHistory) -> RangeSet:
    """Return the times in which a change came or may have, if they are few enough to read."""
    changed_ns = [
        (each.after_ns, each.before_ns)
        for each in history.changes
        if each.aspect is not Aspect.NOISE and each.state is not ChangeState.RECORDED
    ]
    brief_ns = [span for own in history.channels.values() for span in own.brief_ns]
    return RangeSet(
        [(a, b) for a, b in changed_ns if b - a <= _LONGEST_CLOSER_LOOK_NS]
        + [(a, b) for a, b in brief_ns if b - a <= 2 * _LONGEST_CLOSER_LOOK_NS]
    )
