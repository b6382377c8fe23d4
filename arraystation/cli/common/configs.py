"""For commands that take a service's configuration."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from concentrator.settings import ConcentratorSettings
from fieldkit.config_kinds import is_an_ndcs
from station.errors import InputError
from station.runtime.settings import load_settings, read_toml

if TYPE_CHECKING:
    from ndc.settings import NdcSettings

EitherConfig = Annotated[Path, typer.Argument(help="A concentrator's or an NDC's TOML file.")]
ConcentratorConfig = Annotated[Path, typer.Argument(help="The concentrator's TOML file.")]
NdcConfig = Annotated[Path, typer.Argument(help="The NDC's TOML file.")]


def load_either(path: Path) -> "ConcentratorSettings | NdcSettings":
    """Read a concentrator's or an NDC's configuration, whichever the file is."""
    if not is_an_ndcs(read_toml(path)):
        return load_settings(path, ConcentratorSettings)
    from ndc.settings import NdcSettings  # A station's light install cannot import this.

    return load_settings(path, NdcSettings)


def load_concentrator(path: Path) -> ConcentratorSettings:
    """Read a concentrator's configuration, and say so if the file is an NDC's."""
    if is_an_ndcs(read_toml(path)):
        raise InputError(f"{path}: is an NDC's file, and this command needs a concentrator's")
    return load_settings(path, ConcentratorSettings)


def load_ndc(path: Path) -> "NdcSettings":
    """Read an NDC's configuration, and say so if the file is a concentrator's."""
    if isinstance(settings := load_either(path), ConcentratorSettings):
        raise InputError(f"{path}: is a concentrator's file, and this command needs an NDC's")
    return settings


def become_owner(store: Path) -> None:
    """As root, go on as the owner of a service's store, so that the service can use new files."""
    if os.geteuid() == 0 and store.is_dir() and (status := store.stat()).st_uid != 0:
        os.setegid(status.st_gid)
        os.seteuid(status.st_uid)
