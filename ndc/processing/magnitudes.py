"""Measuring each magnitude's window as soon as its samples have come."""

from collections.abc import Mapping
from dataclasses import dataclass

from ndc.processing.station_data import StationData
from seismology.events import AmplitudeReading, Event
from seismology.magnitudes import (
    AmplitudeMeter,
    MagnitudeWindow,
    NoDataError,
    readings_of,
    windows,
    with_magnitudes,
)
from station.times import SECOND_NS

_MOST_PENDING = 5000
# Back-fill brings a long window frame by frame, and each attempt reads all of it.
_BETWEEN_ATTEMPTS_NS = 5 * SECOND_NS
_LEAD_NS = 30 * SECOND_NS


@dataclass(slots=True)
class _PendingReading:
    window: MagnitudeWindow
    has_new_data: bool = True
    due_ns: int | None = None


class MagnitudeTask:
    """Measures the amplitudes for events' magnitudes, and remembers those that wait for data."""

    def __init__(self, stations: Mapping[str, StationData], ml: tuple[float, float, float]) -> None:
        self._stations, self._ml = stations, ml
        self._pending: dict[tuple[str, str, str], _PendingReading] = {}  # by event, station, kind
        self._ends_ns: dict[str, int] = {}

    @property
    def waiting(self) -> int:
        """The number of readings that wait for data."""
        return len(self._pending)

    def follow_frames(self) -> bool:
        """Note which waiting readings have new data, and return whether any frames had come."""
        has_frames = False
        for name, data in self._stations.items():
            if not (spans := data.new_spans()):
                continue
            has_frames = True
            self._ends_ns[name] = max(spans.highest, self._ends_ns.get(name, spans.highest))
            for (_, station, _), each in self._pending.items():
                from_ns = each.window.start_ns - _LEAD_NS
                until_ns = AmplitudeMeter.needs_until_ns(each.window)
                each.has_new_data |= station == name and spans.overlaps(from_ns, until_ns)
        return has_frames

    def due(self, now_ns: int, is_finishing: bool) -> list[str]:
        """Return the ids of the events that may have something to measure."""
        items = self._pending.items()
        return list({key[0]: 0 for key, each in items if self._is_due(each, now_ns, is_finishing)})

    def _is_due(self, pending: _PendingReading, now_ns: int, is_finishing: bool) -> bool:
        end_ns = self._ends_ns.get(pending.window.onset.station.name)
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
        had, readings = readings_of(event), list[AmplitudeReading | None]()
        for window in windows(event):
            name = window.onset.station.name
            kept = next(filter(window.is_met_by, had), None)
            if (kept and not anew) or name not in self._stations:
                readings.append(kept)
                continue
            pending = earlier.get(key := (event.id, name, window.kind))
            if pending is None or pending.window != window:
                pending = _PendingReading(window)
            if anew or self._is_due(pending, now_ns, is_finishing):
                data = self._stations[name]
                try:
                    meter = data.meter(data.reporting_station(window.onset.time_ns))
                    readings.append(meter.read(window))
                    continue
                except NoDataError:
                    pending.has_new_data, pending.due_ns = False, now_ns + _BETWEEN_ATTEMPTS_NS
            if kept:
                readings.append(kept)
            else:
                self._pending[key] = pending
        for key in list(self._pending)[:-_MOST_PENDING]:
            del self._pending[key]
        return with_magnitudes(event, filter(None, readings), self._ml)
