"""The automatic events and the reviews, read as one bulletin."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Self

from ndc.catalogue.events import REVIEWS_NOTE, EventStore
from ndc.catalogue.outlines import EventFilter, EventOrder, Outline
from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from seismology.events import Event
from station.errors import InputError
from station.times import iso

_FIRST_READ, _GROWTH = 256, 8


class BulletinKind(StrEnum):
    """Which events a bulletin has."""

    BOTH = "both"
    """The accepted events, and the automatic ones that nobody has decided on."""
    AUTOMATIC = "automatic"
    """What the automatic system formed, whatever became of it."""
    REVIEWED = "reviewed"
    UNREVIEWED = "unreviewed"
    REJECTED = "rejected"


_FROM_REVIEWS = {
    BulletinKind.BOTH: [ReviewStatus.REVIEWED],
    BulletinKind.REVIEWED: [ReviewStatus.REVIEWED],
    BulletinKind.REJECTED: [ReviewStatus.REJECTED],
}
_AUTOMATIC = "automatic"


class LostReviewsError(InputError):
    """The file of reviews is gone or empty, although it once had some."""


def files_in(folder: Path) -> tuple[Path, Path]:
    """Return the files of events and of reviews in the folder of a review of plain files."""
    return folder / "events.sqlite", folder / "reviews.sqlite"


class StoredBulletin(ExitStack):
    """Reads both files, and changes neither. A review goes before the automatic event of its id."""

    def __init__(self, events_file: Path, reviews_file: Path) -> None:
        super().__init__()
        self._events_file, self._reviews_file = events_file, reviews_file

    def __enter__(self) -> Self:
        return self

    @cached_property
    def automatic(self) -> EventStore:
        """The automatic system's file."""
        return self.enter_context(EventStore(self._events_file, read_only=True))

    @cached_property
    def reviews(self) -> ReviewStore:
        """The analysts' file, which the automatic bulletin does without.

        Raises LostReviewsError if it has gone, since every rejected event would be back.
        """
        store = self.enter_context(ReviewStore(self._reviews_file, read_only=True))
        time_ns = store.is_empty() and (self.automatic.note(REVIEWS_NOTE) or (0, 0))[1]
        if time_ns and store.is_empty():  # Asked again, since the first may have come just now.
            raise LostReviewsError(
                f"{self._reviews_file}: lacks the reviews that it had up to "
                f"{iso(time_ns)[:19]}Z; restore it from a backup"
            )
        return store

    def require_reviews(self) -> None:
        """Raise InputError if the reviews are damaged or have been lost."""
        self.reviews.is_empty()

    def event(self, event_id: str, kind: BulletinKind = BulletinKind.BOTH) -> Event | None:
        """Return the event with an id, if the bulletin of a kind has it."""
        latest = None if kind is BulletinKind.AUTOMATIC else self.reviews.latest(event_id)
        if latest is not None and latest.status is not ReviewStatus.UNDONE:
            return latest.event if latest.status in _FROM_REVIEWS.get(kind, ()) else None
        is_listed = kind not in (BulletinKind.REVIEWED, BulletinKind.REJECTED)
        return self.automatic.event(event_id) if is_listed else None

    def outlines(
        self,
        wanted: EventFilter,
        order: EventOrder,
        kind: BulletinKind,
        most: int,
        with_waiting: bool = False,
    ) -> list[Outline]:
        """Return the first events that pass a filter. `with_waiting` adds those in no bulletin."""
        found = []
        if statuses := _FROM_REVIEWS.get(kind, []) + [ReviewStatus.WAITING] * with_waiting:
            found += self.reviews.search(wanted, order, statuses, most)
        if kind not in (BulletinKind.REVIEWED, BulletinKind.REJECTED):
            decided = set() if kind is BulletinKind.AUTOMATIC else self.reviews.ids()
            found += self.automatic.search(wanted, order, [_AUTOMATIC], most, decided)
        is_oldest_first = order == ("time", False)
        found.sort(key=lambda each: (each.time_ns, each.id), reverse=not is_oldest_first)
        known = [each for each in found if each.value is not None]
        known.sort(key=lambda each: each.value, reverse=order.is_falling)
        return [*known, *(each for each in found if each.value is None)][:most]

    def whole(self, outline: Outline) -> Event | None:
        """Return the event of an outline, unless it has gone or changed its status since."""
        if outline.status == _AUTOMATIC:
            return self.automatic.event(outline.id)
        latest = self.reviews.latest(outline.id)
        return latest.event if latest and latest.status == outline.status else None

    def events(
        self, wanted: EventFilter, order: EventOrder, kind: BulletinKind = BulletinKind.BOTH
    ) -> Iterator[Event]:
        """Yield the events that pass a filter, and read no more of them than are taken."""
        given: set[str] = set()
        most = _FIRST_READ
        while True:
            outlines = self.outlines(wanted, order, kind, most)
            unread = [each for each in outlines if each.id not in given]
            yield from filter(None, map(self.whole, unread))
            if len(outlines) < most:
                return
            given.update(each.id for each in unread)
            most *= _GROWTH

    def touching(self, start_ns: int, end_ns: int, with_waiting: bool = False) -> list[Event]:
        """Return the accepted, rejected and unreviewed events that reach into a span."""
        shown = [ReviewStatus.REVIEWED, ReviewStatus.REJECTED]
        shown += [ReviewStatus.WAITING] * with_waiting
        revisions = self.reviews.touching(start_ns, end_ns)
        events = [
            each
            for each in self.automatic.touching(start_ns, end_ns)
            if (last := self.reviews.latest(each.id)) is None or last.status is ReviewStatus.UNDONE
        ]
        events += [each.event for each in revisions if each.status in shown]
        return sorted(events, key=lambda each: each.origin.time_ns)

    def is_in_use(self, event_id: str) -> bool:
        """Tell whether an automatic event, a revision or a draft has an id."""
        return self.reviews.has(event_id) or bool(self.automatic.event(event_id))

    def new_data(self, latest: Revision | None) -> str:
        """Tell what has come for an event since its last revision, if anything has."""
        if latest is None:
            return ""
        number, what = self.automatic.new_data().get(latest.event.id, (0, ""))
        return what if number == latest.number else ""

    def flagged(self) -> list[tuple[Event, str]]:
        """Return the decided events for which new data has come, and what has, the newest first."""
        return [
            (latest.event, what)
            for name, (number, what) in sorted(self.automatic.new_data().items(), reverse=True)
            if (latest := self.reviews.latest(name)) and latest.number == number
        ]

    def counts(self, start_ns: int, end_ns: int) -> dict[str, int]:
        """Count a span's automatic events by what became of them, and its reviewed events."""
        statuses, automatic = self.reviews.statuses(), self.automatic.ids(start_ns, end_ns)
        fates = Counter(statuses.get(each) for each in automatic)
        own = self.reviews.ids(start_ns, end_ns)
        reviewed = [each for each in own if statuses.get(each) == ReviewStatus.REVIEWED]
        not_counted = (self.reviews.latest(each) for each in reviewed if each not in automatic)
        return {
            "automatic": len(automatic),
            "accepted": fates[ReviewStatus.REVIEWED],
            "rejected": fates[ReviewStatus.REJECTED],
            "merged": fates[ReviewStatus.MERGED],
            "unreviewed": fates[None],
            "reviewed": len(reviewed),
            "added_by_analysts": sum(not each.draft.automatic for each in not_counted if each),
        }
