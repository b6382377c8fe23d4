"""`arraystation commands`: the commands that an NDC has for its stations, and their outcomes."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig, load_ndc
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.key_files import write_key_files
from arraystation.cli.common.output import (
    FAULT_FOUND,
    JsonFlag,
    on_one_line,
    print_json,
    print_table,
)
from arraystation.cli.common.remote import describe_command
from ndc.remote.command_queue import read_commands
from ndc_link.remote.messages import short_id
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk


def command(
    config: NdcConfig,
    identity: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="One command, as the list names it.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this station's.")
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Take that command back, if it is still waiting.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write the certificates that it brought here."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the commands given over the link, or show or withdraw one.

    For one command, it exits with 1 if that has ended and was not done.
    """
    settings = load_ndc(config)
    stations = [settings.station_named(station)] if station else settings.stations
    found = [each for one in stations for each in read_commands(Disk(), settings.store_of(one))]
    found.sort(key=lambda each: each.given_ns)
    if identity is None:
        if withdraw or output:
            raise InputError("--withdraw and --output are for one command; give its id")
        _print_list([each.summary() for each in found], as_json)
        return
    identity = identity.lstrip("#").lower()
    if not (named := [each for each in found if short_id(each.signed.id) == identity]):
        raise InputError(f"there is no command {identity!r}; leave the id out to list them")
    chosen = named[-1]
    if withdraw:
        request = {"station": chosen.signed.station, "identity": identity, "user": user_name()}
        control.ask(settings.store, "withdraw", 20, **request)
        chosen = chosen.model_copy(update={"state": "withdrawn", "outcome": f"by {user_name()}"})
    if output is not None:
        if "files" not in chosen.result:
            raise InputError(f"--output: {identity} has brought no files")
        write_key_files(chosen.result["files"], output, is_quiet=as_json)
    if as_json:
        print_json(chosen.summary() | {"result": chosen.result})
    else:
        print(describe_command(chosen))
    if not (withdraw or chosen.is_open or chosen.state == "done"):
        raise typer.Exit(FAULT_FOUND)


def _print_list(summaries: list[dict[str, str]], as_json: bool) -> None:
    if as_json:
        print_json({"commands": summaries})
    elif summaries:
        columns = ["id", "given", "station", "user", "command", "state", "outcome"]
        rows = (each | {"given": f"{each['given'][:19]}Z"} for each in summaries)
        print_table(columns, [[_cut(on_one_line(row[key])) for key in columns] for row in rows])
    else:
        print("No command has been given.")


def _cut(text: str) -> str:
    return text if len(text) <= 100 else f"{text[:97]}..."
