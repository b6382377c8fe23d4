"""Measuring each magnitude's window as soon as its samples have come."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ndc.processing.station_data import StationData
from seismology.events import AmplitudeReading, Event, Onset
from seismology.magnitudes import (
    AmplitudeMeter,
    MagnitudeWindow,
    NoDataError,
    NoReading,
    readings_of,
    windows,
    with_magnitudes,
)
from seismology.reporting_station import ReportingStation
from station.ranges import RangeSet
from station.times import SECOND_NS

_MOST_PENDING = 5000
_NOT_YET = "unbroken data for its window has not come, on a channel with a known response"
_NOT_OURS = "its station is no longer in the configuration"
# Back-fill brings a long window frame by frame, and each attempt reads all of it.
_BETWEEN_ATTEMPTS_NS = 5 * SECOND_NS
_LEAD_NS = 30 * SECOND_NS


@dataclass(slots=True)
class _PendingReading:
    window: MagnitudeWindow
    station: str
    """The station whose frames bring its data."""
    has_new_data: bool = True
    due_ns: int | None = None


class MagnitudeTask:
    """Measures the amplitudes for events' magnitudes, and remembers those that wait for data."""

    def __init__(
        self,
        source_of: Callable[[Onset], tuple[StationData, ReportingStation] | None],
        ml: tuple[float, float, float],
    ) -> None:
        self._source_of, self._ml = source_of, ml
        self._pending: dict[tuple[str, str, str], _PendingReading] = {}  # by event, station, kind
        self._ends_ns: dict[str, int] = {}

    @property
    def waiting(self) -> int:
        """The number of readings that wait for data."""
        return len(self._pending)

    def note_arrived(self, arrived: Mapping[str, RangeSet]) -> None:
        """Note which waiting readings have new data, given the times that each station has sent."""
        for name, spans in arrived.items():
            self._ends_ns[name] = max(spans.highest, self._ends_ns.get(name, spans.highest))
            for each in self._pending.values():
                from_ns = each.window.start_ns - _LEAD_NS
                until_ns = AmplitudeMeter.needs_until_ns(each.window)
                each.has_new_data |= each.station == name and spans.overlaps(from_ns, until_ns)

    def due(self, now_ns: int, is_finishing: bool) -> list[str]:
        """Return the ids of the events that may have something to measure."""
        items = self._pending.items()
        return list({key[0]: 0 for key, each in items if self._is_due(each, now_ns, is_finishing)})

    def _is_due(self, pending: _PendingReading, now_ns: int, is_finishing: bool) -> bool:
        end_ns = self._ends_ns.get(pending.station)
        has_passed = end_ns is None or AmplitudeMeter.needs_until_ns(pending.window) <= end_ns + 1
        may_retry = is_finishing or pending.due_ns is None or now_ns >= pending.due_ns
        return pending.has_new_data and has_passed and may_retry

    def forget(self, event_id: str) -> None:
        """Drop the waiting readings of an event."""
        self._pending = {key: each for key, each in self._pending.items() if key[0] != event_id}

    def measure(
        self, event: Event, now_ns: int, is_finishing: bool = False, anew: bool = False
    ) -> Event:
        """Return an event with the magnitudes that can be measured now, and remember the rest.

        With `anew`, an earlier reading is kept only if its samples are gone.
        """
        earlier = {key: each for key, each in self._pending.items() if key[0] == event.id}
        self.forget(event.id)
        had, readings = readings_of(event), list[AmplitudeReading | NoReading]()
        for window in windows(event):
            name = window.onset.station.name
            kept = next(filter(window.is_met_by, had), None)
            if (kept and not anew) or not (source := self._source_of(window.onset)):
                readings.append(kept or NoReading(window.kind, _NOT_OURS))
                continue
            data, reporting_station = source
            pending = earlier.get(key := (event.id, name, window.kind))
            if pending is None or pending.window != window:
                pending = _PendingReading(window, data.name)
            if anew or self._is_due(pending, now_ns, is_finishing):
                try:
                    readings.append(data.meter(reporting_station).read(window))
                    continue
                except NoDataError:
                    pending.has_new_data, pending.due_ns = False, now_ns + _BETWEEN_ATTEMPTS_NS
            readings.append(kept or NoReading(window.kind, _NOT_YET))
            if not kept:
                self._pending[key] = pending
        for key in list(self._pending)[:-_MOST_PENDING]:
            del self._pending[key]
        return with_magnitudes(event, readings, self._ml)
