"""`arraystation console`: typing at a DM24's console, with the transcript logged."""

import os
import re
import threading
import time
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Annotated

import typer

from arraystation.cli.common import digitizers
from arraystation.cli.common.configs import load_concentrator
from arraystation.cli.common.output import FAULT_FOUND, INTERRUPTED, note
from drivers.guralp.console_session import TYPED, ConsoleSession
from fieldkit.live.direct import DirectFeed
from fieldkit.live.feed import UnitState
from station.errors import InputError
from station.runtime import control

_FLOWS_WITHIN_S = 60
_LONGEST_READ = 4096


def command(
    where: digitizers.Where,
    digitizer: Annotated[
        str | None, typer.Argument(help="The digitizer's name, if there are several.")
    ] = None,
    scream_console: digitizers.ScreamConsole = None,
) -> None:
    """Type at a DM24's console, or pipe lines to it. Each line goes in the logbook.

    The unit sends no data meanwhile. Ctrl-D, Ctrl-C or GO leaves the console.
    """
    config = digitizers.service_file(where, None)
    if config is not None and control.is_running(load_concentrator(config).store):
        raise InputError(f"{config}: the concentrator has the line; stop it, or use 'control'")
    table = digitizers.choose_table(digitizers.find_tables(where), digitizer, scream_console)
    with digitizers.stopping_as_on_ctrl_c(), closing(DirectFeed([table])) as feed:
        stay = _Typist(feed, digitizers.reach_console(feed, table.name))
        try:
            stay.type_all()
        except KeyboardInterrupt:
            stay.leave()
            raise typer.Exit(INTERRUPTED) from None
        except (InputError, OSError):
            stay.leave()
            raise
        is_flowing = stay.leave()
    has_failed = stay.session.failed_lines and not stay.is_interactive
    if stay.session.failure or has_failed or not is_flowing:
        raise typer.Exit(FAULT_FOUND)


class _Typist:
    """Carries lines from standard input to a console, and its lines to the screen and logbook."""

    def __init__(self, feed: DirectFeed, unit: UnitState) -> None:
        self._feed, self._unit, self._logbook = feed, unit, digitizers.site_logbook()
        self.is_interactive = os.isatty(0)
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._is_prompting = False
        self.session = ConsoleSession()

    def type_all(self) -> None:
        """Type until the input ends. A script also stops at the first line that fails."""
        session = self.session
        self._feed.open_console(self._unit.name, session)
        threading.Thread(target=self._read_input, daemon=True).start()
        if self.is_interactive:
            note("No data is sent while the console is open. Ctrl-D, Ctrl-C or GO leaves it.")
        while digitizers.wait_until(self._has_a_line, float("inf")) and not session.is_over:
            if session.failed_lines and not self.is_interactive:
                note("That line failed, so no later one is typed.")
                return
            if (line := self._lines.get()) is None:
                return
            self._is_prompting = False
            try:
                session.type(line)
            except InputError as error:
                if not self.is_interactive:
                    raise InputError(f"{error}; that line and the rest were not typed") from None
                note(f"Not typed: {error}.")

    def _has_a_line(self) -> bool:
        is_wanted, is_over = self.session.wants_a_line, self.session.is_over
        self._show()
        if is_wanted and self.is_interactive and not self._is_prompting:
            print(TYPED, end="", flush=True)
            self._is_prompting = True
        has_stopped = self.session.failed_lines and not self.is_interactive
        return is_over or (is_wanted and bool(has_stopped or not self._lines.empty()))

    def _read_input(self) -> None:
        # Not through sys.stdin, whose lock a waiting thread would hold as the program ends.
        rest = b""
        with suppress(OSError):
            while data := os.read(0, _LONGEST_READ):
                *lines, rest = re.split(rb"\r\n|\n|\r(?=.)", rest + data)
                for line in lines:
                    self._lines.put(line.decode("utf-8-sig", "replace"))
        if rest:
            self._lines.put(rest.decode("utf-8-sig", "replace"))
        self._lines.put(None)

    def _show(self) -> None:
        """Log and print the new lines. It raises what has ended the feed, if anything has."""
        self._feed.take_blocks()
        while self.session.transcript:
            line = self.session.transcript[0]
            self._logbook.console(self._unit, [line])
            self.session.transcript.popleft()
            if not (self.is_interactive and line.startswith(TYPED)):
                self._end_prompt()
                print(line, flush=True)

    def _end_prompt(self) -> None:
        if self._is_prompting:
            self._is_prompting = False
            print(flush=True)

    def leave(self) -> bool:
        """Leave the console, and tell whether data flows again. A second Ctrl-C ends the wait."""
        self.session.finish()

        def has_left() -> bool:
            is_over = self.session.is_over
            with suppress(OSError):  # The terminal or the pipe may be gone.
                self._end_prompt()
                self._show()
            return is_over and not self.session.transcript

        if not digitizers.wait_until(has_left, 3):
            with suppress(OSError):
                note("Waiting for the unit to listen, in order to leave its console.")
            digitizers.wait_until(has_left, float("inf"))
        left_s, name = time.monotonic(), self._unit.name

        def flows() -> bool:
            silent_s = digitizers.unit_named(self._feed, name).silent_s
            return silent_s is not None and silent_s < time.monotonic() - left_s - 0.25

        if digitizers.wait_until(flows, _FLOWS_WITHIN_S):
            note(f"{name} sends data again.")
            return True
        note(
            f"{name} has sent NO DATA in the {_FLOWS_WITHIN_S} s since; see 'arraystation status'."
        )
        return False
