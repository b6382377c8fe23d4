"""Finding and measuring the P waves of a bulletin's events in an archive."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

from seismology.beams.recipe import Band
from seismology.bulletins.reported import ReportedEvent
from seismology.detection.detector import Detector
from seismology.detection.model import Detection
from seismology.reporting_station import ReportingStation
from seismology.tuning.arrivals import (
    PredictedArrival,
    UnusableEventError,
    detection_of,
    predict_arrival,
)
from seismology.tuning.noise_survey import WINDOW_NS, ArraySpan, StepProgress, coda_s
from seismology.tuning.signals import (
    LEAST_SNR,
    NO_DATA,
    NOISE_BEFORE_S,
    MeasuredSignal,
    measure_signal,
    read_around,
)
from seismology.tuning.verticals import VerticalReader
from seismology.waveforms.recording import SampleSource
from station.ranges import RangeSet
from station.times import SECOND_NS, seconds_to_ns

_BEFORE_NS, _AFTER_NS = 90 * SECOND_NS, 30 * SECOND_NS
# A detector that has finished one window takes this long to be ready for another.
_APART_NS = 300 * SECOND_NS
_USUAL_THRESHOLD = 4.0
_TOO_EARLY = "its P is within a minute of a gap, or of the start of the data or of an epoch"


@dataclass(slots=True)
class EventSurvey:
    """The events that were measured, and those that could not be."""

    signals: list[MeasuredSignal] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason, by the event's id."""
    heard_ns: RangeSet = field(default_factory=RangeSet)
    """The times of the detected P waves and their codas."""


def survey_events(
    source: SampleSource,
    spans: Sequence[ArraySpan],
    events: Sequence[ReportedEvent],
    bands: Sequence[Band],
    progress: StepProgress,
) -> EventSurvey:
    """Run the default detector around each predicted P, and measure those that it finds.

    The spans must be in order of time.
    """
    survey, arrivals, latest = EventSurvey(), [], spans[-1].array
    station = ReportingStation.of(latest.name, latest.verticals)
    for event in events:
        try:
            arrivals.append(predict_arrival(event, station))
        except UnusableEventError as why:
            survey.left_out[event.id] = str(why)
    arrivals.sort(key=lambda each: each.time_ns)
    times_ns, done = [each.time_ns for each in arrivals], 0
    onsets: dict[int, str] = {}
    for span in spans:
        own = arrivals[bisect_left(times_ns, span.start_ns) : bisect_left(times_ns, span.end_ns)]
        if not own:
            continue
        detector, reader = Detector(span.array), VerticalReader(span.array)
        for group, window_ns in _groups(own, span):
            progress("Measuring the events", done := done + len(group), len(arrivals))
            found = _detect(source, detector, window_ns)
            for arrival in group:
                try:
                    detection = _own_detection(source, reader, arrival, found, survey, onsets)
                    if detection.time_ns - seconds_to_ns(NOISE_BEFORE_S) < span.start_ns:
                        raise UnusableEventError(_TOO_EARLY)
                    survey.signals.append(measure_signal(source, reader, arrival, detection, bands))
                except UnusableEventError as why:
                    survey.left_out[arrival.event] = str(why)
    measured = {each.arrival.event for each in survey.signals}
    for arrival in (each for each in arrivals if each.event not in measured):
        survey.left_out.setdefault(arrival.event, NO_DATA)
    return survey


def _groups(
    arrivals: Sequence[PredictedArrival], span: ArraySpan
) -> list[tuple[list[PredictedArrival], tuple[int, int]]]:
    """Gather the arrivals that are close together, with the time that they need."""
    apart_ns = RangeSet(
        (a.time_ns - a.search_ns - _BEFORE_NS, a.time_ns + a.search_ns + _AFTER_NS + _APART_NS)
        for a in arrivals
    )
    windows_ns = RangeSet((start, end - _APART_NS) for start, end in apart_ns)
    times_ns = [each.time_ns for each in arrivals]
    return [
        (list(arrivals[bisect_left(times_ns, start) : bisect_left(times_ns, end)]), (start, end))
        for start, end in windows_ns & RangeSet([(span.start_ns, span.end_ns)])
    ]


def _detect(source: SampleSource, detector: Detector, span_ns: tuple[int, int]) -> list[Detection]:
    found = []
    for start_ns, end_ns in RangeSet([span_ns]).pieces(WINDOW_NS):
        found += detector.feed(source.between(start_ns, end_ns), end_ns)
    return found + detector.finish()


def _own_detection(
    source: SampleSource,
    reader: VerticalReader,
    arrival: PredictedArrival,
    found: Sequence[Detection],
    survey: EventSurvey,
    onsets: dict[int, str],
) -> Detection:
    """Return the detection of an arrival, if it stands alone and no other event has it."""
    try:
        detection = detection_of(arrival, found)
    except UnusableEventError:
        read_around(source, reader, arrival.time_ns)  # A gap is the better reason.
        raise
    if detection.slowness_s_km is None and not reader.array.why_no_direction:
        raise UnusableEventError("the wave at the time of its P has no direction to check it by")
    onset_ns = detection.time_ns
    heard_ns = seconds_to_ns(coda_s(max(detection.snr / _USUAL_THRESHOLD, 1)))
    is_in_coda = onset_ns - seconds_to_ns(NOISE_BEFORE_S) in survey.heard_ns
    survey.heard_ns.add(onset_ns - arrival.search_ns, onset_ns + heard_ns)
    if (other := onsets.setdefault(onset_ns, arrival.event)) != arrival.event:
        raise UnusableEventError(f"its P is also that of event {other}")
    earlier = (d for d in found if 0 < onset_ns - d.time_ns < (NOISE_BEFORE_S + 10) * SECOND_NS)
    if is_in_coda or any(each.snr >= LEAST_SNR for each in earlier):
        raise UnusableEventError("another signal is in the noise before its P")
    return detection
