"""A live view for a slow link: only the characters that changed are sent."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

ENTER, LEAVE = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"


class Screen:
    """A terminal's contents, kept so that only the changes need be sent."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self._size: tuple[int, int] | None = None

    def update(self, lines: Sequence[str], size: tuple[int, int]) -> str:
        """Return the codes that make the terminal show `lines`. `size` is columns and rows."""
        codes = "" if size == self._size else "\x1b[2J"
        if codes:
            self._shown, self._size = [], size
        columns, rows = size
        fitted = [part for line in lines for part in _wrapped(line, max(20, columns - 1))]
        if len(fitted) > rows:
            fitted[rows - 1 :] = [f"and {len(fitted) - rows + 1} more lines"]
        for row, (old, new) in enumerate(zip_longest(self._shown, fitted, fillvalue=""), 1):
            if old == new:
                continue
            first = _shared_length(old, new)
            same_end = _shared_length(old[::-1], new[::-1]) if len(old) == len(new) else 0
            codes += f"\x1b[{row};{first + 1}H{new[first : len(new) - same_end]}" + "\x1b[K" * (
                len(new) < len(old)
            )
        self._shown = fitted
        return codes


def _shared_length(one: str, other: str) -> int:
    differing = (place for place, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differing, min(len(one), len(other)))


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(line, width, subsequent_indent="    ") if len(line) > width else [line]
