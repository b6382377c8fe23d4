"""What the commands that deal in events share: their options, and how they print."""

import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import note, print_json, print_table
from seismology.earth.layers import MODEL_NAMES
from seismology.event_text import (
    ARRIVAL_HEADINGS,
    EVENT_HEADINGS,
    arrival_cells,
    event_cells,
    magnitude_notes,
)
from seismology.events import Event
from station.errors import InputError
from station.runtime.logs import some_names


class BulletinFormat(StrEnum):
    """The formats in which a bulletin can be written."""

    QUAKEML = "quakeml"
    IMS = "ims"
    CSV = "csv"


_SUFFIXES = {
    ".xml": BulletinFormat.QUAKEML,
    ".qml": BulletinFormat.QUAKEML,
    ".isf": BulletinFormat.IMS,
    ".txt": BulletinFormat.IMS,
}

ModelOption = Annotated[
    str, typer.Option(metavar="NAME|CSV", help=f"{', '.join(MODEL_NAMES)}, or a file of layers.")
]
CorrectionsOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Take out the biases that 'corrections fit' found."),
]
FormOption = Annotated[
    BulletinFormat | None, typer.Option("--format", case_sensitive=False, help="Write a bulletin.")
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the bulletin to this file."),
]
ArrivalsFlag = Annotated[bool, typer.Option("--arrivals", help="List each event's residuals too.")]


class EventPrinter:
    """The output options of a command, checked before its work so that a mistake shows at once."""

    def __init__(
        self,
        as_json: bool,
        form: BulletinFormat | None,
        output: Path | None,
        with_arrivals: bool,
        inputs: Sequence[Path],
    ) -> None:
        if output is not None:
            suffix = output.suffix.lower()
            form = form or (_SUFFIXES | {f".{each}": each for each in BulletinFormat}).get(suffix)
            if form is None:
                raise InputError(f"{output}: its name tells no format; add --format")
            if output.exists() and any(p.exists() and output.samefile(p) for p in inputs):
                raise InputError(f"{output}: is an input, and is left as it is; name another file")
        elif as_json and form:
            raise InputError("--json and --format would both print; add -o FILE for the bulletin")
        self._as_json, self._form, self._output = as_json, form, output
        self._with_arrivals = with_arrivals

    def print(
        self, events: Sequence[Event], extra: Mapping[str, object], author: str = "NDC"
    ) -> None:
        """Write events as a bulletin, as JSON with the `extra` keys, or as a table."""
        if self._form is not None:
            bulletin = _bulletin(events, self._form, author).encode()
            if self._output is None:
                sys.stdout.buffer.write(bulletin)
                return
            self._output.write_bytes(bulletin)
        if self._as_json:
            print_json({"events": [event.as_json() for event in events], **extra})
        elif not events:
            print("No events.")
        elif not self._with_arrivals:
            print_table(EVENT_HEADINGS, map(event_cells, events))
            _print_magnitude_notes(events)
        else:
            for event in events:
                print_table(EVENT_HEADINGS, [event_cells(event)])
                _print_magnitude_notes([event])
                print()
                print_table(ARRIVAL_HEADINGS, map(arrival_cells, event.arrivals))
                print()


def _print_magnitude_notes(events: Sequence[Event]) -> None:
    ids: dict[str, list[str]] = {}
    for event in events:
        for text in magnitude_notes(event):
            ids.setdefault(text, []).append(event.id)
    sys.stdout.flush()
    for text, own in ids.items():
        note(f"{some_names(own)}: {text}")


def _bulletin(events: Sequence[Event], form: BulletinFormat, author: str) -> str:
    from seismology.bulletins import to_csv, to_ims_message, to_quakeml  # ObsPy is slow to load.

    if form is BulletinFormat.CSV:
        return to_csv(events)
    return (to_quakeml if form is BulletinFormat.QUAKEML else to_ims_message)(events, author)
