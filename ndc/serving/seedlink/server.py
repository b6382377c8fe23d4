"""The sockets of the SeedLink server."""

import asyncio
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from ndc.serving.seedlink.info import Info
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.session import Session
from ndc.serving.seedlink.transfer import Find
from station.runtime.problems import Problems
from station.runtime.retry import report_failure

_READ_BYTES = 4096
_HANDSHAKE_S = 120
_MAX_NOT_TRANSFERRING = 256
_STALLED_S = 600
_LINGER_S = 10
_TICK_S = 1


class SeedLinkServer:
    """Runs a session for each connection, up to a limit of clients.

    Only a transfer takes a client's place, so that idle connections shut nobody out.
    """

    def __init__(self, ring: Ring, find: Find, name: str, max_clients: int) -> None:
        self.counts = {"clients": 0, "sent_bytes_total": 0, "refused_total": 0}
        self._ring = ring
        self._find = find
        self._info = Info(name, time.time_ns(), lambda: ring.contents)
        self._max_clients = max_clients
        self._waiting: dict[asyncio.Event, Session] = {}
        self._transferring: set[asyncio.StreamWriter] = set()
        self._others: dict[asyncio.StreamWriter, None] = {}
        """The connections without a transfer, of which the first has been silent the longest."""
        self._told_stop = 0
        self._problems = Problems("SeedLink")
        # Steps read the disk. Clients take turns, and the event loop waits for none of them.
        self._worker = ThreadPoolExecutor(1, "seedlink")

    def announce(self) -> None:
        """Wake the sessions that wait for the ring. Call it after each step of its writer."""
        stop = self._ring.contents.stop
        has_news, self._told_stop = stop != self._told_stop, stop
        for event, session in self._waiting.items():
            if session.transfer is not None and (has_news or session.transfer.awaits_ring):
                event.set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one connection until it ends, or refuse it if there are too many."""
        if self._refuses(writer):
            writer.close()
            return
        self._note_heard(writer)
        self.counts["clients"] += 1
        try:
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await self._converse(reader, writer)
            writer.write_eof()
            # Closing with a command unread would reset the line, and lose the last packets.
            with suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_S):
                    while await reader.read(_READ_BYTES):
                        pass
            writer.close()
            await asyncio.wait_for(writer.wait_closed(), _STALLED_S)
        except OSError:
            pass  # The client has gone, or stands still.
        except Exception as error:
            self._report(error)
        finally:
            self.counts["clients"] -= 1
            self._transferring.discard(writer)
            self._others.pop(writer, None)
            writer.transport.abort()

    def _refuses(self, writer: asyncio.StreamWriter) -> bool:
        """Tell whether every place is taken, and if so tell the client too."""
        if is_full := len(self._transferring) >= self._max_clients:
            self.counts["refused_total"] += 1
            writer.write(b"ERROR LIMIT this server takes %d clients\r\n" % self._max_clients)
        return is_full

    def _note_heard(self, writer: asyncio.StreamWriter) -> None:
        """Put a connection without a transfer last in line, and close the first if it is full."""
        self._others.pop(writer, None)
        self._others[writer] = None
        if len(self._others) > _MAX_NOT_TRANSFERRING:
            del self._others[quietest := next(iter(self._others))]
            quietest.transport.abort()

    def _step(self, session: Session, now_ns: int) -> bytes:
        """Return a session's next bytes. Its failure is reported here, apart from the line's."""
        try:
            return session.step(now_ns)
        except Exception as error:
            self._report(error)
            raise ConnectionAbortedError from error

    def _report(self, error: Exception) -> None:
        report_failure(self._problems, error, "a client's connection is closed", None)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        loop, awake = asyncio.get_running_loop(), asyncio.Event()
        session, heard_s = Session(self._ring, self._find, self._info), loop.time()
        self._waiting[awake] = session
        reading: asyncio.Task[bytes] | None = None
        has_closed = False
        try:
            while not session.is_over:
                awake.clear()
                if reading is not None and reading.done():
                    data, reading, heard_s = reading.result(), None, loop.time()
                    has_closed = not data
                    session.receive(data)
                    if writer in self._others:
                        self._note_heard(writer)
                if reading is None and session.wants_input and not has_closed:
                    reading = asyncio.create_task(reader.read(_READ_BYTES))
                    reading.add_done_callback(lambda _: awake.set())
                data = await loop.run_in_executor(self._worker, self._step, session, time.time_ns())
                if session.transfer is not None and writer not in self._transferring:
                    if self._refuses(writer):
                        return
                    self._others.pop(writer, None)
                    self._transferring.add(writer)
                if data:
                    self.counts["sent_bytes_total"] += len(data)
                    writer.write(data)
                    await asyncio.wait_for(writer.drain(), _STALLED_S)
                if session.is_busy or session.is_over or (reading is None and not has_closed):
                    continue
                if session.transfer is None:
                    if has_closed or loop.time() - heard_s > _HANDSHAKE_S:
                        return
                elif has_closed and not (
                    session.transfer.awaits_ring or session.transfer.ends_soon
                ):
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(awake.wait(), _TICK_S)
        finally:
            del self._waiting[awake]
            if reading is not None:
                reading.cancel()
                await asyncio.gather(reading, return_exceptions=True)
