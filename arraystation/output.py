"""How commands print their results, and read the options that many have."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from station.errors import InputError
from station.times import parse_time_ns

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

FAULT_FOUND = 1

_MOST_NAMES = 6


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(*table_lines(headings, rows), sep="\n")


def table_lines(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Plain aligned columns, which survive a pipe and a narrow terminal uncut."""
    lines = [[str(cell) for cell in row] for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def note(message: str) -> None:
    print(message, file=sys.stderr)


def some_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def time_option(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time_ns(text)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a time such as 2026-03-01T12:00:00Z") from None


def check_picture(path: Path | None) -> None:
    """Before the long work, and so that a slip of the hand overwrites no data."""
    if path is not None and path.suffix.lower() != ".png":
        raise InputError(f"{path}: the plot is a PNG picture; end its name in .png")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
