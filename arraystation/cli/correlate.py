"""`arraystation correlate`: the correlation detector, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.correlation import correlate
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import JsonFlag, note, print_json
from seismology.correlation.peaks import THRESHOLD


def command(
    waveforms: detecting.Waveforms,
    template: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="A known event, cut to a window on each channel. May be repeated."
        ),
    ],
    band: Annotated[
        tuple[float, float], typer.Option(metavar="LOW HIGH", help="The pass band, in Hz.")
    ],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="The sensors, for screening by slowness.")
    ] = None,
    magnitude: Annotated[
        float | None, typer.Option(metavar="M", help="The magnitude of the template's event.")
    ] = None,
    threshold: detecting.Threshold = THRESHOLD,
    best: Annotated[
        int,
        typer.Option(
            metavar="N", help="List each template's N best matches, even below the threshold."
        ),
    ] = 0,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find repeats of a known event. Each time is where the template's earliest sample falls."""
    results = correlate(
        waveforms,
        template,
        band,
        inventory=inventory,
        magnitude=magnitude,
        threshold=threshold,
        best=best,
        rename=rename,
        progress=note,
    )
    if as_json:
        print_json({"detections": results, "left_out": results.left_out})
    else:
        detecting.print_rows(detecting.REPEAT_COLUMNS, results)
