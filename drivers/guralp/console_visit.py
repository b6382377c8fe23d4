"""What all visits to a DM24's console share: getting in, reading its lines, and knowing the unit.

The dialogue is known only from the manual and the maker's library. No data is sent meanwhile.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from enum import Enum, auto

from station.times import SECOND_NS

ENTER = b"\x13\r"
BACK_IN_BLOCK_MODE = b"\x1b\x11"
LEAVE_BLINDLY = b"\r\rGO\r"
"""Two empty lines clear the stack, or decline what the unit asks."""
PROMPT = re.compile(r"(?:^|\s)ok(?:_(\w*))?\s*$")
MASS_WORDS = re.compile(r"\b(LOCK|UNLOCK|CENTRE)\b", re.IGNORECASE)
STOPPING = "the program was stopped before the console had answered"
LONGEST_LINE = 200
TIMEOUT_NS = 30 * SECOND_NS
QUIET_NS = SECOND_NS

_RETRY_ENTER_NS = 5 * SECOND_NS
_CONFIRM = re.compile(r"Confirm with.*\?")
_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(\x07|\x1b\\)|[^ -~]")


class _Entering(Enum):
    ASKING = auto()
    IN_BANNER = auto()
    AWAITING_PROMPT = auto()
    SETTLING = auto()
    INSIDE = auto()


class ConsoleVisit(ABC):
    """A dialogue at the console. Each method that returns bytes returns those to send."""

    title: str
    """What it is doing, in a word or two."""

    def __init__(self) -> None:
        self.serial_numbers: Collection[str] = ()
        """If there are any, nothing is typed at a unit whose prompt names another."""
        self.has_moved_masses = False
        self.began_ns: int | None = None
        self._entry = _Entering.ASKING
        self._text = ""
        self._progress_ns = 0
        self._tried_enter_ns: int | None = None
        self._named_unit: str | None = None

    @property
    def is_open(self) -> bool:
        """Whether the digitizer has entered its console."""
        return self._entry is not _Entering.ASKING

    @property
    def is_inside(self) -> bool:
        """Whether the console is open and has shown its prompt, so that it can be typed at."""
        return self._entry is _Entering.INSIDE

    @property
    def needs_the_line(self) -> bool:
        """Whether an ACK or a NAK could now be typed into the console."""
        return True

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """Whether it has nothing more to send."""

    @abstractmethod
    def fail(self, cause: str) -> None:
        """End with a cause, unless it has already ended."""

    @abstractmethod
    def _take_line(self, line: str, now_ns: int) -> bytes:
        """Take a line that the console has printed, at any stage."""

    @abstractmethod
    def _work(self, now_ns: int) -> bytes:
        """Run the timers of the stay inside."""

    @abstractmethod
    def _note_exit(self) -> None:
        """Take note that the unit has gone back to sending blocks."""

    def abandon(self, cause: str) -> bytes:
        """Fail, and leave the console without waiting for any answer."""
        self.fail(cause)
        return LEAVE_BLINDLY

    def start_again(self) -> None:
        """Begin by asking for the console, as on a line that has just been opened."""
        self._entry, self._text = _Entering.ASKING, ""
        self._tried_enter_ns = self._named_unit = None

    def poll(self, now_ns: int) -> bytes:
        """Run the dialogue's timers."""
        if self.began_ns is None:
            self.began_ns = now_ns
        if self.is_inside:
            return self._work(now_ns)
        if self._tried_enter_ns is None:
            self._progress_ns, self._tried_enter_ns = now_ns, now_ns - _RETRY_ENTER_NS
        quiet_ns = now_ns - self._progress_ns
        if quiet_ns > TIMEOUT_NS or now_ns - self.began_ns > 3 * TIMEOUT_NS:
            return self.abandon("the console did not answer in time; nothing was done")
        if self._entry is _Entering.SETTLING:
            # A second prompt may be on its way, and would be taken for a command's success.
            return self._go_inside(now_ns) if quiet_ns >= QUIET_NS else b""
        if now_ns - self._tried_enter_ns < _RETRY_ENTER_NS:
            return b""
        self._tried_enter_ns = now_ns
        return self._ask_for_prompt() if self.is_open else ENTER

    def _go_inside(self, now_ns: int) -> bytes:
        named, wanted = self._named_unit, self.serial_numbers
        if named and wanted and named.upper().lstrip("0") not in wanted:
            others = " or ".join(sorted(wanted))
            return self.abandon(f"this is the console of {named}, not {others}; nothing was done")
        self._entry = _Entering.INSIDE
        return self._work(now_ns)

    def receive(self, data: bytes, now_ns: int) -> bytes:
        """Read the console's output."""
        text, *after_exits = (self._text + data.decode("latin-1")).split(
            BACK_IN_BLOCK_MODE.decode()
        )
        reply = self._read(text + "\n" * bool(after_exits), now_ns)
        for text in after_exits:
            self.note_blocks()
            reply += self._read(text, now_ns)
        return reply

    def note_blocks(self) -> None:
        """Take note that blocks are coming, so that the console is closed if it was open."""
        if self.is_open:
            was_inside, self._entry, self._text = self.is_inside, _Entering.ASKING, ""
            if was_inside:
                self.start_again()
                self._note_exit()

    def _read(self, text: str, now_ns: int) -> bytes:
        *lines, self._text = re.split(r"[\r\n]", text)
        # The last piece is looked at too, since a prompt may have no line end.
        if self.is_inside and (PROMPT.search(self._text) or _CONFIRM.search(self._text)):
            lines, self._text = [*lines, self._text], ""
        self._text = self._text[-LONGEST_LINE:]
        if not self.is_inside and self.is_open and (prompt := PROMPT.search(self._text)):
            self._enter(prompt[0])  # The rest of the unit's name may be still to come.
        reply = b""
        for line in filter(None, map(printable, lines)):
            # A console that was left open answers with its prompt, and no banner.
            is_greeting = "Command" in line or re.search(r"(^|\s)ok_\w{1,6}$", line)
            if not self.is_over and self.needs_the_line and (self.is_open or is_greeting):
                self._progress_ns = now_ns
                reply += self._take_line(line[-LONGEST_LINE:], now_ns)
                reply += b"" if self.is_inside or self.is_over else self._enter(line)
        return reply

    def _enter(self, line: str) -> bytes:
        if prompt := PROMPT.search(line):
            self._named_unit = prompt[1] or self._named_unit
            if self._entry is not _Entering.IN_BANNER:
                self._entry = _Entering.SETTLING
        elif self._entry is _Entering.ASKING:
            self._entry = _Entering.IN_BANNER
        elif self._entry is _Entering.IN_BANNER and line.endswith(("blocks free", "free space")):
            return self._ask_for_prompt()
        return b""

    def _ask_for_prompt(self) -> bytes:
        self._entry = _Entering.AWAITING_PROMPT
        return b"\r"


def printable(text: str) -> str:
    """Return a unit's text without anything that could steer a terminal."""
    return _ESCAPES.sub("", text.replace("\t", " ")).strip()
