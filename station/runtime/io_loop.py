"""The asyncio shell that connects conversations to real lines and the real clock."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast
from weakref import WeakSet

from station.runtime.connections import Connection, ConnectionSet
from station.runtime.conversation import Answer, Backoff, Endpoint, Socket
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.runtime.transports import TcpLine, describe, open_line, prepare_udp
from station.times import SECOND_NS

_TICK_S = 0.2
# Work that arrives within this time is done together, and so shares one sync.
_GATHER_S = 0.01


@dataclass
class _ListeningPort:
    attempts: list[asyncio.Task[None]] = field(default_factory=list)
    listeners: list[asyncio.Server | asyncio.BaseTransport] = field(default_factory=list)
    connections: WeakSet[Connection] = field(default_factory=WeakSet)


class IoLoop(ConnectionSet):
    """A service's main loop, which runs its conversations on real sockets and serial ports."""

    def __init__(self, tick_s: float = _TICK_S) -> None:
        super().__init__()
        self._tick_s = tick_s
        self._tasks: set[asyncio.Task[None]] = set()
        self._ports: dict[Answer, _ListeningPort] = defaultdict(_ListeningPort)
        self._awake = asyncio.Event()
        self._stopping = False
        self._failure: BaseException | None = None

    def now_ns(self) -> int:
        """Return the time on the host's monotonic clock."""
        return time.monotonic_ns()

    def open(self, endpoint: Endpoint, connection: Connection) -> None:
        """Start a task that opens a line, and tells `connection` how that goes."""
        self._start(open_line(endpoint, connection))

    def report_bug(self, error: Exception) -> None:
        """Log a conversation's exception with its traceback."""
        # One line's trouble must not stop the others.
        logger.error("internal error; closing this line", exc_info=error)

    async def listen(self, address: Socket, answer: Answer) -> Socket:
        """Listen at an address, and hold with each peer the conversation that `answer` gives.

        Returns the address in use, which tells the port if 0 was asked for.
        """

        def find_observer(peer: Socket, local: Socket) -> Connection | None:
            if (conversation := answer(peer, local)) is None:
                return None
            port.connections.add(connection := self.attach(conversation))
            return connection

        port = self._ports[answer]
        loop = asyncio.get_running_loop()
        if address.transport == "udp":
            udp, _ = await loop.create_datagram_endpoint(
                lambda: _UdpListener(find_observer), (address.host, address.port)
            )
            try:
                prepare_udp(udp.get_extra_info("socket"), listening=True)
            except OSError:
                udp.close()
                raise
            port.listeners.append(udp)
            return Socket(address.host, udp.get_extra_info("sockname")[1], "udp")
        server = await loop.create_server(
            lambda: TcpLine(find_observer), address.host, address.port, backlog=512
        )
        port.listeners.append(server)
        return Socket(address.host, server.sockets[0].getsockname()[1])

    def keep_trying_to_listen(self, address: Socket, answer: Answer, problems: Problems) -> None:
        """Start listening in the background, trying again for as long as it fails."""
        listening = listen_when_free(address, lambda *_: self.listen(address, answer), problems)
        self._ports[answer].attempts.append(self._start(listening))

    def stop_listening(self, answer: Answer) -> None:
        """Close the ports that `answer` serves, and end their connections."""
        port = self._ports.pop(answer)
        for attempt in port.attempts:
            attempt.cancel()
        for connection in list(port.connections):
            connection.leave()
        for listener in port.listeners:
            listener.close()

    def wake(self) -> None:
        """Make the loop run its next pass without waiting for the tick."""
        self._awake.set()

    def stop(self) -> None:
        """Make `run` return, after one last step."""
        self._stopping = True
        self.wake()

    async def run(self, step: Callable[[int], None]) -> None:
        """Call `step` after any activity and at each tick until stopped; then close all lines."""
        loop = asyncio.get_running_loop()
        try:
            while not self._stopping:
                if self._failure is not None:
                    raise self._failure
                self._awake.clear()
                step(time.monotonic_ns())
                self.serve_lines()
                tick = loop.call_later(self._tick_s, self.wake)
                await self._awake.wait()
                tick.cancel()
                await asyncio.sleep(_GATHER_S)
            step(time.monotonic_ns())
        finally:
            await self._close()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._note_end)
        return task

    def _note_end(self, task: asyncio.Task[None]) -> None:
        """End the loop if a task has failed: a restart is better than a line that stays down."""
        self._tasks.discard(task)
        if not task.cancelled():
            self._failure = self._failure or task.exception()

    async def _close(self) -> None:
        for connection in self.connections:
            connection.leave()
        for answer in list(self._ports):
            self.stop_listening(answer)
        for task in list(self._tasks):
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        await asyncio.sleep(0)


async def listen_when_free(
    address: Socket, start: Callable[[str, int], Awaitable[object]], problems: Problems
) -> None:
    """Call `start` with a host and port until it can listen there, reporting each failure."""
    backoff = Backoff(longest_ns=5 * SECOND_NS)
    while True:
        if backoff.is_due(time.monotonic_ns()):
            try:
                await start(address.host, address.port)
                logger.info("%s: listening on %s", problems.where, address)
                return
            except (OSError, ValueError) as error:
                message = f"cannot listen on {address}: {describe(error)}; trying again"
                problems.report("listen", message)
                backoff.failed(time.monotonic_ns())
        await asyncio.sleep(_TICK_S)


class _UdpListener(asyncio.DatagramProtocol):
    """Gives each peer a conversation of its own."""

    def __init__(self, find_observer: Callable[[Socket, Socket], Connection | None]) -> None:
        self._find_observer = find_observer
        self._connections: dict[tuple[str, int], Connection] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        self._connections = {p: each for p, each in self._connections.items() if not each.is_over}
        if addr not in self._connections:
            host, port = self._transport.get_extra_info("sockname")[:2]
            connection = self._find_observer(Socket(*addr[:2], "udp"), Socket(host, port, "udp"))
            if connection is None:
                return
            self._connections[addr] = connection
            connection.line_opened(_UdpPeer(self._transport, addr))
        self._connections[addr].line_received(data)


class _UdpPeer:
    """The line to one peer of a listening UDP socket."""

    def __init__(self, transport: asyncio.DatagramTransport, address: tuple[str, int]) -> None:
        self._transport = transport
        self._address = address

    def write(self, data: bytes) -> None:
        self._transport.sendto(data, self._address)

    def is_idle(self) -> bool:
        return True

    def close(self) -> None:
        """Leave the socket open, since it is shared with the other peers."""
