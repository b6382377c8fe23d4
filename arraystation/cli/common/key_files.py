"""Writing out the certificates and requests that a station has made."""

from collections.abc import Mapping
from pathlib import Path

from station.errors import InputError
from station.keys import files
from station.keys.ring import KeyName


def write_key_files(texts: Mapping[str, str], folder: Path, is_quiet: bool = False) -> None:
    """Write each text under its name, and print the path. The names may have come over a link."""
    for name, text in texts.items():
        stem, _, suffix = name.rpartition(".")
        if KeyName.parse(stem) is None or suffix not in ("pem", "csr"):
            raise InputError(f"{name!r} is not the name of a key's file, and was not written")
        files.write_public(folder / name, text.encode())
        if not is_quiet:
            print(folder / name)
