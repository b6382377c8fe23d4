"""Carrying out analysts' requests on events.

Each analyst has a draft of their own, and every step of it is on disk before it is answered. So a
closed tab or a restart loses nothing. A request names the state that its sender was looking at, and
is refused if that is no longer so. A decision is refused if another came first, but its draft
stays.
"""

import hashlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.reviews import OvertakenError, ReviewStatus, ReviewStore, Revision
from ndc.errors import Refusal
from ndc.review import requests as asked
from ndc.review.decisions import decide
from ndc.review.edits import DraftEditor, what_was_done
from ndc.review.history import (
    overruling,
    own_decision,
    restored,
    split_off_since,
    take_back,
    work_before,
)
from ndc.review.setup import ReviewSetup
from ndc.review.templates import make_templates, template_users
from ndc.review.waveforms import ReviewWaveforms
from seismology.beams.recipe import Band
from seismology.events import Event, OnsetKey, new_id
from seismology.review.draft import Draft
from seismology.waveforms.passband import usual_band
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import MINUTE_NS, SECOND_NS, iso

SEEN_BEFORE_NS, SEEN_AFTER_NS = 30 * MINUTE_NS, 60 * MINUTE_NS

_PRESENT_FOR_NS = 20 * SECOND_NS


class NoSuchEventError(LookupError):
    """Neither the automatic system nor an analyst has an event of this id."""


@dataclass(frozen=True)
class EventState:
    """An event as one analyst has it."""

    draft: Draft
    history: list[Revision]
    is_changed: bool
    can_undo: bool
    can_redo: bool
    automatic_onsets: tuple[OnsetKey, ...] | None
    """What the automatic event rests on now, unless there is none or it has been decided on."""

    @property
    def latest(self) -> Revision | None:
        """The revision in force, if an analyst has saved one."""
        return self.history[-1] if self.history else None

    @property
    def has_automatic_changed(self) -> bool:
        """Whether the automatic system has changed or withdrawn the event since the work began."""
        is_open = self.draft.automatic and not (self.latest and self.latest.is_decided)
        return bool(is_open and self.automatic_onsets != _onsets_of(self.draft.automatic))

    @cached_property
    def version(self) -> str:
        """What differs whenever the state does."""
        number = self.latest and self.latest.number
        text = repr((self.draft, number, self.can_redo, self.automatic_onsets))
        return hashlib.sha256(text.encode()).hexdigest()[:20]


