"""Commanding one digitizer, on our own line or through its concentrator, and logging that."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import typer

from arraystation.cli.common import digitizers
from arraystation.cli.common.confirm import confirm, user_name
from arraystation.cli.common.output import INTERRUPTED, note, on_one_line
from concentrator.commands import describe
from concentrator.settings import ConcentratorSettings
from drivers.commands import Command, CommandJob
from drivers.guralp.console import Console, printed_masses_percent
from fieldkit.live.direct import DirectFeed
from fieldkit.live.feed import Feed, UnitState
from fieldkit.live.opening import open_feed
from fieldkit.live.risks import risk_of
from fieldkit.visit.judging import judge_unit, without_older_masses
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.errors import InputError
from station.runtime import control

_NOT_FOLLOWED = "the wait for it was ended, and it may or may not have been carried out"


def confirm_order(digitizer: str, order: Command) -> None:
    """Say what a command risks, and raise InputError unless the user answers yes."""
    confirm(f"{digitizer}: {describe(order)}. {risk_of(order)}")


class CommandedUnit:
    """A digitizer that is given commands, each of which goes in the logbook however it ends."""

    def __init__(self, feed: Feed, name: str, station: ConcentratorSettings | None) -> None:
        self.feed, self.name, self._station = feed, name, station
        self.logbook = digitizers.site_logbook()
        self.job_number: int | None = None
        """The number that a concentrator gave the last command."""

    @property
    def state(self) -> UnitState:
        """How it stands now."""
        return digitizers.unit_named(self.feed, self.name)

    def give(self, order: Command, yes: bool, step: Callable[[], object] = bool) -> CommandJob:
        """Give a command after asking, and return the finished job. Its console goes to stderr.

        `step` is called again and again meanwhile.
        """
        unit, shown = self.state, 0
        if not (yes or unit.no_commands_because):
            confirm_order(self.name, order)
        # Before the console opens, in which the unit falls silent.
        self.log_health()
        visit = Console(job := CommandJob(order))

        def has_ended() -> bool:
            nonlocal shown
            step()
            if self._station:
                self._ask_station(job, "job", number=self.job_number)
            state, lines = job.state, job.transcript[shown:]
            for line in lines:
                note(f"  {on_one_line(line)}")
            shown += len(lines)
            return state != "running"

        if isinstance(self.feed, DirectFeed):
            self.feed.open_console(self.name, visit)
        else:
            request = {"digitizer": self.name, "user": user_name(), "order": order.model_dump()}
            self._ask_station(job, "start", **request)
        try:
            digitizers.wait_until(has_ended, float("inf"))
        except InputError as error:
            job.fail(str(error))
            raise
        except KeyboardInterrupt:
            if visit.has_moved_masses:  # The unit is deaf meanwhile, and would stay in its console.
                note("Waiting for the motors, in order to leave the console. Ctrl-C ends that too.")
                with suppress(KeyboardInterrupt):
                    digitizers.wait_until(has_ended, float("inf"))
            job.fail(_NOT_FOLLOWED)
            note(f"{self.name}: {describe(order)}: {job.state}: {job.outcome}")
            raise typer.Exit(INTERRUPTED) from None
        finally:
            job.fail(_NOT_FOLLOWED)
            self.logbook.command(unit, job)
        return job

    def _ask_station(self, job: CommandJob, question: str, **arguments: Any) -> None:
        assert self._station is not None
        reply = control.ask(self._station.store, question, **arguments)
        self.job_number, job.transcript = reply["job"], reply["transcript"]
        job.state, job.outcome = reply["state"], reply["outcome"]

    def read_masses(self, job: CommandJob, wait_s: float) -> list[VisitResult]:
        """Wait for positions from after a command that has just moved the masses, and log them."""
        ended_s = time.monotonic()

        def fresh() -> UnitState:
            return without_older_masses(self.state, time.monotonic() - ended_s)

        def judged(unit: UnitState) -> list[VisitResult]:
            return [each for each in judge_unit(unit) if each.subject == "masses"]

        digitizers.wait_until(lambda: all(each.values for each in judged(fresh())), wait_s)
        unit = fresh()
        if unit.silent_s is not None and unit.silent_s < time.monotonic() - ended_s:
            self.logbook.health(unit)  # Until then its silence is only the console's.
        text = f"No status with their positions has come in the {wait_s:g} s since."
        if printed := printed_masses_percent(job.transcript):
            places = ", ".join(
                f"{c} {each:+z.0f} %" for c, each in zip("ZNE", printed, strict=True)
            )
            text += (
                f" The console's last numbers would mean {places}, but their form is unverified."
            )
        return [
            each.model_copy(update={"explanation": text})
            if each.verdict is VisitVerdict.UNKNOWN
            else each
            for each in judged(unit)
        ]

    def log_health(self) -> None:
        """Enter its health in the logbook, without masses from before they were last moved."""
        moved_ns = digitizers.masses_moved_ns(self.logbook)
        self.logbook.health(digitizers.since_moved(self.state, moved_ns))


@contextmanager
def commanding(
    where: str, station: ConcentratorSettings | None, name: str | None, scream_console: int | None
) -> Iterator[CommandedUnit]:
    """Reach a digitizer through its running concentrator, or with none on our own line."""
    tables = station.digitizers if station else digitizers.find_tables(where)
    if station is None or name is None:
        name = (table := digitizers.choose_table(tables, name, scream_console)).name
    with digitizers.stopping_as_on_ctrl_c(), open_feed(station or [table]) as feed:
        if station is None:
            digitizers.reach_console(feed, name)
        yield CommandedUnit(feed, name, station)
