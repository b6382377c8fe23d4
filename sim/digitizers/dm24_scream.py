"""A DM24 behind a Scream server: live packets, old ones on request, and its console."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from drivers.guralp import scream_packets as wire
from drivers.guralp.console_visit import ENTER
from drivers.guralp.gcf import to_base36
from sim.digitizers.digitizer import HELD_PACKETS, Services, Subscriber, close_subscribers
from sim.digitizers.dm24 import Dm24
from sim.digitizers.dm24_console import Dm24Console
from station.channels import ChannelId
from station.runtime.conversation import FINISHED, Backoff, Caller, Conversation, Endpoint, Socket
from station.times import MINUTE_NS, SECOND_NS

_CLIENT_EXPIRES_NS = 5 * MINUTE_NS
_REQUEST_BYTES = {wire.ASK_PACKET: 3, wire.LONG: 2, wire.LONG + wire.ASK_PACKET: 10}


class ScreamDm24(Dm24):
    """A DM24 whose blocks a Scream server numbers, sends to its clients and holds for a while."""

    def __init__(
        self,
        name: str,
        streams: Mapping[str, ChannelId],
        block_s: int = 5,
        live: Literal["udp", "tcp", "push"] = "udp",
        held_packets: int = HELD_PACKETS,
    ) -> None:
        super().__init__(name, streams, block_s)
        self.next_number = 0
        self.packet_version = 40
        self.knows_long_requests = True
        """Whether, with packets of version 45, it takes requests by 64-bit numbers."""
        self.console_port = 1
        """The number of the server's serial port that the unit is on."""
        self.console: Dm24Console | None = None
        self.console_closes_ns: int | None = None
        """When, by the data's time, a console closes whose client has gone."""
        self.calls = "udp" if live == "push" else None
        self._unsent: list[bytes] = []
        self.subscribers: list[Conversation] = []
        self._live = live
        self._held: deque[bytes] = deque(maxlen=held_packets)

    def _send(self, block: bytes) -> None:
        self._unsent.append(block)
        if self.console_closes_ns is not None and self.true_time_ns > self.console_closes_ns:
            self.console = None
        if self.console is None:
            self.close_console()

    def close_console(self) -> None:
        """Go back to sending, beginning with the blocks that have waited."""
        self.console = self.console_closes_ns = None
        unsent, self._unsent = self._unsent, []
        for block in unsent:
            self._serve(block)

    def _serve(self, block: bytes) -> None:
        source = f"{to_base36(int.from_bytes(block[4:8]))}/COM1/SIM"
        self._held.append(wire.encode_packet(self.next_number, block, source, self.packet_version))
        self.next_number += 1
        for client in self.subscribers:
            client.outbox.append(self._held[-1])

    @property
    def oldest_number(self) -> int:
        """The sequence number of the oldest packet that is held, in all its bits."""
        return self.next_number - len(self._held)

    def packet(self, number: int, is_long: bool = False) -> bytes:
        """Return the packet with a sequence number, or the answer which says that it is gone."""
        age = self.next_number - 1 - number
        age = age if is_long else age % wire.NUMBERS
        return self._held[-1 - age] if 0 <= age < len(self._held) else wire.GONE

    def reboot(self) -> None:
        """Forget the held packets, number from zero, and close every client's connection."""
        super().reboot()
        self._held.clear()
        self._unsent.clear()
        self.next_number = 0
        close_subscribers(self.subscribers)

    @property
    def oldest_held(self) -> int:
        """The count of the oldest packet that is still held."""
        return self.packets_made - len(self._unsent) - len(self._held)

    @property
    def is_heard(self) -> bool:
        """Whether any client has asked for live packets."""
        return bool(self.subscribers)

    def services(self) -> Services:
        """Return its one port, which speaks Scream over both TCP and UDP."""
        return {"address": {"tcp": lambda: _TcpClient(self), "udp": lambda: _UdpClient(self)}}

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `guralp-scream` driver."""
        transport = {} if self.calls else {"transport": self._live}
        return self._gcf_table("guralp-scream", **lines, **transport)

    def caller(self, concentrator: Socket) -> Caller:
        """Return the conversation that pushes live packets to a client, which never asks."""
        return _PushedClient(self, replace(concentrator, transport="udp"))


class _ScreamClient(Subscriber):
    def __init__(self, unit: ScreamDm24) -> None:
        super().__init__(unit.subscribers)
        self._unit = unit


class _PushedClient(_ScreamClient, Caller):
    def __init__(self, unit: ScreamDm24, address: Socket) -> None:
        super().__init__(unit)
        self._address, self._backoff = address, Backoff(longest_ns=SECOND_NS)

    def dial(self, now_ns: int) -> Endpoint | None:
        return self._address if self._backoff.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        self.subscribe()

    def receive(self, data: bytes, now_ns: int) -> None:
        """Ignore it: a push is set up at the server."""

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        self._backoff.failed(now_ns)


class _UdpClient(_ScreamClient):
    def opened(self, now_ns: int) -> None:
        self._heard_ns = now_ns

    def receive(self, data: bytes, now_ns: int) -> None:
        command = data.rstrip(b"\0")
        if command not in (b"GCFPING", b"GCFSEND", b"GCFSEND:B", b"GCFSTOP"):
            return
        self._heard_ns = now_ns
        self.outbox.append(wire.ACKNOWLEDGED)
        if command.startswith(b"GCFSEND"):
            self.subscribe()
        elif command == b"GCFSTOP":
            self.close(FINISHED)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if now_ns - self._heard_ns > _CLIENT_EXPIRES_NS:
            self.close(FINISHED)

    def leave(self, reason: str) -> None:
        self.outbox.append(wire.SHUTTING_DOWN)
        super().leave(reason)


class _TcpClient(_ScreamClient):
    def opened(self, now_ns: int) -> None:
        self._requests = b""
        self._is_terminal = False

    def receive(self, data: bytes, now_ns: int) -> None:
        self._requests += data
        while self._requests and not self._is_terminal and self.close_reason is None:
            size = _REQUEST_BYTES.get(self._requests[:2]) or _REQUEST_BYTES.get(
                self._requests[:1], 1
            )
            if len(self._requests) < size:
                return
            request, self._requests = self._requests[:size], self._requests[size:]
            self._answer(request)
        if self._is_terminal:
            self._type(now_ns)

    def _answer(self, request: bytes) -> None:
        unit, is_new = self._unit, self._unit.packet_version == 45
        is_long = request.startswith(wire.LONG) and is_new and unit.knows_long_requests
        command, number = request[is_long:][:1], int.from_bytes(request[is_long:][1:])
        match command:
            case wire.SEND_LIVE:
                self.subscribe()
            case wire.ASK_VERSION:
                version = b"GCFSERV 4.5\0" if is_new else b"GCFSERV 4.0\0"
                self.outbox.append(bytes([len(version)]) + version)
            case wire.ASK_OLDEST:
                self.outbox.append(unit.oldest_number.to_bytes(8)[0 if is_long else 6 :])
            case wire.ASK_PACKET:
                self.outbox.append(unit.packet(number, is_long))
            case _ if command[0] == unit.console_port:
                self._is_terminal, unit.console_closes_ns = True, None
            case _:
                self.close("unknown command")

    def _type(self, now_ns: int) -> None:
        if self._unit.console is not None:
            typed, self._requests = self._requests, b""
            self._print(self._unit.console.type(typed, now_ns))
        elif ENTER in self._requests:
            self._unit.console, self._requests = Dm24Console(self._unit, now_ns), b""
            self._print(self._unit.console.banner())

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if self._is_terminal and self._unit.console is not None:
            self._print(self._unit.console.poll(now_ns))

    def _print(self, text: bytes) -> None:
        if text:
            self.outbox.append(text)
        if self._unit.console is not None and not self._unit.console.is_open:
            self._unit.close_console()

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        if self._is_terminal and self._unit.console is not None:
            self._unit.console_closes_ns = self._unit.true_time_ns + MINUTE_NS
