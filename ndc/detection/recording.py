"""Detection on a whole recording, which may hold several arrays and metadata epochs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

from ndc.detection.arrival import Detection
from ndc.detection.detector import Detector
from ndc.detection.recipe import Recipe
from ndc.detection.selection import select_arrays, sensors_for
from station.channels import ChannelId
from station.errors import InputError
from station.geometry import Sensor
from station.samples import SampleBlock
from station.times import iso


@dataclass(slots=True)
class Findings:
    detections: list[tuple[str, Detection]] = field(default_factory=list)
    """In time order, each with the name of its array."""
    arrays: dict[str, set[ChannelId]] = field(default_factory=dict)
    left_out: dict[ChannelId, str] = field(default_factory=dict)
    """Why each channel was not used, for some or all of its data."""


def detect_recording(
    blocks: Sequence[SampleBlock], sensors: Sequence[Sensor], recipe: Recipe | None = None
) -> Findings:
    """Raises InputError if no part of the recording holds a usable array."""
    findings = Findings()
    faults = []
    for part in _epochs(blocks, sensors):
        try:
            _detect_epoch(part, sensors, recipe, findings)
        except InputError as fault:
            faults.append(fault)
            for block in part:
                findings.left_out.setdefault(block.channel, f"from {iso(block.start_ns)}, {fault}")
    if not findings.arrays:
        raise faults[0] if faults else InputError("there are no samples")
    findings.detections.sort(key=lambda found: found[1].time_ns)
    return findings


def _detect_epoch(
    blocks: list[SampleBlock], sensors: Sequence[Sensor], recipe: Recipe | None, findings: Findings
) -> None:
    present = sensors_for(sensors, blocks)
    listed = {sensor.channel for sensor in sensors}
    unplaced = {
        channel: "no epoch in the inventory covers the data's time"
        if channel in listed
        else "no coordinates in the inventory"
        for channel in sorted({b.channel for b in blocks} - {s.channel for s in present})
    }
    findings.left_out.update(unplaced)
    try:
        selection = select_arrays(present)
    except InputError as fault:
        if not unplaced:
            raise
        channel, cause = next(iter(unplaced.items()))
        unknown = f"{channel} and {len(unplaced) - 1} more channels: {cause}"
        raise InputError(f"{fault}; {unknown}" if present else unknown) from None
    findings.left_out.update(selection.left_out)
    for array in selection.arrays:
        detector = Detector(array, recipe)
        name = _name(array)
        found = detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()
        findings.arrays.setdefault(name, set()).update(detector.channels)
        findings.detections.extend((name, detection) for detection in found)


def _epochs(
    blocks: Sequence[SampleBlock], sensors: Sequence[Sensor]
) -> Iterator[list[SampleBlock]]:
    """Cut the data wherever a vertical channel's metadata or rate changes."""
    if not blocks:
        return
    recorded = {(block.channel.site, block.channel.channel) for block in blocks}
    verticals = [
        s for s in sensors if s.is_vertical and (s.channel.site, s.channel.channel) in recorded
    ]
    cuts_ns = {time_ns for sensor in verticals for time_ns in (sensor.start_ns, sensor.end_ns)}
    in_order = sorted(blocks, key=lambda block: (block.channel, block.start_ns))
    cuts_ns.update(
        later.start_ns
        for earlier, later in pairwise(in_order)
        if earlier.channel == later.channel and earlier.rate_hz != later.rate_hz
    )
    start_ns, end_ns = min(b.start_ns for b in blocks), max(b.end_ns for b in blocks)
    inner_ns = sorted(cut for cut in cuts_ns if cut is not None and start_ns < cut < end_ns)
    for span_ns in pairwise([start_ns, *inner_ns, end_ns]):
        if part := [piece for block in blocks if len(piece := block.between(*span_ns))]:
            yield part


def _name(array: Sequence[Sensor]) -> str:
    """What the site codes have in common, such as KTK, or else the first of them."""
    sites = [sensor.channel.site for sensor in array]
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*sites, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789") or sites[0]
