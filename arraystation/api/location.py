"""`locate`, and the form in which it and `find_events` give an event."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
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
from seismology.bulletins.onsets import onsets_to_locate
from seismology.bulletins.reading import bulletin_format, read_bulletin
from seismology.bulletins.reported import ReportedEvent
from seismology.corrections import Corrections, read_corrections
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.events import Event, Onset
from seismology.location.picks import read_picks, stated_error_s_km
from seismology.location.stations import Stations, read_stations
from seismology.settings import DEEPEST_KM
from station.errors import ArgumentError, InputError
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
    caution: str | None = None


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
    missing_magnitudes: dict[str, str] = field(default_factory=dict, hash=False)
    """Why it has no magnitude of each other type."""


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
    corrections: PathLike | None = None,
    progress: Progress | None = None,
) -> EventResults:
    """Locate events from their picks. Those that cannot be are in the list's `not_locatable`.

    `picks` is a CSV file, a bulletin (QuakeML, ISF or IMS1.0, Nordic or CSS 3.0), or ObsPy's
    Catalog, Event or list of Picks. `stations` is a CSV file, a file of metadata or an Inventory,
    and each is found by its network, code and date. Without `depth_km`, the depth is 0 unless the
    picks resolve it. `corrections` is a file that `arraystation corrections fit` wrote.
    """
    if depth_km is not None:
        depth_km = as_number("depth_km", depth_km, 0, DEEPEST_KM)
    with taking_notes(progress) as notes:
        places = read_stations(as_inventory("stations", stations))
        times = travel_times(find_model(str(as_path("model", model))))
        known = Corrections(times.name, {})
        if corrections is not None:
            known = read_corrections(as_path("corrections", corrections)).for_model(times.name)
        onsets_of = _onsets_by_event(picks, places, known)
        names = {onset.station.name for onsets in onsets_of.values() for onset in onsets}
        if corrections and (without := [n for n in names if n.upper() not in known.stations]):
            notes.add(f"{corrections}: has no corrections for {some_names(sorted(without))}")
        events, failures = [], []
        for name, onsets in onsets_of.items():
            try:
                if not onsets:
                    raise location.NotLocatableError("it has no picks that can be used")
                found = location.locate(
                    onsets, times, depth_km or 0.0, may_find_depth=depth_km is None
                )
            except location.NotLocatableError as error:
                notes.add(f"{name}: not locatable: {error}")
                failures.append(NotLocatableResult(name, str(error)))
            else:
                events.append(Event(name, found.origin, found.arrivals))
    return EventResults(events, notes, not_locatable=failures)


def _onsets_by_event(
    picks: object, stations: Stations, known: Corrections
) -> dict[str, list[Onset]]:
    def correct(onset: Onset) -> Onset:
        return known.applied(onset, stated_error_s_km(onset))

    if not isinstance(picks, str | os.PathLike):
        return onsets_to_locate(_from_obspy(picks), stations, correct)
    path = as_path("picks", picks)
    if bulletin_format(path) is None:
        return {name: [*map(correct, own)] for name, own in read_picks(path, stations).items()}
    events = read_bulletin(path)
    if not any(event.picks for event in events):
        raise InputError(f"{path}: this bulletin has no picks; ask its source for the arrivals too")
    return onsets_to_locate(events, stations, correct)


def _from_obspy(picks: object) -> list[ReportedEvent]:
    from obspy.core import event as quakeml  # Picks from a file are spared loading ObsPy.

    from seismology.bulletins.from_quakeml import from_obspy

    items = [picks] if isinstance(picks, quakeml.Event | quakeml.Pick) else as_list("picks", picks)
    if all(isinstance(each, quakeml.Pick) for each in items):
        items = [quakeml.Event(resource_id="1", picks=items)]
    if not all(isinstance(each, quakeml.Event) for each in items):
        raise ArgumentError("picks", "must be a path, or ObsPy's Catalog, Event or Picks")
    if len({str(each.resource_id) for each in items}) < len(items):
        raise ArgumentError("picks", "has two events with one resource_id; give each its own")
    return [from_obspy(event) for event in items]
