"""Running conversations on lines, whether those and the clock are real or simulated."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from station.runtime.conversation import FINISHED, Caller, Conversation, Endpoint
from station.runtime.transports import Line

_POLLS_PER_PASS = 32


class Connection:
    """One conversation on one line, from opening to closing."""

    def __init__(self, conversation: Conversation, connections: "ConnectionSet") -> None:
        self.conversation = conversation
        self.is_over = False
        self.end_reason = ""
        self._connections = connections
        self._line: Line | None = None
        conversation.outbox.clear()
        conversation.close_reason = None

    def line_opened(self, line: Line) -> None:
        """Start the conversation on a line, or close the line if the connection is already over."""
        if self.is_over:
            line.close()
            return
        self._line = line
        self._run(self.conversation.opened, self._connections.now_ns())
        self._connections.wake()

    def line_received(self, data: bytes) -> None:
        """Pass received bytes to the conversation, and send its replies."""
        self._run(self.conversation.receive, data, self._connections.now_ns())
        self._connections.wake()

    def line_lost(self, reason: str) -> None:
        """End the connection, once: close the line and tell the conversation why."""
        if self.is_over:
            return
        self.is_over, self.end_reason = True, reason
        if self._line is not None:
            self._line.close()
        self.conversation.closed(reason, self._connections.now_ns())
        self._connections.wake()

    def poll(self, now_ns: int) -> None:
        """Run the conversation's timers, repeating a bounded number of times while it sends."""
        if self._line is None or self.is_over:
            return
        for _ in range(_POLLS_PER_PASS):
            if not self._run(self.conversation.poll, now_ns, self._line.is_idle()):
                return
        self._connections.wake()

    def leave(self) -> None:
        """Let the conversation send its closing message, and then end the connection."""
        if self._line is not None:
            self._run(self.conversation.leave, FINISHED)
        self.line_lost(FINISHED)

    def _run(self, event: Callable[..., None], *arguments: object) -> bool:
        """Pass an event on and send what comes of it. Returns whether there may be more."""
        if self.is_over or self._line is None:
            return False
        conversation = self.conversation
        try:
            event(*arguments)
        except Exception as error:
            self._connections.report_bug(error)
            conversation.close("internal error")
        sent = bool(conversation.outbox)
        while conversation.outbox:
            self._line.write(conversation.outbox.popleft())
        if conversation.close_reason is not None:
            self.line_lost(conversation.close_reason)
        return sent and not self.is_over


class ConnectionSet(ABC):
    """The connections of one process. A subclass supplies the clock and opens the lines."""

    def __init__(self) -> None:
        self.connections: list[Connection] = []
        self._callers: dict[Caller, Connection | None] = {}

    @abstractmethod
    def now_ns(self) -> int:
        """Return the time on the monotonic clock."""

    @abstractmethod
    def wake(self) -> None:
        """Ask for another pass of the loop soon, because something has happened."""

    @abstractmethod
    def open(self, endpoint: Endpoint, connection: Connection) -> None:
        """Start opening a line, and tell `connection` how that goes."""

    @abstractmethod
    def report_bug(self, error: Exception) -> None:
        """Report an exception that a conversation raised. Its line is then closed."""

    def add_caller(self, caller: Caller) -> None:
        """Keep a caller connected: from now on it is asked to dial whenever its line is down."""
        self._callers[caller] = None

    def remove_caller(self, caller: Caller) -> None:
        """Stop connecting a caller, and end its connection if it has one."""
        if (connection := self._callers.pop(caller)) is not None:
            connection.leave()

    def attach(self, conversation: Conversation) -> Connection:
        """Make a connection for a line that is opened elsewhere, which must report to it."""
        self.connections.append(Connection(conversation, self))
        return self.connections[-1]

    def serve_lines(self) -> None:
        """Open the lines that callers ask for, drop ended connections, and poll the rest."""
        now_ns = self.now_ns()
        for caller, connection in self._callers.items():
            is_down = connection is None or connection.is_over
            if is_down and (endpoint := caller.dial(now_ns)) is not None:
                self._callers[caller] = connection = self.attach(caller)
                self.open(endpoint, connection)
        self.connections = [connection for connection in self.connections if not connection.is_over]
        for connection in self.connections:
            connection.poll(now_ns)
