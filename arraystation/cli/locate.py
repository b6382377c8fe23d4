"""`arraystation locate`: events from picks."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.location import locate
from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    CorrectionsOption,
    EventPrinter,
    FormOption,
    ModelOption,
    OutputOption,
)
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note


def command(
    picks: Annotated[
        Path,
        typer.Argument(
            help="A bulletin in QuakeML, ISF or IMS1.0, Nordic or CSS 3.0; or "
            "CSV with station, phase and time, and optionally event, network, time_error_s, "
            "backazimuth_deg, backazimuth_error_deg, slowness_s_deg and slowness_error_s_deg."
        ),
    ],
    stations: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="CSV with station, latitude and longitude, and optionally elevation_m, network, "
            "start and end; or StationXML, dataless SEED, FDSN station text or a CSS .site table.",
        ),
    ],
    model: ModelOption = "ak135",
    depth: Annotated[
        float | None,
        typer.Option(metavar="KM", help="Fix the depth. By default it is 0 unless resolved."),
    ] = None,
    corrections: CorrectionsOption = None,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Locate events from onset times, back-azimuths and slownesses."""
    inputs = [picks, stations, Path(model), *filter(None, [corrections])]
    printer = EventPrinter(as_json, form, output, arrivals, inputs)
    results = locate(
        picks, stations, model=model, depth_km=depth, corrections=corrections, progress=note
    )
    printer.print(results._details, {"not_locatable": results.not_locatable})
    if results.not_locatable:
        raise typer.Exit(FAULT_FOUND)
