"""A viewer's traces and health as lines of text: a whole screenful, or a line for each second."""

import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np

from fieldkit.scope.health import HealthTile, length_in_words
from fieldkit.scope.terminal.keys import HELP, KeyDialogue
from fieldkit.scope.terminal.repainting import ScreenLine
from fieldkit.scope.traces import TimeGrid
from fieldkit.scope.viewer import ScopeViewer, ShownTrace
from station.times import iso

# A cell whose upper half, lower half or both are crossed. Each is one byte on the line.
_MARKS = " .'|"
_CLIPPED, _GAP = "#", "/"
_MOST_ROWS, _MOST_COLUMNS = 7, 120
_PLAIN = str.maketrans({"±": "+-", "µ": "u", "²": "2", "°": " deg", "×": "x", "−": "-"})


def plain(text: str) -> str:
    """Put a text in printable ASCII, in which no peer's words can steer the terminal."""
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))


def tile_words(tile: HealthTile, with_age: bool = True) -> str:
    """Give a reading in few words. One that is bad or old says so."""
    mark = {"bad": "!", "doubt": "?"}.get(tile.state, "")
    age = f" ({tile.age.removesuffix(' ago')})" if with_age and tile.value != "unknown" else ""
    return f"{mark}{tile.name} {tile.value}{age}"


def command_words(viewer: ScopeViewer) -> list[ScreenLine]:
    """Say how the last command to the shown digitizer stands, with a calibration's verdicts."""
    if (command := viewer.session.commands.get(viewer.sensor.unit)) is None:
        return []
    progress = command.progress()
    summary = ScreenLine(f"{progress.title}: {progress.summary}", progress.is_bad)
    return [summary, *map(ScreenLine, progress.details)]


def screenful(
    viewer: ScopeViewer, dialogue: KeyDialogue, width: int, height: int
) -> tuple[list[ScreenLine], TimeGrid | None]:
    """Lay out a screen, and return it with its traces' grid. A small one keeps the most urgent."""
    sensor, shown = viewer.sensor, viewer.samples()
    alarms, recorded = viewer.alarms(sensor), viewer.recording_length()
    state = "PAUSED" if viewer.paused else "NO DATA" if viewer.dead_line() else "live"
    parts = [sensor.name, state, f"REC {recorded}" if recorded else ""]
    parts += [f"{iso(shown.end_ns)[11:19]} UTC" if shown.end_ns else ""]
    parts += [f"{length_in_words(viewer.span_s)}, {viewer.filter_name}"]
    title = [ScreenLine(plain("  ".join(filter(None, parts)))[:width], state != "live")]
    if dialogue.question:
        asked = _wrapped([ScreenLine(f"{dialogue.question} {dialogue.typed}_", True)], width)
        foot = asked[-max(height - 1, 1) :]
    else:
        keys = HELP if height >= 20 and width >= 70 else "? keys, q quit"
        foot = _wrapped([ScreenLine(dialogue.notice or keys)], width)[: max(height // 2, 1)]
    warnings = _wrapped([ScreenLine(each, True) for each in alarms], width)
    # A reading's words stay together on a line.
    readings = "  ".join(plain(tile_words(t)).replace(" ", "~") for t in viewer.tiles(sensor))
    health = [ScreenLine(each.replace("~", " ")) for each in textwrap.wrap(readings, width)]
    progress = _wrapped(command_words(viewer), width)

    count, left = len(shown.pieces), height - len(title) - len(foot)
    kept = []
    for lines, spared in (warnings[:1], 0), (progress[:1], count), (health, count):
        kept.append(lines[: max(left - spared, 0)])
        left -= len(kept[-1])
    for place, lines in enumerate([warnings, progress]):
        kept[place] += (more := lines[1:][: max(left - 3 * count, 0)])
        left -= len(more)
    rows, grid = [], None
    if shown.end_ns is not None and left > 0:
        grid = TimeGrid.ending(shown.end_ns, viewer.span_s, min(width, _MOST_COLUMNS))
        each_rows = min(max(left // count - 1, 0), _MOST_ROWS)
        for trace in viewer.traces(shown, grid):
            label = f"{trace.channel.channel} {trace.warning or ''} {trace.label}"
            rows.append(ScreenLine(" ".join(plain(label).split())[:width], bool(trace.warning)))
            rows += map(ScreenLine, trace_rows(trace, each_rows))
    rows = [*rows, *[ScreenLine("")] * left][: max(left, 0)]
    return [*title, *kept[0], *kept[2], *rows, *kept[1], *foot][-height:], grid


def trace_rows(trace: ShownTrace, rows: int) -> list[str]:
    """Draw a trace in rows of characters, each of which tells its upper half from its lower."""
    columns, (centre, half_range) = trace.columns, trace.scale
    lows, highs = (
        np.floor(rows * (1 + (each - centre) / half_range)).clip(0, 2 * rows - 1)
        for each in (columns.lows, columns.highs)
    )
    lines = []
    for row in reversed(range(rows)):
        lower, upper = ((lows <= half) & (half <= highs) for half in (2 * row, 2 * row + 1))
        marks = np.array(list(_MARKS))[lower + 2 * upper]
        marks[columns.clipped & (lower | upper)] = _CLIPPED
        marks[columns.gaps] = _GAP
        lines.append("".join(marks))
    return lines


def _wrapped(lines: Sequence[ScreenLine], width: int) -> list[ScreenLine]:
    return [
        ScreenLine(part, line.is_loud)
        for line in lines
        for part in textwrap.wrap(plain(line.text), width)
    ]
