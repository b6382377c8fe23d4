"""Reading single keys from the terminal."""

import asyncio
import os
import re
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}


def has_keyboard() -> bool:
    """Tell whether standard input is our terminal, which a background job may not read."""
    with suppress(OSError):
        return os.tcgetpgrp(0) == os.getpgrp()
    return False


@contextmanager
def reading_keys(press: Callable[[str], None]) -> Iterator[None]:
    """Have the running event loop pass each key to `press`: a lower-case character, or an arrow."""
    loop, modes = asyncio.get_running_loop(), termios.tcgetattr(0)

    def read() -> None:
        typed = b""
        with suppress(OSError):
            typed = os.read(0, 1024)
        if not typed:
            loop.remove_reader(0)  # The terminal has gone.
        for key in _KEY.findall(typed.decode(errors="replace")):
            press(_ARROWS.get(key[-1], "") if len(key) > 1 else key.lower())

    tty.setcbreak(0)
    loop.add_reader(0, read)
    try:
        yield
    finally:
        loop.remove_reader(0)
        with suppress(termios.error):
            termios.tcsetattr(0, termios.TCSAFLUSH, modes)
