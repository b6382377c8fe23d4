"""An event under review as the browser gets it: rows and picks as data, and the panels as HTML."""

from dataclasses import replace
from typing import Any

from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.reviews import ReviewStatus
from ndc.review.service import EventState, ReviewService
from ndc.serving.web.event_maps import event_maps
from ndc.serving.web.rendering import PageRenderer
from ndc.serving.web.review.section import (
    offered_data,
    other_detections,
    shown_pick,
    station_rows,
)
from seismology.earth.phases import NAMES, UNTIMED
from seismology.earth.sphere import path_deg
from seismology.event_text import magnitude_notes
from seismology.events import EVENT_TYPES, KM_PER_DEG, Ellipse, Event
from seismology.review.draft import ANYWHERE, Draft
from seismology.review.solving import arrivals_of, with_all_readings
from seismology.waveforms.passband import usual_band
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import MINUTE_NS, SECOND_NS

_DETECTIONS_NS = -5 * MINUTE_NS, 45 * MINUTE_NS
_NEARBY_NS = 15 * MINUTE_NS
_MOST_NEARBY = 8
_PANELS = "heading", "warnings", "solution", "picks", "record"

PHASE_NAMES = [*NAMES, "PKP", *UNTIMED]


def event_state(
    service: ReviewService, pages: PageRenderer, event_id: str, author: str
) -> dict[str, Any]:
    """Return all that the page shows of an event, but for its waveforms and its map."""
    state = service.state(event_id, author)
    draft, origin = state.draft, state.draft.event.origin
    try:
        times = service.setup.times(draft.model)
    except InputError:  # The model has left the configuration, which locating will say.
        times = service.setup.times()
    fits = list(zip(draft.picks, arrivals_of(draft, times), strict=True))
    with service.setup.bulletin() as bulletin:
        nearby = _nearby(bulletin, draft)
        values = _panel_values(service, state, bulletin)
        saved = filter(None, (bulletin.reviews.latest(each.id) for each in nearby[:_MOST_NEARBY]))
        values["unplaced"] = [each.event.id for each in saved if not each.draft.has_place]
    start_ns, end_ns = (origin.time_ns + each_ns for each_ns in _DETECTIONS_NS)
    detections = service.setup.detections(start_ns, end_ns, None)
    stamp = service.waveforms.stamp(origin.time_ns)
    stations = service.waveforms.stations(origin.time_ns)
    values |= {
        "fits": fits,
        "nearby": nearby[:_MOST_NEARBY],
        "colleagues": service.colleagues(author).get(event_id, {}),
        "silent": some_names(stations.silent),
    }
    band = usual_band(min((a.distance_deg for _, a in fits if a.defining), default=0))
    return {
        "id": draft.id,
        "version": state.version,
        "time": origin.time_ns / SECOND_NS,
        "has_place": draft.has_place,
        "is_located": draft.is_located,
        "is_changed": state.is_changed,
        "can_undo": state.can_undo,
        "band": [band.low_hz, band.high_hz],
        "map": repr((origin, sorted({each.onset.station.name for each in draft.picks}))),
        "data": stamp,
        "rows": station_rows(draft, stations, times),
        "picks": [shown_pick(*each) for each in fits],
        "detections": other_detections(detections, draft, nearby),
        "panels": {name: pages.render(f"review_{name}", **values) for name in _PANELS},
    }


def _panel_values(
    service: ReviewService, state: EventState, bulletin: StoredBulletin
) -> dict[str, Any]:
    draft, latest = state.draft, state.latest
    present = bulletin.automatic.event(draft.id)
    measured = present.magnitudes if present and not (latest and latest.is_decided) else ()
    known = {each.kind for each in draft.automatic.magnitudes} if draft.automatic else set()
    known |= {each.kind for each in draft.event.magnitudes}
    overtaking = [
        other
        for name, base in [(draft.id, draft.base), *draft.merged]
        if (other := bulletin.reviews.latest(name)) and other.number != base
    ]
    everything = with_all_readings(draft, service.setup.events.ml_coefficients)
    automatic = draft.automatic.origin if draft.automatic else None
    return {
        "state": state,
        "draft": draft,
        "event": draft.event,
        "latest": latest if latest and latest.status is not ReviewStatus.UNDONE else None,
        "history": state.history[::-1],
        "overtaking": overtaking,
        "new_data": bulletin.new_data(latest),
        "gained_magnitudes": [each.kind for each in measured if each.kind not in known],
        "is_withdrawn": present is None,
        "has_ellipse": draft.event.origin.ellipse != ANYWHERE,
        "moved_km": automatic and path_deg(automatic, draft.event.origin)[0] * KM_PER_DEG,
        "readings": [each for size in everything.magnitudes for each in size.stations],
        "magnitude_notes": magnitude_notes(draft.event),
        "models": dict.fromkeys([*service.setup.models, draft.model]),
        "event_types": EVENT_TYPES,
        "offered": offered_data,
    }


def _nearby(bulletin: StoredBulletin, draft: Draft) -> list[Event]:
    time_ns = draft.event.origin.time_ns
    span = time_ns - _NEARBY_NS, time_ns + _NEARBY_NS
    own = {draft.id, *dict(draft.merged)}
    found = [each for each in bulletin.touching(*span, with_waiting=True) if each.id not in own]
    return sorted(found, key=lambda each: abs(each.origin.time_ns - time_ns))


def map_values(draft: Draft) -> dict[str, Any]:
    """Return the values for the template of an event's maps."""
    origin, places = draft.event.origin, frozenset(each.onset.station for each in draft.picks)
    if origin.ellipse == ANYWHERE:
        origin = replace(origin, ellipse=Ellipse(0, 0, 0))
    return {
        "origin": origin,
        "maps": event_maps(origin, places) if draft.has_place else (),
        "automatic": draft.automatic.origin if draft.automatic else None,
    }
