"""`arraystation decode`: raw files, listed or converted to miniSEED."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.raw_files import decode
from arraystation.api.results import plain_data
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table


def command(
    files: Annotated[
        list[Path], typer.Argument(help="GCF, NMXP, NP, RefTek 130 or CD-1.1 files, or captures.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT.mseed", help="Write the traces as miniSEED."),
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Read digitizers' raw files, and convert them to miniSEED. Exits 1 if any is damaged."""
    decoded = decode(files, output, rename=rename)
    for text in decoded.notes:
        note(text)
    if output is not None and not decoded.traces:
        note(f"{output}: not written, since there are no samples")
    rows = [{k: v for k, v in row.items() if v is not None} for row in plain_data(decoded.traces)]
    if as_json:
        print_json(plain_data(decoded) | {"traces": rows})
    else:
        for problem in decoded.problems:
            note(problem)
        _print_traces(rows, decoded.status_blocks)
    if decoded.problems:
        raise typer.Exit(FAULT_FOUND)


def _print_traces(rows: list[dict[str, object]], status_blocks: int) -> None:
    if rows:
        columns = list(dict.fromkeys(column for row in rows for column in row))
        print_table(columns, [[row.get(column, "-") for column in columns] for row in rows])
    else:
        print("No samples.")
    if status_blocks:
        print(f"Status blocks, which hold no samples: {status_blocks:,}")
