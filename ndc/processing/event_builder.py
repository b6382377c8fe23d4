"""Keeping the events and the alerts in step with the catalogue.

New detections make the builder form the events around them anew, from all that it has just then. It
never waits for a station. Its progress is noted last, so a crash only repeats some work. An event
that an analyst has decided on stays as it was then.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ndc.alerts import Outbox
from ndc.alerts.policy import AlertPolicy
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.catalogue.retention import CatalogueRetention
from ndc.metadata import Metadata, follow_metadata
from ndc.processing.corrections import FollowedCorrections
from ndc.processing.magnitudes import MagnitudeTask
from ndc.processing.reviews import FollowedReviews
from ndc.processing.station_data import StationData
from ndc.settings import NdcSettings
from seismology.association import Associator, revised
from seismology.association.claims import LONGEST_SPREAD_NS
from seismology.association.coda import FOLLOWS_WITHIN_NS
from seismology.detection.model import UNKNOWN_PHASE
from seismology.events import SAME_ONSET_NS, Event, Onset
from seismology.reporting_station import ReportingStation
from seismology.review.reviewed_onsets import without_reviewed
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.runtime.problems import Problems
from station.times import HOUR_NS

PAIRS_NOTE = "new pairs"
REPROCESSED_NOTE = "reprocessed"

_DETECTIONS_AT_ONCE = 100
_RESUMED_EVENTS = 100


class EventBuilder:
    """The task that associates all stations' detections into events, magnitudes and alerts."""

    def __init__(
        self, settings: NdcSettings, disk: Disk, wall_clock: Callable[[], int], problems: Problems
    ) -> None:
        stations = [each for each in settings.stations if each.inventory is not None]
        self._settings = settings.events
        self._associator = Associator(settings.events, len(stations))
        self._metadata = {each.name: follow_metadata(settings, each) for each in stations}
        self._stations = {
            each.name: StationData(settings, each, self._metadata[each.name].value, disk, problems)
            for each in stations
        }
        model = self._associator.times.name
        self._corrections = FollowedCorrections(settings.events.corrections, model, problems)
        self._catalogue = Catalogue(settings.catalogue, read_only=True)
        self._store = EventStore(settings.events.file)
        self._retention = CatalogueRetention(settings, wall_clock)
        self._magnitudes = MagnitudeTask(self._source_of, settings.events.ml_coefficients)
        self._three_component = {each.name for each in stations if each.watch}
        self._reviews = FollowedReviews(settings, self._store, self._stations, problems)
        self._alert_policy = AlertPolicy(
            Outbox(settings.alerts, wall_clock),
            settings.name,
            self._associator.times,
            settings.events.ml_coefficients,
            {each.name: each.gather_p_snr for each in stations if each.gather_p_snr},
            self._is_from_large_array,
            self._reviews.are_missing,
        )
        self._to_resume = [event.id for event in self._store.events(newest=_RESUMED_EVENTS)]
        self._formed_count = 0

    def close(self) -> None:
        """Close the catalogue, the event store, the reviews and the outbox."""
        for each in (self._catalogue, self._store, self._reviews, self._alert_policy.outbox):
            each.close()

    def progress(self) -> dict[str, Any]:
        """Return the counts of events formed and of amplitude readings that wait for data."""
        return {"events_formed": self._formed_count, "readings_awaited": self._magnitudes.waiting}

    def advance(self, now_ns: int, flush: bool) -> bool:
        """Take in new detections and pairs, measure one event, and tell whether there was work."""
        self._follow_metadata(lambda file: file.follow(now_ns))
        self._corrections.follow(now_ns)
        self._retention.step(now_ns)
        arrived = {
            name: spans for name, data in self._stations.items() if (spans := data.new_spans())
        }
        self._magnitudes.note_arrived(arrived)
        self._reviews.note_arrived(arrived)
        is_busy = self._follow_reviews(now_ns) or bool(arrived)
        # Live detections go before reprocessed ones, since an alert may be waiting for them.
        is_busy |= self._follow_catalogue(now_ns) or self._follow_reprocessing(now_ns)
        if spans := self._store.note(PAIRS_NOTE):
            self.review(spans[-1][0], spans[-1][1], now_ns)
            self._store.keep_note(PAIRS_NOTE, spans[:-1])
        due = self._magnitudes.due(now_ns, flush)[-1:] or self._to_resume[-1:]
        for event_id in due:
            self._to_resume = [each for each in self._to_resume if each != event_id]
            self._measure(event_id, now_ns, flush)
        return is_busy or bool(spans or due)

    def _follow_metadata(self, is_new: Callable[[FollowedFile[Metadata]], bool]) -> None:
        for name, file in self._metadata.items():
            if is_new(file):
                self._stations[name].use(file.value)

    def _follow_reviews(self, now_ns: int) -> bool:
        """Take up the next revision that an analyst has saved, and tell whether there was one."""
        if (revision := self._reviews.take_next()) is None:
            return False
        self.review(*revision.span_ns, now_ns)
        if told := self._reviews.to_tell(revision.event.id):
            self._alert_policy.correct(*told)
        self._reviews.finish(revision)
        return True

    def _follow_catalogue(self, now_ns: int) -> bool:
        position = self._store.note("catalogue") or [0]
        if (added := self._catalogue.added_after(position, _DETECTIONS_AT_ONCE)) is None:
            self._store.keep_note("catalogue", None)
            return True
        entries, reached = added
        times_ns = [entry.detection.time_ns for entry in entries]
        spans = RangeSet((each, each + LONGEST_SPREAD_NS) for each in times_ns)
        # The newest first, since that is where an alert may be waiting.
        for start_ns, end_ns in reversed(list(spans)):
            self.review(start_ns, end_ns - LONGEST_SPREAD_NS, now_ns)
        if reached != position:
            self._store.keep_note("catalogue", reached)
        return bool(entries)

    def _follow_reprocessing(self, now_ns: int) -> bool:
        """Form the events of the next reprocessed span anew, and tell whether there was one."""
        span = self._catalogue.reprocessed_after(self._store.note(REPROCESSED_NOTE) or [0])
        if span is not None:
            self._follow_metadata(FollowedFile.look)  # The search may have been quicker than we.
            self.review(span[1], span[2], now_ns, is_reprocessed=True)
            self._store.keep_note(REPROCESSED_NOTE, span)
        return span is not None

    def _measure(self, event_id: str, now_ns: int, is_finishing: bool) -> None:
        if (event := self._store.event(event_id)) is None or self._reviews.is_decided(event_id):
            self._magnitudes.forget(event_id)
            return
        measured = self._magnitudes.measure(event, now_ns, is_finishing)
        # An event from a release that gave no reasons stays as it is, unless more has changed.
        if event not in (measured, replace(measured, missing_magnitudes=())):
            self._store.save([measured := _as_revision_of(event, measured)])
        self._alert_policy.review([measured])

    def review(self, start_ns: int, end_ns: int, now_ns: int, is_reprocessed: bool = False) -> None:
        """Form anew the events that a change in this span can affect.

        Events keep their onsets if the catalogue has lost them, unless the span has been
        reprocessed. Then their magnitudes are measured anew too.
        """
        first_ns, stop_ns = start_ns - LONGEST_SPREAD_NS, end_ns + LONGEST_SPREAD_NS
        stored = self._store.touching(first_ns, stop_ns)
        old = [event for event in stored if not self._reviews.is_decided(event.id)]
        held = [each.onset for event in stored for each in event.arrivals]
        onsets = self._onsets(first_ns, stop_ns)
        fresh = _OnsetIndex(onsets)
        pairs = self._store.pairs(first_ns - HOUR_NS, stop_ns)
        held_keys = {onset.key for onset in held}
        pairs = [(p, s) for p, s in pairs if p.time_ns >= first_ns or p.key in held_keys]
        if corrections := self._corrections.value:
            pairs = [(corrections.applied(p), corrections.applied(s)) for p, s in pairs]
        detected = [*onsets, *(each for pair in pairs for each in pair)]
        onsets += [
            onset
            for onset in held
            if not self._is_from_pair(onset)
            and not fresh.has(onset)
            and not (is_reprocessed and start_ns <= onset.time_ns < end_ns)
        ]
        before = self._onsets(first_ns - FOLLOWS_WITHIN_NS, first_ns)
        steered = {each.station.name: each for each in onsets if each.slowness_s_km is not None}
        large = {name for name, onset in steered.items() if self._is_from_large_array(onset)}
        associate = partial(self._associator.associate, large_arrays=large, before=before)
        decided = self._reviews.decided(first_ns, stop_ns)
        left = without_reviewed(
            associate(onsets, pairs),
            onsets,
            [each.as_decided for each in decided],
            lambda free: associate(free, [(p, s) for p, s in pairs if p in free and s in free]),
            self._associator.times,
            detected,
            (first_ns, stop_ns),
        )
        formed = revised(left.solutions, old, self._is_in_use, is_reprocessed)
        events = self._save(formed, old, now_ns, is_reprocessed)
        self._reviews.flag(decided, left.new_onsets, (first_ns, stop_ns))
        used = {each.onset.key for event in events for each in event.arrivals} | left.spent
        loose = [o for o in onsets if o.key not in used]
        self._alert_policy.review(events, sorted(loose, key=lambda onset: onset.time_ns), start_ns)

    def _is_in_use(self, event_id: str) -> bool:
        return bool(self._store.event(event_id)) or self._reviews.has(event_id)

    def _onsets(self, start_ns: int, end_ns: int) -> list[Onset]:
        onsets = []
        for entry in self._catalogue.detections(None, start_ns, end_ns):
            data = self._stations.get(entry.station)
            if source := data and data.source_of(entry):
                onsets.append(source.onset(entry.detection, self._corrections.value))
        return onsets

    def _source_of(self, onset: Onset) -> tuple[StationData, ReportingStation] | None:
        """Return the station whose data an onset is in, and its array or site that made it."""
        entry = self._catalogue.first_at(*onset.key, onset.time_ns + 1)
        if not (data := self._stations.get(entry.station if entry else onset.station.name)):
            return None
        source = data.source_of(entry) if entry else data.reporting_station(onset.time_ns)
        return (data, source) if source else None

    def _is_from_pair(self, onset: Onset) -> bool:
        is_named = onset.phase != UNKNOWN_PHASE and onset.slowness_s_km is None
        return is_named and onset.station.name in self._three_component

    def _is_from_large_array(self, onset: Onset) -> bool:
        source = None if onset.slowness_s_km is None else self._source_of(onset)
        return source is not None and source[1].aperture_km >= self._settings.large_array_km

    def _save(
        self, formed: Sequence[Event], old: Sequence[Event], now_ns: int, anew: bool
    ) -> list[Event]:
        unclaimed, events, changed = {event.id: event for event in old}, [], []
        for event in formed:
            if (earlier := unclaimed.pop(event.id, None)) != event or anew:
                event = self._magnitudes.measure(event, now_ns, anew=anew)
            if earlier != event:
                self._formed_count += earlier is None
                changed.append(event := _as_revision_of(earlier, event))
            events.append(event)
        self._store.save(changed, withdrawn=unclaimed)
        return events


def _as_revision_of(earlier: Event | None, event: Event) -> Event:
    """Give a changed event its revision. A new reason for a missing magnitude is none."""
    if earlier is None:
        return replace(event, revision=1)
    is_same = replace(earlier, missing_magnitudes=event.missing_magnitudes) == event
    return replace(event, revision=earlier.revision + (not is_same))


class _OnsetIndex:
    """Recognises an onset even if it has been picked a little differently."""

    def __init__(self, onsets: Sequence[Onset]) -> None:
        self._spans: dict[str, RangeSet] = {}
        for onset in onsets:
            spans = self._spans.setdefault(onset.station.name, RangeSet())
            spans.add(onset.time_ns - SAME_ONSET_NS, onset.time_ns + SAME_ONSET_NS)

    def has(self, onset: Onset) -> bool:
        return onset.time_ns in self._spans.get(onset.station.name, ())
