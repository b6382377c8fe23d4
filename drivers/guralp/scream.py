"""A Scream client: live packets over UDP or TCP, and missing ones over a second TCP connection."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drivers.guralp import scream_packets as wire
from drivers.guralp.base import GuralpDriver
from drivers.guralp.gcf import GcfBlock, block_size, decode_block
from drivers.guralp.scream_packets import NUMBERS, ScreamPacket, ScreamSplitter, decode_packet
from drivers.line import DigitizerLine
from station.channels import ChannelId
from station.errors import FormatError
from station.ranges import RangeSet
from station.recent import Recent, fingerprint
from station.runtime.conversation import FINISHED, Endpoint, Every, Socket
from station.times import MINUTE_NS, SECOND_NS

_SEARCH_DEPTH = 255
_MAX_MISSING_RANGES = 1024
_KEEP_ALIVE_NS = 10 * SECOND_NS
_LINGER_NS = 2 * SECOND_NS


class ScreamDriver(GuralpDriver):
    """Reads a Scream server, and fetches by number the packets that did not arrive."""

    kind = "guralp-scream"
    no_commands_because = "the console is reached only over a serial line"

    def __init__(
        self, name: str, server: Socket, streams: Mapping[str, ChannelId], gps_rollovers: int = 0
    ) -> None:
        super().__init__(name, streams, gps_rollovers)
        live = _ScreamUdpLine if server.transport == "udp" else _ScreamTcpLine
        recovery = _RecoveryLine(replace(server, transport="tcp"), self)
        self.lines = [live(server, self, silence_ns=MINUTE_NS), recovery]
        # These numbers keep counting up where the 16 bits on the wire wrap.
        self.newest: int | None = None
        self.missing = RangeSet()
        self._seen = Recent(4 * _SEARCH_DEPTH)

    def take_live(self, packet: ScreamPacket) -> None:
        """Deliver a live packet's block, and note as missing any numbers that it skipped."""
        block = self._decode(packet, "fetching it again")
        if block is not None and not self._is_new(packet):
            return
        is_late = self.newest is not None and self.unwrap(packet.number) in self.missing
        if not self.missing:
            self._is_searching = False
        if self.newest is None:
            # A new host takes what the server still holds.
            self.newest = packet.number
            self._search()
        elif not is_late:
            # A restarted counter looks like a long gap, which the server's oldest number trims.
            previous = self.newest
            self.newest += (packet.number - previous - 1) % NUMBERS + 1
            self.missing.add(previous + 1, self.newest)
            self.missing.remove(-NUMBERS, self.newest - NUMBERS + 1)
        number = self.unwrap(packet.number)
        if block is None:
            self.missing.add(number, number + 1)
        else:
            self.missing.remove(number, number + 1)
            self.deliver(block, is_resent=is_late)
        self.missing.keep_last(_MAX_MISSING_RANGES)
        if not self.missing and self.time_gaps.take():
            self._search()

    def take_recovered(self, number: int, packet: ScreamPacket | None) -> None:
        """Deliver a packet that was fetched again. None means that the server no longer has it."""
        self.missing.remove(number, number + 1)
        block = packet and self._decode(packet, "dropped")
        if packet and block and self._is_new(packet):
            self.deliver(block, is_resent=True)

    def forget_before(self, oldest_on_the_wire: int) -> None:
        """Stop wanting the packets that are older than the oldest that the server holds."""
        assert self.newest is not None
        # The server may have moved past our newest, if its live packets are not reaching us.
        is_ahead = 0 < (oldest_on_the_wire - self.newest) % NUMBERS <= _SEARCH_DEPTH
        if not is_ahead:
            self.missing.remove(-NUMBERS, self.unwrap(oldest_on_the_wire))

    def unwrap(self, number_on_the_wire: int) -> int:
        """Convert a 16-bit packet number to our running count, at or before the newest packet."""
        assert self.newest is not None
        return self.newest - (self.newest - number_on_the_wire) % NUMBERS

    def _search(self) -> None:
        """Mark all recent packets as missing, to find a loss that the numbers do not show."""
        assert self.newest is not None
        self.missing.add(self.newest - _SEARCH_DEPTH, self.newest)
        self._is_searching = True

    def _is_new(self, packet: ScreamPacket) -> bool:
        # The slot's padding may differ between two copies.
        content = packet.block[: block_size(packet.block)]
        return self._seen.add(fingerprint(packet.number.to_bytes(2) + content))

    def _decode(self, packet: ScreamPacket, outcome: str) -> GcfBlock | None:
        try:
            return decode_block(packet.block, packet.order)
        except FormatError as error:
            self.problems.report("bad block", f"{error}; {outcome}")
            return None

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with the newest packet number and the missing ones."""
        return super().resume_point() | {"newest": self.newest, "missing": list(self.missing)}

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the newest packet number and the missing ones."""
        super().resume(point)
        self.newest, self.missing = point["newest"], RangeSet(point["missing"])


