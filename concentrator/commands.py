"""Where an operator's commands and changes are taken, logged and followed."""

from collections.abc import Callable, Sequence
from typing import Any

from concentrator.maintenance import MaintenanceLog
from drivers.commands import Action, Command, CommandJob
from drivers.driver import Driver
from station.errors import InputError, reason
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.times import MINUTE_NS, SECOND_NS

_JOBS_REMEMBERED = 64


class CommandRunner:
    """Hands commands to the drivers, follows them to their outcome, and logs both."""

    def __init__(
        self, log: MaintenanceLog, wall_clock: Callable[[], int], problems: Problems
    ) -> None:
        self._drivers: dict[str, Driver] = {}
        self.log = log
        self.wall_clock = wall_clock
        self._problems = problems
        self._busy_until_ns: dict[str, int] = {}
        self._calibrating_until_ns: dict[str, int] = {}
        self._jobs: dict[int, CommandJob] = {}
        self._running: list[tuple[CommandJob, str, str]] = []

    def serve(self, drivers: Sequence[Driver]) -> None:
        """Take a new set of drivers, unless one that would go is still running a command."""
        for _, name, _ in self._running:
            if self._drivers[name] not in drivers:
                raise InputError(f"nothing was changed: {name} is at a command; wait for its end")
        self._drivers = {driver.name: driver for driver in drivers}

    def record(self, user: str, kind: str, text: str) -> None:
        """Write an entry to the maintenance log, and to the service's log.

        A failing disk is only reported, since it must not keep an engineer from centring a mass.
        """
        logger.info("%s by %s: %s", kind, ascii(user)[1:-1], ascii(text)[1:-1])
        try:
            self.log.record(self.wall_clock(), user, kind, text)
        except OSError as error:
            self._problems.report("disk", f"the maintenance log cannot be written: {reason(error)}")

    def give(self, digitizer: str, command: Command, user: str) -> CommandJob:
        """Log a command and hand it to its digitizer's driver, and return the job."""
        if digitizer not in self._drivers:
            known = ", ".join(self._drivers)
            raise InputError(f"there is no digitizer {digitizer!r}, only {known}")
        job, title = CommandJob(command), f"{digitizer}: {describe(command)}"
        self.record(user, "command", title)
        self._drivers[digitizer].start(job)
        self._running.append((job, digitizer, user))
        return job

    def start(self, digitizer: str, command: Command, user: str) -> int:
        """Give a command, and return the number by which `job` finds it."""
        number = max(self._jobs, default=0) + 1
        self._jobs[number] = self.give(digitizer, command, user)
        self._jobs.pop(number - _JOBS_REMEMBERED, None)
        return number

    def step(self, now_ns: int) -> None:
        """Keep digitizers marked as busy while their jobs run, and log each job that has ended."""
        self._calibrating_until_ns = {
            name: until_ns
            for name, until_ns in self._calibrating_until_ns.items()
            if now_ns < until_ns
        }
        for entry in list(self._running):
            job, digitizer, user = entry
            length_s = job.command.longest_s if job.command.action.is_calibration else 0
            self._busy_until_ns[digitizer] = now_ns + length_s * SECOND_NS + MINUTE_NS
            if job.state == "done" and length_s:
                self._calibrating_until_ns[digitizer] = self._busy_until_ns[digitizer]
            if job.state != "running":
                self._running.remove(entry)
                title = f"{digitizer}: {describe(job.command)}"
                self.record(user, "outcome", f"{title}: {job.state}: {job.outcome}")

    def is_running_at(self, digitizer: str) -> bool:
        """Tell whether a digitizer is in the middle of a command."""
        return any(name == digitizer for _, name, _ in self._running)

    def is_calibrating(self, digitizer: str) -> bool:
        """Tell whether a digitizer's calibration runs, or has ended less than a minute ago."""
        return digitizer in self._calibrating_until_ns

    def idle_digitizers(self, now_ns: int) -> set[str]:
        """Name the digitizers that are connected, and neither in a command nor calibrating."""
        return {
            name
            for name, driver in self._drivers.items()
            if driver.is_connected and now_ns >= self._busy_until_ns.get(name, now_ns)
        }

    def job(self, number: int) -> dict[str, Any]:
        """Return a recent job's state, outcome and transcript as JSON data."""
        if (job := self._jobs.get(number)) is None:
            raise InputError("the concentrator has restarted, and the command's fate is unknown")
        progress = {"state": job.state, "outcome": job.outcome, "transcript": job.transcript}
        return {"job": number, **progress}


def describe(command: Command) -> str:
    """Put a command in words, with a calibration's component, frequency, length and amplitude."""
    if not command.action.is_calibration:
        return str(command.action)
    frequency = f" at {command.frequency_hz:g} Hz" if command.action is Action.SINE else ""
    return (
        f"{command.action} calibration of {command.component}{frequency}, "
        f"{command.minutes} min, {command.amplitude_percent} %"
    )
