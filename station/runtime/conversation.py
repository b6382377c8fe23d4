"""The seam between a protocol and the outside world.

A conversation is a state machine with no socket, port or clock of its own. A shell tells it
what happened and when, on a monotonic clock, and asks it what to send. `io_loop` is the shell
for real lines, and `sim.virtual.network` the one for virtual time.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from station.times import SECOND_NS


@dataclass(frozen=True, slots=True)
class Socket:
    """A network address: a host, a port, and TCP or UDP."""

    host: str
    port: int
    transport: Literal["tcp", "udp"] = "tcp"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class SerialPort:
    """A serial port, and the baud rate to open it at."""

    device: str
    """A device path, or a `socket://` or `rfc2217://` terminal server."""
    baud: int

    def __str__(self) -> str:
        return self.device


Endpoint = Socket | SerialPort

FINISHED = "closing down"
"""The reason for closing a line when nothing is wrong."""


class Conversation(ABC):
    """One side of one connection."""

    def __init__(self) -> None:
        self.outbox: deque[bytes] = deque()
        self.close_reason: str | None = None
        """Once set, the shell sends what is left in the outbox and closes the line."""

    @abstractmethod
    def receive(self, data: bytes, now_ns: int) -> None:
        """Take some bytes of a stream, or one datagram."""

    def opened(self, now_ns: int) -> None:  # noqa: B027
        """Begin the conversation, now that the line is up."""

    def poll(self, now_ns: int, line_is_idle: bool) -> None:  # noqa: B027
        """Run timers. Bulk data waits for `line_is_idle`, so that it cannot queue in the shell."""

    def closed(self, reason: str, now_ns: int) -> None:  # noqa: B027
        """Take note that the line is down, or that a caller's line could not be opened."""

    def leave(self, reason: str) -> None:
        """End politely, with whatever closing message the protocol has."""
        self.close(reason)

    def close(self, reason: str) -> None:
        """Ask the shell to close the line. The first reason given is the one that is kept."""
        self.close_reason = self.close_reason or reason


class Caller(Conversation):
    """A conversation that opens its own line, as often as it likes."""

    @abstractmethod
    def dial(self, now_ns: int) -> Endpoint | None:
        """Return where to connect now, if anywhere. Asked repeatedly while the line is down."""


Answer = Callable[[Socket, Socket], Conversation | None]
"""Given the peer's address and our own, the conversation to hold with it, or None to refuse."""


class Backoff:
    """Pauses between attempts that double up to a ceiling."""

    def __init__(self, first_ns: int = SECOND_NS // 2, longest_ns: int = 10 * SECOND_NS) -> None:
        self._first_ns = self._pause_ns = first_ns
        self._longest_ns = longest_ns
        self._due_ns: int | None = None

    def is_due(self, now_ns: int) -> bool:
        """Tell whether the next attempt may be made."""
        return self._due_ns is None or now_ns >= self._due_ns

    def failed(self, now_ns: int) -> None:
        """Start a pause, and double the length of the next one."""
        self._due_ns = now_ns + self._pause_ns
        self._pause_ns = min(2 * self._pause_ns, self._longest_ns)

    def succeeded(self) -> None:
        """End any pause, and go back to the shortest."""
        self._due_ns = None
        self._pause_ns = self._first_ns


class Every:
    """A timer that is due at once, and then each `period_ns`."""

    def __init__(self, period_ns: int) -> None:
        self._period_ns = period_ns
        self._due_ns: int | None = None

    def is_due(self, now_ns: int) -> bool:
        """Tell whether the period has run out, and if so start the next."""
        if self._due_ns is not None and now_ns < self._due_ns:
            return False
        self.restart(now_ns)
        return True

    def restart(self, now_ns: int) -> None:
        """Start a whole period from now."""
        self._due_ns = now_ns + self._period_ns
