"""`arraystation events`: the NDC's path from samples to events, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.events import USUAL_REGION, find_events
from arraystation.cli.common.detecting import ArraysOption, RecipeOption, Waveforms
from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    CorrectionsOption,
    EventPrinter,
    FormOption,
    ModelOption,
    OutputOption,
)
from arraystation.cli.common.options import Inventory, Rename
from arraystation.cli.common.output import JsonFlag, note


def command(
    waveforms: Waveforms,
    inventory: Inventory,
    model: ModelOption = "ak135",
    depth: Annotated[
        float | None,
        typer.Option(
            metavar="KM", help="Fix the depth. By default it is 0 unless later phases tell it."
        ),
    ] = None,
    recipe: RecipeOption = None,
    least_evidence: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The evidence needed: 3.4, or 2 for one array. Less forms more false events.",
        ),
    ] = None,
    watch_km: Annotated[
        tuple[float, float],
        typer.Option(metavar="NEAR FAR", help="The distances that a three-component site watches."),
    ] = USUAL_REGION.distance_km,
    watch_azimuth: Annotated[
        tuple[float, float],
        typer.Option(metavar="FROM TO", help="The sector it watches, clockwise."),
    ] = USUAL_REGION.backazimuth_deg,
    arrays: ArraysOption = None,
    corrections: CorrectionsOption = None,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find, locate and size the events in recorded waveforms."""
    inputs = [*waveforms, inventory, Path(model), *filter(None, [corrections])]
    printer = EventPrinter(as_json, form, output, arrivals, inputs)
    results = find_events(
        waveforms,
        inventory,
        model=model,
        depth_km=depth,
        recipe=recipe,
        least_evidence=least_evidence,
        watch_km=watch_km,
        watch_azimuth=watch_azimuth,
        arrays=arrays,
        corrections=corrections,
        rename=rename,
        progress=note,
    )
    printer.print(results._details, {"unassociated": results.unassociated})
