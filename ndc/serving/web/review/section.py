"""The rows, picks and detections of the record section, as the browser draws them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from seismology.earth.phases import standard_name, usable_data
from seismology.earth.sphere import path_deg
from seismology.earth.travel_times import TravelTimes
from seismology.events import Arrival, Event, Onset, Place
from seismology.review.draft import Draft, Pick
from seismology.review.solving import predicted
from seismology.review.stations import ReviewStation, ReviewStations
from station.times import SECOND_NS


def station_rows(
    draft: Draft, stations: ReviewStations, times: TravelTimes
) -> list[dict[str, Any]]:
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
    distance_deg, backazimuth_deg = path_deg(place, origin) if draft.has_place else (None, None)
    picked = next((p.onset for p in draft.picks if p.onset.station.name == place.name), None)
    due = predicted(origin, place, times, picked) if draft.has_place else {}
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


def shown_pick(pick: Pick, arrival: Arrival) -> dict[str, Any]:
    """Describe a pick, under the name that the location gave it."""
    return _onset(pick.onset) | {
        "id": pick.id,
        "phase": arrival.phase,
        "time_error_s": pick.onset.time_error_s,
        "first_motion": pick.onset.first_motion,
        "is_manual": pick.onset.is_manual,
        "counts": pick.counts,
        "is_used": "T" in arrival.defining
        or ("T" in pick.counts and arrival.time_residual_s is None and "T" in offered_data(pick)),
    }


def other_detections(
    found: Sequence[Onset], draft: Draft, nearby: Sequence[Event]
) -> list[dict[str, Any]]:
    """List the detections that are not picks of this event, each with any event that has it."""
    own, owners = {each.onset.key for each in draft.picks}, defaultdict[object, str](str)
    for event in nearby:
        owners.update((each.onset.key, event.id) for each in event.arrivals)
    return [_onset(each) | {"event": owners[each.key]} for each in found if each.key not in own]


def offered_data(pick: Pick) -> str:
    """Return which of time, azimuth and slowness a pick has, and its phase can use."""
    onset = pick.onset
    has = {"T": True, "A": onset.backazimuth_deg is not None, "S": onset.slowness_s_km is not None}
    return "".join(flag for flag in usable_data(standard_name(onset.phase) or "") if has[flag])
