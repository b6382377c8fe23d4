"""The task that finds P and S pairs in the frames of a three-component station."""

from typing import Any

from ndc.catalogue.events import EventStore
from ndc.processing.event_builder import PAIRS_NOTE
from ndc.processing.metadata_check import MetadataCheck
from ndc.processing.pair_search import NO_COMPONENTS, PairSearch
from ndc.processing.station_data import StationData
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import NEWEST_RESULT, StoreConsumer
from ndc.workers.tasks import EVENTS
from seismology.events import Pair
from seismology.polarisation import SETTLING_NS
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
        self._store, notes = EventStore(settings.events.file), self.cursor.saved_notes
        self._check = MetadataCheck(settings, station, disk, problems)
        self._data = StationData(settings, station, self._check.metadata, disk, problems)
        self._search = PairSearch(settings, station, self._data)
        self._to_do = RangeSet(notes.get("to_do", ())) | self.times_to_redo(self._newest_pair_ns())
        self._pair_count = 0

    def _newest_pair_ns(self) -> int | None:
        times_ns = self._store.pair_times_ns(self.station.name)
        return times_ns[1] if times_ns else None

    def step(self, now_ns: int) -> bool:
        """Search at most an hour of the newest data to do, and tell whether there was any."""
        frames = self.cursor.read()
        self._check.note(linked := [stored for stored in frames if not stored.is_imported])
        if self._check.follow(now_ns):
            self._data.use(self._check.metadata)
        for stored in linked:
            self._to_do.add(stored.start_ns, stored.end_ns)
        self._to_do.keep_last(_MOST_SPANS)
        if not self._to_do:
            return bool(frames)
        start_ns, end_ns = list(self._to_do)[-1]
        start_ns = max(start_ns, end_ns - HOUR_NS)
        self._search_around(start_ns, end_ns)
        self._to_do.remove(start_ns, end_ns)
        return True

    def _search_around(self, start_ns: int, end_ns: int) -> None:
        """Find the pairs around a span anew, and store and note any change for the events."""
        first_ns, stop_ns = start_ns - self._search.reach_ns, end_ns + SETTLING_NS
        found, searched_ns = self._search.pairs(first_ns, stop_ns)
        if not searched_ns:
            self.problems.advise("no components", "watch", f"{NO_COMPONENTS}; nothing is detected")
            return
        self.problems.advice.pop("watch", None)
        name = self.station.name
        old = [
            pair for pair in self._store.pairs(first_ns, stop_ns) if pair[0].station.name == name
        ]
        if (new := [_as_known(pair, old) for pair in found]) != old:
            # Noted first: after a crash between the two, the pairs are found and noted again.
            spans = RangeSet([*(self._store.note(PAIRS_NOTE) or ()), (first_ns, stop_ns)])
            self._store.keep_note(PAIRS_NOTE, list(spans))
            self._store.replace_pairs(old, new)
            self._pair_count += max(len(new) - len(old), 0)

    def finish(self) -> None:
        """Do nothing, since no work here waits for more data."""

    def checkpoint(self) -> None:
        """Save the cursor, with the spans that are still to be searched."""
        self.cursor.save({"to_do": list(self._to_do), NEWEST_RESULT: self._newest_pair_ns()})

    def progress(self) -> dict[str, Any]:
        """Return the number of pairs found since the start, and the faults of the metadata."""
        return {"pairs": self._pair_count, "metadata_faults": self._check.faults}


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
