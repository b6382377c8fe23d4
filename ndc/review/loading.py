"""Putting another agency's events into the queue for review."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from ndc.review.setup import ReviewSetup
from seismology.bulletins.onsets import PickSorter
from seismology.bulletins.reported import ReportedEvent
from seismology.events import Place, new_id
from seismology.location.stations import Stations
from seismology.reporting_station import ReportingStation
from seismology.review.draft import Draft
from seismology.review.from_bulletin import draft_of
from seismology.review.stations import ReviewStations


@dataclass
class LoadOutcome:
    """What loading a bulletin did. Its fields are the keys of `--json`."""

    loaded: dict[str, str] = field(default_factory=dict)
    """The id here of each new event, by its id in the bulletin."""
    already_loaded: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)
    """The events that have neither an epicentre nor a pick at a known station."""
    rejected: list[str] = field(default_factory=list)
    """The events that the bulletin itself says did not exist, and that are left out."""
    without_picks: list[str] = field(default_factory=list)
    """Those of the loaded events that have only an origin."""


def load_bulletin(
    setup: ReviewSetup,
    events: Sequence[ReportedEvent],
    stations: Stations | None,
    source: str,
    author: str,
    now_ns: int,
) -> LoadOutcome:
    """Save some events as waiting for review, all at once. One that is there already stays.

    It is loaded anew only if it still waits, and more of its picks can now be used.
    Without `stations`, the picks' stations are looked for among those that have waveforms here.
    """
    outcome, revisions = LoadOutcome(), dict[str, Revision]()
    sorter = PickSorter(stations or Stations.at([]))
    with setup.open_reviews() as store, setup.bulletin() as bulletin:

        def is_taken(name: str) -> bool:
            return name in revisions or bulletin.is_in_use(name)

        def name(earlier: Revision | None, time_ns: int) -> str:
            return earlier.event.id if earlier else new_id(time_ns, is_taken)

        for event in events:
            if event.event_type == "not existing":
                outcome.rejected.append(event.id)
                continue
            at_ns = next((each.time_ns for each in event.picks if each.time_ns), 0)
            if stations is None and at_ns:
                sorter.stations = Stations.at(_places(setup, at_ns))
            content = repr((event.id, event.origin, [(p.station, p.time_ns) for p in event.picks]))
            decision = hashlib.sha256(content.encode()).hexdigest()[:32]
            earlier = next(reversed(store.of_decision(decision)), None)
            draft = draft_of(event, sorter, partial(name, earlier), setup.times())
            if earlier and not (draft and _improves(draft, earlier, store)):
                outcome.already_loaded.append(event.id)
            elif draft is None:
                outcome.unusable.append(event.id)
            else:
                draft = replace(draft, base=earlier.number if earlier else 0)
                note = f"loaded from {source}, where it is {event.id[-60:]}"
                saved = Revision(ReviewStatus.WAITING, author, now_ns, draft.event, draft, note)
                revisions[draft.id] = replace(saved, decision=decision)
                outcome.loaded[event.id] = draft.id
                outcome.without_picks += [event.id] * (not draft.picks)
        store.save(list(revisions.values()))
    sorter.tell("the file of stations" if stations else "the inventory")
    return outcome


def _improves(draft: Draft, earlier: Revision, store: ReviewStore) -> bool:
    """Tell whether an event has more picks than when it was loaded, and still waits as it was."""
    return len(draft.picks) > len(earlier.draft.picks) and store.latest(draft.id) == earlier


def _places(setup: ReviewSetup, time_ns: int) -> list[Place]:
    listed = [
        ReportingStation.of(each.channel.site, [each]).place
        for provider in setup.providers
        for each in {
            s.channel.site: s for s in provider.metadata()[0] if s.is_active(time_ns)
        }.values()
    ]
    arrays = ReviewStations(setup.providers, time_ns).whole
    return [*listed, *(each.reporting.place for each in arrays)]
