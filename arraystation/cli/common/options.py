"""Reading the options that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

from station.errors import InputError
from station.runtime.conversation import Socket
from station.runtime.settings import parse_address
from station.times import EARLIEST_NS, LATEST_NS, parse_time_ns

Inventory = Annotated[Path, typer.Option(metavar="XML", help="The sensors, as StationXML.")]
Rename = Annotated[
    list[str] | None,
    typer.Option(
        metavar="OLD_ID=NEW_ID",
        help="Give channels other ids, with * and ? as wildcards, or name a file of such pairs. "
        "It may be repeated.",
    ),
]


def address_option(text: str) -> Socket:
    """Read "HOST:PORT" from the command line."""
    try:
        return parse_address(text)
    except ValueError as error:
        raise InputError(str(error)) from None


def time_option(option: str, text: str | None) -> int | None:
    """Read the time that an option gives, if it gives one."""
    try:
        return None if text is None else parse_time_ns(text)
    except ValueError:
        example = "such as 2026-03-01T12:00:00Z, in the years 1901 to 2199"
        raise InputError(f"{option}: {text!r} is not a time {example}") from None


def check_picture(path: Path | None) -> None:
    """Refuse a plot's file before the long work, unless it is a PNG in a folder that exists."""
    if path is not None and path.suffix.lower() != ".png":
        raise InputError(f"{path}: the plot is a PNG picture; end its name in .png")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def time_range(start: str | None, end: str | None) -> tuple[int, int]:
    """Read `--start` and `--end`. One that is not given leaves the range open on its side."""
    start_ns, end_ns = time_option("--start", start), time_option("--end", end)
    start_ns = EARLIEST_NS if start_ns is None else start_ns
    end_ns = LATEST_NS if end_ns is None else end_ns
    if end_ns <= start_ns:
        raise InputError(f"--end: {end} is not after --start, {start}")
    return start_ns, end_ns
