"""The detector for one array: samples in, detections out, with no I/O and no clock."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from seismology.arrays.array import Array
from seismology.arrays.selection import find_arrays
from seismology.beams.alignment import BlockAligner
from seismology.beams.beam_set import BeamSet
from seismology.beams.cleaning import FLAT_S
from seismology.beams.recipe import Recipe
from seismology.beams.recipe_generation import generate_recipe
from seismology.detection.direction import AFTER_ONSET_S
from seismology.detection.emergent import RISE_S, EmergentS
from seismology.detection.excerpt import Excerpt
from seismology.detection.measurement import TooSoonError, measure
from seismology.detection.model import UNKNOWN_PHASE, Detection
from seismology.detection.pipeline import BeamPipeline
from seismology.detection.screening import screen
from seismology.detection.trigger import Candidate, Trigger, gather_ticks
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, nearest_sample

# A stretch this long keeps a band's traces in the processor's cache while its beams are summed.
_STRETCH_S = 60.0
_SEPARATION_NS = 2 * SECOND_NS
# A large earthquake grows for seconds. That is one arrival, unless it leaps by this factor.
_GROWTH_NS = 4 * SECOND_NS
_LEAP = 5.0
_MEASURED_NS = 4 * SECOND_NS
_FURTHEST_AHEAD_NS = 10 * MINUTE_NS


class Detector:
    """Detects and measures arrivals in one array's samples, which are fed as they come."""

    def __init__(
        self,
        sensors: Sequence[Sensor] | Array,
        recipe: Recipe | None = None,
        false_alarms_per_day: float | None = None,
    ) -> None:
        """Take an array, or the sensors of one epoch, of whose arrays the largest is used."""
        self.array = sensors if isinstance(sensors, Array) else find_arrays(sensors).arrays[0]
        self.channels = frozenset(sensor.channel for sensor in self.array.sensors)
        self.recipe = recipe or generate_recipe(self.array)
        self._false_alarms_per_day = false_alarms_per_day
        self._beams = BeamSet(self.recipe, self.array)
        self._aligner = BlockAligner(self.array)
        self._run: _Run | None = None
        self._tick = self._end_ns = -(2**62)

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[Detection]:
        """Take all the data that there is before `until_ns`, and return the new detections.

        Samples after `until_ns` wait for a later call; those before an earlier `until_ns` are late
        and ignored.
        """
        for block in blocks:
            if block.start_ns < until_ns + _FURTHEST_AHEAD_NS:
                self._aligner.add(block)
                self._end_ns = max(self._end_ns, block.end_ns)
        grid = self._beams.grid
        # The last sample may yet be filled from a block that starts a moment after `until_ns`.
        known = nearest_sample(until_ns, grid.rate_hz) - 1
        known -= grid.samples(FLAT_S + self._aligner.ahead_s)
        return self._advance(known // grid.samples_per_tick)

    def finish(self) -> list[Detection]:
        """Return the detections that were waiting for more data, now that there is none.

        An arrival that the end of the data has cut short would be too small, and gets no size.
        """
        return [
            each
            if each.time_ns + _MEASURED_NS <= self._end_ns
            else replace(each, amplitude_nm=None, amplitude_counts=None, period_s=None)
            for each in self._advance(2**62)
        ]

    def _advance(self, stop_tick: int) -> list[Detection]:
        grid = self._beams.grid
        detections = []
        while self._tick < stop_tick:
            data = self._aligner.next_data(self._tick * grid.samples_per_tick)
            if self._run is None:
                if data is None or data // grid.samples_per_tick >= stop_tick:
                    break
                self._tick = data // grid.samples_per_tick
                self._run = _Run(self._beams, self._tick, self._false_alarms_per_day)
            wanted = min(stop_tick - self._tick, grid.ticks(_STRETCH_S))
            ticks = self._run.pipeline.room_ticks(wanted)
            detections += self._run.advance(self._aligner, ticks)
            self._tick += ticks
            if self._run.pipeline.is_spent:
                self._run = None
        return detections


class _Run:
    """The detector's memory, from the start of some data until a gap has wiped it."""

    def __init__(self, beams: BeamSet, first_tick: int, false_alarms_per_day: float | None) -> None:
        self._beams, grid = beams, beams.grid
        self._gather_ticks = gather_ticks(beams)
        depth = grid.ticks(2 * RISE_S + 2) + self._gather_ticks + grid.ticks(AFTER_ONSET_S)
        self.pipeline = BeamPipeline(beams, first_tick, depth, false_alarms_per_day)
        self._trigger = Trigger(beams, self.pipeline.bank)
        self._emergent = EmergentS(beams, self.pipeline.bank)
        self._last: Detection | None = None
        self._waiting: Candidate | None = None

    def advance(self, aligner: BlockAligner, ticks: int) -> list[Detection]:
        """Process the next `ticks`, and return the detections that they complete.

        Triggers and emergent S waves are taken in the order of their ticks, however data is cut.
        """
        self.pipeline.advance(aligner, ticks)
        stop_tick = self.pipeline.bank.scores.stop
        detections: list[Detection] = []
        while True:
            candidate = self._waiting or self._trigger.next_candidate(stop_tick)
            self._waiting = None
            until_tick = candidate.first_tick if candidate else stop_tick - self._gather_ticks
            while slow := self._emergent.next_candidate(until_tick):
                if excerpt := screen(slow, self._excerpt(slow), test_noise=False):
                    self._keep(slow, self._emergent.measure(slow, excerpt), detections)
            if candidate is None:
                return detections
            try:
                for found in self._examine(candidate):
                    self._keep(candidate, found, detections)
            except TooSoonError:
                self._waiting = candidate
                return detections

    def _keep(self, candidate: Candidate, found: Detection | None, kept: list[Detection]) -> None:
        if found is not None:
            self._last = found
            self._emergent.note(found, candidate.peak_tick)
            kept.append(found)

    def _excerpt(self, candidate: Candidate) -> Excerpt:
        beam = self._beams.beams[candidate.beam]
        return self.pipeline.excerpt(beam.horizontal, candidate.peak_tick)

    def _examine(self, candidate: Candidate) -> list[Detection]:
        """Screen and measure a candidate, unless it is noise or part of the last arrival."""
        excerpt = screen(candidate, self._excerpt(candidate), test_noise=True)
        if excerpt is None:
            return []
        self._trigger.accept(candidate)
        last, stop_tick = self._last, self.pipeline.bank.scores.stop
        if last is None:
            return measure(candidate, excerpt, None, stop_tick)
        found = measure(candidate, excerpt, last.time_ns + _SEPARATION_NS, stop_tick)
        return [each for each in found if not _is_growth(each, last)]


def _is_growth(found: Detection, last: Detection) -> bool:
    """Tell whether a detection is only the last arrival, still growing."""
    is_alike = found.phase in (last.phase, UNKNOWN_PHASE) and found.snr <= _LEAP * last.snr
    return is_alike and found.time_ns <= last.time_ns + _GROWTH_NS
