"""`arraystation restore`: check a backup, and put its files back."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from arraystation.backup.restore import RestoreOutcome, restore
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from station.errors import InputError

_AFTER_THE_START = {
    "concentrator": "It then fetches what the digitizers hold, and sends what the NDC lacks.",
    "ndc": "The stations then send again whatever they still hold and the NDC lacks.",
}


def command(
    folder: Annotated[
        Path, typer.Argument(help="A folder of backups, for its newest, or one backup in it.")
    ],
    to: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Put everything here, and not where it came from."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the backup, and restore nothing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check every file of a backup, and then restore it. The service must be stopped.

    Files that are in the way are set aside, and none is deleted. If the backup is damaged, it names
    each bad file, changes nothing and exits with 1.
    """
    if check and to is not None:
        raise InputError("--check restores nothing, so leave out --to")
    outcome = restore(folder, to, only_check=check)
    if as_json:
        print_json(asdict(outcome))
    else:
        print(*_lines(outcome), sep="\n")
    for each in outcome.damage:
        note(each)
    if outcome.damage:
        raise typer.Exit(FAULT_FOUND)


def _lines(outcome: RestoreOutcome) -> Iterator[str]:
    if outcome.damage:
        yield f"{outcome.backup} is DAMAGED. Nothing was changed."
        if outcome.other_backups:
            yield "You can name one of the other backups:"
            yield from (f"  {each}" for each in outcome.other_backups)
        return
    yield f"{outcome.backup} is whole."
    yield (
        f"It holds {outcome.files:,} files of {outcome.bytes:,} bytes from the {outcome.service} "
        f"{outcome.name}, {'with' if outcome.with_keys else 'without'} keys."
    )
    if outcome.restored:
        yield f"Restored {outcome.config} and its files."
    yield from (f"What was in the way is now in {each}." for each in outcome.set_aside)
    if outcome.missing_secrets:
        yield "These secrets are NOT in the backup. Put them in before you start the service:"
        yield from (f"  {each}" for each in outcome.missing_secrets)
    yield from outcome.notes
    if outcome.restored:
        yield f"Next, run 'arraystation preflight {outcome.config}' and start the service."
        yield _AFTER_THE_START[str(outcome.service)]
