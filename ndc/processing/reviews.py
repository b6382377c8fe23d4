"""The analysts' decisions, as the event builder follows them and flags them for new data.

The builder only reads the reviews. If it cannot, it says so and goes on forming events, since an
alert may be waiting. It takes up every review again once it can.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ndc.catalogue.events import REVIEWS_NOTE, EventStore
from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from ndc.processing.station_data import StationData
from ndc.settings import NdcSettings
from seismology.association.claims import LONGEST_SPREAD_NS
from seismology.events import Event, Onset
from seismology.review.reviewed_onsets import NearOnsets
from seismology.review.samples import channel_seconds
from station.errors import InputError, describe_error
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.runtime.problems import Problems
from station.times import MINUTE_NS, iso

_Result = TypeVar("_Result")

# The first wave reaches the antipode within this, and a solution may be that much off.
_REACH_NS = 25 * MINUTE_NS
_MORE_DATA_S = 10
_DETECTIONS = "detections at"


class FollowedReviews:
    """Tells the event builder what it must leave alone, and what it has yet to take up."""

    def __init__(
        self,
        settings: NdcSettings,
        events: EventStore,
        stations: Mapping[str, StationData],
        problems: Problems,
    ) -> None:
        self._path, self._events = settings.review.file, events
        self._stations, self._problems = stations, problems
        self._store: ReviewStore | None = None

    def close(self) -> None:
        """Close the file of reviews."""
        if self._store is not None:
            self._store.close()

    def _read(self, read: Callable[[ReviewStore], _Result], otherwise: _Result) -> _Result:
        try:
            self._store = self._store or ReviewStore(self._path, read_only=True)
            return read(self._store)
        except (InputError, OSError) as error:
            advice = (
                f"{describe_error(error)}. Until then, events are formed as if none was reviewed"
            )
            self._problems.advise("bad reviews", REVIEWS_NOTE, advice)
            if (position := self._events.note(REVIEWS_NOTE)) and position[0]:
                self._events.keep_note(REVIEWS_NOTE, [0, position[1]])
            return otherwise

    def are_missing(self) -> bool:
        """Tell whether the file of reviews was damaged or gone when it was last read."""
        return REVIEWS_NOTE in self._problems.advice

    def take_next(self) -> Revision | None:
        """Return the next revision to take up, with its automatic solution stored again."""
        number, time_ns = self._events.note(REVIEWS_NOTE) or (0, 0)
        if (found := self._read(lambda store: store.from_number(number, 2), None)) is None:
            return None
        if number and [(each.number, each.time_ns) for each in found[:1]] == [(number, time_ns)]:
            found = found[1:]
        elif time_ns:
            found = self._read(lambda store: store.from_number(0, 1), None) or []
            lost = f"{self._path}: lacks the reviews that it had up to {iso(time_ns)[:19]}Z"
            if not found:
                self._problems.advise(
                    "lost reviews", REVIEWS_NOTE, f"{lost}; restore it from a backup"
                )
                return None
            if number:
                self._problems.report("lost reviews", f"{lost}; those events are unreviewed again")
        self._problems.withdraw(REVIEWS_NOTE)
        if found and (latest := self._latest(found[0].event.id)) and latest.is_decided:
            self._events.save(filter(None, [latest.draft.automatic]))
        if found:
            self._events.flag(found[0].event.id, 0, None)
        return next(iter(found), None)

    def finish(self, revision: Revision) -> None:
        """Note that a revision has been taken up."""
        self._events.keep_note(REVIEWS_NOTE, [revision.number, revision.time_ns])

    def _latest(self, event_id: str) -> Revision | None:
        return self._read(lambda store: store.latest(event_id), None)

    def is_decided(self, event_id: str) -> bool:
        """Tell whether an analyst has accepted, rejected or merged an event."""
        return bool((latest := self._latest(event_id)) and latest.is_decided)

    def has(self, event_id: str) -> bool:
        """Tell whether an id is in use among the reviews."""
        return self._read(lambda store: store.has(event_id), False)

    def decided(self, start_ns: int, end_ns: int) -> list[Revision]:
        """Return the accepted and rejected events that may have onsets in a span.

        One that was merged is left out, since the event that it went into has its onsets.
        """
        near = self._read(lambda s: s.touching(start_ns - _REACH_NS, end_ns + _REACH_NS), None)
        return [
            each
            for each in near or ()
            # Rejecting another agency's event says nothing of ours.
            if each.status is ReviewStatus.REVIEWED
            or (each.status is ReviewStatus.REJECTED and each.draft.claimed)
        ]

    def to_tell(self, event_id: str) -> tuple[Event, list[Onset]] | None:
        """Return an event as it is decided now, and the onsets whose alerts are to hear of it."""
        if (latest := self._latest(event_id)) is None:
            return None
        near = {each.event.id: each for each in self.decided(*latest.span_ns)}
        if near.pop(event_id, None) is None:
            return None
        accepted = (each.event for each in near.values() if each.status is ReviewStatus.REVIEWED)
        elsewhere = NearOnsets(arrival.onset for each in accepted for arrival in each.arrivals)
        own = [
            each.onset for each in latest.event.arrivals if latest.status is ReviewStatus.REVIEWED
        ]
        return latest.event, own + [each for each in latest.draft.claimed if each not in elsewhere]

    def note_arrived(self, arrived: Mapping[str, RangeSet]) -> None:
        """Flag the reviewed events whose first arrivals are in data that has just come."""
        times_ns = RangeSet(span for spans in arrived.values() for span in spans)
        near = {e.number: e for span in times_ns for e in self.decided(*span)}
        self.flag(
            [
                revision
                for revision in near.values()
                if any(
                    each.source in arrived
                    and arrived[each.source].overlaps(each.start_ns, each.end_ns)
                    for each in revision.held
                )
            ],
            {},
            (0, 0),
        )

    def flag(
        self,
        revisions: Sequence[Revision],
        new_onsets: Mapping[str, Sequence[Onset]],
        span_ns: tuple[int, int],
    ) -> None:
        """Flag the reviewed events that have new detections, or more waveforms than they had.

        `new_onsets` are those of a span. If that holds a whole event, they replace its flag, since
        a detection may have found another event to belong to.
        """
        flagged = self._events.new_data() if revisions else {}
        for revision in revisions:
            name, time_ns = revision.event.id, revision.event.origin.time_ns
            number, before = flagged.get(name, (0, ""))
            is_whole = span_ns[0] <= time_ns <= span_ns[1] - LONGEST_SPREAD_NS
            if number == revision.number and not is_whole:
                continue
            what = None
            if stations := sorted({each.station.name for each in new_onsets.get(name, ())}):
                what = f"{_DETECTIONS} {some_names(stations)}"
            elif number == revision.number and not before.startswith(_DETECTIONS):
                continue
            elif stations := self._with_more_data(revision):
                what = f"waveforms from {some_names(stations)}"
            if what != (before or None) or (what and number != revision.number):
                self._events.flag(name, revision.number, what)

    def _with_more_data(self, revision: Revision) -> list[str]:
        sources = []
        for each in (each for each in revision.held if each.source in self._stations):
            span = each.start_ns, each.end_ns
            held_s = channel_seconds(self._stations[each.source].blocks(*span), span)
            sources += [each.source] * (held_s > each.channel_s + _MORE_DATA_S)
        return sources
