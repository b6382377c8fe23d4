"""`locate`, and the form in which it and `find_events` give an event."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from arraystation.api.arguments import (
    InventoryLike,
    PathLike,
    as_inventory,
    as_list,
    as_number,
    as_path,
)
from arraystation.api.results import Notes, Progress, Results, Time, from_json, taking_notes
from seismology import location
from seismology.earth.layers import find_model
from seismology.earth.phases import standard_name, usable_data
from seismology.earth.travel_times import travel_times
from seismology.events import Event, Onset
from seismology.location.picks import onsets_by_event, read_picks
from seismology.location.stations import read_stations
from seismology.settings import DEEPEST_KM
from station.errors import ArgumentError
from station.formats.tables import Row
from station.runtime.logs import some_names


@dataclass(frozen=True)
class OnsetResult:
    """A pick or a detection at one station."""

    station: str
    time: Time
    phase: str
    snr: float | None
    backazimuth_deg: float | None
    slowness_s_km: float | None


@dataclass(frozen=True)
class ArrivalResult(OnsetResult):
    """An onset as part of an event. A residual is what was observed less what was predicted."""

    reported_phase: str
    distance_deg: float
    azimuth_deg: float
    time_residual_s: float | None
    backazimuth_residual_deg: float | None
    slowness_residual_s_km: float | None
    defining: str


@dataclass(frozen=True)
class EllipseResult:
    """The region that holds the epicentre."""

    semi_major_km: float
    semi_minor_km: float
    strike_deg: float
    confidence_percent: int


@dataclass(frozen=True)
class StationMagnitudeResult:
    """One station's magnitude, and the ground motion that it rests on."""

    station: str
    value: float
    amplitude_nm: float
    period_s: float
    clipped_channels: tuple[str, ...]


@dataclass(frozen=True)
class MagnitudeResult:
    """An event's size on one scale."""

    type: str
    value: float
    lower_bound: bool
    stations: tuple[StationMagnitudeResult, ...]


@dataclass(frozen=True)
class EventResult:
    """A located event."""

    id: str
    revision: int
    time: Time
    latitude: float
    longitude: float
    depth_km: float
    depth_fixed: bool
    depth_error_km: float | None
    time_error_s: float
    ellipse: EllipseResult
    rms_s: float
    gap_deg: int
    model: str
    stations: tuple[str, ...]
    magnitudes: tuple[MagnitudeResult, ...]
    arrivals: tuple[ArrivalResult, ...]


@dataclass(frozen=True)
class NotLocatableResult:
    """An event whose picks give no place, and why."""

    id: str
    reason: str


class EventResults(Results[EventResult]):
    """A list of events that also holds whatever made no event."""

    def __init__(
        self,
        events: list[Event],
        notes: Notes,
        not_locatable: Iterable[NotLocatableResult] = (),
        unassociated: Iterable[Onset] = (),
    ) -> None:
        super().__init__((from_json(EventResult, each.as_json()) for each in events), notes, events)
        self.not_locatable = list(not_locatable)
        self.unassociated = [from_json(OnsetResult, each.as_json()) for each in unassociated]


