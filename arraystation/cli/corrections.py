"""`arraystation corrections`: fit stations' biases, show them, and try them on other data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_path, as_paths
from arraystation.api.results import taking_notes
from arraystation.cli.common.configs import load_ndc
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json, print_table
from ndc.catalogue.bulletin import BulletinKind, StoredBulletin, files_in
from ndc.catalogue.outlines import EventFilter, EventOrder
from seismology.bulletins.reading import FORMATS
from seismology.corrections import Corrections, read_corrections, write_corrections
from seismology.corrections.file import as_document
from seismology.corrections.fitting import fit_corrections
from seismology.corrections.readings import BiasReadings
from seismology.corrections.scoring import DirectionScore, TermScore, score_corrections
from seismology.corrections.sources import read_bias_readings
from seismology.earth.layers import find_model
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.events import Event
from seismology.location.stations import read_stations
from seismology.settings import EventSettings
from station.errors import ArgumentError, InputError
from station.runtime.logs import some_names

command = typer.Typer()

CorrectionsFile = Annotated[Path, typer.Argument(help="A file that 'corrections fit' wrote.")]
Data = Annotated[
    list[Path],
    typer.Argument(
        help=f"An NDC's TOML file, for its reviewed events; bulletins in {FORMATS}; or CSV with "
        "time, measured_east_s_km, measured_north_s_km, "
        "ak135_east_s_km and ak135_north_s_km."
    ),
]
StationsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A bulletin's stations, as for 'locate'.")
]
ArrayOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The array of a CSV file that names no station.")
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Take the data from this time.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Take the data before this time.")]
MlOption = Annotated[
    tuple[float, float, float] | None,
    typer.Option(
        "--ml-coefficients",
        metavar="A B C",
        help="The distance term of ML, as in ml_coefficients. By default the NDC's, or "
        "1.11 0.00189 -2.09.",
    ),
]


@command.command()
def fit(
    data: Data,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write. By default, the NDC's own."
        ),
    ] = None,
    stations: StationsOption = None,
    array: ArrayOption = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|CSV", help="The velocity model. By default the NDC's, or ak135."
        ),
    ] = None,
    ml: MlOption = None,
    start: Start = None,
    end: End = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit arrays' slowness tables, and stations' time and magnitude terms."""
    usual = _event_settings(data)
    if (output := output or usual.corrections) is None:
        raise InputError("name the file to write with -o, or set corrections in the NDC's [events]")
    output = _replaceable(as_path("output", output))
    with taking_notes(note):
        times = travel_times(find_model(model or usual.model))
        readings = _read(data, stations, array, times, ml, time_range(start, end))
        corrections, scores = fit_corrections(readings, times.name)
    write_corrections(corrections, output)
    if as_json:
        print_json({"file": str(output), "stations": [*corrections.stations], "held_out": scores})
        return
    _print_corrections(corrections)
    _print_directions("On the readings that were held out in turn", scores)
    print(f"Wrote {output}.")


@command.command()
def show(file: CorrectionsFile, as_json: JsonFlag = False) -> None:
    """List the tables and terms in a file of corrections."""
    corrections = read_corrections(as_path("file", file))
    if as_json:
        print_json(as_document(corrections))
    elif corrections.stations:
        _print_corrections(corrections)
    else:
        print("No corrections.")


@command.command()
def score(
    file: CorrectionsFile,
    data: Data,
    stations: StationsOption = None,
    array: ArrayOption = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME|CSV", help="The velocity model. By default, that of the fit."),
    ] = None,
    ml: MlOption = None,
    start: Start = None,
    end: End = None,
    as_json: JsonFlag = False,
) -> None:
    """Try corrections on other data: the misfit before and after, and the share in the region."""
    corrections = read_corrections(as_path("file", file))
    arrays = [name for name, own in corrections.stations.items() if own.slowness]
    array = array or (arrays[0] if len(arrays) == 1 else None)
    with taking_notes(note):
        times = travel_times(find_model(model or corrections.model))
        readings = _read(data, stations, array, times, ml, time_range(start, end))
        scores = score_corrections(corrections.for_model(times.name), readings)
    if not (scores.directions or scores.times_s or scores.magnitudes):
        names = some_names(list(corrections.stations))
        raise InputError(
            f"{file}: corrects nothing that is in these data; its stations are {names}"
        )
    if as_json:
        print_json(scores)
        return
    _print_directions("Slowness tables", scores.directions)
    _print_terms("Time terms, with the median misfit in s", scores.times_s)
    _print_terms("Magnitude terms, with the median misfit", scores.magnitudes)


