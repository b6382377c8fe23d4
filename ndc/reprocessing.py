"""Working archived data through again, into the catalogue and the events, while the NDC runs.

The search runs in the command's own process, so it does not hold up the live detector. Each span
is noted in the catalogue together with its results, and the event builder takes it up from there.
"""

import os
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from ndc.catalogue.detections import Catalogue, Reprocessed
from ndc.catalogue.events import EventStore
from ndc.metadata import Metadata
from ndc.processing.archive_search import ArchiveSearch, PieceResult, widened
from ndc.processing.event_formation import EventFormation
from ndc.processing.to_reprocess import ToReprocess
from ndc.settings import NdcSettings, StationSettings
from seismology.events import SAME_ONSET_NS
from station.ranges import RangeSet
from station.runtime import control
from station.runtime.disk import Disk
from station.times import HOUR_NS, SECOND_NS, iso

Progress = Callable[[str, int, int], None]
"""Is told what is being done, how much of it is finished, and how much there is."""

# The live detector has yet to finish with this much of the newest data.
_LIVE_NS = 45 * SECOND_NS
_MOST_THREADS = 4


@dataclass
class StationReprocessed:
    """What was done for one station."""

    station: str
    hours: float = 0
    """How much data was searched."""
    detections: int = 0
    problems: list[str] = field(default_factory=list)


