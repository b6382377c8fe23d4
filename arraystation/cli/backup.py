"""`arraystation backup`: a checked copy of a service's files, made while it runs."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from arraystation.backup.create import back_up
from arraystation.cli.common.configs import EitherConfig, load_either
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json


def command(
    config: EitherConfig,
    folder: Annotated[Path, typer.Argument(help="The folder of this service's backups.")],
    keys: Annotated[
        bool, typer.Option("--keys", help="Also copy the private keys, PINs and passwords.")
    ] = False,
    keep: Annotated[
        int, typer.Option(min=1, metavar="COUNT", help="How many backups to keep.")
    ] = 7,
    as_json: JsonFlag = False,
) -> None:
    """Back up a configuration and all that it refers to, whether or not its service runs.

    Each run adds a whole backup to the folder, and copies only the files that have changed. It
    exits with 1 if it found a file damaged or lost, and then the backup before is kept for good.
    """
    outcome = back_up(config, load_either, folder, keys, keep)
    if as_json:
        print_json(asdict(outcome))
    else:
        print(f"Made and checked {outcome.backup}.")
        print(
            f"It holds {outcome.files:,} files of {outcome.bytes:,} bytes, "
            f"and {outcome.bytes_copied:,} bytes were copied."
        )
        if keys:
            print("It holds the private keys and passwords, unencrypted. Keep it locked away.")
        elif outcome.left_out:
            print("These secrets were LEFT OUT, and --keys would take them:")
            print(*(f"  {each}" for each in outcome.left_out), sep="\n")
        for line in [*outcome.notes, *(f"Removed {each}." for each in outcome.removed)]:
            print(line)
    for problem in outcome.problems:
        note(problem)
    if outcome.problems:
        raise typer.Exit(FAULT_FOUND)
