"""`arraystation detect`: the NDC's detector, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.detection import detect
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Inventory, Rename, check_picture, time_option
from arraystation.cli.common.output import JsonFlag, note, print_json
from seismology.arrays.array import Array
from seismology.detection.model import Detection
from seismology.detection.plan import DetectionPlan
from seismology.waveforms.recording import Recording
from station.errors import InputError
from station.times import iso


def command(
    waveforms: detecting.Waveforms,
    inventory: Inventory,
    recipe: detecting.RecipeOption = None,
    false_alarms_per_day: detecting.FalseAlarms = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Draw a detection's traces, beam, STA/LTA and f-k map."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Draw the detection nearest this time, not the strongest."
        ),
    ] = None,
    arrays: detecting.ArraysOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find arrivals in recorded waveforms."""
    if at and plot is None:
        raise InputError("--at chooses the detection for --plot; give that too")
    check_picture(plot)
    at_ns = time_option("--at", at)
    results = detect(
        waveforms,
        inventory,
        recipe=recipe,
        false_alarms_per_day=false_alarms_per_day,
        arrays=arrays,
        rename=rename,
        progress=note,
    )
    plan, recording, found = results._details
    if as_json:
        print_json({"detections": results, "left_out": results.left_out})
    else:
        has_several = len({each.name for a in plan.arrays for each in (a, *a.parts)}) > 1
        columns = ({"array": "array"} if has_several else {}) | detecting.DETECTION_COLUMNS
        detecting.print_rows(columns, results)
    if plot and found:
        chosen = min(found, key=lambda e: -e[1].snr if at_ns is None else abs(e[1].time_ns - at_ns))
        _draw(plot, plan, recording, *chosen)
    elif plot:
        note(f"There is no detection to draw; {plot} is not written")


def _draw(
    path: Path, plan: DetectionPlan, recording: Recording, array: Array, detection: Detection
) -> None:
    from seismology.plots import evidence  # Only this needs Matplotlib.

    span_ns = detection.time_ns - evidence.BEFORE_NS, detection.time_ns + evidence.AFTER_NS
    blocks = recording.between(*span_ns)
    path.write_bytes(
        evidence.detection_png(
            blocks,
            array.sensors,
            detection,
            plan.recipe,
            lambda s: array.shapes.get(s.channel),
            array.name,
            is_one_array=True,
        )
    )
    note(f"Drew the detection at {iso(detection.time_ns)} in {path}")
