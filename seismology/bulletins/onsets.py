"""A bulletin's picks as onsets at known stations. What cannot be used is noted and left out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from seismology.bulletins.reported import ReportedEvent, ReportedPick
from seismology.earth.phases import is_other_reading, is_p, standard_name, usable_data
from seismology.events import KM_PER_DEG, Onset, Place, usual_backazimuth_error_deg
from seismology.location.picks import note_unusable
from seismology.location.stations import Stations
from station.errors import InputError
from station.runtime.logs import some_names, warn
from station.times import EARLIEST_NS, LATEST_NS

# Bulletins write these for a value that was not measured.
_NULLS = (-1, -999)

Corrector = Callable[[Onset], Onset]
"""Gives an onset its station's corrections."""


class PickSorter:
    """Turns picks into onsets, and gathers what it leaves out so that each cause is told once."""

    def __init__(self, stations: Stations) -> None:
        self.stations = stations
        self._events_by_cause: dict[str, list[str]] = defaultdict(list)
        self._phases: set[str] = set()
        self._unlisted: set[str] = set()

    def all_onsets(self, event: ReportedEvent) -> Iterator[tuple[Onset, ReportedPick]]:
        """Yield an event's usable picks, whether or not its origin rests on them."""
        for pick in event.picks:
            if not _usable_data(pick.phase):
                self._phases.add(pick.phase)
            elif onset := self._onset(event, pick):
                yield onset, pick

    def defining_onsets(self, event: ReportedEvent, correct: Corrector) -> list[Onset]:
        """Return the data that an event's origin rests on, or all if it is said to rest on none."""
        timed = [pick for pick in event.picks if "T" in _usable_data(pick.phase)]
        has_flags = any(pick.is_time_defining is not False for pick in timed if pick.is_associated)
        if timed and not has_flags:
            self._events_by_cause["No time is marked as defining, so all are used"].append(event.id)
        onsets = []
        for pick in event.picks:
            if not (data := _usable_data(pick.phase)):
                self._phases.add(pick.phase)
                onsets += self._listed_only(pick)
            elif has_flags and pick.is_time_defining is False and not _has_direction(pick):
                self._leave_out(event, "whose time is non-defining or has a weight of zero")
            elif onset := self._onset(event, pick):
                onset = correct(onset)
                onsets.append(_only_defining(onset, pick, data) if has_flags else onset)
        return list(dict.fromkeys(onsets))  # A pick that is there twice is one pick.

    def place(self, station: str, network: str, time_ns: int) -> Place | None:
        """Return where a station stood, if the file of stations tells."""
        if not self.stations.lists(station):
            self._unlisted.add(station or "(no name)")
            return None
        try:
            return self.stations.place(station, network, time_ns)
        except InputError as error:
            warn(f"Left out the picks at {station}: {error}")
            return None

    def tell(self, listing: str = "the file of stations") -> None:
        """Note all that was left out. `listing` is where the stations came from."""
        for cause, events in self._events_by_cause.items():
            warn(f"{cause}: {some_names(list(dict.fromkeys(events)), 3)}")
        note_unusable(self._phases)
        if self._unlisted:
            names = some_names(sorted(self._unlisted), 12)
            warn(f"Left out the readings at {names}: {listing} does not list them")

    def _leave_out(self, event: ReportedEvent, which: str) -> None:
        self._events_by_cause[f"Left out the picks {which}, in event"].append(event.id)

    def _listed_only(self, pick: ReportedPick) -> list[Onset]:
        """Keep a phase without travel times among the arrivals, as a table of picks does."""
        is_named = standard_name(pick.phase) and not is_other_reading(pick.phase)
        is_kept = pick.is_associated and not pick.is_rejected and pick.is_time_defining is not False
        if not (is_named and is_kept and _is_timed(pick) and self.stations.lists(pick.station)):
            return []
        place = self.place(pick.station, pick.network, pick.time_ns or 0)
        return [_measured(place, pick)[0]] if place else []

    def _onset(self, event: ReportedEvent, pick: ReportedPick) -> Onset | None:
        if pick.is_rejected:
            self._leave_out(event, "that are marked as rejected")
        elif not pick.is_associated:
            self._leave_out(event, "that are not among the origin's arrivals")
        elif not _is_timed(pick):
            self._leave_out(event, "that have no time")
        elif place := self.place(pick.station, pick.network, pick.time_ns or 0):
            onset, impossible = _measured(place, pick)
            for name in impossible:
                self._events_by_cause[f"Left out an impossible {name}, in event"].append(event.id)
            return onset
        return None


def onsets_to_locate(
    events: Sequence[ReportedEvent], stations: Stations, correct: Corrector = lambda onset: onset
) -> dict[str, list[Onset]]:
    """Return the onsets that each event's origin rests on, by the event's id."""
    sorter = PickSorter(stations)
    onsets = {event.id: sorter.defining_onsets(event, correct) for event in events}
    sorter.tell()
    return onsets


def _usable_data(phase: str) -> str:
    return "" if is_other_reading(phase) else usable_data(standard_name(phase) or "")


def _is_timed(pick: ReportedPick) -> bool:
    return pick.time_ns is not None and EARLIEST_NS <= pick.time_ns <= LATEST_NS


def _has_direction(pick: ReportedPick) -> bool:
    return bool(pick.is_backazimuth_defining) and pick.backazimuth_deg is not None


def _only_defining(onset: Onset, pick: ReportedPick, usable: str) -> Onset:
    is_used = pick.is_backazimuth_defining is not False, pick.is_slowness_defining is not False
    if not all(is_used):
        # A correction needs the whole vector, so the part that stays is corrected here.
        backazimuth_deg, slowness_s_km = onset.direction
        onset = replace(
            onset,
            backazimuth_deg=backazimuth_deg if is_used[0] else None,
            slowness_s_km=slowness_s_km if is_used[1] else None,
        )
    if pick.is_time_defining is False and "T" in usable:
        # These are the names of which the locator takes only the direction.
        onset = replace(onset, phase="Px" if is_p(standard_name(pick.phase) or "") else "Sx")
    return onset


def _measured(place: Place, pick: ReportedPick) -> tuple[Onset, list[str]]:
    """Make a pick's onset, and name the values that are left out for being out of range."""
    impossible = []

    def within(name: str, value: float | None, most: float, least: float = 0) -> float | None:
        unit = KM_PER_DEG if "slowness" in name else 1
        if value is None or round(value * unit, 6) in _NULLS:
            return None
        if least <= value <= most:
            return value
        impossible.append(name)
        return None

    usual = Onset(place, pick.time_ns or 0, pick.phase)
    backazimuth_deg = within("back-azimuth", pick.backazimuth_deg, 360, -180)
    slowness_s_km = within("slowness", pick.slowness_s_km, 1) or None
    onset = Onset(
        place,
        usual.time_ns,
        usual.phase,
        within("time error", pick.time_error_s, 600) or usual.time_error_s,
        None if backazimuth_deg is None else backazimuth_deg % 360,
        within("back-azimuth error", pick.backazimuth_error_deg, 360)
        or usual_backazimuth_error_deg(slowness_s_km),
        slowness_s_km,
        within("slowness error", pick.slowness_error_s_km, 1) or usual.slowness_error_s_km,
        is_manual=pick.is_manual,
        first_motion=pick.first_motion,
    )
    return onset, impossible
