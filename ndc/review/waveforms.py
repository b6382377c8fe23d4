"""Answering for the waveforms under review: traces, f-k, amplitudes and the data behind a pick."""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence

from ndc.review.requests import DirectionRequest, RowWindow, TracesRequest, WindowRequest, to_ns
from ndc.review.setup import ReviewSetup
from seismology.arrays.beam_power import BeamPower
from seismology.epochs import Span
from seismology.events import Event, Onset, Place
from seismology.magnitudes import AmplitudeMeter, readings_of, windows
from seismology.review.array_power import station_beam_power
from seismology.review.direction import WindowDirection, window_direction
from seismology.review.draft import HeldData
from seismology.review.samples import MARKS, SampleCache, channel_seconds
from seismology.review.solving import predicted
from seismology.review.stations import ReviewStation, ReviewStations
from seismology.review.traces import ShownTrace, station_traces
from seismology.waveforms.passband import Passband
from station.errors import InputError
from station.samples import SampleBlock
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

_LONGEST_NS = 3 * HOUR_NS
_STATIONS_KEPT = 8
_STAMPED_BEFORE_NS, _STAMPED_AFTER_NS = 5 * MINUTE_NS, 25 * MINUTE_NS
_BEFORE_PICK_NS, _AFTER_PICK_NS = 2 * SECOND_NS, 5 * SECOND_NS
_BEFORE_FIRST_NS, _AFTER_FIRST_NS = 5 * SECOND_NS, 15 * SECOND_NS


def as_band(corners_hz: tuple[float | None, float | None]) -> Passband | None:
    """Return the band between a request's corners, or None if it has neither."""
    low_hz, high_hz = corners_hz
    if low_hz and high_hz and low_hz >= high_hz:
        raise InputError("a band's first corner is the lower, as in 2-8")
    return Passband(low_hz, high_hz) if low_hz or high_hz else None


