"""What the commands that deal in events share: their options, and how they print."""

import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import note, print_json, print_table
from seismology.bulletins import to_css, to_csv, to_ims_message, to_nordic
from seismology.bulletins.css import CSS_TABLES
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
    NORDIC = "nordic"
    CSS = "css"


_SUFFIXES = {
    ".xml": BulletinFormat.QUAKEML,
    ".qml": BulletinFormat.QUAKEML,
    ".isf": BulletinFormat.IMS,
    ".txt": BulletinFormat.IMS,
    ".nor": BulletinFormat.NORDIC,
    ".out": BulletinFormat.NORDIC,
    ".origin": BulletinFormat.CSS,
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
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the bulletin to this file. For css it is the tables' prefix.",
    ),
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
            for path in _css_paths(output).values() if form is BulletinFormat.CSS else [output]:
                if path.exists() and any(p.exists() and path.samefile(p) for p in inputs):
                    raise InputError(
                        f"{path}: is an input, and is left as it is; name another file"
                    )
        elif form is BulletinFormat.CSS:
            raise InputError("CSS 3.0 is several files; add -o PREFIX, as in -o out/bulletin")
        elif as_json and form:
            raise InputError("--json and --format would both print; add -o FILE for the bulletin")
        self._as_json, self._form, self._output = as_json, form, output
        self._with_arrivals = with_arrivals

    def print(
        self, events: Sequence[Event], extra: Mapping[str, object], author: str = "NDC"
    ) -> None:
        """Write events as a bulletin, as JSON with the `extra` keys, or as a table."""
        if self._form is BulletinFormat.CSS and self._output is not None:
            tables = to_css(events, author)
            for table, path in _css_paths(self._output).items():
                path.write_text(tables[table], "ascii")
        elif self._form is not None:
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
            _print_events(events)
            _print_magnitude_notes(events)
        else:
            for event in events:
                _print_events([event])
                _print_magnitude_notes([event])
                print()
                print_table(ARRIVAL_HEADINGS, map(arrival_cells, event.arrivals))
                print()


def _print_events(events: Sequence[Event]) -> None:
    if not any(event.review for event in events):
        print_table(EVENT_HEADINGS, map(event_cells, events))
        return
    by = (f" by {event.review.author}" if event.review else "" for event in events)
    rows = (
        [*event_cells(event), event.status + who] for event, who in zip(events, by, strict=True)
    )
    print_table([*EVENT_HEADINGS, "status"], rows)


def _print_magnitude_notes(events: Sequence[Event]) -> None:
    ids: dict[str, list[str]] = {}
    for event in events:
        for text in magnitude_notes(event):
            ids.setdefault(text, []).append(event.id)
    sys.stdout.flush()
    for text, own in ids.items():
        note(f"{some_names(own)}: {text}")


def _css_paths(output: Path) -> dict[str, Path]:
    """Return the file of each table, given their prefix or their folder."""
    prefix = output / "bulletin" if output.is_dir() else output
    prefix = prefix.with_suffix("") if prefix.suffix.lower() in (".css", ".origin") else prefix
    if Path(f"{prefix}.wfdisc").exists():
        raise InputError(f"{prefix}: is a database of waveforms, with a table site; name another")
    return {table: Path(f"{prefix}.{table}") for table in CSS_TABLES}


def _bulletin(events: Sequence[Event], form: BulletinFormat, author: str) -> str:
    if form is BulletinFormat.QUAKEML:
        from seismology.bulletins.quakeml import to_quakeml  # ObsPy is slow to load.

        return to_quakeml(events, author)
    if form is BulletinFormat.CSV:
        return to_csv(events)
    return (to_nordic if form is BulletinFormat.NORDIC else to_ims_message)(events, author)