class Reprocessing:
    """A search of the archive for some stations, with their metadata as they are now."""

    def __init__(self, settings: NdcSettings, stations: list[StationSettings], disk: Disk) -> None:
        """Read the stations' files. Raises InputError for a mistake in any."""
        self._settings, self._disk = settings, disk
        self.metadata = {each.name: Metadata.read(each) for each in stations if each.inventory}
        self._searches = {
            each.name: ArchiveSearch(settings, each, self.metadata[each.name], disk)
            for each in stations
            if each.inventory is not None
        }
        # Now, so that the NDC does not take the new results for outdated ones.
        for name, metadata in self.metadata.items():
            self._to_reprocess(name).note_metadata(metadata)

    def _result_times_ns(self, name: str, start_ns: int, end_ns: int) -> tuple[int, int] | None:
        with (
            EventStore(self._settings.events.file, read_only=True) as events,
            Catalogue(self._settings.catalogue, read_only=True) as catalogue,
        ):
            spans = (
                times(name, start_ns, end_ns)
                for times in (events.pair_times_ns, catalogue.times_ns)
            )
            ends_ns = [end_ns for span in spans for end_ns in span or ()]
        return (min(ends_ns), max(ends_ns)) if ends_ns else None

    def _to_reprocess(self, name: str) -> ToReprocess:
        return ToReprocess(self._settings, self._searches[name].station, self._disk)

    def imported_ns(self) -> dict[str, RangeSet]:
        """Return each station's spans that have to be searched because of imported data."""
        return {
            name: search.affected_by(self._to_reprocess(name).imported_ns())
            for name, search in self._searches.items()
        }

    def outstanding_ns(self) -> dict[str, RangeSet]:
        """Return each station's spans that have been imported, or whose metadata have changed."""
        imported = self.imported_ns().items()
        return {
            name: own | self._to_reprocess(name).outdated_ns(self.metadata[name])
            for name, own in imported
        }

    def search(
        self, spans_ns: Mapping[str, RangeSet], progress: Progress
    ) -> list[StationReprocessed]:
        """Search some spans of each station, and put the results in place of the old ones.

        It returns when the events are up to date too.
        """
        live_ns = RangeSet()
        if control.is_running(self._settings.store):
            self._await_live_detector(spans_ns, progress)
            live_ns.add(time.time_ns() - _LIVE_NS, time.time_ns() + HOUR_NS)
        wanted_ns = {name: spans_ns[name] - live_ns for name in self._searches if name in spans_ns}
        pieces = sorted(
            (piece for name in wanted_ns for piece in self._searches[name].pieces(wanted_ns[name])),
            key=lambda piece: piece.start_ns,
        )
        results = {name: StationReprocessed(name) for name in wanted_ns}
        searched_ns = {name: RangeSet() for name in wanted_ns}
        renewed_ns = {name: RangeSet() for name in wanted_ns}
        failed_ns: dict[tuple[str, str], RangeSet] = defaultdict(RangeSet)
        with (
            Catalogue(self._settings.catalogue) as catalogue,
            EventStore(self._settings.events.file) as events,
            closing(EventFormation(self._settings, self._disk)) as formation,
        ):
            progress("searching", 0, len(pieces))
            for count, done in enumerate(_in_order([piece.search for piece in pieces]), 1):
                name, result = done.station, results[done.station]
                self._store(done, catalogue, events)
                searched_ns[name] |= done.data_ns & RangeSet([done.span_ns])
                renewed_ns[name] |= done.searched_ns | RangeSet(
                    (each - SAME_ONSET_NS, each + SAME_ONSET_NS) for each in done.times_ns
                )
                result.detections += sum(
                    done.span_ns[0] <= each < done.span_ns[1] for each in done.times_ns
                )
                for cause in done.failures:
                    failed_ns[name, cause].add(*done.span_ns)
                progress("searching", count, len(pieces))
                formation.advance()
            for name, result in results.items():
                unsearched = wanted_ns[name] - renewed_ns[name]
                if left := [t for span in unsearched if (t := self._result_times_ns(name, *span))]:
                    result.problems.insert(0, _not_renewed(left[0][0], left[-1][1]))
                result.hours = searched_ns[name].size / HOUR_NS
                self._to_reprocess(name).note_done(wanted_ns[name], self.metadata[name])
            formation.finish(partial(progress, "forming events"))
        for (name, cause), times_ns in failed_ns.items():
            when = f"between {iso(times_ns.lowest)[:16]} and {iso(times_ns.highest + 1)[:16]}"
            results[name].problems.append(f"some data {when} could not be searched: {cause}")
        return list(results.values())

    def _await_live_detector(self, spans_ns: Mapping[str, RangeSet], progress: Progress) -> None:
        """Wait until the outstanding data among the newest is old enough to be searched."""
        recent_ns = RangeSet([(time.time_ns() - _LIVE_NS, time.time_ns())])
        due_ns = 0
        for name, metadata in self.metadata.items():
            own = self._to_reprocess(name)
            outstanding_ns = own.imported_ns() | own.outdated_ns(metadata)
            if waiting_ns := recent_ns & outstanding_ns & spans_ns.get(name, RangeSet()):
                due_ns = max(due_ns, waiting_ns.highest + 1 + _LIVE_NS)
        while (left_ns := due_ns - time.time_ns()) > 0:
            progress("waiting for the live detector", _LIVE_NS - left_ns, _LIVE_NS)
            time.sleep(min(left_ns / SECOND_NS, 1))

    def _store(self, done: PieceResult, catalogue: Catalogue, events: EventStore) -> None:
        """Store a piece's results an hour at a time, so that live events never wait for long."""
        name, late_ns = done.station, self._to_reprocess(done.station).imported_ns()
        for span_ns in RangeSet([done.span_ns]).pieces(HOUR_NS):
            if not done.data_ns.overlaps(*span_ns):
                continue
            hour_ns = RangeSet([widened(span_ns)])
            new = [pair for pair in done.pairs if pair[0].time_ns in hour_ns]
            gone_ns = (done.searched_ns & RangeSet([span_ns])) | RangeSet(
                (p.time_ns - SAME_ONSET_NS, p.time_ns + SAME_ONSET_NS) for p, _ in new
            )
            own = (
                pair
                for pair in events.pairs(*widened(widened(span_ns)))
                if pair[0].station.name == name
            )
            if (old := [pair for pair in own if pair[0].time_ns in gone_ns]) != new:
                events.replace_pairs(old, new)
            found = Reprocessed(
                done.searched_ns & RangeSet([span_ns]),
                [each for each in done.detections if each.detection.time_ns in hour_ns],
                done.templates,
                [each for each in done.repeats if each.time_ns in hour_ns],
            )
            catalogue.replace(name, span_ns, found, late_ns)


def _not_renewed(first_ns: int, last_ns: int) -> str:
    first, last = iso(first_ns)[:19], iso(last_ns)[:19]
    return (
        f"the results {f'at {first}' if first == last else f'from {first} to {last}'} are left as "
        "they are, since the archive lacks the data of the inventory's array around them"
    )


def _in_order(tasks: list[Callable[[], PieceResult]]) -> Iterator[PieceResult]:
    """Run tasks in threads, which the detector's machine code lets run side by side."""
    count = min(os.cpu_count() or 1, _MOST_THREADS)
    pool, running = ThreadPoolExecutor(count), deque[Future[PieceResult]]()
    try:
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) > count:
                yield running.popleft().result()
        yield from (each.result() for each in running)
    finally:
        pool.shutdown(cancel_futures=True)
