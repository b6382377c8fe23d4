"""An event under review as the browser gets it: rows and picks as data, and the panels as HTML."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.reviews import ReviewStatus
from ndc.review.service import EventState, ReviewService
from ndc.serving.web.event_maps import event_maps
from ndc.serving.web.rendering import PageRenderer
from seismology.earth.phases import NAMES, UNTIMED, standard_name, usable_data
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.event_text import magnitude_notes
from seismology.events import EVENT_TYPES, KM_PER_DEG, Arrival, Ellipse, Event, Onset, Origin, Place
from seismology.review.draft import ANYWHERE, Draft, Pick
from seismology.review.solving import arrivals_of, predicted, with_all_readings
from seismology.review.stations import ReviewStation, ReviewStations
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
        values = _panel_values(service, state, bulletin) | {
            "fits": fits,
            "nearby": nearby[:_MOST_NEARBY],
        }
    values |= {"colleagues": service.colleagues(author).get(event_id, {}), "author": author}
    start_ns, end_ns = (origin.time_ns + each_ns for each_ns in _DETECTIONS_NS)
    detections = service.setup.detections(start_ns, end_ns, None)
    stamp = service.waveforms.stamp(origin.time_ns)
    stations = service.waveforms.stations(origin.time_ns)
    rows, values["silent"] = _rows(draft, stations, times), some_names(stations.silent)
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
        "rows": rows,
        "picks": [_pick(*each) for each in fits],
        "detections": _detections(detections, draft, nearby),
        "panels": {name: pages.render(f"review_{name}", **values) for name in _PANELS},
    }


def _panel_values(
    service: ReviewService, state: EventState, bulletin: StoredBulletin
) -> dict[str, Any]:
    draft, latest = state.draft, state.latest
    number, new_data = bulletin.automatic.new_data().get(draft.id, (0, ""))
    present = bulletin.automatic.event(draft.id)
    is_decided = bool(latest and latest.is_decided)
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
        "history": bulletin.reviews.history(draft.id)[::-1],
        "overtaking": overtaking,
        "new_data": new_data if latest and latest.number == number else "",
        "has_automatic_changed": bool(
            draft.automatic and not is_decided and _basis(present) != _basis(draft.automatic)
        ),
        "is_withdrawn": present is None,
        "has_ellipse": draft.event.origin.ellipse != ANYWHERE,
        "moved_km": automatic and _path(automatic, draft.event.origin)[0] * KM_PER_DEG,
        "readings": [each for size in everything.magnitudes for each in size.stations],
        "magnitude_notes": magnitude_notes(draft.event),
        "models": dict.fromkeys([*service.setup.models, draft.model]),
        "event_types": EVENT_TYPES,
        "offered": _offered,
    }


def _basis(event: Event | None) -> object:
    return event and [each.onset.key for each in event.defining]


def _offered(pick: Pick) -> str:
    """Return which of time, azimuth and slowness a pick has, and its phase can use."""
    onset = pick.onset
    has = {"T": True, "A": onset.backazimuth_deg is not None, "S": onset.slowness_s_km is not None}
    return "".join(flag for flag in usable_data(standard_name(onset.phase) or "") if has[flag])


def _path(one: Origin | Place, other: Origin | Place) -> tuple[float, float]:
    distance_deg, azimuth_deg = Points.of_one(one).towards(Points.of_one(other))
    return float(distance_deg), float(azimuth_deg)


def _nearby(bulletin: StoredBulletin, draft: Draft) -> list[Event]:
    time_ns = draft.event.origin.time_ns
    span = time_ns - _NEARBY_NS, time_ns + _NEARBY_NS
    waiting = [
        r.event for r in bulletin.reviews.touching(*span) if r.status is ReviewStatus.WAITING
    ]
    own = {draft.id, *dict(draft.merged)}
    found = [each for each in (*bulletin.touching(*span), *waiting) if each.id not in own]
    return sorted(found, key=lambda each: abs(each.origin.time_ns - time_ns))


def _rows(draft: Draft, stations: ReviewStations, times: TravelTimes) -> list[dict[str, Any]]:
    """List the stations that have picks or waveforms, the nearest first."""
    places = {each.onset.station.name: each.onset.station for each in reversed(draft.picks)}
    picked = {name: stations.at(place) for name, place in places.items()}
    arrays = {id(each.array) for each in picked.values() if each}
    heard = (each for each in stations.whole if each.provider.name not in stations.silent)
    tops = [each for each in heard if id(each.array) not in arrays and each.name not in places]
    inside = {id(e.array) for s in (*tops, *picked.values()) if s for e in s.elements}
    shown: list[tuple[Place, ReviewStation | None]] = [(s.reporting.place, s) for s in tops]
    shown += [(places[n], s) for n, s in picked.items() if s is None or id(s.array) not in inside]
    rows = [_row(place, station, draft, times) for place, station in shown]
    return sorted(rows, key=lambda row: (row["distance_deg"] or 0, row["name"]))


def _row(
    place: Place, station: ReviewStation | None, draft: Draft, times: TravelTimes
) -> dict[str, Any]:
    origin = draft.event.origin
    distance_deg, backazimuth_deg = _path(place, origin) if draft.has_place else (None, None)
    due = predicted(origin, place, times) if draft.has_place else {}
    elements = zip(station.elements, station.offsets_km.tolist(), strict=False) if station else ()
    return _site(place) | {
        "distance_deg": distance_deg,
        "backazimuth_deg": backazimuth_deg,
        "has_waveforms": station is not None,
        "has_horizontals": bool(station and station.has_horizontals),
        "rate_hz": station and float(station.array.rate_hz),
        "is_array": bool(station and not station.array.is_single_site),
        "predicted": [
            {"phase": name, "time": time_ns / SECOND_NS, "slowness_s_km": slowness_s_km}
            for name, (time_ns, slowness_s_km) in due.items()
        ],
        "elements": [
            _site(e.reporting.place)
            | {"offset_km": at_km[:2], "has_horizontals": e.has_horizontals}
            for e, at_km in elements
        ],
    }


def _site(place: Place) -> dict[str, Any]:
    where = {"latitude_deg": place.latitude_deg, "longitude_deg": place.longitude_deg}
    return {"name": place.name, **where}


def _onset(onset: Onset) -> dict[str, Any]:
    return onset.as_json() | {"time": onset.time_ns / SECOND_NS}


def _pick(pick: Pick, arrival: Arrival) -> dict[str, Any]:
    return _onset(pick.onset) | {
        "id": pick.id,
        "phase": arrival.phase,
        "time_error_s": pick.onset.time_error_s,
        "first_motion": pick.onset.first_motion,
        "is_manual": pick.onset.is_manual,
        "counts": pick.counts,
        "is_used": "T" in arrival.defining
        or ("T" in pick.counts and arrival.time_residual_s is None and "T" in _offered(pick)),
    }


def _detections(
    found: Sequence[Onset], draft: Draft, nearby: Sequence[Event]
) -> list[dict[str, Any]]:
    """List the detections that are not picks of this event, each with any event that has it."""
    own, owners = {each.onset.key for each in draft.picks}, defaultdict[object, str](str)
    for event in nearby:
        owners.update((each.onset.key, event.id) for each in event.arrivals)
    return [_onset(each) | {"event": owners[each.key]} for each in found if each.key not in own]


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
