"""The few bytes that turn one screenful into the next, in the VT102's codes."""

from collections.abc import Sequence
from typing import NamedTuple

ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l"
"""Takes the second screen, hides the cursor and wraps no line."""
LEAVE = "\x1b[m\x1b[2J\x1b[H\x1b[?7h\x1b[?25h\x1b[?1049l"
"""Leaves no trace behind that could pass for a live one."""
CLEAR = "\x1b[m\x1b[2J"

# Writing this many unchanged characters again is cheaper than moving the cursor past them.
_BRIDGED = 7


class ScreenLine(NamedTuple):
    """One line of a screen. A loud one is shown in reverse."""

    text: str
    is_loud: bool = False


def repaint(old: Sequence[ScreenLine], new: Sequence[ScreenLine], width: int, shift: int) -> str:
    """Return what changes a screen. Traces have moved left by `shift`, and are not sent again."""
    codes = []
    for row, line in enumerate(new, 1):
        before = old[row - 1] if row <= len(old) else ScreenLine("")
        if line == before:
            continue
        was, text = before.text.ljust(width), line.text.ljust(width)
        if line.is_loud:
            was = was if before.is_loud else "\0" * width
            codes.append(f"\x1b[7m{_patches(row, was, text)}\x1b[m")
            continue
        ways = [f"\x1b[{row}H\x1b[K{_patches(row, ' ' * width, text)}"]
        if not before.is_loud:
            ways.append(_patches(row, was, text))
            if 0 < shift < width:
                moved = was[shift:].ljust(width)
                ways.append(f"\x1b[{row}H\x1b[{shift}P{_patches(row, moved, text)}")
        codes.append(min(ways, key=lambda way: len(way.encode())))
    return "".join(codes)


def _patches(row: int, was: str, text: str) -> str:
    spans: list[list[int]] = []
    for column in (n for n, (old, new) in enumerate(zip(was, text, strict=True)) if old != new):
        if spans and column - spans[-1][1] <= _BRIDGED:
            spans[-1][1] = column + 1
        else:
            spans.append([column, column + 1])
    return "".join(f"\x1b[{row};{first + 1}H{text[first:stop]}" for first, stop in spans)
