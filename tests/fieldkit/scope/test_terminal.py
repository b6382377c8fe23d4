"""The plain scope's screens and keys."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.commands import Action, Command
from fieldkit.scope.terminal.keys import KeyDialogue
from fieldkit.scope.terminal.repainting import ScreenLine, repaint
from fieldkit.scope.terminal.screens import screenful
from tests.support.processes import run_python

WIDTH, HEIGHT = 20, 3


def shown_after(codes):
    """Play codes on a screen of cells, each a character and whether it is reversed."""
    blank, row, column, is_loud = (" ", False), 0, 0, False
    cells = [[blank] * WIDTH for _ in range(HEIGHT)]
    for numbers, code, character in re.findall(r"\x1b\[([\d;]*)(.)|(.)", codes):
        first, second, *_ = [*map(int, filter(None, numbers.split(";"))), 1, 1]
        if character:
            cells[row][column], column = (character, is_loud), column + 1
        elif code == "H":
            row, column = first - 1, second - 1
        elif code == "m":
            is_loud = numbers == "7"
        else:
            del cells[row][column : column + {"K": WIDTH, "P": first}[code]]
            cells[row] += [blank] * (WIDTH - len(cells[row]))
    return cells


LINES = st.builds(ScreenLine, st.text("ab ", max_size=WIDTH), st.booleans())
SCREENS = st.lists(LINES, min_size=HEIGHT, max_size=HEIGHT)


@given(SCREENS, SCREENS, st.integers(-2, WIDTH + 2), st.booleans())
def test_repainting_leaves_the_new_screen(old, new, shift, has_moved):
    if has_moved:
        new[0] = ScreenLine((old[0].text[max(shift, 0) :] + "ba")[:WIDTH])
    codes = repaint([], old, WIDTH, 0) + repaint(old, new, WIDTH, shift)
    assert shown_after(codes) == [[(c, loud) for c in text.ljust(WIDTH)] for text, loud in new]


def test_a_trace_that_has_only_moved_is_not_sent_again():
    text = "_-.`|'" * 13
    old, new = [ScreenLine(text)], [ScreenLine(text[2:] + "xy")]
    assert repaint(old, new, 78, 2) == "\x1b[1H\x1b[2P\x1b[1;77Hxy"


def screen(scope, width=79, height=24, dialogue=None):
    lines, _ = screenful(scope.viewer, dialogue or KeyDialogue(scope.viewer), width, height)
    return [each.text for each in lines]


def test_up_is_up_and_a_gap_is_marked(scope):
    scope.play(10, wave=lambda times_s: 900 * (times_s == 5) - 900 * (times_s == 8))
    scope.time_s += 5
    scope.send(after_s=5)
    scope.play(15, wave=lambda times_s: 0 * times_s + times_s % 1 * 2)
    lines = screen(scope, 60, 30)
    rows = lines[lines.index("BHZ +-1,000 counts") + 1 : lines.index("BHN +-1,000 counts")]
    assert rows[0][:20].split() and rows[0][10] != " " and rows[0][16] == " "
    assert rows[-1][16] != " " and rows[-1][10] == " "
    assert {row[20:30] for row in rows} == {"/" * 10}


@pytest.mark.parametrize("size", [(79, 24), (39, 12), (19, 5), (200, 60), (12, 3), (1, 1)])
def test_any_window_is_filled_with_ascii_and_shows_a_dead_line(scope, size):
    scope.play(10)
    scope.changes = {"fault": "Güralp says \x1b[2J ± 3 µs"}
    scope.send(after_s=20)
    lines = screen(scope, *size)
    assert len(lines) == size[1] and max(map(len, lines)) <= size[0]
    assert all(each.isascii() and each.isprintable() for each in lines)
    assert "live" not in lines[0] and ("NO DATA" in " ".join(lines) or size == (1, 1))


def test_a_command_takes_a_key_a_yes_and_enter_and_no_pasted_text_gives_one(scope):
    scope.play(2)
    dialogue = KeyDialogue(scope.viewer)
    dialogue.take("ly\n")
    assert "A0: lock." in " ".join(screen(scope, dialogue=dialogue))
    for keys in "\n", "l", "y\x1b", "l", "yy\n":
        dialogue.take(keys)
    assert scope.jobs == [] and dialogue.notice == "Nothing was done."
    for keys in "k", "5\n", "2\n", "yx\x7f\r":
        dialogue.take(keys)
    assert scope.jobs[0][1].command == Command(action=Action.SINE, amplitude_percent=25)
    dialogue.take("c")
    assert "still at the last command" in dialogue.notice
    dialogue.take("q")
    assert not dialogue.wants_to_quit and "under way" in dialogue.question


def test_scope_needs_nothing_that_only_posix_has():
    run_python(
        "import serial, asyncio, subprocess, getpass, sys\n"
        "sys.modules.update(fcntl=None, termios=None, resource=None, pwd=None, tty=None)\n"
        "import arraystation.cli.scope"
    )
