"""`arraystation invert`: correct a reversed channel in the running concentrator."""

from typing import Annotated, Any

import typer

from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.confirm import Yes, confirm, user_name
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, print_json
from station.channels import matching_channels
from station.runtime import control


def command(
    config: EitherConfig,
    channels: Annotated[list[str], typer.Argument(help="Ids or patterns, such as 'NO.*..HHN'.")],
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="When to begin; by default the next frame."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Stop inverting them instead.")] = False,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Invert channels from a stated time, before they are signed. Earlier data stays as it is."""
    target = remote.local_or_remote(config, station, key, expires, no_wait)
    if not isinstance(target, remote.RemoteControl):
        channels = [str(channel) for channel in matching_channels(channels, target.recorded)]
    from_ns, verb = time_option("--from", since), "stop inverting" if undo else "invert"
    words = f"{verb} {', '.join(channels)} from {since or 'the next frame'}"
    if not yes:
        confirm(f"{words[0].upper()}{words[1:]}.")
    request: dict[str, Any] = {"channels": channels, "from_ns": from_ns, "is_inverted": not undo}
    if isinstance(target, remote.RemoteControl):
        result = target.give("invert", words, as_json, **request).result
    else:
        result = control.ask(target.store, "invert", user=user_name(), **request)
    if as_json:
        print_json(result)
    else:
        state = "No longer inverted" if undo else "Inverted"
        print(f"{state} from {result['from']}: {', '.join(result['channels'])}")
        print("Earlier data stays reversed; describe that time in a StationXML epoch of its own.")
        print("Twenty minutes after that time, confirm it with 'arraystation check polarity'.")
