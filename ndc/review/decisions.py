"""The revisions that a decision saves."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.reviews import ReviewStatus, Revision
from ndc.review.edits import DraftEditor
from ndc.review.history import UNMERGING, as_before
from ndc.review.requests import Locate
from seismology.events import Event, new_id
from seismology.review.draft import Draft, Pick
from seismology.review.reviewed_onsets import DecidedEvent, NearOnsets, is_absorbed
from seismology.review.solving import arrivals_of
from station.errors import InputError
from station.times import MINUTE_NS

_BESIDE_NS = 25 * MINUTE_NS


def decide(
    draft: Draft, is_accepted: bool, editor: DraftEditor, bulletin: StoredBulletin
) -> list[Revision]:
    """Return the revisions of an event, of those merged into it, and of those split off it."""
    if is_accepted:
        _require_acceptable(draft, bulletin)
        draft = _with_automatic_doubles(draft, editor, bulletin)
    else:
        _require_rejectable(draft, bulletin)
    now = editor.author, editor.now_ns

    def revision(own: Draft, status: ReviewStatus, merged_into: str = "") -> Revision:
        own = _with_present_automatic(own, bulletin)
        earlier = [each.event for each in bulletin.reviews.history(own.id)]
        count = max((each.revision for each in [*earlier, own.automatic] if each), default=0) + 1
        event = own.decided(status is ReviewStatus.REVIEWED, *now, count)
        kept = replace(own, merged=(), unmerged=(), split_off=())
        return Revision(status, *now, event, kept, merged_into=merged_into)

    first = revision(draft, ReviewStatus.REVIEWED if is_accepted else ReviewStatus.REJECTED)
    start_ns, end_ns = first.span_ns
    near = bulletin.automatic.touching(start_ns - _BESIDE_NS, end_ns + _BESIDE_NS)
    own = draft.id, *dict(draft.merged)
    beside = tuple(a.onset.key for each in near if each.id not in own for a in each.defining)
    revisions = [replace(first, held=tuple(editor.waveforms.held(first.event)), beside=beside)]
    for name, base in draft.merged:
        with suppress(LookupError):  # The automatic system may have withdrawn it meanwhile.
            other = replace(editor.saved(name), base=base)
            revisions.append(revision(other, ReviewStatus.MERGED, draft.id))
    for last in filter(None, map(bulletin.reviews.latest, draft.unmerged)):
        if last.merged_into == draft.id and last.event.id not in own:
            revisions.append(as_before(bulletin.reviews.history(last.event.id), *now, UNMERGING))

    def is_taken(name: str) -> bool:
        return any(name == each.event.id for each in revisions) or bulletin.is_in_use(name)

    for picks in draft.split_off:
        part = _split_off(draft, picks, is_taken, editor)
        note = f"split off {draft.id}"
        revisions.append(Revision(ReviewStatus.WAITING, *now, part.event, part, note))
    decision = secrets.token_hex(16)
    return [replace(each, decision=decision) for each in revisions]


def _with_automatic_doubles(draft: Draft, editor: DraftEditor, bulletin: StoredBulletin) -> Draft:
    """Merge the unreviewed automatic events that a draft takes the place of.

    They would otherwise be withdrawn, as if the automatic system had never formed them.
    """
    decided = DecidedEvent(draft.decided(True, editor.author, editor.now_ns, 0), ())
    span_ns = draft.picks[0].onset.time_ns, draft.picks[-1].onset.time_ns + 1
    for other in bulletin.automatic.touching(*span_ns):
        last = bulletin.reviews.latest(other.id)
        is_own = other.id in (draft.id, *dict(draft.merged))
        if is_own or (last and last.is_decided and other.id not in draft.unmerged):
            continue
        if is_absorbed(other, decided, editor.setup.times()):
            draft = replace(
                draft,
                merged=(*draft.merged, (other.id, last.number if last else 0)),
                claimed=(*draft.claimed, *(each.onset for each in other.arrivals)),
            )
    return draft


def _with_present_automatic(draft: Draft, bulletin: StoredBulletin) -> Draft:
    """Keep the automatic solution as it is now, and claim the onsets that it has gained."""
    if draft.automatic is None or (present := bulletin.automatic.event(draft.id)) is None:
        return draft
    claimed = {each.key: each for each in (*draft.claimed, *(a.onset for a in present.arrivals))}
    return replace(draft, automatic=present, claimed=tuple(claimed.values()))


def _require_acceptable(draft: Draft, bulletin: StoredBulletin) -> None:
    if not draft.is_located:
        raise InputError("the origin does not follow from these picks yet; locate the event first")
    times_ns = [each.onset.time_ns for each in draft.picks]
    for other in bulletin.reviews.touching(min(times_ns), max(times_ns)):
        is_own = other.event.id in (draft.id, *dict(draft.merged))
        if (
            other.status is ReviewStatus.REVIEWED
            and not is_own
            and repeats(draft.event, other.event)
        ):
            raise InputError(
                f"most of these picks are in {other.event.id} too, which {other.decider} has "
                "accepted; merge the two, or reject one"
            )


def _require_rejectable(draft: Draft, bulletin: StoredBulletin) -> None:
    if not (draft.automatic or draft.base):
        raise InputError("this event was never saved, so there is nothing to reject; discard it")
    for name, _ in draft.merged:
        if (last := bulletin.reviews.latest(name)) and last.status is ReviewStatus.REVIEWED:
            raise InputError(
                f"that would take {name} with it, which {last.decider} has accepted; undo the merge"
            )


def repeats(event: Event, other: Event) -> bool:
    """Tell whether most of the onsets that either of two events rests on are the other's too."""
    theirs = NearOnsets(each.onset for each in other.defining)
    shared = sum(each.onset in theirs for each in event.defining)
    return 2 * shared > min(len(event.defining), len(other.defining))


def _split_off(
    parent: Draft, picks: Sequence[Pick], is_taken: Callable[[str], bool], editor: DraftEditor
) -> Draft:
    name, depth_km = new_id(picks[0].onset.time_ns, is_taken), editor.setup.events.usual_depth_km
    # They were set aside for not fitting the event that they have left.
    counting = [replace(each, counts=each.counts or "TAS") for each in picks]
    draft = Draft.of_time(name, picks[0].onset.time_ns, parent.model, depth_km).adding(counting)
    with suppress(InputError):  # It then waits for more picks.
        return editor.locate(draft, Locate(do="locate"))
    arrivals = tuple(arrivals_of(draft, editor.setup.times()))
    return replace(draft, event=replace(draft.event, arrivals=arrivals))
