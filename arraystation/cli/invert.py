"""`arraystation invert`: correct a reversed channel in the running concentrator."""

from typing import Annotated

import typer

from arraystation.cli.common.configs import ConcentratorConfig, load_concentrator
from arraystation.cli.common.confirm import Yes, confirm, user_name
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, print_json
from station.channels import matching_channels
from station.runtime import control


def command(
    config: ConcentratorConfig,
    channels: Annotated[list[str], typer.Argument(help="Ids or patterns, such as 'NO.*..HHN'.")],
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="When to begin; by default the next frame."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Stop inverting them instead.")] = False,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Invert channels from a stated time, before they are signed. Earlier data stays as it is."""
    settings = load_concentrator(config)
    names = [str(channel) for channel in matching_channels(channels, settings.recorded)]
    from_ns = time_option("--from", since)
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
        print("Earlier data stays reversed; describe that time in a StationXML epoch of its own.")
        print("Twenty minutes after that time, confirm it with 'arraystation check polarity'.")
