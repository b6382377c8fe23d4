"""Keeping two of our commands from reading one terminal server's port.

The system does that for a local port. A terminal server may accept both, and share out the bytes.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from station.errors import InputError

IN_USE = "in use by another program"


def port_in_use(port: str) -> InputError:
    """Return the error for a port that another program is reading."""
    return InputError(
        f"{port}: is {IN_USE}, such as 'scope', 'console' or a concentrator. End that first, or "
        "for a running concentrator give its file instead of the port"
    )


@contextmanager
def hold_port(port: str) -> Iterator[None]:
    """Hold a terminal server's port for this process, or raise InputError if another has it."""
    if (descriptor := _open_lock_file(port)) is None:
        yield
        return
    try:
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise port_in_use(port) from None
        yield
    finally:
        os.close(descriptor)


def _open_lock_file(port: str) -> int | None:
    if not (address := port.partition("://")[2].partition("?")[0].lower()):
        return None
    name = hashlib.sha256(address.replace("localhost:", "127.0.0.1:").encode()).hexdigest()[:16]
    flags = os.O_RDONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
    try:
        return os.open(Path(tempfile.gettempdir(), f"arraystation-{name}.lock"), flags, 0o644)
    except OSError:
        return None  # A full or read-only disk must not keep the engineer from the digitizer.


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
