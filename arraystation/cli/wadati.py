"""`arraystation wadati`: Vp/Vs and the origin time from P and S picks."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.location import NotLocatableResult, locate
from arraystation.api.results import taking_notes
from arraystation.cli.common.event_output import ModelOption
from arraystation.cli.common.options import check_picture
from arraystation.cli.common.output import JsonFlag, note
from arraystation.cli.common.studies import EventOption, report, study_each
from seismology.events import Event
from seismology.source import UndeterminedError
from seismology.source.unplaced_picks import read_unplaced_picks
from seismology.source.wadati import WadatiLine, fit_wadati
from station.times import iso

_HEADINGS = ["Vp/Vs", "origin time", "pairs", "rms s"]


def command(
    picks: Annotated[
        Path,
        typer.Argument(help="A bulletin, or CSV with station, phase and time, as for 'locate'."),
    ],
    stations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Locate first, and pair by the paths that this finds."),
    ] = None,
    model: ModelOption = "ak135",
    event: EventOption = None,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw the diagrams.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit Vp/Vs and the origin time to the P and S picks that have come by like paths."""
    check_picture(plot)
    if stations is None:
        with taking_notes(note):
            results = study_each(read_unplaced_picks(picks), event, fit_wadati)
    else:
        located = locate(picks, stations, model=model, progress=note)
        events = {each.id: each for each in [*located._details, *located.not_locatable]}
        results = study_each(events, event, _of_located)
    if plot is not None:
        from seismology.plots.wadati import wadati_png  # Only this needs Matplotlib.

        plot.write_bytes(wadati_png(results))
    report(results, as_json, _HEADINGS, _cells)


def _of_located(event: Event | NotLocatableResult) -> WadatiLine:
    if isinstance(event, NotLocatableResult):
        raise UndeterminedError("it is not locatable; without --stations, the picks' names count")
    return fit_wadati(replace(each.onset, phase=each.phase) for each in event.arrivals)


def _cells(line: WadatiLine) -> list[object]:
    return [
        f"{line.vp_vs:.3f} ± {line.vp_vs_error:.3f}",
        f"{iso(line.origin_time_ns)[:22]}Z ± {line.origin_time_error_s:.2f} s",
        f"{sum(each.is_used for each in line.pairs)} of {len(line.pairs)}",
        f"{line.rms_s:.2f}",
    ]
