"""`arraystation bulletin`: the events that an NDC has stored."""

from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig
from arraystation.cli.common.event_output import (
    ArrivalsFlag,
    EventPrinter,
    FormOption,
    OutputOption,
)
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, note
from ndc.catalogue.events import EventStore
from ndc.processing.to_reprocess import outdated_results
from ndc.settings import NdcSettings
from station.errors import InputError
from station.runtime.settings import load_settings


def command(
    config: NdcConfig,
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
    """List an NDC's events, or write them as QuakeML, IMS1.0 or CSV. The NDC may be running."""
    settings = load_settings(config, NdcSettings)
    path = settings.events.file
    printer = EventPrinter(as_json, form, output, arrivals, [config, path, settings.catalogue])
    start_ns, end_ns = time_option("--start", start), time_option("--end", end)
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise InputError("--end must be later than --start")
    if not path.exists():
        raise InputError(
            f"{path}: there is no event store; the NDC makes it once a station has an inventory"
        )
    with EventStore(path, read_only=True) as store:
        printer.print(store.events(start_ns, end_ns), {}, settings.name)
    for station in settings.stations:
        for outdated in outdated_results(settings, station):
            note(f"{station.name}: {outdated}")
