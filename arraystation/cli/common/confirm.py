"""Asking before a risky command, and naming the user who gave it."""

import getpass
import os
import sys
from typing import Annotated

import typer

from station.errors import InputError

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


def confirm(warning: str) -> None:
    """Show a warning, and raise InputError unless the user answers yes."""
    print(f"{warning} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was done; answer y, or give --yes")


def user_name() -> str:
    """Return who is giving the command, for the maintenance log."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
