"""What each of an analyst's edits does to a draft. A mistake raises InputError."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ndc.review import requests as asked
from ndc.review.setup import ReviewSetup
from ndc.review.waveforms import ReviewWaveforms
from seismology.detection.model import UNKNOWN_PHASE, Detection
from seismology.earth.phases import is_p, standard_name, usable_data
from seismology.events import SAME_ONSET_NS, Comment, KnownBias, Onset
from seismology.location import NotLocatableError
from seismology.magnitudes import windows
from seismology.review.draft import Draft, Pick
from seismology.review.solving import located, locators_changes, measured, predicted, sized
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import HOUR_NS, MILLISECOND_NS, SECOND_NS

_MOST_PICKS, _MOST_COMMENTS = 2000, 200
_MANUAL_ERROR_S = 0.2
# A detection is named after a predicted phase that is this near, or this share of its travel time.
_NAMED_WITHIN_NS, _NAMED_WITHIN_SHARE = 5 * SECOND_NS, 0.03


@dataclass(frozen=True)
class DraftEditor:
    """Applies one analyst's edits."""

    setup: ReviewSetup
    waveforms: ReviewWaveforms
    author: str
    now_ns: int
    saved: Callable[[str], Draft]
    """Gives another event as it is saved."""

    def apply(self, draft: Draft, edit: asked.DraftEdit) -> Draft:
        """Return the draft after an edit."""
        match edit:
            case asked.AddPick():
                return self._add(draft, edit)
            case asked.ChangePick():
                return draft.changing(self._changed(draft, _picks(draft, [edit.pick])[0], edit))
            case asked.TakeOutPicks():
                return _without(draft, _picks(draft, edit.picks), is_split=edit.do == "split")
            case asked.AttachDetection():
                return self._attach(draft, edit)
            case asked.Locate():
                return self.locate(draft, edit)
            case asked.UseReading():
                key = edit.station, edit.kind
                others = tuple(each for each in draft.left_out if each != key)
                left_out = others if edit.is_used else (*others, key)
                return sized(replace(draft, left_out=left_out), self.setup.events.ml_coefficients)
            case asked.SetType():
                return replace(draft, event_type=edit.event_type)
            case asked.AddComment():
                if len(draft.comments) >= _MOST_COMMENTS:
                    raise InputError(f"an event has room for {_MOST_COMMENTS} comments")
                comment = Comment(self.author, self.now_ns, edit.text)
                return replace(draft, comments=(*draft.comments, comment))
            case asked.MergeEvent():
                return self._merge(draft, edit.other)

    def locate(self, draft: Draft, edit: asked.Locate) -> Draft:
        """Return a draft with a new origin and its magnitudes."""
        times = self.setup.times(edit.model or draft.model)
        draft = replace(draft, model=times.name)
        if edit.depth_km is not None:
            draft = replace(
                draft, fixed_depth_km=None if edit.depth_km == "free" else edit.depth_km
            )
        draft = replace(draft, picks=tuple(self._with_time_terms(draft)))
        try:
            draft = located(draft, times)
        except NotLocatableError as error:
            raise InputError(f"not located: {error}") from None
        return measured(draft, self.waveforms.meter, self.setup.events.ml_coefficients)

    def with_late_readings(self, draft: Draft) -> Draft:
        """Return a draft with its magnitudes measured again, if data for more of them has come."""
        had = {(each.kind, each.station) for each in draft.readings}
        wanted = {(each.kind, each.onset.station.name) for each in windows(draft.event)}
        if not draft.is_located or wanted <= had:
            return draft
        self.waveforms.cache.clear()  # It hears of new data only some seconds later.
        again = measured(draft, self.waveforms.meter, self.setup.events.ml_coefficients)
        return again if {(each.kind, each.station) for each in again.readings} > had else draft

    def _with_time_terms(self, draft: Draft) -> list[Pick]:
        """Give each pick the terms that hold now and for this model. Its direction's stay."""
        corrections, picks = self.setup.corrections(draft.model), []
        for pick in draft.picks:
            onset, own = pick.onset, pick.onset.correction
            bare = Onset(onset.station, onset.time_ns, onset.phase)
            terms = corrections.applied(bare).correction if corrections else None
            if own or terms:
                now = terms or KnownBias()
                own = replace(own or now, times_s=now.times_s, magnitudes=now.magnitudes)
            picks.append(replace(pick, onset=replace(onset, correction=own)))
        return picks

    def _add(self, draft: Draft, edit: asked.AddPick) -> Draft:
        places = {each.onset.station.name: each.onset.station for each in draft.picks}
        if (place := places.get(edit.station)) is None:
            stations = self.waveforms.stations(draft.event.origin.time_ns)
            if (station := stations.named(edit.station)) is None:
                raise InputError(f"there is no station {edit.station!r} with waveforms here")
            place = station.reporting.place
        time_ns = _near_event(draft, edit.time)
        onset = Onset(place, time_ns, edit.phase, _MANUAL_ERROR_S, is_manual=True)
        return _adding(draft, [Pick(0, onset, is_named=True)])

    def _changed(self, draft: Draft, pick: Pick, edit: asked.ChangePick) -> Pick:
        onset = pick.onset
        if edit.time is not None:
            onset = replace(onset, time_ns=_near_event(draft, edit.time), is_manual=True)
            if abs(onset.time_ns - pick.onset.time_ns) > SAME_ONSET_NS:
                # They were measured on another wave.
                onset = replace(onset, backazimuth_deg=None, slowness_s_km=None, snr=None)
            if any(each.onset.key == onset.key for each in draft.picks if each.id != pick.id):
                raise InputError(f"{onset.station.name} has a pick at this very time")
            # Whoever moves a pick that was set aside wants it to count.
            if not pick.onset.is_manual:
                pick = replace(pick, counts="T" + pick.counts.lstrip("T"))
        if edit.phase is not None:
            was_timed = "T" in usable_data(standard_name(onset.phase) or "")
            pick = replace(pick, is_named=True, counts=pick.counts if was_timed else "TAS")
            onset = replace(onset, phase=edit.phase)
        if edit.time_error_s is not None:
            onset = replace(onset, time_error_s=edit.time_error_s)
        if edit.first_motion is not None:
            onset = replace(onset, first_motion=edit.first_motion)
        if edit.direction is not None:
            onset = self._directed(draft, onset, edit.direction)
            pick = replace(pick, counts=pick.counts.rstrip("AS") + "AS")
        return replace(
            pick, onset=onset, counts=pick.counts if edit.counts is None else edit.counts
        )

    def _directed(self, draft: Draft, onset: Onset, found: asked.MeasuredDirection) -> Onset:
        """Give an onset a direction, whose errors cover its array's bias as a detection's do."""
        station = self.waveforms.stations(draft.event.origin.time_ns).at(onset.station)
        if station is None or station.array.why_no_direction:
            raise InputError(f"{onset.station.name} is no array, so f-k gives it no direction")
        detection = Detection(
            onset.time_ns, 0, "", found.backazimuth_deg % 360, found.slowness_s_km, None,
            onset.phase, None, found.backazimuth_error_deg, found.slowness_error_s_km,
        )  # fmt: skip
        reporting = replace(station.reporting, place=onset.station)
        new = reporting.onset(detection, self.setup.corrections(draft.model))
        kept = "time_error_s", "snr", "is_manual", "first_motion"
        return replace(new, **{name: getattr(onset, name) for name in kept})

    def _attach(self, draft: Draft, edit: asked.AttachDetection) -> Draft:
        time_ns, corrections = _near_event(draft, edit.time), self.setup.corrections(draft.model)
        found = self.setup.detections(
            time_ns - MILLISECOND_NS, time_ns + MILLISECOND_NS, corrections
        )
        if not (onset := next((each for each in found if each.station.name == edit.station), None)):
            raise InputError(
                f"{edit.station} has no detection at this time; it may have been replaced"
            )
        return _adding(draft, [Pick(0, replace(onset, phase=self._likely_phase(draft, onset)))])

    def _likely_phase(self, draft: Draft, onset: Onset) -> str:
        own = "P" if onset.phase == UNKNOWN_PHASE else onset.phase
        if not draft.has_place or standard_name(own) is None:
            return own
        origin = draft.event.origin
        within_ns = max(_NAMED_WITHIN_NS, _NAMED_WITHIN_SHARE * (onset.time_ns - origin.time_ns))
        due = predicted(origin, onset.station, self.setup.times(draft.model))
        near = {
            name: abs(time_ns - onset.time_ns)
            for name, (time_ns, _) in due.items()
            if onset.phase == UNKNOWN_PHASE or is_p(name) == is_p(own)
        }
        nearest = min(near, key=near.__getitem__, default=None)
        return nearest if nearest and near[nearest] < within_ns else own

    def _merge(self, draft: Draft, other_id: str) -> Draft:
        if other_id == draft.id or other_id in dict(draft.merged):
            raise InputError(f"{other_id} is part of this event already")
        other = self.saved(other_id)
        _near_event(draft, other.event.origin.time_ns / SECOND_NS)
        new = [
            pick
            for pick in other.picks
            if not any(
                own.station.name == pick.onset.station.name
                and abs(own.time_ns - pick.onset.time_ns) < SAME_ONSET_NS
                and is_p(own.phase) == is_p(pick.onset.phase)
                for own in (each.onset for each in draft.picks)
            )
        ]
        merged, claimed = (*draft.merged, (other_id, other.base)), (*draft.claimed, *other.claimed)
        draft = replace(draft.with_comments_of(other), merged=merged, claimed=claimed)
        return _adding(replace(draft, readings=(*draft.readings, *other.readings)), new)


