"""A page that a command opens for its own user: on loopback, behind a one-time token."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable

from station.errors import InputError, reason


def loopback_listener(port: int) -> socket.socket:
    """Listen on a port of loopback, or with 0 on any free one."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used: {reason(error)}") from None


def can_open_browser() -> bool:
    """Tell whether there is a desktop with a browser. A text browser would seize the terminal."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return False
    try:
        webbrowser.get()
    except webbrowser.Error:
        return False
    return True


def address_printer(with_browser: bool) -> Callable[[str], None]:
    """Return a function that prints each address of a page, and opens the first in a browser."""
    is_first = True

    def tell(address: str) -> None:
        nonlocal is_first
        print(f"{'Open' if is_first else 'For another browser'}: {address}", flush=True)
        if is_first and with_browser and can_open_browser():
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        is_first = False

    return tell


def is_secret(given: str, secret: str) -> bool:
    """Compare a client's word with a secret, in a time that does not depend on the secret."""
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class OneTimeToken:
    """The token in a page's address. Using it makes the next, whose address `tell` is given."""

    def __init__(self, listener: socket.socket, tell: Callable[[str], None]) -> None:
        self._host, self._port = listener.getsockname()
        self._tell = tell
        self._token = secrets.token_urlsafe(24)

    def announce(self) -> None:
        """Tell the address that works now."""
        self._tell(f"http://{self._host}:{self._port}/?token={self._token}")

    def spend(self, given: str) -> bool:
        """Tell whether a token is the right one, and if so replace it."""
        if not is_secret(given, self._token):
            return False
        self._token = secrets.token_urlsafe(24)
        self.announce()
        return True
