"""Running conversations on lines, whether those and the clock are real or simulated."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from station.runtime.conversation import FINISHED, Caller, Conversation, Endpoint
from station.runtime.transports import Line

_POLLS_PER_TURN = 32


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
        if self.is_over:
            line.close()
            return
        self._line = line
        self._run(self.conversation.opened, self._connections.now_ns())
        self._connections.wake()

    def line_received(self, data: bytes) -> None:
        self._run(self.conversation.receive, data, self._connections.now_ns())
        self._connections.wake()

    def line_lost(self, reason: str) -> None:
        if self.is_over:
            return
        self.is_over, self.end_reason = True, reason
        if self._line is not None:
            self._line.close()
        self.conversation.closed(reason, self._connections.now_ns())
        self._connections.wake()

    def poll(self, now_ns: int) -> None:
        if self._line is None or self.is_over:
            return
        for _ in range(_POLLS_PER_TURN):
            if not self._run(self.conversation.poll, now_ns, self._line.is_idle()):
                return
        self._connections.wake()

    def leave(self) -> None:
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
    def __init__(self) -> None:
        self.connections: list[Connection] = []
        self._callers: dict[Caller, Connection | None] = {}

    @abstractmethod
    def now_ns(self) -> int:
        """The monotonic clock."""

    @abstractmethod
    def wake(self) -> None:
        """Something happened, so take another turn soon."""

    @abstractmethod
    def open(self, endpoint: Endpoint, connection: Connection) -> None:
        """Start opening a line, and tell `call` how that goes."""

    @abstractmethod
    def report_bug(self, error: Exception) -> None: ...

    def add_caller(self, caller: Caller) -> None:
        self._callers[caller] = None

    def remove_caller(self, caller: Caller) -> None:
        if (connection := self._callers.pop(caller)) is not None:
            connection.leave()

    def attach(self, conversation: Conversation) -> Connection:
        """For a line that the caller opens itself, and reports on to the result."""
        self.connections.append(Connection(conversation, self))
        return self.connections[-1]

    def serve_lines(self) -> None:
        now_ns = self.now_ns()
        for caller, connection in self._callers.items():
            if (connection is None or connection.is_over) and (
                endpoint := caller.dial(now_ns)
            ) is not None:
                self._callers[caller] = connection = self.attach(caller)
                self.open(endpoint, connection)
        self.connections = [connection for connection in self.connections if not connection.is_over]
        for connection in self.connections:
            connection.poll(now_ns)
