"""The task that reads every station's beams for the watched sites.

It has no cursor. It compares what each station's history holds with what it has measured, so
live data, back-fill, imports, new sites, corrected metadata and a lost file are all the same to it.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndc.archive.history.writer import channel_named
from ndc.catalogue.retention import removed_before_ns
from ndc.metadata import Metadata
from ndc.settings import NdcSettings, StationSettings
from ndc.sources import Sources
from ndc.threshold.stations import StationReader
from ndc.threshold.store import MeasuredDay, TraceStore, place_of
from seismology.threshold.levels import MARGIN_S
from seismology.threshold.recorded import PIECE_S
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.conversation import Every
from station.runtime.problems import Problems
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, iso

_NEWEST_DAYS_EVERY_NS, _ALL_DAYS_EVERY_NS = MINUTE_NS, 5 * MINUTE_NS
# New samples also complete the readings just before and after them.
_REACH_NS = 8 * SECOND_NS
_COMPARED_HZ = np.array([0.5, 2.0, 8.0])


@dataclass
class _Unmeasured:
    """What one day of a station holds, and how much of that is measured."""

    station: StationSettings
    day: int
    held_ns: dict[str, RangeSet]
    measured: MeasuredDay
    minutes: RangeSet


class ThresholdTask:
    """Keeps the traces in step with the data, the newest first."""

    def __init__(
        self, settings: NdcSettings, wall_clock: Callable[[], int], problems: Problems
    ) -> None:
        self._settings, self._wall_clock = settings, wall_clock
        self._sources, self._store = Sources(settings), TraceStore(settings.threshold.file)
        self._reader = StationReader(self._sources, problems)
        self._targets = list({place_of(each): each for each in settings.threshold.sites}.values())
        self._newest_timer, self._all_timer = (
            Every(_NEWEST_DAYS_EVERY_NS),
            Every(_ALL_DAYS_EVERY_NS),
        )
        self._to_do: dict[tuple[str, int], _Unmeasured] = {}
        self._described: dict[str, tuple[Metadata, dict[Sensor, str]]] = {}
        self._first_day = 0
        self._latest_minute: int | None = None

    def advance(self, now_ns: int, flush: bool) -> bool:
        """Measure some minutes of one station, and return whether there were any to do."""
        with_all_days = self._all_timer.is_due(now_ns) or (flush and not self._to_do)
        if self._newest_timer.is_due(now_ns) or with_all_days:
            self._survey(with_all_days)
        if not self._to_do:
            return False
        self._measure(max(self._to_do.values(), key=lambda each: each.minutes.highest))
        return True

    def _survey(self, with_all_days: bool) -> None:
        """Find the data that has not been measured, in the newest days or in all."""
        while self._sources.follow():
            pass
        if with_all_days:
            self._first_day = removed_before_ns(self._settings, self._wall_clock()) // DAY_NS
            self._store.remove_before(self._first_day)
        for station in self._reader.stations:
            is_changed = self._follow_metadata(station)
            days = self._sources.history(station).day_numbers()
            days = days[-self._settings.threshold.look_back_days :]
            if not (with_all_days or is_changed):
                # A wrong clock may have made days that are newer than today.
                days = [each for each in days if each in (*days[-2:], self._wall_clock() // DAY_NS)]
            for day in (each for each in days if each >= self._first_day):
                self._survey_day(station, day)

    def _follow_metadata(self, station: StationSettings) -> bool:
        """Describe each vertical's gain and response anew if they have changed, and say if so."""
        metadata = self._reader.metadata(station)
        if station.name in self._described and self._described[station.name][0] is metadata:
            return False
        described = {}
        for sensor in (each for each in metadata.sensors if each.is_vertical):
            shape = metadata.responses.of(sensor)
            place = sensor.latitude_deg, sensor.longitude_deg, sensor.elevation_m, sensor.dip_deg
            gain = sensor.nm_per_count, shape and shape.at(_COMPARED_HZ).round(4).tolist()
            described[sensor] = repr((str(sensor.channel), place, gain))
        self._described[station.name] = metadata, described
        return True

    def _survey_day(self, station: StationSettings, day: int) -> None:
        start_ns, end_ns = day * DAY_NS, (day + 1) * DAY_NS
        epochs, codes = [], set()
        for sensor, text in self._described[station.name][1].items():
            own_ns = (
                max(sensor.start_ns or start_ns, start_ns),
                min(sensor.end_ns or end_ns, end_ns),
            )
            if own_ns[0] < own_ns[1]:
                epochs.append((text, own_ns))
            codes.add((sensor.channel.site, sensor.channel.channel))
        bands = [each.model_dump() for each in station.threshold_band]
        places = sorted(map(place_of, self._targets))
        given = sorted(epochs), bands, station.arrays, places, self._reader.times.name
        basis = hashlib.sha256(repr(given).encode()).hexdigest()[:32]
        measured = self._store.measured(station.name, day)
        outdated_ns = []
        if measured.basis != basis:
            outdated_ns, measured = list(measured.spans_ns.values()), MeasuredDay(basis, {})
        held_ns: dict[str, RangeSet] = defaultdict(RangeSet)
        for key, spans in self._sources.history(station).between(start_ns, end_ns).spans.items():
            if key.rate_hz and ((own := channel_named(key.subject)).site, own.channel) in codes:
                held_ns[key.subject] |= spans
        new_ns = (own - measured.spans_ns.get(name, RangeSet()) for name, own in held_ns.items())
        minutes = RangeSet(
            ((first_ns - _REACH_NS) // MINUTE_NS, (stop_ns + _REACH_NS) // MINUTE_NS + 1)
            for spans in (*new_ns, *outdated_ns)
            for first_ns, stop_ns in spans
        )
        # The minutes beside new data may be still to do, after the data itself has been measured.
        if (earlier := self._to_do.pop((station.name, day), None)) is not None:
            minutes |= earlier.minutes
        if minutes:
            self._to_do[station.name, day] = _Unmeasured(station, day, held_ns, measured, minutes)

    def _measure(self, work: _Unmeasured) -> None:
        """Measure the last minutes that a day lacks, and note them as done."""
        first, stop = list(work.minutes)[-1]
        minutes, name = range(max(first, stop - PIECE_S // 60), stop), work.station.name
        seconds = range(60 * minutes.start, 60 * minutes.stop)
        margin = range(seconds.start - MARGIN_S, seconds.stop + MARGIN_S)
        network = self._reader.network(work.station, margin)
        found = list(network.levels(seconds, self._targets)) if network else []
        span_ns, done_ns = (
            RangeSet([(minutes.start * MINUTE_NS, stop * MINUTE_NS)]),
            work.measured.spans_ns,
        )
        for channel, spans in work.held_ns.items():
            done_ns[channel] = done_ns.get(channel, RangeSet()) | (spans & span_ns)
        # Readings outlive the samples that the archive has let go.
        is_let_go = not network and any(spans & span_ns for spans in work.held_ns.values())
        replaced = [] if is_let_go else self._targets
        self._store.replace(name, minutes, replaced, found, work.day, work.measured)
        work.minutes.remove(minutes.start, stop)
        if not work.minutes:
            del self._to_do[name, work.day]
        if found:
            self._latest_minute = max(self._latest_minute or minutes.start, stop - 1)

    def close(self) -> None:
        """Close the file. All work is already in it."""
        self._store.close()

    def progress(self) -> dict[str, Any]:
        """Return the newest minute that has been measured, and how much data is waiting."""
        latest = self._latest_minute
        return {
            "latest_time": None if latest is None else iso(latest * MINUTE_NS),
            "late_s_to_do": 60 * sum(each.minutes.size for each in self._to_do.values()),
        }
