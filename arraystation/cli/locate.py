"""`arraystation locate`: events from picks."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    EventPrinter,
    FormOption,
    ModelOption,
    OutputOption,
    check_depth,
)
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, some_names
from seismology.earth.layers import find_model
from seismology.earth.phases import standard_name, usable_data
from seismology.earth.travel_times import travel_times
from seismology.events import Event
from seismology.location import NotLocatableError, locate
from seismology.location.picks import read_picks, read_stations


def command(
    picks: Annotated[
        Path,
        typer.Argument(
            help="CSV with station, phase and time; and optionally event, time_error_s, "
            "backazimuth_deg, backazimuth_error_deg, slowness_s_deg and slowness_error_s_deg."
        ),
    ],
    stations: Annotated[
        Path,
        typer.Option(
            metavar="CSV", help="station, latitude, longitude, elevation_m; or StationXML."
        ),
    ],
    model: ModelOption = "ak135",
    depth: Annotated[
        float | None,
        typer.Option(metavar="KM", help="Fix the depth. By default it is 0 unless resolved."),
    ] = None,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Locate events from onset times, back-azimuths and slownesses."""
    printer = EventPrinter(as_json, form, output, arrivals, [picks, stations, Path(model)])
    check_depth(depth or 0)
    onsets_of = read_picks(picks, read_stations(stations))
    times = travel_times(find_model(model))
    reported = {onset.phase for onsets in onsets_of.values() for onset in onsets}
    if unused := sorted(each for each in reported if not usable_data(standard_name(each) or "")):
        note(f"Left out the picks named {some_names(unused)}: there are no travel times for them")
    events, failures = [], []
    for name, onsets in onsets_of.items():
        try:
            solution = locate(onsets, times, depth or 0.0, may_find_depth=depth is None)
        except NotLocatableError as error:
            note(f"{name}: not locatable: {error}")
            failures.append({"id": name, "reason": str(error)})
        else:
            events.append(Event(name, solution.origin, solution.arrivals))
    printer.print(events, {"not_locatable": failures})
    if failures:
        raise typer.Exit(FAULT_FOUND)
