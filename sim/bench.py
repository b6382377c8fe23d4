"""Simulated digitizers on real lines: pseudo-terminals and sockets."""

import asyncio
import errno
import os
import re
import socket
import termios
import tty
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

from sim.digitizers.digitizer import Digitizer, Transport, answering
from sim.links import garbled
from station.runtime.connections import Connection
from station.runtime.conversation import Answer, Caller, Conversation, Socket
from station.runtime.io_loop import IoLoop

LOOPBACK = "127.0.0.1"

# Below those that Linux gives to a socket that names no port, so none is taken by chance.
_PORTS = range(20000, 28000)
_PORT_ATTEMPTS = 100
_BAUD_RATES = {v: int(k[1:]) for k, v in vars(termios).items() if re.fullmatch(r"B[1-9]\d*", k)}

Service = Mapping[Transport, Callable[[], Conversation]]


def free_address() -> Socket:
    """Reserve a loopback port, for TCP and UDP alike, until this process ends.

    A TCP socket that never listens holds the number. Other callers then pass it over, in any
    process, while a server that names it may come and go.
    """
    for port in Random().sample(_PORTS, _PORT_ATTEMPTS):
        with suppress(OSError), socket.socket() as tcp:
            tcp.bind((LOOPBACK, port))
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.bind((LOOPBACK, port))
            # Only now: set before the bind, it would let us share a port that is reserved.
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            tcp.detach()
            return Socket(LOOPBACK, port)
    raise OSError(errno.EADDRINUSE, "no loopback port is free")


async def connect(
    io_loop: IoLoop, digitizers: Sequence[Digitizer], ports: Path
) -> list[dict[str, Any]]:
    """Put digitizers on real lines, and return the `[[digitizer]]` tables that read them.

    Serial ports are links in the folder `ports`.
    """
    all_cables = [Cables(io_loop, digitizer, ports) for digitizer in digitizers]
    for cables in all_cables:
        await cables.plug_in()
    return [cables.table for cables in all_cables]


class Cables:
    """One digitizer's lines, which can be unplugged and plugged in again at the same places."""

    def __init__(self, io_loop: IoLoop, unit: Digitizer, ports: Path) -> None:
        self.unit = unit
        self._io_loop, self._port = io_loop, ports / unit.name
        self._places: dict[str, Path | Socket] = {}
        self._terminal: Terminal | None = None
        self._answers: list[Answer] = []
        self._caller: Caller | None = None

    @property
    def table(self) -> dict[str, Any]:
        """The `[[digitizer]]` table that reads the unit, once it has been plugged in."""
        return self.unit.settings({key: str(place) for key, place in self._places.items()})

    async def plug_in(self) -> None:
        """Connect every line of the unit."""
        for key, service in self.unit.services().items():
            if "serial" in service:
                self._places[key] = self._port
                if self._terminal is None:
                    port = service["serial"]()
                    self._terminal = Terminal(self._port, self._io_loop, port, self.unit)
                self._terminal.is_unplugged = False
            else:
                self._answers += await listen(self._io_loop, service, self._address(key))
        if self.unit.calls:
            self._caller = self._caller or self.unit.caller(self._address("listen"))
            self._io_loop.add_caller(self._caller)

    def _address(self, key: str) -> Socket:
        if not isinstance(address := self._places.get(key), Socket):
            address = self._places[key] = free_address()
        return address

    def unplug(self) -> None:
        """Make a serial line fall silent, and close the others. The unit goes on sampling."""
        if self._terminal is not None:
            self._terminal.is_unplugged = True
        while self._answers:
            self._io_loop.stop_listening(self._answers.pop())
        if self._caller is not None:
            self._io_loop.remove_caller(self._caller)


async def listen(io_loop: IoLoop, service: Service, address: Socket) -> list[Answer]:
    """Serve one of a digitizer's ports at an address, and return what answers there.

    A serial port is served as a terminal server would, over TCP.
    """
    answers = {transport: answering(make) for transport, make in service.items()}
    for transport, answer in answers.items():
        where = Socket(address.host, address.port, "udp" if transport == "udp" else "tcp")
        await io_loop.listen(where, answer)
    return list(answers.values())


class Terminal:
    """The digitizer's end of a serial cable, on a pseudo-terminal.

    At another baud rate its bytes arrive as noise.
    """

    def __init__(self, link: Path, io_loop: IoLoop, port: Conversation, unit: Digitizer) -> None:
        # Holding the far end open too keeps the terminal alive between its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._link, self._io_loop, self._unit = link, io_loop, unit
        self._unwritten = b""
        self.is_unplugged = False
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._far))
        self._loop = asyncio.get_running_loop()
        connection = io_loop.attach(port)
        self._loop.add_reader(self._near, self._read, connection)
        connection.line_opened(self)

    def _as_heard(self, data: bytes, is_sent: bool) -> bytes:
        """Return what becomes of bytes that the unit sends, or that are sent to it."""
        ours = self._unit.baud
        theirs = _BAUD_RATES.get(termios.tcgetattr(self._far)[4], ours)
        if theirs == ours or ours not in _BAUD_RATES.values():
            return data
        return garbled(data, ours, theirs) if is_sent else garbled(data, theirs, ours)

    def _read(self, connection: Connection) -> None:
        with suppress(BlockingIOError):
            data = os.read(self._near, 4096)
            if not self.is_unplugged:
                connection.line_received(self._as_heard(data, is_sent=False))

    def write(self, data: bytes) -> None:
        """Send bytes, or lose them as a real cable would if nobody has read the last ones."""
        if not (self._unwritten or self.is_unplugged):
            self._unwritten = self._as_heard(data, is_sent=True)
            self._write_on()

    def _write_on(self) -> None:
        with suppress(BlockingIOError):
            self._unwritten = self._unwritten[os.write(self._near, self._unwritten) :]
        if self._unwritten:
            self._loop.add_writer(self._near, self._write_on)
        elif self._loop.remove_writer(self._near):
            self._io_loop.wake()

    def is_idle(self) -> bool:
        """Tell whether the terminal has taken all that was written."""
        return not self._unwritten

    def close(self) -> None:
        """Close the terminal, and remove the link to it."""
        self._link.unlink(missing_ok=True)
        self._loop.remove_reader(self._near)
        self._loop.remove_writer(self._near)
        os.close(self._near)
        os.close(self._far)
