"""Detection on a whole recording, which may hold several arrays and metadata epochs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from seismology.arrays.array import Array
from seismology.arrays.grouping import Declared
from seismology.arrays.selection import sensors_for
from seismology.beams.recipe import Recipe
from seismology.detection.model import Found
from seismology.detection.network import NetworkDetector, recipes_for, usable_arrays
from seismology.responses import Responses
from seismology.waveforms.recording import SampleSource
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.samples import Extent
from station.times import MINUTE_NS, iso

# Fifteen times the detector's longest memory, after which its start has left no trace.
WARM_UP_NS = 30 * MINUTE_NS
SETTLING_NS = 2 * MINUTE_NS

_WINDOW_NS = 30 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class Stage:
    """Some arrays and single sites, for as long as their metadata and rates stay the same."""

    arrays: Sequence[Array]
    times_ns: RangeSet


@dataclass(slots=True)
class DetectionPlan:
    """The arrays of a recording, the times at which each applies, and the detector's settings."""

    stages: list[Stage] = field(default_factory=list)
    left_out: dict[ChannelId, str] = field(default_factory=dict)
    """Why each channel is not used, for some or all of its data."""
    recipe: Recipe | None = None
    false_alarms_per_day: float | None = None
    is_recipe_for_largest: bool = False
    rescaled: frozenset[ChannelId] = frozenset()
    """The channels that are not in counts. Their arrays give no amplitude in counts."""

    def detect(self, source: SampleSource, start_ns: int, end_ns: int) -> Iterator[Found]:
        """Yield the detections in a span, each with its array.

        Spans that follow each other give the same detections as one long span would.
        """
        needed_ns = RangeSet([(start_ns - WARM_UP_NS, end_ns + SETTLING_NS)])
        for stage in self.stages:
            if not (times_ns := stage.times_ns & needed_ns).overlaps(start_ns, end_ns):
                continue
            recipes = recipes_for(
                stage.arrays[: 1 if self.is_recipe_for_largest else None], self.recipe
            )
            detector = NetworkDetector(stage.arrays, recipes, self.false_alarms_per_day)
            for array, found in _run(detector, source, times_ns):
                if any(sensor.channel in self.rescaled for sensor in array.sensors):
                    found = replace(found, amplitude_counts=None)
                if start_ns <= found.time_ns < end_ns:
                    yield Found(array, found)

    @property
    def arrays(self) -> list[Array]:
        """The arrays and single sites of every stage."""
        return [array for stage in self.stages for array in stage.arrays]


def plan_detection(
    extents: Sequence[Extent],
    sensors: Sequence[Sensor],
    responses: Responses | None = None,
    declared: Declared | None = None,
) -> DetectionPlan:
    """Find the arrays in each metadata epoch of a recording.

    Raises InputError if no part of the recording holds a usable channel.
    """
    plan, faults = DetectionPlan(), []
    for epoch in _epochs(extents, sensors):
        try:
            arrays = _arrays(epoch, sensors, declared, plan.left_out)
        except InputError as fault:
            faults.append(fault)
            for each in epoch:
                plan.left_out.setdefault(each.channel, f"from {iso(each.start_ns)}, {fault}")
            continue
        channels = {sensor.channel for array in arrays for sensor in array.sensors}
        spans = ((e.start_ns, e.end_ns) for e in epoch if e.channel in channels)
        plan.stages.append(Stage([a.with_responses(responses) for a in arrays], RangeSet(spans)))
    if not plan.stages:
        raise faults[0] if faults else InputError("there are no samples")
    return plan


def _run(detector: NetworkDetector, source: SampleSource, times_ns: RangeSet) -> Iterator[Found]:
    for first_ns, stop_ns in times_ns.pieces(_WINDOW_NS):
        yield from detector.feed(source.between(first_ns, stop_ns), stop_ns)
    yield from detector.finish()


def _arrays(
    extents: list[Extent],
    sensors: Sequence[Sensor],
    declared: Declared | None,
    left_out: dict[ChannelId, str],
) -> list[Array]:
    present = sensors_for(sensors, extents)
    listed = {sensor.channel for sensor in sensors}
    unplaced = {
        channel: _why_unplaced(channel, listed)
        for channel in sorted({e.channel for e in extents} - {s.channel for s in present})
    }
    left_out.update(unplaced)
    try:
        selection = usable_arrays(present, declared)
    except InputError as fault:
        if not unplaced:
            raise
        channel, cause = next(iter(unplaced.items()))
        unknown = f"{channel} and {len(unplaced) - 1} more channels: {cause}"
        raise InputError(f"{fault}; {unknown}" if present else unknown) from None
    left_out.update(selection.left_out)
    return selection.arrays


def _why_unplaced(channel: ChannelId, listed: set[ChannelId]) -> str:
    if channel in listed:
        return "no epoch in the inventory covers the data's time"
    codes = channel.site, channel.channel
    namesakes = sorted(str(each) for each in listed if (each.site, each.channel) == codes)
    if len(namesakes) > 1:
        return f"the inventory has {some_names(namesakes)}; say which it is with --rename"
    return "no coordinates in the inventory"


def _epochs(extents: Sequence[Extent], sensors: Sequence[Sensor]) -> Iterator[list[Extent]]:
    """Cut the data wherever a channel's metadata or rate changes."""
    if not extents:
        return
    codes = {(each.channel.site, each.channel.channel) for each in extents}
    recorded = [s for s in sensors if (s.channel.site, s.channel.channel) in codes]
    cuts_ns = {time_ns for sensor in recorded for time_ns in (sensor.start_ns, sensor.end_ns)}
    in_order = sorted(extents, key=lambda each: (each.channel, each.start_ns))
    cuts_ns.update(
        later.start_ns
        for earlier, later in pairwise(in_order)
        if earlier.channel == later.channel and earlier.rate_hz != later.rate_hz
    )
    start_ns, end_ns = min(e.start_ns for e in extents), max(e.end_ns for e in extents)
    inner_ns = sorted(cut for cut in cuts_ns if cut is not None and start_ns < cut < end_ns)
    for first_ns, stop_ns in pairwise([start_ns, *inner_ns, end_ns]):
        if epoch := [
            replace(e, start_ns=max(e.start_ns, first_ns), end_ns=min(e.end_ns, stop_ns))
            for e in extents
            if e.start_ns < stop_ns and first_ns < e.end_ns
        ]:
            yield epoch
