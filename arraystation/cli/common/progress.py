"""Showing how far a long piece of work has got, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TaskID

from arraystation.cli.common.output import note

_LINE_EVERY_S = 10


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """Give a function that takes a stage's name, how much of it is done, and how much there is.

    A terminal shows a bar for each stage. A log gets a line when a stage begins, and then a few.
    """
    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    noted_s: dict[str, float] = {}
    with Progress(console=console, disable=not console.is_terminal) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if not total:
                return
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)
            is_due = stage not in noted_s or time.monotonic() - noted_s[stage] > _LINE_EVERY_S
            if is_due and not console.is_terminal:
                noted_s[stage] = time.monotonic()
                note(f"{stage}: {100 * done // total} %")

        yield show
