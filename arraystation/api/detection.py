"""`detect`: the NDC's detector, on recorded waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from arraystation.api.arguments import (
    ArraysLike,
    InventoryLike,
    PathLike,
    RenamesLike,
    WaveformsLike,
    as_arrays,
    as_inventory,
    as_number,
    as_path,
    as_renames,
    as_waveforms,
)
from arraystation.api.results import Notes, Progress, Results, Time, from_json, taking_notes
from seismology.arrays.array import Array
from seismology.arrays.grouping import Declared, is_among
from seismology.beams.recipe import read_recipe
from seismology.detection.cautions import cautions
from seismology.detection.plan import DetectionPlan, plan_detection
from seismology.responses import Responses
from seismology.waveforms.recording import Recording
from station.errors import ArgumentError
from station.metadata.geometry import Sensor
from station.metadata.inventory import InventorySource, read_sensors
from station.ranges import RangeSet
from station.renaming import Renames
from station.runtime.logs import some_names, warn
from station.times import MINUTE_NS, iso

# Data as short as this was probably cut around an event.
_SHORT_NS = 10 * MINUTE_NS


@dataclass(frozen=True)
class DetectionResult:
    """An arrival at an array. What the data cannot give is None."""

    time: Time
    snr: float
    beam: str
    backazimuth_deg: float | None
    slowness_s_km: float | None
    velocity_km_s: float | None
    relative_power: float | None
    phase: str
    time_error_s: float | None
    backazimuth_error_deg: float | None
    slowness_error_s_km: float | None
    amplitude_nm: float | None
    amplitude_counts: float | None
    period_s: float | None
    clipped: bool
    array: str


def detect(
    waveforms: WaveformsLike,
    inventory: InventoryLike,
    *,
    recipe: PathLike | None = None,
    false_alarms_per_day: float | None = None,
    arrays: ArraysLike = None,
    rename: RenamesLike = None,
    progress: Progress | None = None,
) -> Results[DetectionResult]:
    """Find the arrivals at each array and single site in some waveforms, in order of time.

    `recipe` is a CSV file of beams, or "spits-1992"; by default the beams are made to fit the
    array. With `false_alarms_per_day` the thresholds follow the noise. `arrays` gives the sites
    of named arrays, as in `{"NB2": ["NB2*"]}`; other sites are grouped by their geometry.
    """
    with taking_notes(progress) as notes:
        recording = open_recording(waveforms, as_renames(rename))
        stations = as_inventory("inventory", inventory)
        plan = plan_beams(recording, stations, recipe, false_alarms_per_day, notes, arrays)
        found = sorted(plan.detect(recording, -(2**63), 2**63), key=lambda f: f.detection.time_ns)
    rows = (from_json(DetectionResult, each.as_json() | {"array": a.name}) for a, each in found)
    return Results(rows, notes, (plan, recording, found))


def open_recording(waveforms: WaveformsLike, renames: Renames) -> Recording:
    """Index the waveforms, and note each rule that has renamed nothing."""
    recording = Recording.open(as_waveforms(waveforms), renames)
    renames.tell_of_unused()
    return recording


def sensors_of(recording: Recording, inventory: InventorySource, notes: Notes) -> list[Sensor]:
    """Read the sensors. The listed gain is for counts, so a channel in other units loses it."""
    if in_other_units := {(channel.site, channel.channel) for channel in recording.scales}:
        names = some_names(sorted(map(str, recording.scales)))
        notes.add(f"No amplitude or magnitude from {names}: not in raw counts")
    return [
        replace(s, nm_per_count=None)
        if (s.channel.site, s.channel.channel) in in_other_units
        else s
        for s in read_sensors(inventory, recording.extents)
    ]


def plan_beams(
    recording: Recording,
    inventory: InventorySource,
    recipe: PathLike | None,
    false_alarms_per_day: float | None,
    notes: Notes,
    arrays: ArraysLike = None,
) -> DetectionPlan:
    """Sort a recording's channels into arrays, and note which are used."""
    if false_alarms_per_day is not None:
        false_alarms_per_day = as_number("false_alarms_per_day", false_alarms_per_day, 1, 2000)
    beams = None if recipe is None else read_recipe(as_path("recipe", recipe))
    sensors = sensors_of(recording, inventory, notes)
    declared = declared_arrays(arrays, recording)
    plan = plan_detection(recording.extents, sensors, Responses(inventory), declared)
    describe_arrays(plan.arrays, notes)
    for stage in plan.stages:
        for text in cautions(stage.arrays, sensors, recording.scales):
            notes.add(text)
    ends_ns = {stage.times_ns.highest + 1 for stage in plan.stages}
    if changes_ns := sorted(ends_ns & {stage.times_ns.lowest for stage in plan.stages}):
        when = some_names([iso(each)[:19] for each in changes_ns])
        notes.add(f"An onset may be missed in the 15 s after the metadata or rate change at {when}")
    notes.leave_out(plan.left_out)
    note_blind_spots(recording, notes)
    rescaled = frozenset(recording.scales)
    return replace(plan, recipe=beams, false_alarms_per_day=false_alarms_per_day, rescaled=rescaled)


def declared_arrays(arrays: ArraysLike, recording: Recording) -> Declared:
    """Read the arrays that the user declares. A site that the data lacks is likely mistyped."""
    declared, sites = as_arrays(arrays), {each.channel.site for each in recording.extents}
    for name, patterns in declared.items():
        absent = [each for each in patterns if not any(is_among(site, [each]) for site in sites)]
        if absent == patterns:
            there = some_names(sorted(sites))
            raise ArgumentError("array", f"gives {name} no site of the data, which has {there}")
        if absent:
            warn(f"Array {name}: the data has no site {some_names(absent)}")
    return declared


def describe_arrays(arrays: Sequence[Array], notes: Notes) -> None:
    """Note what each array is made of, and which sites stand alone."""
    single = [each.name for each in arrays if each.is_single_site and len(arrays) > 1]
    for array in (each for each in arrays if each.name not in single):
        notes.add(array.description)
    if single:
        names = some_names(list(dict.fromkeys(single)))
        notes.add(f"Single sites, which give times but no direction or phase: {names}")


def note_blind_spots(recording: Recording, notes: Notes) -> None:
    """Note the flat channels, and the start of short data, in which nothing can be detected."""
    flat = (channel for channel in recording.flat if str(channel) not in notes.left_out)
    notes.leave_out(dict.fromkeys(flat, "all its samples have one value"))
    covered = RangeSet((each.start_ns, each.end_ns) for each in recording.extents)
    if any(end_ns - start_ns < _SHORT_NS for start_ns, end_ns in covered):
        notes.add("An onset in the first 15 s of data may be missed, while the noise is measured")
