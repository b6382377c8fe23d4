"""The person at the keyboard: who it is, and whether a risk is taken."""

import getpass
import os
import sys
from typing import Annotated

import typer

from station.errors import InputError

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


def confirm(warning: str) -> None:
    print(f"{warning} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was done; answer y, or give --yes")


def user_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
