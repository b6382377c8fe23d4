"""An event as an analyst has it so far. Every change makes a new draft, so any can be undone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from seismology.events import (
    AmplitudeReading,
    Comment,
    Ellipse,
    Event,
    Onset,
    OnsetKey,
    Origin,
    Review,
)
from seismology.magnitudes import readings_of

ANYWHERE = Ellipse(20_000, 20_000, 0)
"""The ellipse of an origin whose errors are not known."""


@dataclass(frozen=True, slots=True)
class Pick:
    """An onset in a draft, and what the analyst has said about it."""

    id: int
    onset: Onset
    counts: str = "TAS"
    """Which of time, azimuth and slowness are to count, if it has them."""
    is_named: bool = False
    """Whether a person has chosen its phase, which the locator then leaves as it is."""


@dataclass(frozen=True, slots=True)
class HeldData:
    """How much data one source had for an event's first arrivals."""

    source: str
    start_ns: int
    end_ns: int
    channel_s: float


@dataclass(frozen=True, slots=True)
class Draft:
    """An event's picks and settings, with the last solution that they gave."""

    event: Event
    picks: tuple[Pick, ...]
    """In order of time."""
    model: str
    fixed_depth_km: float | None
    is_located: bool
    """Whether `event` follows from the picks and settings as they are, with an arrival for each."""
    has_place: bool = True
    """False while an event that was made from nothing has only a time."""
    readings: tuple[AmplitudeReading, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()
    """The station and kind of each reading that is not to count."""
    caution: str = ""
    event_type: str = ""
    comments: tuple[Comment, ...] = ()
    merged: tuple[tuple[str, int], ...] = ()
    """The id of each event that is to go into this one, and the `base` that it had."""
    unmerged: tuple[str, ...] = ()
    """The ids of the events that were merged into this one, and are to be their own again."""
    split_off: tuple[tuple[Pick, ...], ...] = ()
    """The picks of each event that is to be made beside this one."""
    automatic: Event | None = None
    claimed: tuple[Onset, ...] = ()
    """The onsets of the automatic events that it replaces, even those that it has dropped."""
    base: int = 0
    """The number of the saved revision that it began from, or 0."""
    seen: tuple[OnsetKey, ...] | None = None
    """The detections that there were when the work began. Any other is new data."""

    @classmethod
    def of_automatic(cls, event: Event) -> Self:
        """Begin from an automatic event, as it is."""
        arrivals = sorted(event.arrivals, key=lambda each: each.onset.time_ns)
        picks = (
            Pick(number, replace(each.onset, phase=each.phase), each.defining)
            for number, each in enumerate(arrivals, 1)
        )
        origin = event.origin
        return cls(
            replace(event, arrivals=tuple(arrivals)),
            tuple(picks),
            origin.model,
            origin.depth_km if origin.depth_error_km is None else None,
            is_located=True,
            readings=tuple(readings_of(event)),
            automatic=event,
            claimed=tuple(each.onset for each in arrivals),
        )

    @classmethod
    def of_time(cls, event_id: str, time_ns: int, model: str, depth_km: float) -> Self:
        """Begin from nothing but a time."""
        origin = Origin(time_ns, 0, 0, depth_km, None, 0, ANYWHERE, 0, model)
        return cls(Event(event_id, origin, ()), (), model, depth_km, False, has_place=False)

    @property
    def id(self) -> str:
        """The event's id."""
        return self.event.id

    def with_picks(self, picks: Iterable[Pick]) -> Self:
        """Return the draft with other picks. It needs locating, unless only motions differ."""
        new = tuple(sorted(picks, key=lambda each: (each.onset.time_ns, each.id)))
        is_same = _for_location(new) == _for_location(self.picks)
        return replace(self, picks=new, is_located=self.is_located and is_same)

    def adding(self, picks: Iterable[Pick]) -> Self:
        """Return the draft with more picks, each under a new id."""
        first = max((each.id for each in self.picks), default=0) + 1
        more = (replace(each, id=number) for number, each in enumerate(picks, first))
        return self.with_picks([*self.picks, *more])

    def changing(self, pick: Pick) -> Self:
        """Return the draft with a pick in place of the one that has its id."""
        return self.with_picks(pick if each.id == pick.id else each for each in self.picks)

    def with_comments_of(self, other: "Draft") -> Self:
        """Return the draft with another's comments too."""
        comments = sorted({*self.comments, *other.comments}, key=lambda each: each.time_ns)
        return replace(self, comments=tuple(comments))

    @property
    def with_arrivals_as_picked(self) -> Event:
        """The last solution, with any first motions that have been set since it was found."""
        if not self.is_located:
            return self.event
        arrivals = tuple(
            replace(arrival, onset=replace(pick.onset, phase=arrival.phase))
            for arrival, pick in zip(self.event.arrivals, self.picks, strict=True)
        )
        return replace(self.event, arrivals=arrivals)

    def decided(self, is_accepted: bool, author: str, time_ns: int, revision: int) -> Event:
        """Return the event that a decision publishes: the last solution, with the review."""
        automatic = self.automatic.origin if self.automatic else None
        review = Review(is_accepted, author, time_ns, self.event_type, self.comments, automatic)
        return replace(self.with_arrivals_as_picked, revision=revision, review=review)


def _for_location(picks: Iterable[Pick]) -> list[Pick]:
    return [replace(each, onset=replace(each.onset, first_motion="")) for each in picks]
