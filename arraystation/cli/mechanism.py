"""`arraystation mechanism`: fault planes from first motions."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_number
from arraystation.api.results import taking_notes
from arraystation.cli.common.event_output import ModelOption
from arraystation.cli.common.options import check_picture
from arraystation.cli.common.output import JsonFlag, note
from arraystation.cli.common.studies import EventOption, check_output, report, study_each
from seismology.bulletins.onsets import PickSorter
from seismology.bulletins.reading import FORMATS, bulletin_format, read_bulletin
from seismology.bulletins.reported import ReportedEvent
from seismology.earth.layers import find_model
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.location.stations import read_stations
from seismology.source import UndeterminedError
from seismology.source.mechanism import Mechanism, find_mechanism, mechanism_of_picks
from seismology.source.polarities import read_polarities
from station.errors import InputError

_HEADINGS = ["strike/dip/rake", "other plane", "± °", "90 % within °", "misfits", "gap °"]


def command(
    polarities: Annotated[
        Path,
        typer.Argument(
            help="CSV with azimuth_deg, takeoff_deg (from straight down) and polarity, and "
            f"optionally event, station and onset; or a bulletin with first motions in {FORMATS}."
        ),
    ],
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A bulletin's stations, as for 'locate'.")
    ] = None,
    model: ModelOption = "ak135",
    depth_error: Annotated[
        float,
        typer.Option(metavar="KM", help="The standard error of a bulletin's depths."),
    ] = 5.0,
    event: EventOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="XML", help="Write QuakeML to this file."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw the beach balls, with their spread.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the double couples that fit the first motions of P."""
    check_picture(plot)
    if output and plot and output.resolve() == plot.resolve():
        raise InputError(f"{output}: is named for both the QuakeML and the plot")
    check_output(output, [polarities, stations, Path(model)])
    events: dict[str, ReportedEvent] = {}
    with taking_notes(note):
        if bulletin_format(polarities) is None:
            if stations is not None:
                raise InputError("--stations goes with a bulletin; a table has the angles already")
            results = study_each(read_polarities(polarities), event, find_mechanism)
        elif stations is None:
            raise InputError(f"{polarities}: is a bulletin, whose rays need --stations")
        else:
            events = {each.id: each for each in read_bulletin(polarities)}
            sorter, times = PickSorter(read_stations(stations)), travel_times(find_model(model))
            error_km = as_number("depth_error", depth_error, 0, 300)
            results = study_each(events, event, partial(_of_reported, sorter, times, error_km))
            sorter.tell()
    if output is not None:
        _write_quakeml(output, results, events)
    if plot is not None:
        from seismology.plots.beach_ball import mechanisms_png  # Only this needs Matplotlib.

        plot.write_bytes(mechanisms_png(results))
    report(results, as_json, _HEADINGS, _cells)


def _of_reported(
    sorter: PickSorter, times: TravelTimes, depth_error_km: float, event: ReportedEvent
) -> Mechanism:
    if event.origin is None or event.origin.depth_km is None:
        raise UndeterminedError("it has no origin with a depth to trace the rays from")
    signed = replace(event, picks=tuple(each for each in event.picks if each.first_motion))
    onsets = [onset for onset, _ in sorter.all_onsets(signed)]
    return mechanism_of_picks(event.origin, depth_error_km, onsets, times)


def _write_quakeml(
    path: Path, results: dict[str, Mechanism | str], events: dict[str, ReportedEvent]
) -> None:
    from seismology.bulletins.quakeml import quakeml_text  # ObsPy is slow to load.
    from seismology.source.mechanism_quakeml import bare_event, with_mechanism

    made = [
        with_mechanism(bare_event(name, events[name].origin if events else None), each)
        for name, each in results.items()
        if not isinstance(each, str)
    ]
    path.write_text(quakeml_text(made), "utf-8")


def _cells(found: Mechanism) -> list[object]:
    angles = (round(each) for each in (found.uncertainty_deg, found.confidence_deg))
    misfits = f"{found.fits.count(False)} of {len(found.polarities)}"
    return [*found.planes, *angles, misfits, round(found.gaps_deg[0])]