class _ScreamLine(DigitizerLine):
    driver: ScreamDriver

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._splitter = ScreamSplitter()


class _ScreamUdpLine(_ScreamLine):
    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._keep_alive = Every(_KEEP_ALIVE_NS)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self._keep_alive.is_due(now_ns):
            self.outbox.append(wire.START_SENDING)

    def read(self, data: bytes, now_ns: int) -> None:
        text = data.rstrip(b"\0") + b"\0"
        if text == wire.SHUTTING_DOWN:
            self.close("the server is shutting down")
            return
        try:
            if text != wire.ACKNOWLEDGED:
                self.driver.take_live(decode_packet(data))
            self.heard(now_ns)
        except FormatError as error:
            self.problems.report("bad packet", f"{error}; dropped")

    def leave(self, reason: str) -> None:
        self.outbox.append(wire.STOP_SENDING)
        super().leave(reason)


class _ScreamTcpLine(_ScreamLine):
    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.outbox.append(wire.SEND_LIVE)

    def read(self, data: bytes, now_ns: int) -> None:
        for packet in filter(None, self._splitter.feed(data)):
            self.driver.take_live(packet)
            self.heard(now_ns)


class _RecoveryLine(_ScreamLine):
    """The line that fetches missing packets, open only while there are any.

    It asks for the oldest number held, and then for one packet at a time. The version is not asked
    for: every server has these commands, and they disagree on its reply.
    """

    def __init__(self, server: Socket, driver: ScreamDriver) -> None:
        super().__init__(server, driver, silence_ns=15 * SECOND_NS, is_main=False)
        self._oldest_reply: bytes | None = None
        self._asked_for: int | None = None
        self._linger = Every(_LINGER_NS)

    def dial(self, now_ns: int) -> Endpoint | None:
        return super().dial(now_ns) if self.driver.missing else None

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._asked_for = None
        self._ask_oldest()

    def read(self, data: bytes, now_ns: int) -> None:
        if self._oldest_reply is not None:
            self._oldest_reply += data
            if len(self._oldest_reply) >= 2:
                self.driver.forget_before(int.from_bytes(self._oldest_reply[:2]))
                self._oldest_reply = None
                self._ask_next(now_ns)
            return
        for packet in self._splitter.feed(data):
            if self._asked_for is None:
                raise FormatError("the server sent a packet that was not asked for")
            self.driver.take_recovered(self._asked_for, packet)
            self._asked_for = None
            if packet is None:
                self._ask_oldest()
            else:
                self._ask_next(now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self._oldest_reply is None and self._asked_for is None:
            if self.driver.missing:
                self._ask_next(now_ns)
            elif self._linger.is_due(now_ns):
                self.close(FINISHED)

    def _ask_oldest(self) -> None:
        self._oldest_reply = b""
        self.outbox.append(wire.ASK_OLDEST)

    def _ask_next(self, now_ns: int) -> None:
        self.heard(now_ns)
        self._linger.restart(now_ns)
        if self.driver.missing:
            self._asked_for = self.driver.missing.lowest
            self.outbox.append(wire.ASK_PACKET + (self._asked_for % NUMBERS).to_bytes(2))
