"""`arraystation events`: the NDC's path from samples to events, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.detecting import RecipeOption, Waveforms, note_left_out, sensors_of
from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    EventPrinter,
    FormOption,
    ModelOption,
    OutputOption,
    check_depth,
)
from arraystation.cli.common.options import Inventory
from arraystation.cli.common.output import JsonFlag, note, some_names
from seismology.beams.recipe import read_recipe
from seismology.earth.layers import find_model
from seismology.event_search import EventSearch, find_events
from seismology.responses import Responses
from seismology.settings import (
    FARTHEST_WATCHED_KM,
    MOST_EVIDENCE,
    NEAREST_WATCHED_KM,
    EventSettings,
    Region,
)
from seismology.waveforms.recording import Recording
from station.errors import InputError
from station.times import iso

_USUAL = Region()
_STRONG_SNR = 50


def command(
    waveforms: Waveforms,
    inventory: Inventory,
    model: ModelOption = "ak135",
    depth: Annotated[float, typer.Option(metavar="KM", help="The depth of every event.")] = 0,
    recipe: RecipeOption = None,
    least_evidence: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Less forms weaker events, and more false ones. Usually 3.5; for one array 2.",
        ),
    ] = None,
    watch_km: Annotated[
        tuple[float, float],
        typer.Option(metavar="NEAR FAR", help="What a lone three-component station watches."),
    ] = _USUAL.distance_km,
    watch_azimuth: Annotated[
        tuple[float, float], typer.Option(metavar="FROM TO", help="Its sector, clockwise.")
    ] = _USUAL.backazimuth_deg,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find, locate and size the events in recorded waveforms."""
    printer = EventPrinter(as_json, form, output, arrivals, [*waveforms, inventory, Path(model)])
    check_depth(depth)
    find_model(model)
    if not NEAREST_WATCHED_KM <= watch_km[0] < watch_km[1] <= FARTHEST_WATCHED_KM:
        raise InputError(
            f"--watch-km is the nearest and then the farthest, from {NEAREST_WATCHED_KM} to "
            f"{FARTHEST_WATCHED_KM}"
        )
    if not all(abs(each) <= 360 for each in watch_azimuth):
        raise InputError("--watch-azimuth is two back-azimuths, from 0 to 360")
    if not 0 <= (least_evidence or 0) <= MOST_EVIDENCE:
        raise InputError(f"--least-evidence must be from 0 to {MOST_EVIDENCE}")
    settings = EventSettings(model=model, fixed_depth_km=depth, least_evidence=least_evidence)
    region = Region(distance_km=watch_km, backazimuth_deg=watch_azimuth)
    beams = None if recipe is None else read_recipe(recipe)
    recording = Recording.open(waveforms)
    if recording.scales:
        note("Some channels are not in raw counts, and give no magnitude")
    sensors = sensors_of(recording, inventory)
    survey = find_events(recording, sensors, Responses(inventory), settings, region, beams)
    _describe(survey, region)
    printer.print(survey.events, {"unassociated": [each.as_json() for each in survey.unassociated]})


def _describe(survey: EventSearch, region: Region) -> None:
    for text in dict.fromkeys(array.description for array in survey.arrays):
        note(text)
    if survey.watching:
        names, (near_km, far_km) = some_names(survey.watching), region.distance_km
        note(f"Three components at {names}: watching {near_km:g} to {far_km:g} km")
    note_left_out(survey.left_out)
    if loose := survey.unassociated:
        note(f"Detections in no event: {len(loose)}; --json lists them")
    for onset in loose:
        if (onset.snr or 0) >= _STRONG_SNR:
            what = f"{onset.station.name} {onset.phase} at {iso(onset.time_ns)}"
            why = "nothing fits with it, and alone it gives no distance"
            note(f"{what}, SNR {onset.snr:.0f}: not locatable: {why}")
