"""Setting up a review of plain files, whose work is kept in a folder of its own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ndc.catalogue.bulletin import files_in
from ndc.catalogue.events import REVIEWS_NOTE, EventStore
from ndc.catalogue.reviews import ReviewStore
from ndc.review.setup import RecordedFiles, ReviewSetup
from ndc.settings.review import ReviewSettings
from seismology.association.revision import revised
from seismology.event_search import EventSearch
from seismology.events import Onset
from seismology.location import Solution
from seismology.settings import EventSettings
from station.ranges import RangeSet


def files_setup(
    folder: Path, files: RecordedFiles, settings: EventSettings, onsets: Sequence[Onset]
) -> ReviewSetup:
    """Return the set-up for reviewing some files, in which the detector has found `onsets`."""
    events_file, reviews_file = files_in(folder)
    return ReviewSetup(
        "NDC",
        settings.model_copy(update={"file": events_file}),
        ReviewSettings(file=reviews_file),
        [files],
        lambda start_ns, end_ns, _: [each for each in onsets if start_ns <= each.time_ns < end_ns],
        lambda _: folder / "templates",
        onsets,
    )


def note_reviews(setup: ReviewSetup) -> None:
    """Note beside the events that there are reviews, so that their loss will be noticed."""
    with ReviewStore(setup.review.file, read_only=True) as reviews:
        for first in reviews.from_number(0, 1):
            with EventStore(setup.events.file) as store:
                store.keep_note(REVIEWS_NOTE, [first.number, first.time_ns])


def store_automatic(setup: ReviewSetup, search: EventSearch, held_ns: RangeSet) -> None:
    """Put a search's events in place of the unreviewed ones from the times that its files hold.

    So the folder may be used again, with the same files or others. An event that shares an onset
    with a decided one is that event, and is left as the analyst has it.
    """
    with setup.open_reviews() as reviews, EventStore(setup.events.file) as store:
        decided = [r for span in held_ns for r in reviews.touching(*span) if r.is_decided]
        taken = [each.as_decided.taken for each in decided]
        decided_ids = {each.event.id for each in decided}
        old = {
            e.id: e for span in held_ns for e in store.touching(*span) if e.id not in decided_ids
        }
        new = [
            event
            for event in search.events
            if not any(
                2 * sum(a.onset in own for a in event.defining) >= len(event.defining)
                for own in taken
            )
        ]
        solutions = [Solution(each.origin, each.arrivals) for each in new]
        named = revised(
            solutions, list(old.values()), lambda n: reviews.has(n) or bool(store.event(n)), True
        )
        events = [replace(each, id=other.id) for each, other in zip(new, named, strict=True)]
        store.save([*events, *filter(None, (each.draft.automatic for each in decided))], old)
