"""Going back in an event's history: undoing, restoring, and going on past a colleague."""

import secrets
from collections.abc import Sequence
from dataclasses import replace

from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from seismology.events import Event
from seismology.review.draft import Draft
from station.errors import InputError

UNDOING, UNMERGING = "took back the decision before it", "took back the merge"


def standing(history: Sequence[Revision]) -> list[Revision]:
    """Return those of an event's revisions that have not been taken back, the oldest first."""
    kept: list[Revision] = []
    for each in history:
        kept = kept[:-1] if each.note == UNDOING else [*kept, each]
    return kept


def own_decision(history: Sequence[Revision], author: str) -> Revision | None:
    """Return the decision that holds for an event, if it is an analyst's own to take back."""
    for last in standing(history)[-1:]:
        is_decision = last.status in (ReviewStatus.REVIEWED, ReviewStatus.REJECTED)
        if is_decision and last.author == author and last.note != UNMERGING:
            return last
    return None


def take_back(last: Revision, store: ReviewStore, author: str, now_ns: int) -> list[Revision]:
    """Return the revisions that put each event of a decision back as it was before."""
    revisions, decision = [], secrets.token_hex(16)
    for each in store.of_decision(last.decision):
        history = store.history(each.event.id)
        if standing(history)[-1:] != [each]:
            raise InputError(
                f"{history[-1].author} has since decided on {each.event.id}, which was part of "
                "this decision; that must be undone first"
            )
        revisions.append(replace(as_before(history, author, now_ns, UNDOING), decision=decision))
    return revisions


def as_before(history: Sequence[Revision], author: str, now_ns: int, note: str) -> Revision:
    """Return a revision that puts an event as it was before the one that holds."""
    *earlier, last = standing(history)
    before = earlier[-1] if earlier else replace(last, status=ReviewStatus.UNDONE, merged_into="")
    event = replace(before.event, revision=history[-1].event.revision + 1)
    draft = replace(before.draft, base=history[-1].number)
    return replace(before, author=author, time_ns=now_ns, event=event, draft=draft, note=note)


def _touched_since(event_id: str, number: int, store: ReviewStore) -> list[Revision]:
    """Return the other events of an event's decisions after a revision, as they are now."""
    later = (each.decision for each in store.history(event_id) if each.number > number)
    own = (each for decision in later for each in store.of_decision(decision))
    names = {each.event.id for each in own} - {event_id}
    return list(filter(None, map(store.latest, sorted(names))))


def work_before(last: Revision, store: ReviewStore) -> Draft:
    """Return the work that a decision ended, with its merges and splits to be saved anew."""
    others = [each for each in store.of_decision(last.decision) if each.number != last.number]
    unmerged = tuple(each.event.id for each in others if each.note == UNMERGING)
    others = [each for each in others if each.note != UNMERGING]
    merged = [each.event.id for each in others if each.status is ReviewStatus.MERGED]
    split_off = (each.draft.picks for each in others if each.status is ReviewStatus.WAITING)
    return replace(
        last.draft,
        merged=tuple((name, 0) for name in merged),
        unmerged=unmerged,
        split_off=tuple(split_off),
    )


def restored(draft: Draft, number: int, automatic: Event | None, store: ReviewStore) -> Draft:
    """Return a draft that goes on from a revision, or with number 0 from the automatic event."""
    history = store.history(draft.id)
    earlier = {each.number: each.draft for each in history}
    if automatic:
        earlier[0] = Draft.of_automatic(automatic)
    if (chosen := earlier.get(number)) is None:
        raise InputError("this event has no such revision")
    # What was merged since then, saved or not, is no part of it.
    unmerged = [e for e in _touched_since(draft.id, number, store) if e.merged_into == draft.id]
    theirs = {onset.key for each in unmerged for onset in each.draft.claimed}
    kept = history[-1].draft.claimed if history and history[-1].is_decided else ()
    claimed = dict.fromkeys([*(each for each in kept if each.key not in theirs), *chosen.claimed])
    return replace(
        chosen.with_comments_of(draft),
        base=draft.base,
        claimed=tuple(claimed),
        unmerged=tuple(each.event.id for each in unmerged),
        seen=None,
    )


def split_off_since(event_id: str, number: int, store: ReviewStore) -> list[str]:
    """Return the ids of the events that were split off one after a revision, and still stand."""
    return [
        each.event.id
        for each in _touched_since(event_id, number, store)
        if each.status in (ReviewStatus.WAITING, ReviewStatus.REVIEWED)
        and store.history(each.event.id)[0].note.endswith(event_id)
    ]


def overruling(draft: Draft, store: ReviewStore) -> Draft:
    """Return a draft that follows the revisions made meanwhile, and keeps their comments."""
    merged = []
    for name in (draft.id, *dict(draft.merged)):
        latest = store.latest(name)
        merged.append((name, latest.number if latest else 0))
        if latest:
            claimed = tuple(dict.fromkeys([*draft.claimed, *latest.draft.claimed]))
            draft = replace(draft.with_comments_of(latest.draft), claimed=claimed)
    return replace(draft, base=merged[0][1], merged=tuple(merged[1:]))
