"""`arraystation inventory`: making StationXML, recording changes in it, and checking it."""

import typer

from arraystation.cli.common.output import note
from arraystation.cli.inventory import changes, files
from station.runtime.logs import input_warnings

command = typer.Typer(rich_markup_mode=None)


@command.callback()
def _print_notes_plainly() -> None:
    input_warnings.set(note)


for _function in (
    files.make, files.models, files.show, files.check,
    changes.swap, changes.gain, changes.add, changes.move, changes.turn, changes.reverse,
    changes.close,
):  # fmt: skip
    command.command()(_function)
