"""One command at a DM24's console: enter, give it, and always leave."""

import re

from drivers.commands import Action, Command, CommandJob
from drivers.guralp.console_visit import MASS_WORDS, PROMPT, TIMEOUT_NS, ConsoleVisit
from drivers.guralp.status_blocks import MASS_FULL_SCALE
from station.times import MINUTE_NS

_COMPONENTS = {"Z": "Z", "N": "N/S", "E": "E/W", "ALL": "ALL"}
# Locking a mass can take minutes, with a line of output each second.
_LONGEST_COMMAND_NS = 10 * MINUTE_NS
# No source gives a refusal's words, and FORTH prints its prompt after one all the same.
_COMPLAINT = re.compile(
    r"\b(error|fail\w*|invalid|illegal|cannot|can't|unable|denied|abort\w*|time ?out|timed out"
    r"|stack empty|unsupported|not (avail|support|allow|possib|fitt|implem)\w*)\b",
    re.IGNORECASE,
)
_MASSES = re.compile(r"(-?\d{1,5})\s+(-?\d{1,5})\s+(-?\d{1,5})(\s+ok\w*)?")
_UNKNOWN_FATE = "it may or may not have been carried out"


def console_line(command: Command) -> str:
    """Return the line that gives a command at the console."""
    if not command.action.is_calibration:
        return "RE-BOOT" if command.action is Action.REBOOT else command.action.upper()
    hz = command.frequency_hz
    cycle = f" {round(hz)} HZ" if hz >= 1 else f" {round(1 / hz)} SECOND"
    word = {Action.SINE: "SINEWAVE", Action.STEP: "SQUAREWAVE", Action.RANDOM: "RANDOMCAL"}
    return (
        f"{_COMPONENTS[command.component]}{cycle if command.action is Action.SINE else ''} "
        f"{command.minutes} MINUTE {command.amplitude_percent} %AMPLITUDE {word[command.action]}"
    )


def printed_masses_percent(transcript: list[str]) -> list[float] | None:
    """Return the three positions that a mass command printed as it ended. The form is a guess."""
    for line in transcript[:-3:-1]:
        if match := _MASSES.fullmatch(line):
            return [100 * int(each) / MASS_FULL_SCALE for each in match.groups()[:3]]
    return None


class Console(ConsoleVisit):
    """The dialogue that carries out one command at the console."""

    def __init__(self, job: CommandJob) -> None:
        super().__init__()
        self.job, self.title = job, job.command.action
        self._sent_ns: int | None = None
        self._complaint: str | None = None

    @property
    def is_over(self) -> bool:
        """Whether the job has ended."""
        return self.job.state != "running"

    def fail(self, cause: str) -> None:
        """Fail the job."""
        self.job.fail(cause)

    def _work(self, now_ns: int) -> bytes:
        if self._sent_ns is None:
            self._sent_ns, line = now_ns, console_line(self.job.command)
            self.has_moved_masses = bool(MASS_WORDS.search(line))
            return line.encode() + b"\r"
        is_too_long = now_ns - self._sent_ns > _LONGEST_COMMAND_NS
        if is_too_long or now_ns - self._progress_ns > TIMEOUT_NS:
            cause = f"the console did not answer in time; {_UNKNOWN_FATE}"
            return self.abandon(self._complaint or cause)
        return b""

    def _note_exit(self) -> None:
        self.fail(f"the digitizer left its console without an answer; {_UNKNOWN_FATE}")

    def _take_line(self, line: str, now_ns: int) -> bytes:
        self.job.take_reply(line)
        if self._sent_ns is None:
            return b""
        if line.endswith("undefined"):
            return self.abandon(f"the digitizer does not know the command: {line}")
        if _COMPLAINT.search(line):
            self._complaint = self._complaint or f"the digitizer answered: {line}"
        is_reboot = self.job.command.action is Action.REBOOT
        if is_reboot and "Confirm with" in line:
            self.job.succeed()
            return b"y"
        if not PROMPT.search(line):
            return b""
        if self._complaint or is_reboot:
            self.fail(self._complaint or f"the digitizer did not ask to confirm; {_UNKNOWN_FATE}")
        else:
            self.job.succeed()
        return b"GO\r"
