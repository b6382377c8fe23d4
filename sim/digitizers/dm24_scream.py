"""A DM24 behind a Scream server: live packets over UDP or TCP, and old ones on request."""

from collections import deque
from collections.abc import Mapping
from typing import Any, Literal

from drivers.guralp import scream_packets as wire
from drivers.guralp.gcf import to_base36
from sim.digitizers.digitizer import HELD_PACKETS, Services, Subscriber, close_subscribers
from sim.digitizers.dm24 import Dm24
from station.channels import ChannelId
from station.runtime.conversation import FINISHED, Conversation
from station.times import MINUTE_NS

_CLIENT_EXPIRES_NS = 5 * MINUTE_NS
_VERSION = b"GCFSERV 4.0\0"


class ScreamDm24(Dm24):
    """A DM24 whose blocks a Scream server numbers, sends to its clients and holds for a while."""

    def __init__(
        self,
        name: str,
        streams: Mapping[str, ChannelId],
        block_s: int = 5,
        live: Literal["udp", "tcp"] = "udp",
    ) -> None:
        super().__init__(name, streams, block_s)
        self.next_number = 0
        self.packet_version = 40
        self.subscribers: list[Conversation] = []
        self._live = live
        self._held: deque[bytes] = deque(maxlen=HELD_PACKETS)

    def _send(self, block: bytes) -> None:
        source = f"{to_base36(int.from_bytes(block[4:8]))}/COM1/SIM"
        self._held.append(wire.encode_packet(self.next_number, block, source, self.packet_version))
        self.next_number += 1
        for client in self.subscribers:
            client.outbox.append(self._held[-1])

    @property
    def oldest_number(self) -> int:
        """The 16-bit sequence number of the oldest packet that is held."""
        return (self.next_number - len(self._held)) % wire.NUMBERS

    def packet(self, number: int) -> bytes:
        """Return the packet with a sequence number, or the answer which says that it is gone."""
        place = (number - self.oldest_number) % wire.NUMBERS
        return self._held[place] if place < len(self._held) else wire.GONE

    def reboot(self) -> None:
        """Forget the held packets, number from zero, and close every client's connection."""
        super().reboot()
        self._held.clear()
        self.next_number = 0
        close_subscribers(self.subscribers)

    @property
    def oldest_held(self) -> int:
        """The count of the oldest packet that is still held."""
        return self.packets_made - len(self._held)

    @property
    def is_heard(self) -> bool:
        """Whether any client has asked for live packets."""
        return bool(self.subscribers)

    def services(self) -> Services:
        """Return its one port, which speaks Scream over both TCP and UDP."""
        return {"address": {"tcp": lambda: _TcpClient(self), "udp": lambda: _UdpClient(self)}}

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `guralp-scream` driver."""
        return self._gcf_table("guralp-scream", **lines, transport=self._live)


class _ScreamClient(Subscriber):
    def __init__(self, unit: ScreamDm24) -> None:
        super().__init__(unit.subscribers)
        self._unit = unit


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

    def receive(self, data: bytes, now_ns: int) -> None:
        self._requests += data
        while self._requests:
            command = self._requests[:1]
            size = 3 if command == wire.ASK_PACKET else 1
            if len(self._requests) < size:
                return
            request, self._requests = self._requests[:size], self._requests[size:]
            match command:
                case wire.SEND_LIVE:
                    self.subscribe()
                case wire.ASK_VERSION:
                    self.outbox.append(bytes([len(_VERSION)]) + _VERSION)
                case wire.ASK_OLDEST:
                    self.outbox.append(self._unit.oldest_number.to_bytes(2))
                case wire.ASK_PACKET:
                    self.outbox.append(self._unit.packet(int.from_bytes(request[1:])))
                case _:
                    self.close("unknown command")
                    return