def _replaceable(output: Path) -> Path:
    """Refuse before the work to write over anything but earlier corrections."""
    if not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}")
    if output.exists() and not (output.is_file() and output.stat().st_size == 0):
        try:
            read_corrections(output)
        except InputError:
            raise InputError(
                f"{output}: holds something else than corrections that this release can read, "
                "and is left as it is; name another file"
            ) from None
    return output


def _read(
    data: list[Path],
    stations: Path | None,
    array: str | None,
    times: TravelTimes,
    ml: tuple[float, float, float] | None,
    span_ns: tuple[int, int],
) -> BiasReadings:
    ml = ml or _event_settings(data).ml_coefficients
    if not all(abs(each) < 100 for each in ml):
        raise ArgumentError("ml_coefficients", "must be three numbers such as 1.11 0.00189 -2.09")
    places = read_stations(as_path("stations", stations)) if stations else None
    files, reviewed = [], list[Event]()
    for path in as_paths("data", data):
        if _is_config(path):
            settings = load_ndc(path)
            stored = settings.events.file, settings.review.file
        elif not (stored := files_in(path))[1].is_file():
            files.append(path)
            continue
        with StoredBulletin(*stored) as bulletin:
            found = list(
                bulletin.events(EventFilter(*span_ns), EventOrder(), BulletinKind.REVIEWED)
            )
        note(f"{path}: has {len(found)} reviewed event{'s' * (len(found) != 1)} in this time")
        reviewed += found
    return read_bias_readings(files, places, array, times, ml, span_ns, reviewed)


def _is_config(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _event_settings(data: list[Path]) -> EventSettings:
    """Return the settings of the NDC among the data, or else the usual ones."""
    return next((load_ndc(path).events for path in data if _is_config(path)), EventSettings())


def _print_corrections(corrections: Corrections) -> None:
    stations = corrections.stations.items()
    _print(
        "Slowness tables, in s/km",
        ["Array", "Readings", "Nodes", "Step", "Error elsewhere"],
        [
            [name, table.count, len(table.nodes), table.step_s_km, f"{table.uncorrected_s_km:.4f}"]
            for name, own in stations
            if (table := own.slowness)
        ],
    )
    for title, heading, terms in [
        (
            f"Time terms in s, against {corrections.model}",
            "Phase",
            {n: o.times_s for n, o in stations},
        ),
        ("Magnitude terms", "Kind", {name: own.magnitudes for name, own in stations}),
    ]:
        rows = [
            [name, key, f"{term.value:+.2f}", term.count, f"{term.scatter:.2f}"]
            for name, own in terms.items()
            for key, term in own.items()
        ]
        _print(title, ["Station", heading, "Term", "Readings", "Scatter"], rows)


def _print_directions(title: str, scores: Sequence[DirectionScore]) -> None:
    _print(
        title,
        ["Array", "Readings", "Median misfit in s/km", "Inside the 90 % region"],
        [
            [
                each.station,
                each.count,
                f"{each.misfit_before_s_km:.4f} -> {each.misfit_after_s_km:.4f}",
                f"{each.inside_before_percent:.1f} % -> {each.inside_after_percent:.1f} %",
            ]
            for each in scores
        ],
    )


def _print_terms(title: str, scores: Sequence[TermScore]) -> None:
    rows = [
        [
            each.station,
            each.name,
            each.count,
            f"{each.misfit_before:.2f}",
            f"{each.misfit_after:.2f}",
        ]
        for each in scores
    ]
    _print(title, ["Station", "For", "Readings", "Before", "After"], rows)


def _print(title: str, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        print(f"{on_one_line(title)}:")
        print_table(headings, ([on_one_line(str(cell)) for cell in row] for row in rows))
        print()
