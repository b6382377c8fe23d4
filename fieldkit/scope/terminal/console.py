"""A terminal's keyboard and screen, neither of which may hold up the samples."""

import codecs
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

MOST_BYTES_PER_S = 400
"""A 9600 baud line carries 960, and SSH and the answers to keys need their share."""

# Arrows and function keys end in letters, which must not pass for commands.
_SEQUENCE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|O.)")
_LAST_WORDS_WITHIN_S = 5


class PacedOutput:
    """Writes to standard output from a thread, and tells when the line can take more."""

    def __init__(self) -> None:
        self.is_gone = False
        """Whether nobody reads any more, as after `| head` or a dropped link."""
        self._texts: queue.Queue[bytes] = queue.Queue()
        self._free_s = 0.0
        threading.Thread(target=self._run, daemon=True).start()

    def is_free(self, is_urgent: bool = False) -> bool:
        """Tell whether all is written and has had its time. An answer to a key may borrow some."""
        return not self._texts.unfinished_tasks and time.monotonic() + 2 * is_urgent >= self._free_s

    def write(self, text: str) -> None:
        """Send text, without waiting for it to go."""
        if data := text.encode(sys.stdout.encoding, "replace"):
            self._free_s = max(self._free_s, time.monotonic()) + len(data) / MOST_BYTES_PER_S
            self._texts.put(data)

    def close(self) -> None:
        """Wait a little for the last text to be written."""
        until_s = time.monotonic() + _LAST_WORDS_WITHIN_S
        while self._texts.unfinished_tasks and time.monotonic() < until_s:
            time.sleep(0.01)

    def _run(self) -> None:
        while True:
            data = self._texts.get()
            try:
                while data:
                    data = data[os.write(sys.stdout.fileno(), data) :]
            except OSError:
                self.is_gone = True
            self._texts.task_done()


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """Give a function that returns the keys pressed since its last call, or None if no keyboard."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield None
    elif sys.platform == "win32":
        yield _windows_keys
    else:
        import select
        import termios
        import tty

        descriptor = sys.stdin.fileno()
        decoder = codecs.getincrementaldecoder(sys.stdin.encoding)("ignore")

        def keys() -> str:
            typed = ""
            with suppress(OSError):
                # On a slow line, the rest of an arrow's sequence comes a moment after its escape.
                while select.select([descriptor], [], [], 0.05 * ("\x1b" in typed[-5:]))[0]:
                    if not (data := os.read(descriptor, 4096)):
                        break
                    typed += decoder.decode(data)
            return _SEQUENCE.sub("", typed)

        with suppress(OSError):  # A job in the background would be stopped for reading keys.
            if os.tcgetpgrp(descriptor) != os.getpgrp():
                yield None
                return
        before = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield keys
        finally:
            with suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSANOW, before)


def _windows_keys() -> str:
    typed = ""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            typed += msvcrt.getwch()
    return re.sub("[\x00\xe0].", "", typed)


def can_draw() -> bool:
    """Tell whether standard output is a terminal whose cursor can be moved."""
    if sys.platform == "win32":
        return sys.stdout.isatty() and "WT_SESSION" in os.environ
    return sys.stdout.isatty() and os.environ.get("TERM", "dumb") not in ("", "dumb", "unknown")
