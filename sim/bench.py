"""Simulated digitizers on real lines: pseudo-terminals and loopback sockets."""

import asyncio
import errno
import os
import tty
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.exchange import Call
from drivers.switchboard import Switchboard
from sim.digitizers.digitizer import Digitizer, Transport
from station.conversation import Answer, Socket

LOOPBACK = "127.0.0.1"

_PORT_ATTEMPTS = 20


async def connect(
    board: Switchboard, digitizers: Sequence[Digitizer], ports: Path
) -> list[dict[str, Any]]:
    """Returns the `[[digitizer]]` tables that read them. Serial ports are links in `ports`."""
    tables = []
    for digitizer in digitizers:
        if "serial" in digitizer.transports:
            line = str(ports / digitizer.name)
            _Terminal(Path(line), board.attach(digitizer.answer("serial")))
        else:
            line = str(await _listen(board, digitizer))
        tables.append(digitizer.settings(line))
    return tables


async def _listen(board: Switchboard, digitizer: Digitizer) -> Socket:
    def answering(transport: Transport) -> Answer:
        return lambda peer, local: digitizer.answer(transport)

    for _ in range(_PORT_ATTEMPTS):
        port = 0
        # A port that is free for one protocol may be taken for the other.
        with suppress(OSError):
            for transport in digitizer.transports:
                assert transport != "serial"
                address = Socket(LOOPBACK, port, transport)
                port = (await board.listen(address, answering(transport))).port
            return Socket(LOOPBACK, port)
    raise OSError(errno.EADDRINUSE, f"no loopback port is free for {digitizer.name}")


class _Terminal:
    """The digitizer's end of a serial cable. What nobody reads is lost, as on a real one."""

    def __init__(self, link: Path, call: Call) -> None:
        # Holding the far end open too keeps the terminal alive between its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._link = link
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._far))
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._near, self._read, call)
        call.line_opened(self)

    def _read(self, call: Call) -> None:
        with suppress(BlockingIOError):
            call.line_received(os.read(self._near, 4096))

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def is_idle(self) -> bool:
        return True

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        self._loop.remove_reader(self._near)
        os.close(self._near)
        os.close(self._far)
