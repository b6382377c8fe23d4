"""`arraystation correlate`: the correlation detector, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import detecting
from arraystation.cli.common.output import JsonFlag, print_json
from seismology.beams.recipe import Band
from seismology.correlation.peaks import THRESHOLD
from seismology.correlation.templates import read_template
from seismology.waveforms.recording import Recording
from station.errors import InputError
from station.metadata.inventory import read_sensors
from station.ranges import RangeSet


def command(
    waveforms: detecting.Waveforms,
    template: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="A known event, cut to a window on each channel. May be repeated."
        ),
    ],
    band: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="In Hz.")],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="The sensors, for screening by slowness.")
    ] = None,
    magnitude: Annotated[
        float | None, typer.Option(metavar="M", help="The template's own.")
    ] = None,
    threshold: detecting.Threshold = THRESHOLD,
    as_json: JsonFlag = False,
) -> None:
    """Find repeats of a known event. Each time is where the template's earliest sample falls."""
    if magnitude is not None and (len(template) > 1 or not -10 < magnitude < 10):
        raise InputError("--magnitude is that of a single template, from -10 to 10")
    templates = [read_template(path, Band(*band), magnitude) for path in template]
    sensors = read_sensors(inventory) if inventory else []
    recording = Recording.open(waveforms)
    search, left_out = detecting.plan_search(recording, templates, sensors, threshold)
    # A template's earliest sample may be on a channel that the data lacks.
    lead_ns = search.margins_ns[1]
    covered = RangeSet((each.start_ns - lead_ns, each.end_ns) for each in recording.extents)
    rows = [
        each.as_json()
        for span_ns in covered
        for each in search.repeats(recording.between, *span_ns)
    ]
    if as_json:
        print_json({"detections": rows, "left_out": {str(c): why for c, why in left_out.items()}})
    else:
        detecting.print_rows(detecting.REPEAT_COLUMNS, rows)