def what_was_done(before: Draft, after: Draft, edit: asked.DraftEdit) -> str:
    """Tell what an edit has done that the analyst might overlook."""
    if isinstance(edit, asked.TakeOutPicks) and edit.do == "delete":
        gone = [f"{p.onset.phase} at {p.onset.station.name}" for p in _picks(before, edit.picks)]
        return f"Deleted {some_names(gone)}."
    if not isinstance(edit, asked.Locate):
        return ""
    kinds = {each.kind for each in after.event.magnitudes}
    lost = [str(each) for each in before.event.magnitudes if each.kind not in kinds]
    why = f"It no longer has {', '.join(lost)}, for want of amplitudes that suit this origin."
    return " ".join(filter(None, [locators_changes(after), why * bool(lost)]))


def _picks(draft: Draft, ids: Sequence[int]) -> list[Pick]:
    if len(found := [each for each in draft.picks if each.id in ids]) < len(set(ids)):
        raise InputError("that pick is no longer in this event")
    return found


def _near_event(draft: Draft, time_s: float) -> int:
    if abs((time_ns := asked.to_ns(time_s)) - draft.event.origin.time_ns) > HOUR_NS:
        raise InputError("that is more than an hour from this event")
    return time_ns


def _adding(draft: Draft, picks: Sequence[Pick]) -> Draft:
    if len(draft.picks) + len(picks) > _MOST_PICKS:
        raise InputError(f"an event has room for {_MOST_PICKS:,} picks")
    if same := {each.onset.key for each in picks} & {each.onset.key for each in draft.picks}:
        raise InputError(f"{min(same)[0]} has a pick at this very time")
    return draft.adding(picks)


def _without(draft: Draft, picks: list[Pick], is_split: bool) -> Draft:
    left = [each for each in draft.picks if each not in picks]
    if is_split and not left:
        raise InputError("a split must leave this event some of its picks")
    split_off = (*draft.split_off, tuple(picks)) if is_split else draft.split_off
    return replace(draft.with_picks(left), split_off=split_off)
