"""`arraystation log`: the station's maintenance log."""

import sys
import time
from typing import Annotated

import typer

from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import JsonFlag, on_one_line, print_json, print_table
from concentrator.maintenance import MaintenanceLog
from station.errors import InputError
from station.runtime.disk import Disk


def command(
    config: EitherConfig,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="Add this note first.")] = None,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    as_json: JsonFlag = False,
) -> None:
    """List the commands, changes and notes at a station. There it works without the service."""
    target = remote.local_or_remote(config, station, key, expires)
    if note is not None and not note.strip():
        raise InputError("--note: the note is empty")
    if isinstance(target, remote.RemoteControl):
        result = target.give("log", "add a note" if note else "log", as_json, note=note).result
        entries = result["entries"]
        if not result["is_whole"]:
            print("These are only the latest entries.", file=sys.stderr)
    else:
        log = MaintenanceLog(Disk(), target.store)
        if note is not None:
            log.record(time.time_ns(), user_name(), "note", note)
        entries = list(log.read())
    if as_json:
        print_json({"entries": entries})
    elif entries:
        rows = [
            [f"{e['time'][:19]}Z", *map(on_one_line, (e["user"], e["kind"], e["text"]))]
            for e in entries
        ]
        print_table(["time", "who", "what", ""], rows)
    else:
        print("The log is empty.")
