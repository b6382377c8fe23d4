"""What the commands that run a detector share: their options, set-up and tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import note, print_table, some_names
from seismology.beams.recipe import read_recipe
from seismology.correlation.search import Search, is_namesake
from seismology.correlation.templates import Template
from seismology.detection.plan import DetectionPlan, plan_detection
from seismology.responses import Responses
from seismology.waveforms.recording import Recording
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors

Waveforms = Annotated[
    list[Path], typer.Argument(help="Files that ObsPy reads, folders of them, or SDS roots.")
]
RecipeOption = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="The beams, or spits-1992. By default they fit the array."),
]
FalseAlarms = Annotated[
    float | None,
    typer.Option(metavar="N", help="Let the thresholds float, for about N noise detections a day."),
]
Threshold = Annotated[
    float, typer.Option(metavar="X", help="The least correlation over its RMS before and after.")
]

DETECTION_COLUMNS = {
    "time": "time",
    "phase": "phase",
    "snr": "SNR",
    "backazimuth_deg": "from (°)",
    "slowness_s_km": "s/km",
    "relative_power": "power",
    "amplitude_counts": "counts",
    "amplitude_nm": "nm",
    "period_s": "period (s)",
    "beam": "beam",
}
REPEAT_COLUMNS = {
    "time": "time",
    "template": "template",
    "coefficient": "coefficient",
    "scaled": "scaled",
    "channels": "channels",
    "relative_magnitude": "relative magnitude",
    "magnitude": "magnitude",
    "rejected_for": "rejected for",
}


def sensors_of(recording: Recording, inventory: Path) -> list[Sensor]:
    """The inventory's gain is for counts, so a channel in other units is left without one."""
    in_other_units = {(channel.site, channel.channel) for channel in recording.scales}
    return [
        replace(s, nm_per_count=None)
        if (s.channel.site, s.channel.channel) in in_other_units
        else s
        for s in read_sensors(inventory)
    ]


def plan_beams(
    recording: Recording,
    inventory: Path,
    recipe: Path | None,
    false_alarms_per_day: float | None,
) -> DetectionPlan:
    if false_alarms_per_day is not None and not 1 <= false_alarms_per_day <= 2000:
        raise InputError("--false-alarms-per-day must be from 1 to 2000")
    beams = None if recipe is None else read_recipe(recipe)
    sensors = sensors_of(recording, inventory)
    plan = plan_detection(recording.extents, sensors, Responses(inventory))
    for text in dict.fromkeys(stage.array.description for stage in plan.stages):
        note(text)
    note_left_out(plan.left_out)
    return replace(plan, recipe=beams, false_alarms_per_day=false_alarms_per_day)


def plan_search(
    recording: Recording, templates: Sequence[Template], sensors: Sequence[Sensor], threshold: float
) -> tuple[Search, dict[ChannelId, str]]:
    """Also why each of the templates' channels that is not used is not."""
    if not 3 <= threshold <= 1000:
        raise InputError("--threshold must be from 3 to 1000")
    recorded = {extent.channel for extent in recording.extents}
    wanted = {channel for template in templates for channel in template.channels}
    absent = {c: "not in the data" for c in wanted if not any(is_namesake(c, r) for r in recorded)}
    if len(absent) == len(wanted):
        raise InputError(
            f"no channel of the template, such as {min(wanted)}, is in the data, which has "
            f"{some_names(sorted(map(str, recorded)))}"
        )
    note_left_out(absent)
    unplaced = {c.site for c in wanted - absent.keys()} - {s.channel.site for s in sensors}
    if unplaced:
        note(f"No coordinates for {some_names(sorted(unplaced))}: slowness is not screened")
    return Search(templates, sensors, threshold, recording.scales), absent


def note_left_out(left_out: Mapping[ChannelId, str]) -> None:
    for cause in dict.fromkeys(left_out.values()):
        names = sorted(str(channel) for channel, why in left_out.items() if why == cause)
        note(f"Left out {some_names(names)}: {cause}")


def print_rows(columns: Mapping[str, str], rows: Iterable[Mapping[str, object]]) -> None:
    """Without the columns that are empty throughout."""
    if not (rows := list(rows)):
        print("No detections.")
        return
    keys = [key for key in columns if any(row[key] is not None for row in rows)]
    cells = [["-" if row[key] is None else row[key] for key in keys] for row in rows]
    print_table([columns[key] for key in keys], cells)
