"""`arraystation bulletin`: the events that an NDC has stored."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    EventPrinter,
    FormOption,
    OutputOption,
)
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import JsonFlag, note
from ndc.catalogue.bulletin import BulletinKind, StoredBulletin, files_in
from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.processing.to_reprocess import outdated_results
from ndc.settings import NdcSettings
from station.errors import InputError
from station.runtime.settings import load_settings


def command(
    config: Annotated[
        Path, typer.Argument(help="The NDC's TOML file, or the folder of a review of plain files.")
    ],
    kind: Annotated[
        BulletinKind,
        typer.Option(
            case_sensitive=False,
            help="both has the accepted events, and the automatic ones that nobody has decided on. "
            "automatic has all that the automatic system formed.",
        ),
    ] = BulletinKind.BOTH,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The earliest origin, in ISO 8601 and UTC.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take origins before this.")
    ] = None,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List an NDC's events, or write them as a bulletin. The NDC may be running."""
    settings = None if config.is_dir() else load_settings(config, NdcSettings)
    path, reviews = (settings.events.file, settings.review.file) if settings else files_in(config)
    inputs = [config, path, reviews, *([settings.catalogue] if settings else [])]
    printer = EventPrinter(as_json, form, output, arrivals, inputs)
    wanted = EventFilter(*time_range(start, end))
    if not (path.exists() or reviews.exists()):
        raise InputError(
            f"{path}: there is no event store; the NDC makes it once a station has an inventory"
        )
    with StoredBulletin(path, reviews) as bulletin:
        events = list(bulletin.events(wanted, EventOrder(is_falling=False), kind))
        flagged = [] if kind is BulletinKind.AUTOMATIC else bulletin.flagged()
    listed = {each.id for each in events}
    new_data = {event.id: what for event, what in flagged if event.id in listed}
    printer.print(
        events, {"new_data": new_data} if new_data else {}, settings.name if settings else "NDC"
    )
    for name, what in new_data.items():
        note(f"{name}: new data has come since its review: {what}")
    if settings is None:
        return
    for station in settings.stations:
        for outdated in outdated_results(settings, station):
            note(f"{station.name}: {outdated}")
