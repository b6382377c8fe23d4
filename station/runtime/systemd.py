"""Telling systemd that a service is ready, alive or stopping. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

from station.runtime.conversation import Every
from station.times import MICROSECOND_NS

_FEEDS_PER_TIMEOUT = 4


class Watchdog:
    """The notifications that tell systemd that a service is alive.

    It is fed from the main loop and not from a thread, so that a loop that hangs is noticed.
    """

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._timer = None
        if is_ours and timeout_us.isdecimal():
            self._timer = Every(int(timeout_us) * MICROSECOND_NS // _FEEDS_PER_TIMEOUT)
        self._is_ready = False

    def feed(self, now_ns: int) -> None:
        """Tell systemd, when due, that the service is alive; the first time, that it is ready."""
        if not self._is_ready:
            self._is_ready = True
            self._send("READY=1")
        if self._timer is not None and self._timer.is_due(now_ns):
            self._send("WATCHDOG=1")

    def stop(self) -> None:
        """Tell systemd that the service is stopping."""
        self._send("STOPPING=1")

    def _send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)
