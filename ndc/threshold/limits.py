"""The network's limit at an NDC: a watched site's stored trace, and a map from the waveforms."""

import threading
import time
from collections.abc import Iterable, Iterator
from functools import cached_property

from ndc.processing.corrections import FollowedCorrections
from ndc.sources import Sources
from ndc.threshold.stations import StationReader
from ndc.threshold.store import TraceStore
from seismology.threshold.limit import StationChoices
from seismology.threshold.maps import MapGrid, ThresholdMap, map_data_s, threshold_map
from seismology.threshold.paths import MonitoredArray
from seismology.threshold.settings import Target
from seismology.threshold.summary import TraceSummary
from seismology.threshold.traces import TRACE_PIECE_S, data_needed_s, threshold_trace
from station.ranges import RangeSet
from station.runtime.problems import Problems
from station.samples import SampleBlock


class NdcLimits:
    """Works out limits with the NDC's settings and corrections. Threads may share it."""

    def __init__(self, sources: Sources) -> None:
        self._sources, self._problems = sources, Problems("threshold")
        self.station_names = [each.name for each in sources.settings.stations if each.inventory]
        self._corrections_lock, self._reader_lock = threading.Lock(), threading.Lock()

    @cached_property
    def _corrections(self) -> FollowedCorrections:
        # Only the magnitude terms are used, which hold for any velocity model.
        return FollowedCorrections(self._sources.settings.events.corrections, None, self._problems)

    @cached_property
    def _reader(self) -> StationReader:
        return StationReader(self._sources, self._problems)

    def store(self) -> TraceStore:
        """Open the traces for reading. The caller closes them."""
        return TraceStore(self._sources.settings.threshold.file, read_only=True)

    def choices(self, without: Iterable[str] = ()) -> StationChoices:
        """Return what the settings and the corrections say of the stations."""
        with self._corrections_lock:
            self._corrections.follow(time.monotonic_ns())
            corrections = self._corrections.value
        return StationChoices.of(self._sources.settings.threshold.trusted, without, corrections)

    def trace(
        self, site: Target, seconds: range, step_s: int, without: Iterable[str] = ()
    ) -> TraceSummary:
        """Return a site's limit at some origin times."""
        choices = self.choices(without)
        pieces = (
            range(*each) for each in RangeSet([(seconds.start, seconds.stop)]).pieces(TRACE_PIECE_S)
        )
        with self.store() as store:
            traces = (
                threshold_trace(
                    store.levels(site, data_needed_s(each), self.station_names), each, choices
                )
                for each in pieces
            )
            return TraceSummary.of(traces, [seconds], step_s)

    def map(self, grid: MapGrid, time_s: int) -> ThresholdMap:
        """Read every station for each cell of a grid, at one origin time."""
        silent = []

        def recorded() -> Iterator[tuple[MonitoredArray, list[SampleBlock]]]:
            for station in self._reader.stations:
                network = self._reader.network(station, map_data_s(time_s), archive_first=True)
                if network and network.stations:
                    yield from network.for_map(time_s)
                else:
                    silent.append(station.name)

        with self._reader_lock:
            found = threshold_map(recorded(), grid, time_s, self._reader.times)
        found.left_out.update(dict.fromkeys(silent, "it has no data then that its metadata cover"))
        return found
