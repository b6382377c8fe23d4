"""`arraystation status`: ask a running service how it is, once or again and again."""

import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import remote, screen
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, print_json
from arraystation.cli.common.status_text import ServiceStatus, needs_attention, status_lines
from concentrator.status import ConcentratorStatus
from ndc.status import NdcStatus
from station.errors import InputError
from station.runtime import control
from station.times import iso

_CHECKED_WITHIN_S = 20


def command(
    config: EitherConfig,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep the status on the screen until Ctrl-C.")
    ] = False,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.2, max=3600, help="How often --watch asks.")
    ] = 2,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    as_json: JsonFlag = False,
) -> None:
    """Show what a running concentrator or NDC is doing. Exits with 1 if it needs attention.

    With --station, that station is asked for its own status over the link.
    """
    if watch and station is not None:
        raise InputError("--watch would fill the link and the log; watch the NDC's own status")
    target = remote.itself_or_station(config, station, key, expires)
    status: ServiceStatus
    if isinstance(target, remote.RemoteControl):
        status = ConcentratorStatus.model_validate(target.give("status", "status", as_json).result)
    else:
        status = _ask(target.store) if watch else _ask_for_checks(target.store)
        if watch:
            if as_json or not sys.stdout.isatty():
                raise InputError("--watch needs a terminal, and no --json; over SSH, use ssh -t")
            _watch(target.store, every)
            return
    if as_json:
        print_json(status.as_json())
    else:
        print(*status_lines(status), sep="\n")
    if needs_attention(status):
        raise typer.Exit(FAULT_FOUND)


def _ask(store: Path) -> ServiceStatus:
    reply = control.ask(store, "status")
    return (NdcStatus if "ndc" in reply else ConcentratorStatus).model_validate(reply)


def _ask_for_checks(store: Path) -> ServiceStatus:
    """Ask for the status, and wait a while for an NDC whose checks are older than this question."""
    asked, deadline_s = iso(time.time_ns()), time.monotonic() + _CHECKED_WITHIN_S
    while isinstance(status := _ask(store), NdcStatus) and time.monotonic() < deadline_s:
        if status.health is not None and status.health.time >= asked:
            break
        time.sleep(0.1)
    return status


def _watch(store: Path, every_s: float) -> None:
    view = screen.Screen()
    print(screen.ENTER, end="")
    try:
        with suppress(KeyboardInterrupt):
            while True:
                try:
                    lines = status_lines(_ask(store))
                except InputError as error:
                    lines = ["The service is not answering.", str(error)]
                lines[0] += time.strftime("   %H:%M:%S UTC", time.gmtime())
                size = shutil.get_terminal_size()
                print(view.update(lines, (size.columns, size.lines)), end="", flush=True)
                time.sleep(every_s)
    finally:
        print(screen.LEAVE, end="", flush=True)
