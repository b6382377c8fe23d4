"""An engineer's own stay at a DM24's console, a typed line at a time."""

import re
from collections import deque
from enum import Enum, auto

from drivers.guralp.console_visit import (
    LONGEST_LINE,
    MASS_WORDS,
    PROMPT,
    QUIET_NS,
    TIMEOUT_NS,
    ConsoleVisit,
    printable,
)
from station.errors import InputError
from station.times import MINUTE_NS, SECOND_NS

TYPED = "> "
"""What marks a typed line in a transcript. Our own remarks are in brackets."""

# The unit leaves after a minute, and a line that was typed just then would be lost.
_IDLE_NS = 50 * SECOND_NS
_NO_PROMPT_NS = 5 * SECOND_NS
_ASK_AGAIN_NS = 2 * SECOND_NS
_LONGEST_LEAVING_NS = 10 * MINUTE_NS
_MOST_EMPTY_LINES = 8
_MOST_LINES = 10_000
_TAKES_ONE_KEY = re.compile(r"with 'y'|\by/n\b", re.IGNORECASE)
_QUESTION = re.compile(r"\?\s*([({\[].*[)}\]])?$")


class _Stay(Enum):
    AWAY = auto()
    READY = auto()
    ASKED_FOR_A_KEY = auto()
    BUSY = auto()
    CLEARING = auto()
    GOING = auto()
    OVER = auto()


_WAITING = _Stay.AWAY, _Stay.READY, _Stay.ASKED_FOR_A_KEY


