"""What a long-running process needs from the operating system."""

import asyncio
import fcntl
import os
import pwd
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from station.errors import InputError, reason


@contextmanager
def sole_owner(folder: Path, wait: bool = False, user: str = "a running service") -> Iterator[None]:
    """Lock a folder. The lock needs no write, and dies with the process.

    `user` is who the error says has it.
    """
    try:
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {reason(error)}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(f"{folder}: in use by {user}; stop it first") from None
        yield
    finally:
        os.close(descriptor)


def on_stop_signal(stop: Callable[[], None]) -> None:
    """Have the running event loop call `stop` on SIGINT or SIGTERM."""
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)


def require_owner(folder: Path) -> None:
    """Raise InputError if a service's folder is another user's, who could not change our files."""
    if folder.exists() and (owner := folder.stat().st_uid) != os.geteuid():
        try:
            name = pwd.getpwuid(owner).pw_name
        except KeyError:
            name = f"#{owner}"
        raise InputError(f"{folder}: belongs to the user {name}; run this with 'sudo -u {name}'")
