"""What the commands that run a detector share: their options and tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.results import plain_data
from arraystation.cli.common.output import print_table

Waveforms = Annotated[
    list[Path], typer.Argument(help="Waveform files, folders of them, or SDS roots.")
]
RecipeOption = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="The beams, or spits-1992. By default they fit the array."),
]
ArraysOption = Annotated[
    list[str] | None,
    typer.Option(
        "--array",
        metavar="NAME=SITE,SITE",
        help="Take these sites as one array or subarray, with * and ? as wildcards. It may be "
        "repeated. Other sites are grouped by their geometry.",
    ),
]
FalseAlarms = Annotated[
    float | None,
    typer.Option(metavar="N", help="Let the thresholds float, for about N noise detections a day."),
]
Threshold = Annotated[
    float, typer.Option(metavar="X", help="The least ratio of the correlation to its RMS nearby.")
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


def print_rows(columns: Mapping[str, str], results: Sequence[object]) -> None:
    """Print detections as a table, without the columns that are empty throughout."""
    if not (rows := plain_data(results)):
        print("No detections.")
        return
    keys = [key for key in columns if any(row[key] is not None for row in rows)]
    cells = [["-" if row[key] is None else row[key] for key in keys] for row in rows]
    print_table([columns[key] for key in keys], cells)
