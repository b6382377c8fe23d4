"""`arraystation detect`: the NDC's detector, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.output import JsonFlag, note, print_json, print_table
from ndc.detection.recipe import read_recipe
from ndc.detection.recording import Findings, detect_recording
from station.inventory import read_sensors
from station.waveforms import read_waveforms

_COLUMNS = ["time", "phase", "snr", "backazimuth_deg", "slowness_s_km", "relative_power", "beam"]
_MOST_NAMES = 6


def command(
    waveforms: Annotated[
        list[Path], typer.Argument(help="Files that ObsPy reads, folders of them, or SDS roots.")
    ],
    inventory: Annotated[Path, typer.Option(metavar="XML", help="The sensors, as StationXML.")],
    recipe: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="The beams. By default they are made to fit the array."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find arrivals in recorded waveforms."""
    beams = None if recipe is None else read_recipe(recipe)
    sensors = read_sensors(inventory)
    findings = detect_recording(read_waveforms(waveforms, rescale_floats=True), sensors, beams)
    _note_channels(findings)
    rows = [{**detection.as_json(), "array": array} for array, detection in findings.detections]
    if as_json:
        left_out = {str(channel): cause for channel, cause in findings.left_out.items()}
        print_json({"detections": rows, "left_out": left_out})
    elif rows:
        columns = ["array", *_COLUMNS] if len(findings.arrays) > 1 else _COLUMNS
        print_table(columns, [["-" if r[c] is None else r[c] for c in columns] for r in rows])
    else:
        print("No detections.")


def _note_channels(findings: Findings) -> None:
    for name, channels in findings.arrays.items():
        note(f"Array {name}: {len(channels)} vertical channels")
    for cause in dict.fromkeys(findings.left_out.values()):
        names = sorted(str(channel) for channel, why in findings.left_out.items() if why == cause)
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        note(f"Left out {', '.join(names[:_MOST_NAMES])}{more}: {cause}")
