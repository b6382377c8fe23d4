"""Simulated digitizers on real lines: pseudo-terminals and sockets."""

import asyncio
import errno
import os
import socket
import termios
import tty
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sim.digitizers.digitizer import Digitizer, Transport, answering
from sim.links import garbled
from station.runtime.connections import Connection
from station.runtime.conversation import Conversation, Socket
from station.runtime.io_loop import IoLoop

LOOPBACK = "127.0.0.1"

_PORT_ATTEMPTS = 20

Service = Mapping[Transport, Callable[[], Conversation]]


def free_address(transport: str = "tcp") -> Socket:
    """For a server that starts later. A TCP port is given to nobody else for about a minute."""
    if transport == "udp":
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((LOOPBACK, 0))
            return Socket(*probe.getsockname())
    # The end that closes first stays in TIME_WAIT, where only a server that names the port gets it.
    with socket.create_server((LOOPBACK, 0)) as probe:
        with socket.create_connection(probe.getsockname()):
            probe.accept()[0].close()
        return Socket(*probe.getsockname())


async def connect(
    io_loop: IoLoop, digitizers: Sequence[Digitizer], ports: Path
) -> list[dict[str, Any]]:
    """Returns the `[[digitizer]]` tables that read them. Serial ports are links in `ports`."""
    lines: dict[Digitizer, dict[str, str]] = {digitizer: {} for digitizer in digitizers}
    for digitizer in digitizers:
        for key, service in digitizer.services().items():
            if "serial" in service:
                lines[digitizer][key] = str(ports / digitizer.name)
                Terminal(ports / digitizer.name, io_loop, service["serial"](), digitizer)
            else:
                lines[digitizer][key] = str(await listen_anywhere(io_loop, service))
    taken: set[Socket] = set()
    for digitizer in (each for each in digitizers if each.calls):
        while (address := free_address(digitizer.calls or "")) in taken:
            pass
        taken.add(address)
        lines[digitizer]["listen"] = str(address)
        io_loop.add_caller(digitizer.caller(address))
    return [digitizer.settings(lines[digitizer]) for digitizer in digitizers]


async def listen(io_loop: IoLoop, service: Service, address: Socket) -> Socket:
    """A serial port is served as a terminal server would, over TCP."""

    for transport, make in service.items():
        where = Socket(address.host, address.port, "udp" if transport == "udp" else "tcp")
        address = Socket(address.host, (await io_loop.listen(where, answering(make))).port)
    return address


async def listen_anywhere(io_loop: IoLoop, service: Service) -> Socket:
    for _ in range(_PORT_ATTEMPTS):
        # A port that is free for one protocol may be taken for the other.
        with suppress(OSError):
            return await listen(io_loop, service, Socket(LOOPBACK, 0))
    raise OSError(errno.EADDRINUSE, "no loopback port is free")


class Terminal:
    """The digitizer's end of a serial cable. At another baud rate its bytes arrive as noise."""

    def __init__(self, link: Path, io_loop: IoLoop, port: Conversation, unit: Digitizer) -> None:
        # Holding the far end open too keeps the terminal alive between its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._link, self._io_loop, self._unit = link, io_loop, unit
        self._unwritten = b""
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._far))
        self._loop = asyncio.get_running_loop()
        connection = io_loop.attach(port)
        self._loop.add_reader(self._near, self._read, connection)
        connection.line_opened(self)

    def _in_step(self, data: bytes) -> bytes:
        speed = termios.tcgetattr(self._far)[4]
        return data if speed == getattr(termios, f"B{self._unit.baud}", speed) else garbled(data)

    def _read(self, connection: Connection) -> None:
        with suppress(BlockingIOError):
            connection.line_received(self._in_step(os.read(self._near, 4096)))

    def write(self, data: bytes) -> None:
        """What nobody reads is lost, as on a real cable."""
        if not self._unwritten:
            self._unwritten = self._in_step(data)
            self._write_on()

    def _write_on(self) -> None:
        with suppress(BlockingIOError):
            self._unwritten = self._unwritten[os.write(self._near, self._unwritten) :]
        if self._unwritten:
            self._loop.add_writer(self._near, self._write_on)
        elif self._loop.remove_writer(self._near):
            self._io_loop.wake()

    def is_idle(self) -> bool:
        return not self._unwritten

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        self._loop.remove_reader(self._near)
        self._loop.remove_writer(self._near)
        os.close(self._near)
        os.close(self._far)
