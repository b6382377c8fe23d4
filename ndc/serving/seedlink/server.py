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
from station.errors import InputError
from station.runtime.logs import logger
from station.runtime.problems import Problems

_READ_BYTES = 4096
_HANDSHAKE_S = 120
_STALLED_S = 600
_LINGER_S = 10
_TICK_S = 1


class SeedLinkServer:
    """Runs a session for each connection, up to a limit of clients."""

    def __init__(self, ring: Ring, find: Find, name: str, max_clients: int) -> None:
        self.counts = {"clients": 0, "sent_bytes_total": 0, "refused_total": 0}
        self._ring = ring
        self._find = find
        self._info = Info(name, time.time_ns(), lambda: ring.contents)
        self._max_clients = max_clients
        self._waiting: dict[asyncio.Event, Session] = {}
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
        if self.counts["clients"] >= self._max_clients:
            self.counts["refused_total"] += 1
            writer.write(b"ERROR LIMIT this server takes %d clients\r\n" % self._max_clients)
            writer.close()
            return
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
        except (OSError, InputError) as error:
            if isinstance(error, InputError) or error.filename:
                self._problems.report("disk", f"{error}; a client's connection is closed")
        except Exception:
            logger.exception("internal error; closing this SeedLink connection")
        finally:
            self.counts["clients"] -= 1
            writer.transport.abort()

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
                if reading is None and session.wants_input and not has_closed:
                    reading = asyncio.create_task(reader.read(_READ_BYTES))
                    reading.add_done_callback(lambda _: awake.set())
                if data := await loop.run_in_executor(self._worker, session.step, time.time_ns()):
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
