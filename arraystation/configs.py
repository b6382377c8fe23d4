"""For commands that take the configuration of either service."""

from pathlib import Path
from typing import Annotated

import typer

from concentrator.settings import ConcentratorSettings
from ndc.settings import NdcSettings
from station.settings import load_settings, read_toml

EitherConfig = Annotated[Path, typer.Argument(help="A concentrator's or an NDC's TOML file.")]


def load_either(path: Path) -> ConcentratorSettings | NdcSettings:
    table = read_toml(path)
    if "digitizer" in table or isinstance(table.get("station"), str):
        return load_settings(path, ConcentratorSettings)
    return load_settings(path, NdcSettings)
