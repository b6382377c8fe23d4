"""Putting another agency's events into the queue for review."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from ndc.review.setup import ReviewSetup
from seismology.bulletins.onsets import PickSorter
from seismology.bulletins.reported import ReportedEvent
from seismology.events import Place, new_id
from seismology.location.stations import Stations
from seismology.reporting_station import ReportingStation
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


def load_bulletin(
    setup: ReviewSetup,
    events: Sequence[ReportedEvent],
    stations: Stations | None,
    source: str,
    author: str,
    now_ns: int,
) -> LoadOutcome:
    """Save some events as waiting for review, all at once. One that is there already stays.

    Without `stations`, the picks' stations are looked for among those that have waveforms here.
    """
    outcome, revisions = LoadOutcome(), dict[str, Revision]()
    sorter = PickSorter(stations or Stations.at([]))
    with ReviewStore(setup.review.file) as store, setup.bulletin() as bulletin:

        def is_taken(name: str) -> bool:
            return name in revisions or store.has(name) or bool(bulletin.automatic.event(name))

        for event in events:
            content = repr((event.id, event.origin, [(p.station, p.time_ns) for p in event.picks]))
            if store.of_decision(decision := hashlib.sha256(content.encode()).hexdigest()[:32]):
                outcome.already_loaded.append(event.id)
                continue
            if stations is None and (
                at_ns := next((p.time_ns for p in event.picks if p.time_ns), 0)
            ):
                sorter.stations = Stations.at(_places(setup, at_ns))
            draft = draft_of(
                event, sorter, lambda time_ns: new_id(time_ns, is_taken), setup.times()
            )
            if draft is None:
                outcome.unusable.append(event.id)
                continue
            note = f"loaded from {source}, where it is {event.id[-60:]}"
            revisions[draft.id] = Revision(
                ReviewStatus.WAITING, author, now_ns, draft.event, draft, note, decision=decision
            )
            outcome.loaded[event.id] = draft.id
        store.save(list(revisions.values()))
    sorter.tell()
    return outcome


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
