"""`arraystation verify`: the signatures in files of CD-1.1 frames."""

from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from fieldkit.raw_files.verification import verify_files
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict


def command(
    files: Annotated[list[Path], typer.Argument(help="Files of CD-1.1 frames, end to end.")],
    trust: Annotated[Path, typer.Option(metavar="DIR", help="The folder of PEM certificates.")],
    as_json: JsonFlag = False,
) -> None:
    """Check the signatures in files of CD-1.1 frames. Exits 1 unless all are verified."""
    certificates = Trust.load(trust)
    tally = verify_files(files, certificates)
    problems = certificates.problems + [
        problem if count == 1 else f"{problem} ({count:,} times)"
        for problem, count in tally.problems.items()
    ]
    if as_json:
        print_json(
            {
                "subframes": {verdict.value: tally.subframes[verdict] for verdict in Verdict},
                "frames": {verdict.value: tally.frames[verdict] for verdict in Verdict},
                "problems": problems,
            }
        )
    else:
        for problem in problems:
            note(problem)
        rows = [[each.words, tally.frames[each], tally.subframes[each]] for each in Verdict]
        print_table(["verdict", "frames", "subframes"], rows)
    if tally.problems:
        raise typer.Exit(FAULT_FOUND)
