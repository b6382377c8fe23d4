"""A viewer's traces and health as lines of text: a whole screenful, or a line for each second."""

import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np

from fieldkit.scope.health import HealthTile, length_in_words
from fieldkit.scope.terminal.keys import HELP, KeyDialogue
from fieldkit.scope.terminal.repainting import ScreenLine
from fieldkit.scope.traces import TimeGrid
from fieldkit.scope.viewer import ScopeTrace, ScopeViewer
from station.times import iso

# By the thirds of a cell that a trace crosses, as bits from the lowest up. Each takes one byte.
_MARKS = np.array(list(" _-.`|'|"))
_CLIPPED, _GAP = "#", "/"
_MOST_ROWS, _MOST_COLUMNS = 9, 120
_ROOMY_FROM = 70, 20
_PLAIN = str.maketrans({"±": "+-", "µ": "u", "²": "2", "°": " deg", "×": "x", "−": "-"})


def plain(text: str) -> str:
    """Put a text in printable ASCII, in which no peer's words can steer the terminal."""
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))


def tile_words(tile: HealthTile, with_age: bool = True) -> str:
    """Give a reading in few words. A bad one begins with `!`, and a doubtful one with `?`."""
    mark = {"bad": "!", "doubt": "?"}.get(tile.state, "")
    age = f" ({tile.age.removesuffix(' ago')})" if with_age and tile.value != "unknown" else ""
    return f"{mark}{tile.name} {tile.value}{age}"


def command_words(viewer: ScopeViewer) -> list[ScreenLine]:
    """Say how the last command to the shown digitizer stands, with a calibration's verdicts."""
    if (command := viewer.session.commands.get(viewer.sensor.unit)) is None:
        return []
    progress = command.progress(viewer.session.now_s)
    if not progress.is_news:
        return []
    summary = ScreenLine(f"{progress.title}: {progress.summary}", progress.is_bad)
    return [summary, *map(ScreenLine, progress.details)]


def screenful(
    viewer: ScopeViewer, dialogue: KeyDialogue, width: int, height: int
) -> tuple[list[ScreenLine], TimeGrid | None]:
    """Lay out a screen, and return it with its traces' grid. A small one keeps the most urgent."""
    shown, is_roomy = viewer.samples(), width >= _ROOMY_FROM[0] and height >= _ROOMY_FROM[1]
    if dialogue.question:
        asked = _wrapped([ScreenLine(f"{dialogue.question} {dialogue.typed}_", True)], width)
        foot = asked[-max(height - 1, 1) :]
    else:
        words = dialogue.notice or (HELP if is_roomy else "?:keys q:quit")
        foot = _wrapped([ScreenLine(words)], width)[: max(height - 2, 1)]
    alarms = _wrapped([ScreenLine(each, True) for each in viewer.alarms(viewer.sensor)], width)
    progress, health = _wrapped(command_words(viewer), width), _health(viewer, width, is_roomy)
    count, left = len(shown.pieces), height - 1 - len(foot)

    def room_for(lines: list[ScreenLine], spared: int) -> list[ScreenLine]:
        nonlocal left
        kept = lines[: max(left - spared, 0)]
        left -= len(kept)
        return kept

    top, bottom = room_for(alarms[:1], 0), room_for(progress[:1], count)
    health = room_for(health[:1], count) + room_for(health[1:], 2 * count)
    top += room_for(alarms[1:], 2 * count)
    bottom += room_for(progress[1:], 3 * count)
    rows, grid = [], None
    if shown.end_ns is not None and left > 0:
        grid = TimeGrid.ending(shown.end_ns, viewer.span_s, min(width, _MOST_COLUMNS))
        for trace in viewer.traces(shown, grid):
            label = " ".join(filter(None, [trace.channel.channel, trace.warning, trace.label]))
            rows.append(ScreenLine(plain(label)[:width], bool(trace.warning)))
            rows += map(ScreenLine, trace_rows(trace, min(left // count - 1, _MOST_ROWS)))
    rows = [*rows, *[ScreenLine("")] * left][: max(left, 0)]
    title = _title(viewer, shown.end_ns, width)
    return [title, *top, *health, *rows, *bottom, *foot][-height:], grid


def _title(viewer: ScopeViewer, end_ns: int | None, width: int) -> ScreenLine:
    state = "PAUSED" if viewer.paused else "NO DATA" if viewer.dead_line() else "live"
    parts = [viewer.sensor.name, state]
    if recorded := viewer.recording_length():
        parts.append(f"REC {recorded}")
    if end_ns is not None:
        parts.append(f"{iso(end_ns)[11:19]} UTC")
    parts.append(f"{length_in_words(viewer.span_s)}, {viewer.filter_name}")
    return ScreenLine(plain("  ".join(parts))[:width], state != "live")


def _health(viewer: ScopeViewer, width: int, is_roomy: bool) -> list[ScreenLine]:
    """Put the readings in lines, and break none of them that fits on one."""
    tiles = [each for each in viewer.tiles(viewer.sensor) if is_roomy or each.state != "plain"]
    words = "  ".join(plain(tile_words(each, is_roomy)).replace(" ", "~") for each in tiles)
    lines = textwrap.wrap(words, width, break_on_hyphens=False)
    return [ScreenLine(each.replace("~", " ")) for each in lines]


def trace_rows(trace: ScopeTrace, rows: int) -> list[str]:
    """Draw a trace in rows of characters, each of which tells three heights apart."""
    columns, (centre, half_range) = trace.columns, trace.scale
    lows, highs = (
        np.floor(1.5 * rows * (1 + (each - centre) / half_range)).clip(0, 3 * rows - 1)
        for each in (columns.lows, columns.highs)
    )
    lines = []
    for row in reversed(range(rows)):
        thirds = sum(((lows <= 3 * row + n) & (3 * row + n <= highs)) << n for n in range(3))
        marks = _MARKS[thirds]
        marks[columns.clipped & (thirds > 0)] = _CLIPPED
        marks[columns.gaps] = _GAP
        lines.append("".join(marks))
    return lines


def _wrapped(lines: Sequence[ScreenLine], width: int) -> list[ScreenLine]:
    return [
        ScreenLine(part, line.is_loud)
        for line in lines
        for part in textwrap.wrap(plain(line.text), width, break_on_hyphens=False)
    ]
