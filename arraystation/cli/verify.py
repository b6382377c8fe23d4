"""`arraystation verify`: the signatures in files of CD-1.1 frames."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.raw_files import verify
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from station.cd11.verdicts import Verdict


def command(
    files: Annotated[list[Path], typer.Argument(help="Files of CD-1.1 frames, end to end.")],
    trust: Annotated[Path, typer.Option(metavar="DIR", help="The folder of PEM certificates.")],
    as_json: JsonFlag = False,
) -> None:
    """Check the signatures in files of CD-1.1 frames. Exits 1 unless all are verified."""
    result = verify(files, trust)
    if as_json:
        print_json(result)
    else:
        for problem in result.problems:
            note(problem)
        rows = [[each.words, result.frames[each], result.subframes[each]] for each in Verdict]
        print_table(["verdict", "frames", "subframes"], rows)
    if result._has_unverified:
        raise typer.Exit(FAULT_FOUND)
