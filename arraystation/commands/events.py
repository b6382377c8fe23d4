"""`arraystation events`: the NDC's path from samples to events, run on files."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.event_output import (
    ArrivalsFlag,
    FormOption,
    ModelOption,
    OutputOption,
    Printer,
    check_depth,
)
from arraystation.output import JsonFlag, note
from ndc.events.earth.layers import find_model
from ndc.events.recording import find_events
from ndc.events.settings import FARTHEST_WATCHED_KM, NEAREST_WATCHED_KM, EventSettings, Region
from station.errors import InputError
from station.inventory import read_sensors
from station.responses import Responses
from station.times import iso
from station.waveforms import read_waveforms

_USUAL = Region()
_STRONG_SNR = 50


def command(
    waveforms: Annotated[
        list[Path], typer.Argument(help="Files that ObsPy reads, folders of them, or SDS roots.")
    ],
    inventory: Annotated[Path, typer.Option(metavar="XML", help="The sensors, as StationXML.")],
    model: ModelOption = "ak135",
    depth: Annotated[float, typer.Option(metavar="KM", help="The depth of every event.")] = 0,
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
    printer = Printer(as_json, form, output, arrivals, [*waveforms, inventory, Path(model)])
    check_depth(depth)
    find_model(model)
    if not NEAREST_WATCHED_KM <= watch_km[0] < watch_km[1] <= FARTHEST_WATCHED_KM:
        raise InputError(
            f"--watch-km is the nearest and then the farthest, from {NEAREST_WATCHED_KM} to "
            f"{FARTHEST_WATCHED_KM}"
        )
    if not all(abs(each) <= 360 for each in watch_azimuth):
        raise InputError("--watch-azimuth is two back-azimuths, from 0 to 360")
    sensors, responses = read_sensors(inventory), Responses(inventory)
    try:
        blocks = read_waveforms(waveforms)
    except InputError:
        blocks = read_waveforms(waveforms, rescale_floats=True)
        responses.forget()
        note("The samples are not raw counts, so no magnitude is given")
    settings = EventSettings(model=model, fixed_depth_km=depth)
    region = Region(distance_km=watch_km, backazimuth_deg=watch_azimuth)
    survey = find_events(blocks, sensors, responses, settings, region, note)
    for onset in survey.unassociated:
        if (onset.snr or 0) >= _STRONG_SNR:
            what = (
                f"{onset.station.name} {onset.phase} at {iso(onset.time_ns)}, SNR {onset.snr:.0f}"
            )
            note(f"{what}: not locatable: nothing fits with it, and alone it gives no distance")
    printer.print(survey.events, {"unassociated": [each.as_json() for each in survey.unassociated]})
