"""One visit to a DM24's console: enter, give one command, and always leave.

The dialogue is known only from the manual and the maker's library. No data is sent meanwhile.
"""

import re
from enum import Enum, auto

from drivers.commands import Action, Command, CommandJob
from station.times import MINUTE_NS, SECOND_NS

ENTER = b"\x13\r"
BACK_IN_BLOCK_MODE = b"\x1b\x11"

_COMPONENTS = {"Z": "Z", "N": "N/S", "E": "E/W", "ALL": "ALL"}
_RETRY_ENTER_NS = 5 * SECOND_NS
_QUIET_NS = SECOND_NS
_TIMEOUT_NS = 30 * SECOND_NS
# Locking a mass can take minutes, with a line of output each second.
_LONGEST_COMMAND_NS = 10 * MINUTE_NS
_LONGEST_LINE = 200
_OK = re.compile(r"(^|\s)ok(_\w+)?\s*$")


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


class _Stage(Enum):
    ENTERING = auto()
    IN_BANNER = auto()
    AWAITING_PROMPT = auto()
    SETTLING = auto()
    WORKING = auto()


class Console:
    """The dialogue that carries out one command at the console."""

    def __init__(self, job: CommandJob, now_ns: int) -> None:
        self.job = job
        self.began_ns = now_ns
        self._stage = _Stage.ENTERING
        self._text = ""
        self._progress_ns = now_ns
        self._tried_enter_ns = now_ns - _RETRY_ENTER_NS

    @property
    def is_open(self) -> bool:
        """Whether the digitizer has entered its console."""
        return self._stage is not _Stage.ENTERING

    def poll(self, now_ns: int) -> bytes:
        """Run the dialogue's timers, and return the bytes to send."""
        quiet_ns = now_ns - self._progress_ns
        if quiet_ns > _TIMEOUT_NS or now_ns - self.began_ns > _LONGEST_COMMAND_NS:
            is_sent = self._stage is _Stage.WORKING
            outcome = "it may or may not have been carried out" if is_sent else "nothing was done"
            return self.abandon(f"the console did not answer in time; {outcome}")
        is_entering = self._stage in (_Stage.ENTERING, _Stage.IN_BANNER)
        if is_entering and now_ns - self._tried_enter_ns >= _RETRY_ENTER_NS:
            self._tried_enter_ns = now_ns
            return self._ask_for_prompt() if self.is_open else ENTER
        # A second prompt may be on its way, and would be taken for the command's success.
        if self._stage is _Stage.SETTLING and quiet_ns >= _QUIET_NS:
            self._stage = _Stage.WORKING
            return console_line(self.job.command).encode() + b"\r"
        return b""

    def abandon(self, cause: str) -> bytes:
        """Fail the job, and return the bytes that leave the console."""
        self.job.fail(cause)
        return b"\r\rGO\r"

    def receive(self, data: bytes, now_ns: int) -> bytes:
        """Read the console's output, and return the bytes to send in reply."""
        # The last piece is looked at too, since a prompt may have no line end.
        *lines, self._text = re.split(r"[\r\n]", self._text + data.decode("latin-1"))
        if _OK.search(self._text) or "Confirm with" in self._text:
            lines, self._text = [*lines, self._text], ""
        self._text = self._text[-_LONGEST_LINE:]
        reply = b""
        for line in filter(None, (re.sub(r"[^ -~]", "", line).strip() for line in lines)):
            if self.job.state == "running" and (self.is_open or "Command" in line):
                self._progress_ns = now_ns
                self.job.take_reply(line[-_LONGEST_LINE:])
                reply += self._answer(line)
        return reply

    def _answer(self, line: str) -> bytes:
        if self._stage is _Stage.ENTERING:
            self._stage = _Stage.IN_BANNER
        elif self._stage is _Stage.IN_BANNER and line.endswith(("blocks free", "free space")):
            return self._ask_for_prompt()
        elif self._stage is _Stage.AWAITING_PROMPT and _OK.search(line):
            self._stage = _Stage.SETTLING
        elif self._stage is _Stage.WORKING:
            return self._follow_work(line)
        return b""

    def _ask_for_prompt(self) -> bytes:
        self._stage = _Stage.AWAITING_PROMPT
        return b"\r"

    def _follow_work(self, line: str) -> bytes:
        if line.endswith("undefined"):
            return self.abandon(f"the digitizer does not know the command: {line}")
        if self.job.command.action is Action.REBOOT:
            if "Confirm with" not in line:
                return b""
            self.job.succeed()
            return b"y"
        if not _OK.search(line):
            return b""
        self.job.succeed()
        return b"GO\r"
