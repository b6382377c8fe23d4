"""The detector for one array: samples in, detections out, with no I/O and no clock."""

from collections.abc import Iterable, Sequence

import numpy as np

from ndc.detection.arrival import Detection
from ndc.detection.beams import BeamBank, BeamSet
from ndc.detection.deployment import generate_recipe
from ndc.detection.direction import AFTER_ONSET_S
from ndc.detection.excerpt import Excerpt
from ndc.detection.filters import FLAT_S, FilterBank
from ndc.detection.grid import History
from ndc.detection.measurement import BEFORE_TRIGGER_S, measure, screen
from ndc.detection.recipe import Recipe
from ndc.detection.selection import select_arrays
from ndc.detection.timeline import Timeline
from ndc.detection.trigger import CODA_S, Candidate, Trigger, gather_ticks
from station.geometry import Sensor, offsets_km
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, nearest_sample

# A stretch this long keeps a band's traces in the processor's cache while its beams are summed.
_STRETCH_S = 12.0
_SEPARATION_NS = 2 * SECOND_NS
# A large earthquake grows for seconds. That is one arrival, unless it leaps by this factor.
_GROWTH_NS = 4 * SECOND_NS
_LEAP = 5.0
_FURTHEST_AHEAD_NS = 10 * MINUTE_NS


class Detector:
    """Takes the sensors of one epoch and uses the verticals; of several arrays, the largest."""

    def __init__(self, sensors: Sequence[Sensor], recipe: Recipe | None = None) -> None:
        array = select_arrays(sensors).arrays[0]
        self.channels = frozenset(sensor.channel for sensor in array)
        self.recipe = recipe or generate_recipe(offsets_km(array), float(array[0].rate_hz))
        self._beams = BeamSet(self.recipe, array)
        self._timeline = Timeline(array)
        self._run: _Run | None = None
        self._tick = -(2**62)

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[Detection]:
        """Take all the data that there is before `until_ns`, and return the new detections.

        Samples after `until_ns` wait for a later call; those before an earlier `until_ns` are late
        and ignored.
        """
        for block in blocks:
            if block.start_ns < until_ns + _FURTHEST_AHEAD_NS:
                self._timeline.add(block)
        grid = self._beams.grid
        # The last sample may yet be filled from a block that starts a moment after `until_ns`.
        known = nearest_sample(until_ns, grid.rate_hz) - 1 - grid.samples(FLAT_S)
        return self._advance(known // grid.samples_per_tick)

    def finish(self) -> list[Detection]:
        """The detections that were waiting for more data, now that there is none."""
        return self._advance(2**62)

    def _advance(self, stop_tick: int) -> list[Detection]:
        grid = self._beams.grid
        detections = []
        while self._tick < stop_tick:
            data = self._timeline.next_data(self._tick * grid.samples_per_tick)
            if self._run is None:
                if data is None or data // grid.samples_per_tick >= stop_tick:
                    break
                self._tick = data // grid.samples_per_tick
                self._run = _Run(self._beams, self._tick)
            ticks = min(stop_tick - self._tick, grid.ticks(_STRETCH_S))
            detections += self._run.advance(self._timeline, ticks)
            self._tick += ticks
            if self._run.is_spent:
                self._run = None
        return detections


class _Run:
    """The detector's memory, from the start of some data until a gap has wiped it."""

    def __init__(self, beams: BeamSet, first_tick: int) -> None:
        grid, channels = beams.grid, len(beams.offsets_km)
        self._beams = beams
        waiting = gather_ticks(beams) + grid.ticks(AFTER_ONSET_S)
        depth = grid.ticks(BEFORE_TRIGGER_S) + waiting + 2 * beams.moveout_ticks
        self._filters = FilterBank(beams.bands, channels, grid, first_tick, depth)
        self._skews_s = History((channels,), depth, first_tick, np.float32)
        self._bank = BeamBank(beams, first_tick - beams.moveout_ticks, grid.ticks(CODA_S) + waiting)
        self._trigger = Trigger(beams, self._bank)
        self._last: Detection | None = None
        self._memory_ticks = depth + grid.ticks(CODA_S)
        self._empty_ticks = 0

    @property
    def is_spent(self) -> bool:
        return self._empty_ticks > self._memory_ticks

    def advance(self, timeline: Timeline, ticks: int) -> list[Detection]:
        grid = self._beams.grid
        first, length = self._filters.traces.stop, ticks * grid.samples_per_tick
        counts, skews_s = timeline.read(first, first + length + grid.samples(FLAT_S))
        self._empty_ticks = self._empty_ticks + ticks if np.isnan(counts).all() else 0
        self._skews_s.extend(skews_s[:, : length : grid.samples_per_tick])
        self._filters.advance(counts, ticks)
        self._bank.advance(self._filters)

        detections = []
        stop_tick = self._bank.scores.stop - grid.ticks(AFTER_ONSET_S)
        while candidate := self._trigger.next_candidate(stop_tick):
            if detection := self._examine(candidate):
                self._last = detection
                detections.append(detection)
        return detections

    def _examine(self, candidate: Candidate) -> Detection | None:
        skews_s = self._skews_s.between(candidate.peak_tick, candidate.peak_tick + 1)[:, 0]
        everything = Excerpt(self._beams, self._filters.traces, np.arange(len(skews_s)), skews_s)
        excerpt = screen(candidate, everything, self._filters.live)
        if excerpt is None:
            return None
        self._trigger.accept(candidate)
        last = self._last
        if last is None:
            return measure(candidate, excerpt, None)
        found = measure(candidate, excerpt, last.time_ns + _SEPARATION_NS)
        if found is None or found.phase != last.phase or found.snr > _LEAP * last.snr:
            return found
        return found if found.time_ns > last.time_ns + _GROWTH_NS else None
