"""A slow, unreliable link on real sockets: a TCP relay with a rate, a delay and outages."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass

from sim.links import SEGMENT_BYTES, LinkShape, Wire
from station.runtime.conversation import Socket
from station.times import SECOND_NS

_FULL_PAUSE_S = 0.05


@dataclass(eq=False)
class _Connection:
    ends: list[asyncio.StreamWriter]
    is_dead: bool = False


class LinkEmulator:
    """Relays TCP connections to a target at a link's rate and delay, and can be cut."""

    def __init__(self, shape: LinkShape, target: Socket) -> None:
        self.shape = shape
        self.is_up = True
        self._target = target
        self._outward, self._inward = Wire(shape), Wire(shape)
        self._is_silent = False
        self._connections: set[_Connection] = set()
        self._server: asyncio.Server | None = None

    async def listen(self, address: Socket) -> Socket:
        """Start relaying from an address, and return that with the port which it got."""
        self._server = await asyncio.start_server(self._relay, address.host, address.port)
        return Socket(address.host, self._server.sockets[0].getsockname()[1])

    def cut(self, half_open: bool = False) -> None:
        """Take the link down, and reset its connections or leave them half open.

        Half-open connections stay open and carry nothing, even after the link is back.
        """
        self.is_up, self._is_silent = False, half_open
        self._outward.drop_queue()
        self._inward.drop_queue()
        for connection in self._connections:
            connection.is_dead = True
            for end in () if half_open else connection.ends:
                end.transport.abort()

    def restore(self) -> None:
        """Bring the link back up for new connections."""
        self.is_up = True

    def close(self) -> None:
        """Reset every connection and stop listening."""
        self.cut()
        if self._server is not None:
            self._server.close()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = _Connection([writer], is_dead=not self.is_up)
        self._connections.add(connection)
        try:
            with suppress(OSError, asyncio.CancelledError):
                if self.is_up:
                    await asyncio.sleep(self.shape.round_trip_s)
                    far = await asyncio.open_connection(self._target.host, self._target.port)
                    connection.ends.append(far[1])
                    await asyncio.gather(
                        self._carry(connection, reader, self._outward, far[1]),
                        self._carry(connection, far[0], self._inward, writer),
                    )
                elif self._is_silent:
                    while await reader.read(SEGMENT_BYTES):
                        pass
        finally:
            self._connections.discard(connection)
            for end in connection.ends:
                end.close()

    async def _carry(
        self,
        connection: _Connection,
        source: asyncio.StreamReader,
        wire: Wire,
        sink: asyncio.StreamWriter,
    ) -> None:
        travelling: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue(1000)

        async def deliver() -> None:
            data = b"?"
            while data:
                arrival_ns, data = await travelling.get()
                if not connection.is_dead:
                    await asyncio.sleep((arrival_ns - time.monotonic_ns()) / SECOND_NS)
                if connection.is_dead or sink.is_closing():
                    continue
                if not data:
                    sink.close()
                    return
                sink.write(data)
                with suppress(OSError):
                    await sink.drain()

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(deliver())
            data = b"?"
            while data:
                while wire.is_full(time.monotonic_ns()):
                    await asyncio.sleep(_FULL_PAUSE_S)
                data = b""
                with suppress(OSError):
                    data = await source.read(SEGMENT_BYTES)
                size_bytes = 0 if connection.is_dead else len(data)
                await travelling.put((wire.send(size_bytes, time.monotonic_ns()), data))
