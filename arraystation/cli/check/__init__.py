"""`arraystation check`: whether each sensor is right."""

import typer

from arraystation.cli.check import array, changes, huddle, tap

command = typer.Typer(rich_markup_mode=None)
for _each in (array.orientation, array.polarity, array.noise, array.channels):
    command.command()(_each)
command.command("all")(array.everything)
command.command()(tap.tap)
command.command()(huddle.huddle)
command.command()(changes.changes)
