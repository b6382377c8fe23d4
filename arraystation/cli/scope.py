"""`arraystation scope`: digitizers watched and commanded live, on a page or in the terminal."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import digitizers
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import FAULT_FOUND, note
from fieldkit.live.opening import find_place, open_feed
from fieldkit.scope.gains import ScopeGains
from fieldkit.scope.page import serve_page
from fieldkit.scope.session import ScopeSession
from fieldkit.scope.terminal.running import run_in_terminal
from station.errors import InputError
from station.runtime.local_page import address_printer, loopback_listener


def command(
    where: Annotated[
        str,
        typer.Argument(
            metavar="PORT|HOST|FILE",
            help="A port, a host, probe's file or a running station's file.",
        ),
    ],
    inventory: Annotated[
        Path | None,
        typer.Option(metavar="XML", help="The responses, for the spectrum and for calibrations."),
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="STA", help="Which to show first, if there are several.")
    ] = None,
    terminal: Annotated[
        bool, typer.Option("--terminal", help="Draw in this terminal, as over a slow link.")
    ] = False,
    record: Annotated[bool, typer.Option("--record", help="Record from the start.")] = False,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where recordings go.")
    ] = Path(),
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port on loopback. By default, any.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the desktop's browser.")] = True,
    scream_console: digitizers.ScreamConsole = None,
) -> None:
    """Watch traces, spectra and health live, command the sensor and record it, until Ctrl-C."""
    if terminal and port:
        raise InputError("--port is for the page, and --terminal serves none")
    digitizers.service_file(where, None, scream_console)
    gains, logbook = ScopeGains(inventory), digitizers.site_logbook()
    with ExitStack() as stack:
        listener = None if terminal else stack.enter_context(loopback_listener(port))
        place = find_place(where, note)
        if scream_console is not None and isinstance(place, list):
            place = [digitizers.choose_table(place, sensor if place[1:] else None, scream_console)]
        tables = place if isinstance(place, list) else place.digitizers
        feed = stack.enter_context(open_feed(place, user_name()))
        clip_counts = {table.name: table.clip_counts for table in tables}
        session = ScopeSession(feed, clip_counts, gains, logbook, folder)
        session.show_first(sensor)
        session.recall_moves(digitizers.masses_moved_ns(logbook))
        is_stopping = _catch_stop_signals()
        stack.callback(_say_what_was_saved, session)
        stack.enter_context(closing(session))
        if record:
            session.start_recording()
        if listener is None:
            run_in_terminal(session, is_stopping)
        else:
            note("Ctrl-C here ends scope. Closing the page does not, and a recording goes on.")
            asyncio.run(serve_page(session, listener, address_printer(browser), is_stopping))
    if not logbook.failure:
        with suppress(OSError):
            note("Stopped. 'arraystation visit report' tells what was done and found.")
    if session.has_recording_failed:
        raise typer.Exit(FAULT_FOUND)


def _catch_stop_signals() -> Callable[[], bool]:
    """Let Ctrl-C, a kill or a dropped SSH link end scope in good order, and tell if one has."""
    caught: list[int] = []
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)  # Windows has no SIGHUP.
        if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            signal.signal(number, lambda number, _: caught.append(number))
    return lambda: bool(caught)


def _say_what_was_saved(session: ScopeSession) -> None:
    with suppress(OSError):  # The terminal may be gone.
        for outcome in session.recording_outcomes:
            note(outcome)
