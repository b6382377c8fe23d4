"""Telling what the engineer has named: a port or a host, or which kind of file."""

from collections.abc import Mapping
from pathlib import Path

from station.runtime.settings import read_toml

_FILE_ENDINGS = (".toml", ".txt", ".conf", ".cfg", ".xml")


def is_file_name(where: str) -> bool:
    """Tell whether a place on the command line names a file, and not a port or a host."""
    return Path(where).is_file() or Path(where).is_dir() or where.lower().endswith(_FILE_ENDINGS)


def is_an_ndcs(table: Mapping[str, object]) -> bool:
    """Tell whether a configuration is an NDC's."""
    if "digitizer" in table or isinstance(table.get("station"), str):
        return False
    return bool(table.keys() & {"station", "listen", "trust", "archive", "name"})


def names_a_service(where: str) -> bool:
    """Tell whether a place is a concentrator's or an NDC's file, and not the laptop's own line."""
    return Path(where).is_file() and bool(read_toml(Path(where)).keys() - {"digitizer"})
