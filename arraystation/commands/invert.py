"""`arraystation invert`: mend a reversed channel in the running concentrator."""

from typing import Annotated

import typer

from arraystation.commands.control import Config, Yes, confirm, user_name
from arraystation.output import JsonFlag, print_json
from concentrator import control
from concentrator.settings import ConcentratorSettings
from station.channels import matching_channels
from station.errors import InputError
from station.settings import load_settings
from station.times import parse_time_ns


def command(
    config: Config,
    channels: Annotated[list[str], typer.Argument(help="Ids or patterns, such as 'NO.*..HHN'.")],
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="ISO 8601, UTC. By default the next frame."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Stop inverting them instead.")] = False,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn the sign of channels from a stated time, before they are signed. Earlier data stays."""
    settings = load_settings(config, ConcentratorSettings)
    recorded = [channel for table in settings.digitizers for channel in table.streams.values()]
    names = [str(channel) for channel in matching_channels(channels, recorded)]
    from_ns = None if since is None else _time_ns(since)
    if not yes:
        verb = "Stop inverting" if undo else "Invert"
        confirm(f"{verb} {', '.join(names)} from {since or 'the next frame'}.")
    result = control.ask(
        settings.store,
        "invert",
        channels=names,
        from_ns=from_ns,
        is_inverted=not undo,
        user=user_name(),
    )
    if as_json:
        print_json(result)
    else:
        state = "No longer inverted" if undo else "Inverted"
        print(f"{state} from {result['from']}: {', '.join(names)}")
        print("Signed data never changes. Give the time before a StationXML epoch of its own.")
        print("Twenty minutes after that time, confirm it with 'arraystation check polarity'.")


def _time_ns(text: str) -> int:
    try:
        return parse_time_ns(text)
    except ValueError:
        raise InputError(f"--from: {text!r} is not a time such as 2026-03-01T12:00:00Z") from None
