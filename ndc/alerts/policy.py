"""The rules of NORSAR's Event Warning System: what raises an alert, and when it is sent again.

An alert belongs to the onset that triggered it. It tells of whichever event holds that onset now,
and so keeps its id however the events change. All that it remembers is in the outbox.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ndc.alerts.outbox import Message, Outbox
from ndc.alerts.wording import subject_of, text_of
from seismology.association.coda import LONGEST_CODA_NS, may_be_coda_of
from seismology.earth.layers import AK135
from seismology.earth.phases import TELESEISMIC_S_KM, UNTIMED, is_p
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.events import KM_PER_DEG, SAME_ONSET_NS, Arrival, Event, Onset, new_id
from seismology.location import NotLocatableError, refine
from seismology.magnitudes import readings_of, with_magnitudes
from station.times import SECOND_NS, parse_time_ns

_LARGE_ARRAY_GATHER_SNR = 6
# Beyond these limits a solution is clearly different or better, and is sent again.
_MOVED_SHARE_OF_ELLIPSE = 0.5
_SHRUNK_SHARE_OF_AREA = 0.5
_MAGNITUDE_STEP = 0.25
_CORRECTED_KM, _CORRECTED_SIZE = 1.0, 0.1


@dataclass(frozen=True)
class AlertPolicy:
    """Decides which onsets raise an alert, and when a new solution is worth a revision."""

    outbox: Outbox
    author: str
    times: TravelTimes
    ml_coefficients: tuple[float, float, float]
    gather_p_snr: Mapping[str, float]
    """The SNR above which a P onset joins a solution, for the stations that set their own."""
    is_from_large_array: Callable[[Onset], bool]
    are_reviews_missing: Callable[[], bool] = bool
    """If so, what an analyst has decided is not taken back."""

    def review(
        self, events: Sequence[Event], loose: Sequence[Onset] = (), since_ns: int = 0
    ) -> None:
        """Raise and revise the alerts for a span, given all its events and unassociated onsets.

        `loose` holds the onsets that belong to no event. Those before `since_ns` have been judged
        already, when more of their past was in view.
        """
        onsets = [*loose, *(each.onset for event in events for each in event.arrivals)]
        if not onsets:
            return
        times_ns = [onset.time_ns for onset in onsets]
        raised = self.outbox.alerts(min(times_ns) - LONGEST_CODA_NS, max(times_ns) + SAME_ONSET_NS)
        ids = {alert.id for alert in raised}
        is_taken = ids.__contains__
        for event in events:
            held = [each.onset for each in event.arrivals]
            own = [(alert, o) for alert in raised if (o := _trigger_among(alert, held))]
            if own:
                (first, onset), *others = own
                self._post_revision(first, first.id, onset, self._solution(event, onset))
                for alert, other in others:
                    self._post_revision(alert, alert.id, other, None, merged_into=first.id)
            elif trigger := next((o for o in held if self._triggers(o, event)), None):
                alert_id = new_id(trigger.time_ns, is_taken) if is_taken(event.id) else event.id
                ids.add(alert_id)
                self._post_revision(None, alert_id, trigger, self._solution(event, trigger))
        for alert in raised:
            if trigger := _trigger_among(alert, loose):
                self._post_revision(alert, alert.id, trigger, None)
        for onset in loose:
            has_alert = any(_trigger_among(alert, [onset]) for alert in raised)
            if has_alert or onset.time_ns < since_ns or not self._triggers(onset, None):
                continue
            if not any(self._is_strong(each) and may_be_coda_of(onset, each) for each in loose):
                ids.add(alert_id := new_id(onset.time_ns, is_taken))
                self._post_revision(None, alert_id, onset, None)

    def correct(self, event: Event, onsets: Sequence[Onset]) -> None:
        """Tell whoever was alerted by one of some onsets what an analyst has decided."""
        if not onsets:
            return
        times_ns = [onset.time_ns for onset in onsets]
        raised = self.outbox.alerts(min(times_ns) - SAME_ONSET_NS, max(times_ns) + SAME_ONSET_NS)
        own = [(alert, onset) for alert in raised if (onset := _trigger_among(alert, onsets))]
        for alert, trigger in own:
            if alert is own[0][0] or event.status == "rejected":
                self._post_revision(alert, alert.id, trigger, event)
            else:
                self._post_revision(alert, alert.id, trigger, None, merged_into=own[0][0].id)

    def _is_strong(self, onset: Onset) -> bool:
        return is_p(onset.phase) and (onset.snr or 0) > self.outbox.settings.trigger_snr

    def _triggers(self, onset: Onset, event: Event | None) -> bool:
        settings = self.outbox.settings
        if self.outbox.wall_clock() - onset.time_ns > settings.oldest_s * SECOND_NS:
            return False
        mbs = [m.value for m in (event.magnitudes if event else ()) if m.kind.startswith("mb")]
        # A single site cannot name a wave, but its event can.
        is_first = any(
            a.onset == onset and is_p(a.phase) for a in (event.defining if event else ())
        )
        return self._is_strong(replace(onset, phase="P") if is_first else onset) or (
            self.is_from_large_array(onset)
            and _is_teleseismic([onset])
            and (onset.snr or 0) > settings.teleseism_snr
            and max(mbs, default=-math.inf) > settings.teleseism_mb
        )

    def _is_gathered(self, arrival: Arrival) -> bool:
        settings, name = self.outbox.settings, arrival.onset.station.name
        is_large = self.is_from_large_array(arrival.onset)
        least = _LARGE_ARRAY_GATHER_SNR if is_large else settings.gather_p_snr
        least = self.gather_p_snr.get(name, least) if is_p(arrival.phase) else settings.gather_s_snr
        return (arrival.onset.snr or 0) > least

    def _solution(self, event: Event, trigger: Onset) -> Event:
        """Locate an event again from its clear onsets alone, unless that fails or has a depth."""
        gathered = [
            each
            for each in event.defining
            if each.phase not in UNTIMED and (each.onset == trigger or self._is_gathered(each))
        ]
        if not gathered or event.origin.depth_error_km is not None:
            return event
        firsts = {(a.onset.station.name, is_p(a.phase)): a for a in reversed(gathered)}.values()
        onsets, origin = [each.onset for each in gathered], event.origin
        try:
            solution = refine(
                onsets,
                [each.phase for each in gathered],
                travel_times(AK135) if _is_teleseismic(onsets) else self.times,
                (Points.of_one(origin), origin.time_ns, origin.depth_km),
                ["TAS" if each in firsts else "A" for each in gathered],
            )
        except NotLocatableError:
            return event
        moved = with_magnitudes(
            replace(event, origin=solution.origin), readings_of(event), self.ml_coefficients
        )
        return replace(moved, arrivals=solution.arrivals)

    def _post_revision(
        self,
        last: Message | None,
        alert_id: str,
        trigger: Onset,
        event: Event | None,
        merged_into: str | None = None,
    ) -> None:
        """Post a revision of an alert, unless it adds nothing to the `last` one."""
        was_reviewed = last is not None and "review" in (last.body["event"] or ())
        is_taken_back = was_reviewed and not merged_into and not (event and event.review)
        if is_taken_back and self.are_reviews_missing():
            return
        timed = [each for each in event.arrivals if "T" in each.defining] if event else []
        p_onsets = sum(is_p(each.phase) for each in timed)
        state = "unlocated" if event is None else "located"
        state = "rejected" if event and event.status == "rejected" else state
        body = {
            "state": "merged" if merged_into else state,
            "merged_into": merged_into,
            "trigger": trigger.as_json(),
            "onsets": len(timed),
            "p_onsets": p_onsets,
            "event": event.as_json() if event else None,
        }
        if last is None or _is_news(last.body, body, event):
            subject = "Correction, review taken back: " * is_taken_back
            subject += subject_of(trigger, event, merged_into)
            message_id = f"{alert_id}-{last.revision + 1 if last else 1}"
            text = text_of(subject, event, self.author, message_id)
            # A correction goes only to those who had the alert.
            earned = -1 if event and event.review else p_onsets
            self.outbox.post_alert(alert_id, subject, text, body, trigger.time_ns, earned)


def _is_teleseismic(onsets: Sequence[Onset]) -> bool:
    slownesses = [o.slowness_s_km for o in onsets if is_p(o.phase) and o.slowness_s_km is not None]
    return bool(slownesses) and sum(slownesses) < TELESEISMIC_S_KM[1] * len(slownesses)


def _trigger_among(alert: Message, onsets: Sequence[Onset]) -> Onset | None:
    trigger = alert.body["trigger"]
    time_ns = parse_time_ns(trigger["time"])
    own = (onset for onset in onsets if onset.station.name == trigger["station"])
    nearest = min(own, key=lambda onset: abs(onset.time_ns - time_ns), default=None)
    return nearest if nearest and abs(nearest.time_ns - time_ns) < SAME_ONSET_NS else None


def _is_news(told: Mapping[str, Any], body: Mapping[str, Any], event: Event | None) -> bool:
    """Tell whether an alert's state or solution differs clearly from what was last `told`."""
    if told["state"] != body["state"] or event is None:
        return bool(told["state"] != body["state"])
    if body["state"] == "rejected":
        return False
    before, origin = told["event"], event.origin
    major_km, minor_km = (before["ellipse"][f"semi_{each}_km"] for each in ("major", "minor"))
    told_place = Points.at(before["latitude"], before["longitude"])
    moved_km = told_place.towards(Points.of_one(origin))[0] * KM_PER_DEG
    area_km2 = origin.ellipse.major_km * origin.ellipse.minor_km
    sizes = {each["type"]: each for each in before["magnitudes"]}
    if event.review or "review" in before:
        # An analyst's word replaces what was told, so far less is worth a correction.
        return bool(
            max(moved_km, abs(origin.depth_km - before["depth_km"])) > _CORRECTED_KM
            or abs(origin.time_ns - parse_time_ns(before["time"])) > SECOND_NS
            or (event.review is None and "review" in before)
            or sizes.keys() != {each.kind for each in event.magnitudes}
            or any(
                abs(sizes[m.kind]["value"] - m.value) >= _CORRECTED_SIZE for m in event.magnitudes
            )
        )
    return bool(
        body["onsets"] > told["onsets"]
        or body["p_onsets"] > told["p_onsets"]
        or moved_km > _MOVED_SHARE_OF_ELLIPSE * major_km
        or area_km2 < _SHRUNK_SHARE_OF_AREA * major_km * minor_km
        or any(
            (size := sizes.get(each.kind)) is None
            or size["lower_bound"] != each.is_lower_bound
            or abs(size["value"] - each.value) >= _MAGNITUDE_STEP
            for each in event.magnitudes
        )
    )
