"""`arraystation concentrator`: the station's service."""

from pathlib import Path
from typing import Annotated

import typer

from concentrator.service import run_concentrator
from concentrator.settings import ConcentratorSettings
from station.disk import Disk
from station.settings import load_settings


def command(config: Annotated[Path, typer.Argument(help="The station's TOML file.")]) -> None:
    """Read the digitizers, sign, buffer and send, until SIGINT or SIGTERM."""
    run_concentrator(load_settings(config, ConcentratorSettings), Disk())
