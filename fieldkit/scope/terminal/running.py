"""The loop of the plain `scope`, with its two forms: a screen, and lines for a pipe or a log."""

import logging
import math
import shutil
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from fieldkit.scope.session import STEP_S, ScopeSession
from fieldkit.scope.terminal.console import PacedOutput, can_draw, keyboard
from fieldkit.scope.terminal.keys import HELP, KeyDialogue
from fieldkit.scope.terminal.repainting import CLEAR, ENTER, LEAVE, ScreenLine, repaint
from fieldkit.scope.terminal.screens import command_words, plain, screenful, tile_words
from fieldkit.scope.traces import TimeGrid, trace_columns
from fieldkit.scope.viewer import ScopeViewer
from station.times import SECOND_NS, iso

_FRAME_S = 1
_HEALTH_EVERY_S = 60
_ALARMS_EVERY_S = 10
_MOST_SECONDS_IN_A_LINE = 60


def run_in_terminal(session: ScopeSession, is_stopping: Callable[[], bool]) -> None:
    """Run a session in the terminal until `q`, a signal, or the end of whatever reads it."""
    viewer = ScopeViewer(session)
    dialogue = KeyDialogue(viewer)
    with ExitStack() as stack:
        keys = stack.enter_context(keyboard())
        output = stack.enter_context(closing(PacedOutput()))
        form: _Screen | _Lines = _Lines(viewer, dialogue)
        if can_draw():
            form = _Screen(viewer, dialogue)
            output.write(ENTER)
            stack.callback(output.write, LEAVE)
            # The screen has its own alarms. A log line would tear it, and Ctrl-Z would freeze it.
            logging.disable(logging.WARNING)
            stack.callback(logging.disable, logging.NOTSET)
            if hasattr(signal, "SIGTSTP"):
                signal.signal(signal.SIGTSTP, signal.SIG_IGN)
        elif keys:
            output.write(HELP + "\n")
        drawn_s, is_urgent = -math.inf, False
        while not (is_stopping() or dialogue.wants_to_quit or output.is_gone):
            session.step(time.monotonic())
            if keys and (typed := keys()):
                dialogue.take(typed)
                is_urgent = True
            is_due = is_urgent or session.now_s >= drawn_s + _FRAME_S
            if is_due and output.is_free(is_urgent):
                output.write(form.news())
                drawn_s, is_urgent = session.now_s, False
            time.sleep(STEP_S)


class _Screen:
    def __init__(self, viewer: ScopeViewer, dialogue: KeyDialogue) -> None:
        self._viewer, self._dialogue = viewer, dialogue
        self._size = 0, 0
        self._lines: list[ScreenLine] = []
        self._grid: TimeGrid | None = None

    def news(self) -> str:
        """Return the codes that bring the screen up to date."""
        size, opening = shutil.get_terminal_size(), ""
        if size != self._size or self._dialogue.take_wish_to_redraw():
            self._size, self._lines, opening = size, [], CLEAR
        width = max(size.columns - 1, 1)  # Terminals differ in what the last column does.
        lines, grid = screenful(self._viewer, self._dialogue, width, size.lines)
        shift = round(self._grid.place(grid.start_ns)) if grid and self._grid else 0
        codes = repaint(self._lines, lines, width, shift)
        self._lines, self._grid = lines, grid
        return opening + codes


class _Lines:
    def __init__(self, viewer: ScopeViewer, dialogue: KeyDialogue) -> None:
        self._viewer, self._dialogue = viewer, dialogue
        self._said: dict[str, tuple[object, float]] = {}
        self._end_ns = 0

    def news(self) -> str:
        """Return the lines that tell what has changed. They wait while a question is open."""
        viewer, dialogue = self._viewer, self._dialogue
        if self._is_new("question", dialogue.question) and dialogue.question:
            return plain(dialogue.question) + "\n"
        if dialogue.question:
            return f"\r{plain(dialogue.typed)} \b" * self._is_new("typed", dialogue.typed)
        sensor, lines = viewer.sensor, []
        tiles, alarms = viewer.tiles(sensor), viewer.alarms(sensor)
        if self._is_new("health", [tile_words(each, False) for each in tiles], _HEALTH_EVERY_S):
            lines.append(f"{sensor.name}: {', '.join(map(tile_words, tiles))}")
        # An alarm's length of time changes each second, and is no news.
        if self._is_new("alarms", [each.split()[:2] for each in alarms], _ALARMS_EVERY_S):
            lines += (f"! {each}" for each in alarms)
        if self._is_new("command", words := [each.text for each in command_words(viewer)]):
            lines += words
        if self._is_new("notice", dialogue.notice):
            lines.append(dialogue.notice)
        return "".join(f"{plain(each)}\n" for each in [*lines, self._ranges()] if each)

    def _is_new(self, topic: str, state: object, again_s: float = math.inf) -> bool:
        now_s, said = self._viewer.session.now_s, self._said.get(topic)
        if is_new := said is None or said[0] != state or now_s > said[1] + again_s:
            self._said[topic] = state, now_s
        return is_new

    def _ranges(self) -> str:
        """Give each channel's least and greatest value since the last such line."""
        viewer = self._viewer
        end_ns = viewer.complete_until_ns()
        if viewer.paused or end_ns is None or end_ns == self._end_ns:
            return ""
        length_ns = end_ns - self._end_ns
        if not 0 < length_ns <= _MOST_SECONDS_IN_A_LINE * SECOND_NS:
            length_ns = SECOND_NS
        grid, self._end_ns = TimeGrid(end_ns - length_ns, length_ns, 1), end_ns
        parts, pieces = [iso(end_ns)[:19] + "Z"], viewer.samples().pieces
        for channel in viewer.sensor.channels:
            found = trace_columns(pieces[channel], grid, viewer.filter_name, viewer.clip_counts)
            low, high = found.lows[0], found.highs[0]
            span = "none" if math.isnan(low) else f"{low:7.0f} to {high:<7.0f}"
            parts.append(f"{channel.channel} {span}" + " gap" * bool(found.gaps[0]))
        return " ".join(parts).rstrip()
