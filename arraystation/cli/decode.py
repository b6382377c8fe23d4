"""`arraystation decode`: raw files, listed or converted to miniSEED."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from fieldkit.raw_files.conversion import check_target, write_miniseed
from fieldkit.raw_files.decoding import decode_files
from fieldkit.raw_files.gcf_streams import GcfStream
from station.samples import SampleBlock
from station.times import iso


def command(
    files: Annotated[
        list[Path], typer.Argument(help="GCF, NMXP, NP or CD-1.1 files, or captures.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT.mseed", help="Write the traces as miniSEED."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read digitizers' raw files, and convert them to miniSEED. Exits 1 if any is damaged."""
    if output is not None:
        check_target(output, files)
    decoded = decode_files(files)
    if output is not None and decoded.traces:
        write_miniseed(decoded.traces, output)
    elif output is not None:
        note(f"{output}: not written, since there are no samples")
    rows = [_row(trace, decoded.streams.get(trace.channel)) for trace in decoded.traces]
    if as_json:
        print_json(
            {"traces": rows, "status_blocks": decoded.status_blocks, "problems": decoded.problems}
        )
    else:
        for problem in decoded.problems:
            note(problem)
        _print_traces(rows, decoded.status_blocks)
    if decoded.problems:
        raise typer.Exit(FAULT_FOUND)


def _row(trace: SampleBlock, stream: GcfStream | None) -> dict[str, object]:
    return {
        "id": str(trace.channel),
        "starttime": iso(trace.start_ns),
        "sampling_rate": float(trace.rate_hz),
        "npts": len(trace),
        **({"system_id": stream.system_id, "stream_id": stream.stream_id} if stream else {}),
    }


def _print_traces(rows: list[dict[str, object]], status_blocks: int) -> None:
    if rows:
        columns = list(dict.fromkeys(column for row in rows for column in row))
        print_table(columns, [[row.get(column, "-") for column in columns] for row in rows])
    else:
        print("No samples.")
    if status_blocks:
        print(f"Status blocks, which hold no samples: {status_blocks:,}")