class ReviewService:
    """Applies requests, one at a time."""

    def __init__(self, setup: ReviewSetup, wall_clock: Callable[[], int] = time.time_ns) -> None:
        self.setup, self.waveforms = setup, ReviewWaveforms(setup)
        self._wall_clock, self._lock = wall_clock, threading.Lock()
        self._looking_ns: dict[tuple[str, str], int] = {}

    @cached_property
    def store(self) -> ReviewStore:
        """The file of reviews, which is not made until an analyst comes."""
        return self.setup.open_reviews()

    def note_looking(self, event_id: str, author: str) -> None:
        """Note that an analyst has an event open."""
        now_ns = time.monotonic_ns()
        recent = {k: t for k, t in self._looking_ns.items() if now_ns - t < _PRESENT_FOR_NS}
        self._looking_ns = recent | {(event_id, author): now_ns}

    def colleagues(self, author: str) -> dict[str, dict[str, str]]:
        """Tell what other analysts are doing, by the event's id and then by their names."""
        found: dict[str, dict[str, str]] = {}
        for name, other, time_ns in self.store.drafts():
            found.setdefault(name, {})[other] = f"has unsaved changes from {iso(time_ns)[:16]}Z"
        for (name, other), time_ns in self._looking_ns.items():
            if time.monotonic_ns() - time_ns < _PRESENT_FOR_NS:
                has_changes = other in found.setdefault(name, {})
                found[name][other] = "has it open now" + ", with unsaved changes" * has_changes
        return {name: {a: t for a, t in own.items() if a != author} for name, own in found.items()}

    def saved(self, event_id: str) -> Draft:
        """Return an event as it is saved, by an analyst or else by the automatic system."""
        latest = self.store.latest(event_id)
        if latest and latest.status is not ReviewStatus.UNDONE:
            return replace(latest.draft, base=latest.number, seen=None)
        with self.setup.bulletin() as bulletin:
            if (event := bulletin.automatic.event(event_id)) is None:
                raise NoSuchEventError(event_id)
        return replace(Draft.of_automatic(event), base=latest.number if latest else 0)

    def state(self, event_id: str, author: str) -> EventState:
        """Return an event with an analyst's unsaved changes. Raises NoSuchEventError."""
        (own, can_redo), history = self.store.steps(event_id, author), self.store.history(event_id)
        can_undo = bool(own or own_decision(history, author))
        draft = own or self.saved(event_id)
        automatic = None if history and history[-1].is_decided else draft.automatic
        if own and automatic:  # A draft has the automatic event as it was when the work began.
            with self.setup.bulletin() as bulletin:
                automatic = bulletin.automatic.event(event_id)
        return EventState(draft, history, bool(own), can_undo, can_redo, _onsets_of(automatic))

    def begin(self, time_ns: int, author: str) -> str:
        """Begin an event from nothing but a time, and return its id."""
        with self._lock, self.setup.bulletin() as bulletin:
            name = new_id(time_ns, bulletin.is_in_use)
            depth_km = self.setup.events.usual_depth_km
            draft = Draft.of_time(name, time_ns, self.setup.times().name, depth_km)
            self.store.add_step(author, self._wall_clock(), self._with_seen(draft))
        return name

    def _with_seen(self, draft: Draft) -> Draft:
        if draft.seen is not None:
            return draft
        time_ns = draft.event.origin.time_ns
        found = self.setup.detections(time_ns - SEEN_BEFORE_NS, time_ns + SEEN_AFTER_NS, None)
        return replace(draft, seen=(*(each.key for each in found), *(o.key for o in draft.claimed)))

    def act(self, event_id: str, author: str, request: asked.EventRequest) -> str:
        """Carry out a request, and return what there is to say of it. Raises a Refusal."""
        with self._lock, self.setup.bulletin() as bulletin:
            state = self.state(event_id, author)
            if state.version != request.version:
                raise Refusal("the event had changed, so that was not done; look at it again", 409)
            try:
                return self._act(state, author, request, bulletin)
            except InputError as error:
                raise Refusal(str(error), 422) from None
            except NoSuchEventError as error:
                raise Refusal(f"there is no longer an event {error}", 422) from None
            except OvertakenError as error:
                other = self.store.history(str(error))[-1].author
                what = "this event" if str(error) == event_id else f"the event {error}"
                raise Refusal(f"not saved: {other} has saved {what} meanwhile", 409) from None

    def _act(
        self, state: EventState, author: str, request: asked.EventRequest, bulletin: StoredBulletin
    ) -> str:
        draft, action, now_ns = state.draft, request.action, self._wall_clock()
        editor = DraftEditor(self.setup, self.waveforms, author, now_ns, self._to_merge)
        add_step = partial(self.store.add_step, author, now_ns)
        match action:
            case asked.Decide():
                return self._decide(draft, action.do == "accept", editor, bulletin)
            case asked.MakeTemplate():
                return self._make_template(state, action)
            case asked.RestoreRevision():
                automatic = bulletin.automatic.event(draft.id) or draft.automatic
                add_step(self._with_seen(restored(draft, action.number, automatic, self.store)))
                if parts := split_off_since(draft.id, action.number, self.store):
                    return f"What was split off stays: merge or reject {some_names(parts)}."
            case asked.MoveInHistory(do="overrule"):
                add_step(overruling(draft, self.store))
            case asked.MoveInHistory(do="discard"):
                self.store.undo_all(draft.id, author)
            case asked.MoveInHistory(do="undo") if not state.is_changed:
                return self._take_back(state, author, now_ns)
            case asked.MoveInHistory():
                self.store.move_step(draft.id, author, is_back=action.do == "undo")
            case asked.MergeEvent() if self.store.steps(action.other, author).draft:
                raise InputError(f"first accept or discard your changes to {action.other}")
            case _:
                if (edited := editor.apply(draft, action)) != draft:
                    add_step(self._with_seen(edited))
                return what_was_done(draft, edited, action)
        return ""

    def _decide(
        self, draft: Draft, is_accepted: bool, editor: DraftEditor, bulletin: StoredBulletin
    ) -> str:
        final = editor.with_late_readings(draft) if is_accepted else draft
        claiming = self._with_seen(self._with_moved(final))
        saved = decide(claiming, is_accepted, editor, bulletin)
        self.store.save(saved)
        told = [f"{'Accepted' if is_accepted else 'Rejected'} {draft.id}."]
        if final is not draft and (sizes := final.event.magnitudes):
            told.append(f"With the data that has come, it has {', '.join(map(str, sizes))}.")
        if parts := [each.event.id for each in saved if each.status is ReviewStatus.WAITING]:
            told.append(f"Waiting in the queue as other events: {', '.join(parts)}.")
        if doubles := [e.event.id for e in saved if e.merged_into and not e.note]:
            told.append(f"Merged into it: {', '.join(doubles)}.")
        if not is_accepted and (users := template_users(self.setup, draft.id)):
            told.append(f"Its template stays in use for {some_names(users)} until you remove it.")
        return " ".join(told)

    def _to_merge(self, event_id: str) -> Draft:
        if (latest := self.store.latest(event_id)) and latest.status is ReviewStatus.MERGED:
            raise InputError(f"{latest.author} has merged {event_id} into {latest.merged_into}")
        return self.saved(event_id)

    def _with_moved(self, draft: Draft) -> Draft:
        """Claim the detections that reprocessing has put in place of a decided event's own."""
        if not ((last := self.store.latest(draft.id)) and last.is_decided):
            return draft
        span_ns = last.span_ns[0] - MINUTE_NS, last.span_ns[1] + MINUTE_NS
        moved = last.as_decided.moved(self.setup.detections(*span_ns, None), span_ns)
        return replace(draft, claimed=(*draft.claimed, *moved))

    def _take_back(self, state: EventState, author: str, now_ns: int) -> str:
        if not (last := own_decision(state.history, author)):
            raise InputError("there is nothing of yours to undo here")
        revisions = take_back(last, self.store, author, now_ns)
        self.store.save(revisions, work_before(last, self.store))
        return "Took back your decision. Your changes are here, unsaved."

    def _make_template(self, state: EventState, action: asked.MakeTemplate) -> str:
        if state.is_changed or not state.latest or state.latest.status is not ReviewStatus.REVIEWED:
            raise InputError("a template is made of an accepted event; accept this one first")
        event, (low_hz, high_hz) = state.latest.event, action.band
        if not (low_hz and high_hz):
            usual = usual_band(min(each.distance_deg for each in event.defining))
            low_hz, high_hz = usual.low_hz or 0, usual.high_hz or 0
        return make_templates(self.setup, self.waveforms, event, Band(low_hz, high_hz))


def _onsets_of(event: Event | None) -> tuple[OnsetKey, ...] | None:
    return tuple(sorted(each.onset.key for each in event.defining)) if event else None
