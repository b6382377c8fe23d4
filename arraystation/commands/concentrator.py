"""`arraystation concentrator`: the station's service."""

from pathlib import Path
from typing import Annotated

import typer

from concentrator.service import run_concentrator
from station.disk import Disk


def command(config: Annotated[Path, typer.Argument(help="The station's TOML file.")]) -> None:
    """Read the digitizers, sign, buffer and send, until SIGINT or SIGTERM."""
    run_concentrator(config, Disk())
