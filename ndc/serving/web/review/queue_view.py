"""The queue of events that wait for review, and the order in which an analyst goes through it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from ndc.catalogue.bulletin import BulletinKind, StoredBulletin
from ndc.catalogue.outlines import EVENT_ORDERS, EventFilter, EventOrder
from ndc.review.service import NoSuchEventError, ReviewService
from ndc.serving.web.addresses import Options, choice
from ndc.serving.web.search import EVENT_KEYS, ListOptions, event_filter, listed_events
from seismology.events import SAME_ONSET_NS, Onset
from seismology.review.reviewed_onsets import NearOnsets

_KINDS = BulletinKind.UNREVIEWED, BulletinKind.REVIEWED, BulletinKind.REJECTED
_LOOKED_AHEAD, _MOST_LISTED, _MOST_LOOSE = 2000, 50, 10


def _asked(options: Options) -> tuple[ListOptions, EventFilter, BulletinKind]:
    listing = ListOptions(options, ["kind", *EVENT_KEYS], EVENT_ORDERS)
    kind = BulletinKind(choice(options, "kind", *_KINDS) or BulletinKind.UNREVIEWED)
    return listing, event_filter(listing, options.get("station")), kind


def queue_view(service: ReviewService, author: str, options: Options) -> dict[str, Any]:
    """Return the values for the template of the queue."""
    listing, wanted, kind = _asked({key: options[key] for key in options if key != "new"})
    unfinished = []
    for name, _, _ in [each for each in service.store.drafts() if each[1] == author][:_MOST_LISTED]:
        with suppress(NoSuchEventError):
            unfinished.append(service.state(name, author).draft)
    with service.setup.bulletin() as bulletin:
        found = listed_events(bulletin, listing, wanted, kind, kind is BulletinKind.UNREVIEWED)
        revisions = {each.id: bulletin.reviews.latest(each.id) for each in found}
        flagged = bulletin.flagged()[:_MOST_LISTED]
        loose = list(islice(_in_no_event(service.setup.listed_onsets, bulletin), _MOST_LOOSE))
    return listing.values(found, listing.has_only("kind")) | {
        "new": options.get("new", ""),
        "kind": kind,
        "kinds": _KINDS,
        "revisions": revisions,
        "flagged": flagged,
        "loose": loose,
        "unfinished": unfinished,
        "colleagues": service.colleagues(author),
    }


def _in_no_event(onsets: Sequence[Onset], bulletin: StoredBulletin) -> Iterator[Onset]:
    for onset in sorted(onsets, key=lambda each: -(each.snr or 0)):
        near = bulletin.touching(onset.time_ns - SAME_ONSET_NS, onset.time_ns + SAME_ONSET_NS)
        if onset not in NearOnsets(each.onset for event in near for each in event.arrivals):
            yield onset


def next_in_queue(service: ReviewService, author: str, options: Options) -> str | None:
    """Return the event that follows the one named `id`, and that no colleague is working on."""
    listing, wanted, kind = _asked(options)
    order, own = EventOrder(listing.order, listing.is_falling), options["id"]
    with service.setup.bulletin() as bulletin:
        found = bulletin.outlines(
            wanted, order, kind, _LOOKED_AHEAD, kind is BulletinKind.UNREVIEWED
        )
    ids, first = [each.id for each in found], 0
    if own in ids:
        first = ids.index(own) + 1
    elif order.key == "time":
        with suppress(NoSuchEventError):
            time_ns = service.saved(own).event.origin.time_ns
            first = sum((each.time_ns > time_ns) == order.is_falling for each in found)
    busy = service.colleagues(author)
    others = [each for each in ids[first:] + ids[:first] if each != own]
    return next((each for each in others if not busy.get(each)), None)
