"""`arraystation screen`: an event's mb:Ms score and autoregressive terms."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_number
from arraystation.api.results import taking_notes
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Inventory, Rename, check_picture, time_option
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, on_one_line
from arraystation.cli.common.recorded_files import recorded_files
from arraystation.cli.common.studies import EventOption, report, study_each
from seismology.bulletins.reading import FORMATS, read_bulletin
from seismology.bulletins.reported import ReportedEvent, ReportedOrigin
from seismology.source import UndeterminedError
from seismology.source.estimates import BoundedValue
from seismology.source.known_origin import event_in_recording
from seismology.source.screening import SCORE_NAMES, EventScores, screen_event
from station.errors import InputError
from station.times import HOUR_NS

_GIVEN_ERROR = 0.2


def command(
    waveforms: detecting.Waveforms,
    inventory: Inventory,
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="TIME,LAT,LON[,DEPTH_KM]", help="The event. The depth is 0 if left out."
        ),
    ] = None,
    bulletin: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=f"Take the origins that the waveforms cover from {FORMATS}, or from CSV.",
        ),
    ] = None,
    event: EventOption = None,
    mb: Annotated[
        float | None, typer.Option(metavar="M", help="Use this mb, to ± 0.2, and measure none.")
    ] = None,
    ms: Annotated[
        float | None, typer.Option(metavar="M", help="Use this Ms, to ± 0.2, and measure none.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw mb against Ms, and the readings.")
    ] = None,
    arrays: detecting.ArraysOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Score an event by mb:Ms and by its autoregressive terms. The scores tell no source type."""
    check_picture(plot)
    if (origin is None) == (bulletin is None):
        raise InputError("give the event with either --origin or --bulletin")
    given = {
        key: BoundedValue(as_number(key, value, 0, 10), _GIVEN_ERROR)
        for key, value in (("mb", mb), ("ms", ms))
        if value is not None
    }
    with taking_notes(note) as notes:
        events = read_bulletin(bulletin) if bulletin else [_given_event(origin or "")]
        files = recorded_files(waveforms, inventory, rename, arrays, notes)
        if bulletin and event is None:
            spans = [(e.start_ns - HOUR_NS, e.end_ns) for e in files.recording.extents]
            timed = ((each, each.origin.time_ns) for each in events if each.origin)
            events = [each for each, at in timed if any(a <= at < b for a, b in spans)]
            if not events:
                raise InputError(f"{bulletin}: has no origin in the waveforms or the hour before")
            if given and len(events) > 1:
                raise InputError("--mb and --ms are for one event; choose it with --event")

        def screen(reported: ReportedEvent) -> EventScores:
            if reported.origin is None:
                raise UndeterminedError("it has no origin")
            data = files.recording, files.sensors, files.responses, files.declared
            found, meters = event_in_recording(reported.id, reported.origin, *data)
            return screen_event(found, lambda onset: meters[onset.station.name], given)

        results = study_each({each.id: each for each in events}, event, screen)
    if plot is not None:
        from seismology.plots.screening import screening_png  # Only this needs Matplotlib.

        plot.write_bytes(screening_png(results))
    missing = [
        f"{name}: no {SCORE_NAMES[key]}: {why}"
        for name, each in results.items()
        if not isinstance(each, str)
        for key, why in each.missing.items()
    ]
    for text in missing:
        note(on_one_line(text))
    headings = list(SCORE_NAMES.values())
    report(results, as_json, headings, lambda e: [e.scores.get(key, "-") for key in SCORE_NAMES])
    if missing:
        raise typer.Exit(FAULT_FOUND)


def _given_event(text: str) -> ReportedEvent:
    time, *numbers = text.split(",")
    try:
        latitude_deg, longitude_deg, depth_km = map(float, numbers + ["0"] * (len(numbers) == 2))
    except ValueError:
        example = "2017-09-03T03:30:01Z,41.30,129.07"
        raise InputError(f"--origin: {text!r} is not a time and a place, as in {example}") from None
    time_ns = time_option("--origin", time.strip()) or 0
    place = ReportedOrigin(time_ns, latitude_deg, longitude_deg, depth_km)
    return ReportedEvent("1", place.checked("--origin"))
