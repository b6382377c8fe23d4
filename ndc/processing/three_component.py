"""The task that finds P and S pairs in the frames of a three-component station."""

from typing import Any

from ndc.catalogue.events import EventStore
from ndc.processing.event_builder import PAIRS_NOTE
from ndc.processing.station_frames import StationFrames
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import NEWEST_RESULT, StoreConsumer
from ndc.workers.tasks import EVENTS
from seismology.arrays.selection import sensors_for
from seismology.earth.layers import find_model
from seismology.earth.travel_times import travel_times
from seismology.events import Pair
from seismology.polarisation import SETTLING_NS, find_pairs, reach_ns, three_components
from seismology.reporting_station import ReportingStation
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import HOUR_NS, MILLISECOND_NS

_MOST_SPANS = 20_000
_SAME_TIME_NS = 200 * MILLISECOND_NS


class ThreeComponentTask(StoreConsumer):
    """Searches the time around each new frame for pairs, so back-fill needs no special care."""

    def __init__(
        self, settings: NdcSettings, station: StationSettings, disk: Disk, problems: Problems
    ) -> None:
        super().__init__(EVENTS, settings, station, disk, problems)
        assert station.watch is not None
        self._region, self._depth_km = station.watch, settings.events.fixed_depth_km
        self._times = travel_times(find_model(settings.events.model))
        self._reach_ns = reach_ns(self._region, self._times, self._depth_km)
        self._frames = StationFrames(settings, station, disk, problems)
        self._store = EventStore(settings.events.file)
        self._to_do = RangeSet(self.cursor.saved_notes.get("to_do", ()))
        self._to_do |= self.times_to_redo(self._store.newest_pair_ns(station.name))
        self._pair_count = 0

    def step(self, now_ns: int) -> bool:
        """Search at most an hour of the newest data to do, and tell whether there was any."""
        for stored in self.cursor.read():
            self._to_do.add(stored.start_ns, stored.end_ns)
        self._to_do.keep_last(_MOST_SPANS)
        if not self._to_do:
            return False
        start_ns, end_ns = list(self._to_do)[-1]
        start_ns = max(start_ns, end_ns - HOUR_NS)
        self.search(start_ns, end_ns)
        self._to_do.remove(start_ns, end_ns)
        return True

    def search(self, start_ns: int, end_ns: int) -> None:
        """Find the pairs around a span anew, and store and note any change for the events."""
        first_ns, stop_ns = start_ns - self._reach_ns, end_ns + SETTLING_NS
        blocks = self._frames.blocks(first_ns - self._reach_ns, stop_ns + self._reach_ns)
        if (trio := three_components(sensors_for(self._frames.sensors, blocks))) is None:
            message = "watch needs three components of known direction, at 10 Hz or more"
            self.problems.advise("no components", "watch", f"{message}; nothing is detected")
            return
        self.problems.advice.pop("watch", None)
        place = ReportingStation.of(self.station.name, trio).place
        found = find_pairs(blocks, trio, place, self._region, self._times, self._depth_km)
        old = [p for p in self._store.pairs(first_ns, stop_ns) if p[0].station.name == place.name]
        new = [_as_known(pair, old) for pair in found if first_ns <= pair[0].time_ns < stop_ns]
        if new != old:
            # Noted first: after a crash between the two, the pairs are found and noted again.
            spans = RangeSet([*(self._store.note(PAIRS_NOTE) or ()), (first_ns, stop_ns)])
            self._store.keep_note(PAIRS_NOTE, list(spans))
            self._store.replace_pairs(old, new)
            self._pair_count += max(len(new) - len(old), 0)

    def finish(self) -> None:
        """Do nothing, since no work here waits for more data."""

    def checkpoint(self) -> None:
        """Save the cursor, with the spans that are still to be searched."""
        newest_ns = self._store.newest_pair_ns(self.station.name)
        self.cursor.save({"to_do": list(self._to_do), NEWEST_RESULT: newest_ns})

    def progress(self) -> dict[str, Any]:
        """Return the number of pairs found since the start, for the status."""
        return {"pairs": self._pair_count}


def _as_known(pair: Pair, known: list[Pair]) -> Pair:
    """Replace a pair's onsets by the known ones that they match.

    Filters that start elsewhere give slightly other numbers, which is no real change.
    """
    p, s = pair
    for old_p, old_s in known:
        if abs(p.time_ns - old_p.time_ns) < _SAME_TIME_NS:
            is_same = abs(s.time_ns - old_s.time_ns) < _SAME_TIME_NS and s.phase == old_s.phase
            return old_p, old_s if is_same else s
    return pair
