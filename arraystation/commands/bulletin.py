"""`arraystation bulletin`: the events that an NDC has stored."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.event_output import ArrivalsFlag, FormOption, OutputOption, Printer
from arraystation.output import JsonFlag
from ndc.events import EventStore
from ndc.settings import NdcSettings
from station.errors import InputError
from station.settings import load_settings
from station.times import parse_time_ns


def command(
    config: Annotated[Path, typer.Argument(help="The NDC's TOML file.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The earliest origin, in ISO 8601 and UTC.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Origins before this.")] = None,
    arrivals: ArrivalsFlag = False,
    form: FormOption = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List an NDC's events, or write them as QuakeML, IMS1.0 or CSV. The NDC may be running."""
    settings = load_settings(config, NdcSettings)
    path = settings.events.file
    printer = Printer(as_json, form, output, arrivals, [config, path, settings.catalogue])
    start_ns, end_ns = _time_ns("--start", start), _time_ns("--end", end)
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise InputError("--end must be later than --start")
    if not path.exists():
        raise InputError(
            f"{path}: there is no event store; the NDC makes it once a station has an inventory"
        )
    with EventStore(path, read_only=True) as store:
        printer.print(store.events(start_ns, end_ns), {}, settings.name)


def _time_ns(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time_ns(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}; write it as in 2024-01-31T12:00:00") from None
