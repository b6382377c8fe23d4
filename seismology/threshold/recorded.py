"""Threshold monitoring on a recording, which may hold several arrays and metadata epochs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from seismology.arrays.array import Array
from seismology.detection.plan import DetectionPlan
from seismology.earth.travel_times import TravelTimes
from seismology.epochs import within
from seismology.magnitudes import Fetch
from seismology.threshold.levels import MARGIN_S, StationLevels, station_levels, target_paths
from seismology.threshold.limit import StationChoices
from seismology.threshold.maps import map_data_s
from seismology.threshold.paths import MonitoredArray
from seismology.threshold.settings import Target
from seismology.threshold.traces import (
    TRACE_PIECE_S,
    ThresholdTrace,
    data_needed_s,
    threshold_trace,
)
from station.ranges import RangeSet
from station.samples import Extent, SampleBlock
from station.times import SECOND_NS

PIECE_S = 600
"""How much data is filtered at once."""


def whole_seconds(start_ns: int, end_ns: int) -> tuple[int, int]:
    """Return the first second and the stop of the seconds that a span touches."""
    return start_ns // SECOND_NS, -(-end_ns // SECOND_NS)


@dataclass
class RecordedNetwork:
    """The arrays and single sites of a recording, each with the times of its metadata's epoch."""

    fetch: Fetch
    stations: list[tuple[MonitoredArray, RangeSet]]
    times: TravelTimes
    left_out: dict[str, str] = field(default_factory=dict)
    """Why a station gave nothing for some span that it has data in."""

    @classmethod
    def of(
        cls,
        plan: DetectionPlan,
        fetch: Fetch,
        times: TravelTimes,
        monitored: Callable[[Array, Sequence[Array]], MonitoredArray],
    ) -> "RecordedNetwork":
        """Take a plan's arrays. `monitored` is given each one, and all those of its epoch.

        A sparse array counts as its parts, since its beam holds only a part of the signal.
        """
        stations = [
            (monitored(each, stage.arrays), stage.times_ns)
            for stage in plan.stages
            for array in stage.arrays
            if not array.is_infrasound
            for each in array.parts or [array]
        ]
        return cls(fetch, stations, times)

    def _blocks(self, seconds: range) -> Iterator[tuple[MonitoredArray, list[SampleBlock]]]:
        """Yield each station that has samples in some seconds, with those samples."""
        span_ns = seconds.start * SECOND_NS, seconds.stop * SECOND_NS
        if not (present := [each for each in self.stations if each[1].overlaps(*span_ns)]):
            return
        by_channel = defaultdict(list)
        for block in self.fetch(*span_ns):
            by_channel[block.channel].append(block)
        for station, times_ns in present:
            own = [block for each in station.array.verticals for block in by_channel[each.channel]]
            if own := within(own, (times_ns.lowest, times_ns.highest + 1)):
                yield station, own

    def for_map(self, time_s: int) -> Iterator[tuple[MonitoredArray, list[SampleBlock]]]:
        """Yield each station with the samples that a map of some origin time needs."""
        return self._blocks(map_data_s(time_s))

    def levels(
        self, seconds: range, targets: Sequence[Target]
    ) -> Iterator[tuple[Target, StationLevels]]:
        """Yield all stations' readings for some targets, in some seconds of data."""
        margin = range(seconds.start - MARGIN_S, seconds.stop + MARGIN_S)
        for station, blocks in self._blocks(margin):
            found = station_levels(station, blocks, seconds, targets, self.times)
            for target, each in zip(targets, found, strict=True):
                if isinstance(each, str):
                    self.left_out.setdefault(station.name, each)
                else:
                    yield target, each

    def origin_times_s(self, extents: Sequence[Extent], target: Target) -> RangeSet:
        """Return the origin times whose P some station may have recorded."""
        spans_s = defaultdict(list)
        for each in extents:
            spans_s[each.channel].append(whole_seconds(each.start_ns, each.end_ns))
        found = RangeSet()
        for station, _ in self.stations:
            paths = target_paths(station, target, self.times)
            if isinstance(paths, str):
                self.left_out[station.name] = paths
                continue
            own = (span for each in station.array.verticals for span in spans_s[each.channel])
            lead_s, window_s = int(paths.lead_s[0]), int(paths.window_s[0])
            found |= RangeSet((first, stop - window_s + 1) for first, stop in own).shifted(-lead_s)
        return found

    def traces(
        self, origin_times_s: RangeSet, target: Target, choices: StationChoices
    ) -> Iterator[ThresholdTrace]:
        """Yield the limit at some origin times, a few hours at a time."""
        kept: dict[int, list[StationLevels]] = {}
        for span in origin_times_s.pieces(TRACE_PIECE_S):
            data = data_needed_s(seconds := range(*span))
            firsts_s = range(data.start - data.start % PIECE_S, data.stop, PIECE_S)
            kept = {first: kept[first] for first in firsts_s if first in kept}
            for first in (each for each in firsts_s if each not in kept):
                found = self.levels(range(first, first + PIECE_S), [target])
                kept[first] = [levels for _, levels in found]
            pieces = (piece for first in firsts_s for piece in kept[first])
            yield threshold_trace(pieces, seconds, choices)