class ConsoleSession(ConsoleVisit):
    """Types lines at the console, and leaves it whenever it is idle, so that data flows again.

    Another thread may call `type` and `finish`, and take from `transcript`.
    """

    title = "its console"

    def __init__(self) -> None:
        super().__init__()
        self.transcript: deque[str] = deque(maxlen=_MOST_LINES)
        self.failure: str | None = None
        """Why the session ended, if nobody ended it."""
        self.failed_lines = 0
        """How many typed lines the unit did not know, or did not finish."""
        self._stay = _Stay.BUSY
        self._typed: deque[str] = deque()
        self._sent = self._echo = ""
        self._sent_ns = self._leaving_ns = self._empty_lines = 0
        self._has_typed = self._is_finishing = False

    @property
    def wants_a_line(self) -> bool:
        """Whether all that was typed has been answered."""
        return not self._typed and self._stay in _WAITING and not self._is_finishing

    @property
    def is_over(self) -> bool:
        """Whether the console has been left for good."""
        return self._stay is _Stay.OVER

    @property
    def needs_the_line(self) -> bool:
        """Whether the console is open or being opened."""
        return self._stay is not _Stay.AWAY

    def type(self, line: str) -> None:
        """Queue a line, or raise InputError if the console could not take it."""
        line = line.replace("\t", " ").strip()
        if odd := re.search(r"[^ -~]", line):
            raise InputError(f"the console takes only plain ASCII, and not {odd[0]!a}")
        if len(line) > LONGEST_LINE - len(TYPED):
            raise InputError(f"a line of {len(line)} characters is too long for the console")
        self._typed.append(line)

    def finish(self) -> None:
        """Leave the console as soon as the unit listens, and type nothing more."""
        self._is_finishing = True

    def fail(self, cause: str) -> None:
        """End with a cause, unless it has already ended."""
        if not self.is_over:
            self._remark(cause)
            self.failure, self._stay = cause, _Stay.OVER

    def poll(self, now_ns: int) -> bytes:
        """Run the timers, and enter the console again for a line that was typed while away."""
        if self._stay is _Stay.AWAY and self._typed and not self._is_finishing:
            self._stay, self._has_typed, self.began_ns = _Stay.BUSY, False, now_ns
        # A console that is just opening would miss the word that leaves it.
        may_open = self.needs_the_line and now_ns - (self.began_ns or now_ns) < _NO_PROMPT_NS
        if self._is_finishing and not (self.is_open or may_open or self.is_over):
            was_away, self._stay = self._stay is _Stay.AWAY, _Stay.OVER
            return b"" if was_away else self.abandon("")
        return super().poll(now_ns) if self.needs_the_line and not self.is_over else b""

    def _work(self, now_ns: int) -> bytes:
        quiet_ns = now_ns - max(self._progress_ns, self._sent_ns)
        if self._stay is _Stay.BUSY and not self._has_typed:
            self._stay = _Stay.READY
        if self._stay is _Stay.GOING:
            if quiet_ns > _NO_PROMPT_NS:
                self.note_blocks()  # No source says that every unit marks its return.
            return b""
        if self._stay is _Stay.CLEARING:
            return self._clear(now_ns) if quiet_ns >= _ASK_AGAIN_NS else b""
        if self._is_finishing or (self._stay is not _Stay.BUSY and quiet_ns > _IDLE_NS):
            is_listening = self._stay is not _Stay.BUSY
            self._stay, self._leaving_ns, self._empty_lines = _Stay.CLEARING, now_ns, 0
            return self._clear(now_ns) if is_listening else b""
        if self._stay is _Stay.BUSY:
            return self._wait_for_answer(quiet_ns, now_ns)
        return self._type_next(now_ns) if self._typed else b""

    def _type_next(self, now_ns: int) -> bytes:
        is_key, self._stay = self._stay is _Stay.ASKED_FOR_A_KEY, _Stay.BUSY
        line = self._typed.popleft()
        if is_key and line.lower() not in ("y", "yes", "n", "no", ""):
            self._typed.appendleft(line)
            self._remark("the question is declined, since the next line is not y")
        if is_key:
            line = "y" if line.lower() in ("y", "yes") else "n"
        self.transcript.append(TYPED + line)
        self.has_moved_masses |= bool(MASS_WORDS.search(line))
        self._sent = self._echo = line
        self._sent_ns, self._has_typed = now_ns, True
        return line.encode() + b"\r" * (not is_key)

    def _wait_for_answer(self, quiet_ns: int, now_ns: int) -> bytes:
        rest = printable(self._text)
        if rest and rest != self._echo and quiet_ns >= QUIET_NS:
            # A question has no line end.
            self._text, self._progress_ns = "", now_ns
            return self._take_line(rest, now_ns)
        has_replied = self._progress_ns > self._sent_ns
        if quiet_ns > TIMEOUT_NS and not has_replied:
            self.failed_lines += 1
            self._remark(f"no answer came, and {self._sent} may or may not have been carried out")
            self._stay = _Stay.READY
        elif quiet_ns > _NO_PROMPT_NS and has_replied:
            self._remark("no prompt came; an empty line clears what is left on the stack")
            self._stay = _Stay.READY
        return b""

    def _clear(self, now_ns: int) -> bytes:
        """Ask for a prompt. At a question, the word that leaves would be taken for the answer."""
        self._empty_lines, self._sent_ns, self._echo = self._empty_lines + 1, now_ns, ""
        if self._empty_lines > _MOST_EMPTY_LINES or now_ns - self._leaving_ns > _LONGEST_LEAVING_NS:
            return self.abandon("the console shows no prompt; it closes by itself in a minute")
        return b"\r"

    def _take_line(self, line: str, now_ns: int) -> bytes:
        echo, self._echo = self._echo, ""
        if echo and f"{line} ".upper().startswith(f"{echo} ".upper()):
            line = line[len(echo) :].strip()
        if line and not (self._stay is _Stay.GOING and line == "GO"):
            # The unit's words must not pass for ours.
            self.transcript.append(f" {line}" if line.startswith((TYPED[0], "(")) else line)
        if not self.is_inside:
            return b""
        if self._stay in (_Stay.CLEARING, _Stay.GOING):
            if now_ns - self._leaving_ns > _LONGEST_LEAVING_NS:
                return self.abandon("the console does not stop printing")
            if not PROMPT.search(line):
                return b""
            self._stay, self._sent_ns = _Stay.GOING, now_ns
            return b"GO\r"
        if line.endswith("undefined"):
            self.failed_lines += 1
            self._stay, self._sent_ns = _Stay.BUSY, now_ns
            return b"\r"
        if PROMPT.search(line):
            self._stay = _Stay.READY
        elif _TAKES_ONE_KEY.search(line) and "?" in line:
            self._stay = _Stay.ASKED_FOR_A_KEY
        elif _QUESTION.search(line) and now_ns - self._sent_ns >= QUIET_NS:
            self._stay = _Stay.READY
        return b""

    def _note_exit(self) -> None:
        if self.is_over:
            return
        last_word = self._sent.upper().rpartition(" ")[2]
        if self._stay is _Stay.BUSY and last_word not in ("GO", "Y"):
            self.failed_lines += 1
            self._remark(f"the unit left its console before it had answered {self._sent}")
        if self._is_finishing or last_word == "GO":
            self._stay = _Stay.OVER
        else:
            self._remark("the console is closed, so that data flows; the next line opens it again")
            self._stay = _Stay.AWAY

    def _remark(self, text: str) -> None:
        self.transcript.append(f"({text})")
