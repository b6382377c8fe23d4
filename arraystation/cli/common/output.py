"""How commands print their results."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from arraystation.api.results import plain_data

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

FAULT_FOUND = 1
INTERRUPTED = 130


def print_json(result: object) -> None:
    """Print a command's one JSON object."""
    print(json.dumps(result, indent=2, allow_nan=False, default=plain_data))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows under their headings."""
    print(*table_lines(headings, rows), sep="\n")


def table_lines(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Lay out plain aligned columns, which survive a pipe and a narrow terminal uncut."""
    lines = [[str(cell) for cell in row] for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def on_one_line(text: str) -> str:
    """Escape control characters, lest a text pass for another line or steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def note(message: str) -> None:
    """Tell the user something on standard error, so that the result can be piped."""
    print(message, file=sys.stderr)