class ReviewWaveforms:
    """Reads the waveforms for all analysts. It may be shared between threads."""

    def __init__(self, setup: ReviewSetup) -> None:
        self._setup, self.cache = setup, SampleCache()
        self._lock = threading.Lock()
        self._stations: dict[int, ReviewStations] = {}

    def refresh(self) -> None:
        """Read anew whatever is asked for next, since the archive or the metadata may differ."""
        self.cache.clear()
        with self._lock:
            self._stations.clear()

    def stamp(self, time_ns: int) -> str:
        """Return what changes when more data comes for an event at a time."""
        span = time_ns - _STAMPED_BEFORE_NS, time_ns + _STAMPED_AFTER_NS
        stamps = {each.name: each.stamp(*span) for each in self._setup.providers}
        if any(stamps[name] for name in self.stations(time_ns).silent):
            self.refresh()
        return str(sum(stamps.values()))

    def stations(self, time_ns: int) -> ReviewStations:
        """Return the stations of the minute that a time lies in."""
        minute = time_ns // MINUTE_NS
        with self._lock:
            found = self._stations.pop(minute, None) or ReviewStations(
                self._setup.providers, time_ns
            )
            self._stations = dict([*self._stations.items(), (minute, found)][-_STATIONS_KEPT:])
            return found

    def _row(self, time_s: float, row: RowWindow) -> tuple[ReviewStation | None, Span]:
        span = to_ns(row.start), to_ns(row.end)
        if not 0 < span[1] - span[0] <= _LONGEST_NS:
            raise InputError(
                f"a window ends after its start, within {_LONGEST_NS // HOUR_NS} hours"
            )
        place = Place(row.station, row.latitude_deg, row.longitude_deg)
        return self.stations(to_ns(time_s)).at(place), span

    def traces(self, asked: TracesRequest) -> Iterator[list[ShownTrace]]:
        """Yield the traces of each row. A station that has no waveforms here has none."""
        band = as_band(asked.band)
        for row in asked.rows:
            station, span = self._row(asked.time, row)
            steering = asked.components, row.slowness_s_km, row.backazimuth_deg
            yield station_traces(station, self.cache, span, band, *steering) if station else []

    def direction(self, asked: DirectionRequest) -> WindowDirection:
        """Run f-k on a window. Raises InputError if the data cannot tell a direction."""
        station, span, band = self._window(asked, "f-k")
        steered_s_km = asked.row.slowness_s_km
        return window_direction(station, self.cache, span, band, steered_s_km, asked.near_s_km)

    def beam_power(self, asked: WindowRequest) -> BeamPower:
        """Map the beam power in each second of a window. Raises InputError with the reason."""
        station, span, band = self._window(asked, "beam power")
        return station_beam_power(station, self.cache, span, band)

    def _window(self, asked: WindowRequest, method: str) -> tuple[ReviewStation, Span, Passband]:
        station, span = self._row(asked.time, asked.row)
        if station is None:
            raise InputError(f"{asked.row.station} has no waveforms here")
        if (band := as_band(asked.band)) is None:
            raise InputError(f"{method} needs a band; choose a filter first")
        return station, span, band

    def meter(self, onset: Onset) -> AmplitudeMeter | None:
        """Return an amplitude meter for an onset's station, if that has waveforms here."""
        if (station := self.stations(onset.time_ns).at(onset.station)) is None:
            return None
        sensors, responses = station.provider.metadata()

        def fetch(start_ns: int, end_ns: int) -> list[SampleBlock]:
            return self.cache.blocks(station.provider, station.reporting.sites, (start_ns, end_ns))

        return station.reporting.meter(sensors, responses, fetch)

    def faults_at(self, onset: Onset, time_ns: int) -> list[str]:
        """Name what is wrong with the data around a pick, which is nothing if it is authentic."""
        if (station := self.stations(time_ns).at(onset.station)) is None:
            return ["no waveforms"]
        span = onset.time_ns - _BEFORE_PICK_NS, onset.time_ns + _AFTER_PICK_NS
        wanted = [sensor.channel for sensor in station.array.sensors]
        channels = self.cache.read(station.provider, wanted, span).values()
        at = onset.time_ns, onset.time_ns + SECOND_NS
        if not (present := [each for each in channels if channel_seconds(each.blocks, at)]):
            return ["no data"]
        counts = Counter(kind for each in present for kind in each.marks if each.has([kind], span))
        return [
            kind + f" on {count} of {len(present)}" * (count < len(present))
            for kind, count in sorted(counts.items(), key=lambda each: MARKS.index(each[0]))
        ]

    def held(self, event: Event) -> Sequence[HeldData]:
        """Measure how much data each provider has just now for an event's first arrivals.

        So it does for the end of each magnitude's window that has not been read.
        """
        times, due_ns = self._setup.times(), dict[str, list[int]]()
        stations = self.stations(event.origin.time_ns).whole
        for station in stations:
            first = list(predicted(event.origin, station.reporting.place, times).values())[:1]
            due_ns.setdefault(station.provider.name, []).extend(time_ns for time_ns, _ in first)
        found = []
        for provider in self._setup.providers:
            if own_ns := due_ns.get(provider.name):
                span = min(own_ns) - _BEFORE_FIRST_NS, max(own_ns) + _AFTER_FIRST_NS
                found.append(HeldData(provider.name, *span, self.cache.held_s(provider, span)))
        read = {(each.kind, each.station) for each in readings_of(event)}
        ends_ns = {
            (at.provider.name, each.kind): (at.provider, each.end_ns)
            for each in sorted(windows(event), key=lambda each: each.end_ns)
            if (each.kind, each.onset.station.name) not in read
            if (at := self.stations(event.origin.time_ns).at(each.onset.station))
        }
        for provider, end_ns in ends_ns.values():
            span = end_ns, end_ns + _BEFORE_FIRST_NS + _AFTER_FIRST_NS
            found.append(HeldData(provider.name, *span, self.cache.held_s(provider, span)))
        return found
