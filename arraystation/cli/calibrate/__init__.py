"""`arraystation calibrate`: a sensor's response against the one it should have."""

import typer

from arraystation.cli.calibrate import live, messages, recorded

command = typer.Typer(rich_markup_mode=None)
for _each in (recorded.fit, live.run, messages.accept, messages.result):
    command.command()(_each)
