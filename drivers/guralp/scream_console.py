"""The way to a unit's console through a Scream server. It is unverified.

One client's source says that a small first byte on a TCP connection opens the server's serial port
of that number. What follows is presumed to be as on the serial line itself.
"""

from drivers.guralp.base import GuralpDriver
from drivers.guralp.console_visit import STOPPING, ConsoleVisit
from station.runtime.conversation import FINISHED, Caller, Endpoint, Socket
from station.times import SECOND_NS

# A connection that is closed with bytes unread is reset, and the word that leaves may be lost.
_LINGER_NS = SECOND_NS


class ScreamConsoleLine(Caller):
    """A connection that is open only while the console is wanted."""

    def __init__(self, server: Socket, port_number: int, driver: GuralpDriver) -> None:
        super().__init__()
        self._server, self._port_number, self._driver = server, port_number, driver
        self._visit: ConsoleVisit | None = None
        self._was_opened = False
        self._used_ns = 0

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the server's address, if a visit is waiting for the line."""
        self._visit, self._was_opened = self._driver.visit, False
        if self._visit is not None and not self._visit.needs_the_line:
            self._follow(self._visit.poll(now_ns), now_ns)
        return self._server if self._visit is not None and self._visit.needs_the_line else None

    def opened(self, now_ns: int) -> None:
        """Ask for the unit's serial port."""
        self._was_opened, self._used_ns = True, now_ns
        self.outbox.append(bytes([self._port_number]))
        if self._visit is not None:
            self._visit.start_again()

    def receive(self, data: bytes, now_ns: int) -> None:
        """Pass the console's output to the visit."""
        if self._visit is not None:
            self._follow(self._visit.receive(data, now_ns), now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Run the visit's timers, and hang up soon after it has left the console."""
        if self._visit is not None:
            self._follow(self._visit.poll(now_ns), now_ns)
        elif now_ns - self._used_ns > _LINGER_NS:
            self.close(FINISHED)

    def _follow(self, text: bytes, now_ns: int) -> None:
        assert self._visit is not None
        if text:
            self.outbox.append(text)
        if self._visit.is_over:
            self._driver.end_visit(now_ns)
        if self._visit.is_over or not self._visit.needs_the_line:
            self._visit, self._used_ns = None, now_ns

    def leave(self, reason: str) -> None:
        """Leave the console, if it is open."""
        if self._visit is not None:
            self.outbox.append(self._visit.abandon(STOPPING))
        super().leave(reason)

    def closed(self, reason: str, now_ns: int) -> None:
        """Fail the visit, unless the server has only hung up on a console that was left."""
        if (visit := self._visit) is None:
            return
        if visit.is_inside:
            visit.note_blocks()
        elif self._was_opened:
            visit.fail(
                f"the server gave no console on its port {self._port_number} ({reason}); "
                "nothing was done"
            )
        else:
            visit.fail(f"{self._server} cannot be reached over TCP ({reason}); nothing was done")
        self._follow(b"", now_ns)
