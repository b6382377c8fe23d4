"""`arraystation import`: data that was carried home, into an NDC's archive and bulletin."""

import gc
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from arraystation.cli.common.progress import progress_display
from fieldkit.raw_files.carried_files import CarriedFiles
from ndc.importing.importer import ImportResult, import_data
from ndc.settings import NdcSettings
from station.renaming import Renames
from station.runtime.logs import input_warnings
from station.runtime.process import require_owner
from station.runtime.settings import load_settings


def command(
    config: NdcConfig,
    paths: Annotated[
        list[Path],
        typer.Argument(
            help="Frame stores, or files or folders of CD-1.1 frames, GCF, NMXP, miniSEED, "
            "RefTek or CSS 3.0."
        ),
    ],
    station: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The data's station. By default its names tell."),
    ] = None,
    rename: Rename = None,
    unlisted: Annotated[
        bool,
        typer.Option("--unlisted", help="Take unsigned data whose channel or rate is not listed."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Take carried data into an NDC's archive, and search it. The NDC may be running or stopped.

    Exits with 1 if any data is refused, damaged, or in conflict with what is held.
    """
    settings, renames = load_settings(config, NdcSettings), Renames.parse(rename or [])
    chosen = None if station is None else settings.station_named(station)
    require_owner(settings.store)
    files = CarriedFiles(paths)
    input_warnings.set(note)
    gc.freeze()  # The libraries' objects would be walked again for every few hundred frames.
    try:
        with progress_display() as progress:
            pieces = files.pieces(renames, partial(progress, "reading"))
            result = import_data(settings, pieces, progress, chosen, unlisted)
    except KeyboardInterrupt:
        note("Stopped. What has been imported stays, and the same command goes on from there.")
        raise
    if as_json:
        print_json(asdict(result))
    else:
        print(_summary(result))
        for problem in result.problems:
            note(problem)
    if result.problems or result.samples_refused:
        raise typer.Exit(FAULT_FOUND)


def _summary(result: ImportResult) -> str:
    text = f"Imported {result.samples_imported:,} samples"
    if result.samples_unsigned:
        text += f", of which {result.samples_unsigned:,} are unsigned"
    text += f". {result.samples_already_held:,} were held already, "
    text += f"and {result.samples_refused:,} were refused."
    return text + f"\nArrivals that the search found: {result.detections:,}." * bool(
        result.detections
    )