def locate(
    picks: Any,
    stations: InventoryLike,
    *,
    model: PathLike = "ak135",
    depth_km: float | None = None,
    progress: Progress | None = None,
) -> EventResults:
    """Locate events from their picks. Those that cannot be are in the list's `not_locatable`.

    `picks` is a CSV file, or ObsPy's Catalog, Event or list of Picks. `stations` is a CSV file,
    a file of metadata or an Inventory, and each is found by its network, code and date. Without
    `depth_km`, the depth is 0 unless the picks resolve it.
    """
    if depth_km is not None:
        depth_km = as_number("depth_km", depth_km, 0, DEEPEST_KM)
    with taking_notes(progress) as notes:
        places = read_stations(as_inventory("stations", stations))
        if isinstance(picks, str | os.PathLike):
            onsets_of = read_picks(as_path("picks", picks), places)
        else:
            onsets_of = {}
            for name, rows in _rows_by_event(picks, notes):
                onsets_of[name] = onsets_by_event(rows, places).get("1", [])
        times = travel_times(find_model(str(as_path("model", model))))
        reported = {onset.phase for onsets in onsets_of.values() for onset in onsets}
        if unused := sorted(p for p in reported if not usable_data(standard_name(p) or "")):
            names = some_names(unused)
            notes.add(f"Left out the picks named {names}: there are no travel times for them")
        events, failures = [], []
        for name, onsets in onsets_of.items():
            try:
                if not onsets:
                    raise location.NotLocatableError("it has no picks")
                found = location.locate(
                    onsets, times, depth_km or 0.0, may_find_depth=depth_km is None
                )
            except location.NotLocatableError as error:
                notes.add(f"{name}: not locatable: {error}")
                failures.append(NotLocatableResult(name, str(error)))
            else:
                events.append(Event(name, found.origin, found.arrivals))
    return EventResults(events, notes, not_locatable=failures)


def _rows_by_event(picks: object, notes: Notes) -> Iterator[tuple[str, list[Row]]]:
    """Write ObsPy's picks as the rows of a table, so that both kinds are checked alike."""
    from obspy.core import event as quakeml  # Picks from a file are spared loading ObsPy.

    items = [picks] if isinstance(picks, quakeml.Event | quakeml.Pick) else as_list("picks", picks)
    if all(isinstance(each, quakeml.Pick) for each in items):
        items = [quakeml.Event(resource_id="1", picks=items)]
    if not all(isinstance(each, quakeml.Event) for each in items):
        raise ArgumentError("picks", "must be a path, or ObsPy's Catalog, Event or Picks")
    if len({str(each.resource_id) for each in items}) < len(items):
        raise ArgumentError("picks", "has two events with one resource_id; give each its own")
    for event in items:
        name, rows = str(event.resource_id), []
        origin = event.preferred_origin() or next(iter(event.origins), None)
        arrivals = {str(each.pick_id): each for each in (origin.arrivals if origin else ())}
        for number, pick in enumerate(event.picks, 1):
            arrival = arrivals.get(str(pick.resource_id), quakeml.Arrival())
            phase = arrival.phase or pick.phase_hint or ""
            if pick.evaluation_status == "rejected":
                notes.add(f"{name}: left out the picks that are marked as rejected")
            elif arrivals and str(pick.resource_id) not in arrivals:
                notes.add(f"{name}: left out the picks that are not among its origin's arrivals")
            elif arrival.time_weight == 0:
                notes.add(f"{name}: left out the picks whose time has a weight of zero")
            elif standard_name(phase) is None:
                notes.add(f"Left out the picks named {phase!r}: that is no phase")
            else:
                rows.append(Row(f"event {name}, pick {number}", _cells(pick, phase, arrival)))
        yield name, rows


def _cells(pick: Any, phase: str, arrival: Any) -> dict[str, str]:
    values = {
        "station": pick.waveform_id and pick.waveform_id.station_code,
        "network": pick.waveform_id and pick.waveform_id.network_code,
        "phase": phase,
        "time": pick.time,
        "time_error_s": _error(pick.time_errors),
        "backazimuth_deg": pick.backazimuth,
        "backazimuth_error_deg": _error(pick.backazimuth_errors),
        "slowness_s_deg": pick.horizontal_slowness,
        "slowness_error_s_deg": _error(pick.horizontal_slowness_errors),
    }
    if arrival.backazimuth_weight == 0:
        values["backazimuth_deg"] = None
    if arrival.horizontal_slowness_weight == 0:
        values["slowness_s_deg"] = None
    return {key: "" if value is None else str(value) for key, value in values.items()}


def _error(errors: Any) -> float | None:
    if errors is None or errors.uncertainty is not None:
        return None if errors is None else float(errors.uncertainty)
    sides = [each for each in (errors.lower_uncertainty, errors.upper_uncertainty) if each]
    return sum(sides) / len(sides) if sides else None
