"""`arraystation log`: the station's maintenance log."""

import time
from typing import Annotated

import typer

from arraystation.cli.common.configs import ConcentratorConfig, load_concentrator
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import JsonFlag, print_json, print_table
from concentrator.maintenance import MaintenanceLog
from station.errors import InputError
from station.runtime.disk import Disk


def command(
    config: ConcentratorConfig,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="Add this note first.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the commands, changes and notes at a station. It works without the service."""
    log = MaintenanceLog(Disk(), load_concentrator(config).store)
    if note is not None:
        if not note.strip():
            raise InputError("--note: the note is empty")
        log.record(time.time_ns(), user_name(), "note", note)
    entries = list(log.read())
    if as_json:
        print_json({"entries": entries})
    elif entries:
        rows = [
            [f"{e['time'][:19]}Z", *map(_on_one_line, (e["user"], e["kind"], e["text"]))]
            for e in entries
        ]
        print_table(["time", "who", "what", ""], rows)
    else:
        print("The log is empty.")


def _on_one_line(text: str) -> str:
    """Escape control characters, lest a note pass for another entry or steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
