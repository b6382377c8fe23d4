"""A folder with a file for each command, as both ends of the link keep it."""

import re
from pathlib import Path
from typing import Any

from framestore.records import encode_state, load_state
from station.errors import InputError
from station.runtime.disk import Disk

_FORMAT_VERSION = 1


class CommandFiles:
    """The stored commands of one station, by id."""

    def __init__(self, disk: Disk, store: Path) -> None:
        self._disk, self._folder = disk, store / "commands"

    def ids(self) -> list[str]:
        """List the commands that have a file, even a damaged one."""
        return [
            each for each in self._disk.names(self._folder) if re.fullmatch("[0-9a-f]{32}", each)
        ]

    def load(self, name: str) -> dict[str, Any]:
        """Read a file, which is empty if it is missing or damaged."""
        state = load_state(self._disk, path := self._folder / name)
        if (version := state.pop("format", _FORMAT_VERSION)) > _FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}; upgrade arraystation")
        return state

    def save(self, name: str, state: dict[str, Any]) -> None:
        """Write a file durably, or raise OSError."""
        self._disk.replace(self._folder / name, encode_state({"format": _FORMAT_VERSION} | state))

    def remove(self, name: str) -> None:
        """Delete a file."""
        self._disk.remove(self._folder / name)
