"""A Scream client: live packets over UDP or TCP, and missing ones over a second TCP connection."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv6Address, ip_address
from typing import Any

from drivers.guralp import scream_packets as wire
from drivers.guralp.base import GuralpDriver
from drivers.guralp.console_visit import ConsoleVisit
from drivers.guralp.gcf import SLOT_BYTES, GcfBlock, block_size, decode_block
from drivers.guralp.scream_console import ScreamConsoleLine
from drivers.guralp.scream_numbers import SEARCH_DEPTH, PacketNumbers
from drivers.guralp.scream_packets import ScreamPacket, ScreamSplitter, decode_packet
from drivers.line import LINE_ADVICE, DigitizerLine, DigitizerReader
from station.channels import ChannelId
from station.errors import FormatError
from station.recent import Recent, fingerprint
from station.runtime.conversation import FINISHED, Conversation, Endpoint, Every, Socket
from station.times import MINUTE_NS, SECOND_NS

_KEEP_ALIVE_NS = 10 * SECOND_NS
_LINGER_NS = 2 * SECOND_NS
_MAX_SOURCES = 16
_LONG_ATTEMPTS = 3
_CONSOLE_IS_OFF = (
    "the way to a console through a Scream server is unverified, and so is off. To try it, give "
    "--scream-console N, or set console_port = N in its table, where N is the number of the "
    "server's serial port"
)


class ScreamDriver(GuralpDriver):
    """Reads a Scream server, and fetches by number the packets that did not arrive."""

    kind = "guralp-scream"

    def __init__(
        self,
        name: str,
        server: Socket,
        streams: Mapping[str, ChannelId],
        gps_rollovers: int = 0,
        pushed_to: Socket | None = None,
        console_port: int | None = None,
    ) -> None:
        """With `pushed_to` it waits there for the server's datagrams, and does not ask for any."""
        super().__init__(name, streams, gps_rollovers)
        self._server = replace(server, transport="tcp")
        self.lines = [_RecoveryLine(self._server, self)]
        if pushed_to is None:
            live = _ScreamUdpLine if server.transport == "udp" else _ScreamTcpLine
            self.lines.insert(0, live(server, self, silence_ns=MINUTE_NS))
        else:
            self.listeners = [(replace(pushed_to, transport="udp"), self._answer)]
        self.numbers = PacketNumbers()
        self.sources: list[_PushedSource] = []
        self._seen = Recent(4 * SEARCH_DEPTH)
        self._serial_numbers = {stream.rpartition("/")[2][:-2] for stream in streams}
        self.no_commands_because = None
        if console_port is None:
            self.no_commands_because = _CONSOLE_IS_OFF
        elif len(self._serial_numbers) > 1:
            self.no_commands_because = (
                f"its streams are those of {' and '.join(sorted(self._serial_numbers))}, and a "
                "console reaches one unit; give each a [[digitizer]] table of its own"
            )
        else:
            self.lines.append(ScreamConsoleLine(self._server, console_port, self))

    def open_console(self, visit: ConsoleVisit) -> None:
        """Accept a visit, which is to check that the server's port leads to our unit."""
        visit.serial_numbers = self._serial_numbers
        super().open_console(visit)

    def _answer(self, peer: Socket, local: Socket) -> Conversation | None:
        if _same_host(peer.host, self._server.host):
            return _PushedSource(self) if len(self.sources) < _MAX_SOURCES else None
        message = f"datagrams from {peer.host} are ignored, as the server is {self._server.host}"
        if self.is_connected:
            self.problems.report("stranger", message)
        else:
            remedy = "if they are the server's, correct address ="
            self.problems.advise("stranger", LINE_ADVICE, f"{message}; {remedy}")
        return None

    def is_ours(self, packet: ScreamPacket) -> bool:
        """Tell whether a packet holds samples of a stream that we record."""
        block = decode_block(packet.block, packet.order)
        return bool(block.rate_hz and (self.adopt or self._channel_of(block)))

    def take_live(self, packet: ScreamPacket, now_ns: int) -> None:
        """Deliver a live packet's block, and note as missing any numbers that it skipped."""
        block, numbers = self._decode(packet, "fetching it again"), self.numbers
        if block is not None and not self._is_new(packet):
            return
        if not numbers.missing:
            self._is_searching = False
        is_first = numbers.newest is None
        ends_ns = self.time_gaps.next_start_ns.values()
        is_old = block is None or block.end_ns + self._correction_ns < min(ends_ns, default=0)
        is_late = numbers.take(packet, block is not None, is_old)
        if is_first:
            self._search()  # A new host takes what the server still holds.
        if block is not None:
            self.deliver(block, is_resent=is_late)
            self.note_clock(now_ns)
        if not numbers.missing and not numbers.is_in_doubt and self.time_gaps.take():
            self._search()

    def take_recovered(self, number: int, packet: ScreamPacket | None) -> None:
        """Deliver a packet that was fetched again. None means that the server no longer has it."""
        self.numbers.missing.remove(number, number + 1)
        block = packet and self._decode(packet, "dropped")
        if packet and block and self._is_new(packet):
            self.deliver(block, is_resent=True)

    def look_back(self, seconds: float) -> None:
        """Have `is_looking_back` tell when the server's recent packets have been read."""
        self.is_looking_back = True

    def _search(self) -> None:
        self.numbers.want_recent()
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
        return super().resume_point() | self.numbers.snapshot()

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the newest packet number and the missing ones."""
        super().resume(point)
        self.numbers.restore(point)


def _same_host(one: str, other: str) -> bool:
    # A socket that listens on IPv6 shows an IPv4 sender as ::ffff:192.0.2.1.
    hosts = (ip_address(each.partition("%")[0]) for each in (one, other))
    return len({(h.ipv4_mapped or h) if isinstance(h, IPv6Address) else h for h in hosts}) == 1


def _is_text(datagram: bytes, message: bytes) -> bool:
    return datagram.rstrip(b"\0") + b"\0" == message


class _PushedSource(DigitizerReader):
    """One port of the server's host, from which datagrams come unasked.

    Another program there has other numbers, so a port counts once it has sent a stream of ours.
    """

    driver: ScreamDriver

    def __init__(self, driver: ScreamDriver) -> None:
        super().__init__(driver, MINUTE_NS)

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.driver.sources.append(self)
        self._early: deque[ScreamPacket] = deque(maxlen=SEARCH_DEPTH)

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        self.driver.sources.remove(self)
        self.driver.is_connected = any(each.is_understood for each in self.driver.sources)

    def max_unreadable_bytes(self, sample: bytes) -> int:
        return SEARCH_DEPTH * SLOT_BYTES

    def read(self, data: bytes, now_ns: int) -> None:
        if _is_text(data, wire.SHUTTING_DOWN):
            self.close(FINISHED)
            return
        try:
            self._early.append(packet := decode_packet(data))
            if not (self.is_understood or self.driver.is_ours(packet)):
                message = "Scream packets come, but none of a listed stream; check the streams"
                if not self.driver.is_connected:
                    self.problems.advice[LINE_ADVICE] = message
                return
        except FormatError as error:
            kind = "bad packet" if self.is_understood else "stranger"
            self.problems.report(kind, f"{error}; dropped")
            return
        self.heard(now_ns)
        self.driver.is_connected = True
        while self._early:
            self.driver.take_live(self._early.popleft(), now_ns)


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
        if _is_text(data, wire.SHUTTING_DOWN):
            self.close("the server is shutting down")
            return
        try:
            if not _is_text(data, wire.ACKNOWLEDGED):
                self.driver.take_live(decode_packet(data), now_ns)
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
            self.driver.take_live(packet, now_ns)
            self.heard(now_ns)


class _RecoveryLine(_ScreamLine):
    """The line that fetches missing packets, open only while there are any.

    It asks for the oldest number held, and then for one packet at a time. The version is not asked
    for, since servers disagree on its reply. One that sends 64-bit numbers is asked by those,
    unless it has let that go unanswered on three connections.
    """

    def __init__(self, server: Socket, driver: ScreamDriver) -> None:
        super().__init__(server, driver, silence_ns=15 * SECOND_NS, is_main=False)
        self._oldest_reply: bytes | None = None
        self._asked_for: int | None = None
        self._linger = Every(_LINGER_NS)
        self._is_long = self._knows_long = False
        self._long_attempts = self._era = 0

    def dial(self, now_ns: int) -> Endpoint | None:
        return super().dial(now_ns) if self.driver.numbers.missing else None

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._asked_for, self._era = None, self.driver.numbers.era
        may_try = self._knows_long or self._long_attempts < _LONG_ATTEMPTS
        self._is_long = self.driver.numbers.is_long and may_try
        self._long_attempts += self._is_long
        self._ask_oldest()

    def read(self, data: bytes, now_ns: int) -> None:
        if self._era != self.driver.numbers.era:
            self.close(FINISHED)  # The reply is to a question about the earlier numbers.
            return
        if self._oldest_reply is not None:
            self._oldest_reply += data
            if len(self._oldest_reply) >= self._number_bytes:
                oldest = int.from_bytes(self._oldest_reply[: self._number_bytes])
                self.driver.numbers.forget_before(oldest, self._is_long)
                self._oldest_reply = None
                self._knows_long |= self._is_long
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
        if self._era != self.driver.numbers.era:
            self.close(FINISHED)
        elif self._oldest_reply is None and self._asked_for is None:
            if self.driver.numbers.missing:
                self._ask_next(now_ns)
            elif self._linger.is_due(now_ns):
                self.close(FINISHED)

    def closed(self, reason: str, now_ns: int) -> None:
        super().closed(reason, now_ns)
        self.driver.is_looking_back = False

    @property
    def _number_bytes(self) -> int:
        return 8 if self._is_long else 2

    def _ask_oldest(self) -> None:
        self._oldest_reply = b""
        self.outbox.append(wire.LONG * self._is_long + wire.ASK_OLDEST)

    def _ask_next(self, now_ns: int) -> None:
        self.heard(now_ns)
        self._linger.restart(now_ns)
        if not self.driver.numbers.missing:
            self.driver.is_looking_back = False
            return
        self._asked_for = self.driver.numbers.missing.lowest
        number = (self._asked_for % 256**self._number_bytes).to_bytes(self._number_bytes)
        self.outbox.append(wire.LONG * self._is_long + wire.ASK_PACKET + number)
