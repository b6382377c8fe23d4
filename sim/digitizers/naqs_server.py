"""A NaqsServer and its DataServer, which serve the packets of simulated instruments."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.nanometrics import messages
from drivers.nanometrics.messages import RAW, MessageSplitter, Type
from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from sim.digitizers.digitizer import Services, Subscriber, close_subscribers
from sim.digitizers.nanometrics import MASS_FULL_SCALE_V, Model, NmxpInstrument
from station.channels import ChannelId
from station.errors import FormatError
from station.runtime.conversation import FINISHED
from station.times import SECOND_NS

_SUBSCRIBE_WITHIN_NS = 30 * SECOND_NS
_BUFFERED_PACKETS = 100


@dataclass
class NaqsServer:
    """What all sessions of one server share: its channels' names by key, and their packets."""

    names: Mapping[int, str]
    held: Callable[[], Iterable[tuple[NmxpPacket, int]]]
    """Its ring buffers: each packet, and the time of its end."""
    clock_s: Callable[[], int]
    login: tuple[str, str] = ("user", "secret")
    network: str = "XX"
    subscribers: list["StreamSession"] = field(default_factory=list)

    def publish(self, packet: NmxpPacket) -> None:
        """Offer a new packet to every session that has subscribed."""
        for session in self.subscribers:
            session.offer(packet)

    def extent_s(self, key: int) -> tuple[int, int]:
        """Return the start and end of a channel's held data, in whole seconds since 1970."""
        spans = [(packet.time_ns, end_ns) for packet, end_ns in self.held() if packet.key == key]
        starts, ends = zip(*spans or [(0, 0)], strict=True)
        return min(starts) // SECOND_NS, -(-max(ends) // SECOND_NS)


class _Session(Subscriber):
    def __init__(self, server: NaqsServer) -> None:
        super().__init__(server.subscribers)
        self.server = server
        self._splitter = MessageSplitter()

    def handle(self, message_type: int, body: bytes, now_ns: int) -> None:
        self.outbox.append(messages.encode(Type.ERROR, b"unknown request"))

    def receive(self, data: bytes, now_ns: int) -> None:
        try:
            for message_type, body in self._splitter.feed(data):
                if message_type == Type.TERMINATE:
                    self.close(FINISHED)
                elif self.close_reason is None:
                    self.handle(message_type, body, now_ns)
        except (FormatError, struct.error) as error:
            self.refuse(str(error))

    def refuse(self, cause: str) -> None:
        self.outbox.append(messages.termination(cause, is_error=True))
        self.close(cause)


class StreamSession(_Session):
    """The server's side of a Private Data Stream, which sends live packets."""

    def opened(self, now_ns: int) -> None:
        """Start the time within which the client has to subscribe."""
        self._formats: dict[int, int] = {}
        self._waiting_since_ns = now_ns

    def handle(self, message_type: int, body: bytes, now_ns: int) -> None:
        """Answer one message: list the channels, go on waiting, or add subscriptions."""
        if message_type == Type.CONNECT:
            self.outbox.append(messages.encode_channel_list(self.server.names))
        elif message_type == Type.REQUEST_PENDING:
            self._waiting_since_ns = now_ns
        elif message_type in (Type.ADD_TIME_SERIES, Type.ADD_SOH):
            (count,) = struct.unpack_from(">I", body)
            keys = struct.unpack_from(f">{count}I", body, 4)
            options = [each for (each,) in struct.iter_unpack(">i", body[4 + 4 * count :])]
            self._add(keys, options[1] if len(options) == 3 else RAW, bool(options and options[-1]))
        else:
            super().handle(message_type, body, now_ns)

    def _add(self, keys: Sequence[int], form: int, from_the_buffer: bool) -> None:
        self._formats |= dict.fromkeys(keys, form)
        self.subscribe()
        buffered = [packet for packet, _ in self.server.held() if packet.key in keys]
        for packet in buffered[-_BUFFERED_PACKETS:] if from_the_buffer else ():
            self.offer(packet)

    def offer(self, packet: NmxpPacket) -> None:
        """Send a packet, raw or decompressed, if the client has subscribed to its channel."""
        form = self._formats.get(packet.key)
        if form == RAW:
            self.outbox.append(messages.encode(Type.PACKET, packet.encode()))
        elif form is not None:
            series = packet.series()
            fields = packet.key, series.start_ns, series.rate_hz, series.samples
            self.outbox.append(messages.encode_decompressed(*fields))

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Close the connection if the client has not subscribed in time."""
        if not self._formats and now_ns - self._waiting_since_ns > _SUBSCRIBE_WITHIN_NS:
            self.refuse("no subscription")


class DapSession(_Session):
    """The server's side of the Data Access Protocol, which sends held packets on request."""

    def opened(self, now_ns: int) -> None:
        """Send the time of connection, which the client's login has to include."""
        self._connection_time = self.server.clock_s().to_bytes(4)
        self._is_logged_in = False
        self.outbox.append(self._connection_time)

    def handle(self, message_type: int, body: bytes, now_ns: int) -> None:
        """Check the login or answer one request, and then say that the server is ready."""
        if not self._is_logged_in:
            expected = messages.login(*self.server.login, self._connection_time)
            if (message_type, body) != (Type.CONNECT_REQUEST, expected[messages.HEADER_BYTES :]):
                self.refuse("wrong user or password")
                return
            self._is_logged_in = True
            self.outbox.append(messages.encode(Type.CONNECT_RESPONSE, bytes(4)))
        elif message_type == Type.REQUEST_PENDING:
            return
        elif message_type == Type.CHANNEL_LIST_REQUEST:
            self.outbox.append(messages.encode_channel_list(self.server.names))
        elif message_type == Type.PRECIS_LIST_REQUEST:
            self._send_precis(struct.unpack(">iii", body))
        elif message_type == Type.CHANNEL_INFO_REQUEST:
            key, network = int.from_bytes(body[:4]), self.server.network
            name = self.server.names.get(key, "")
            header = struct.pack(">I12s12s", key, name.encode(), network.encode())
            self.outbox.append(messages.encode(Type.CHANNEL_HEADER, header))
        elif message_type == Type.DATA_REQUEST:
            key, start_s, end_s = messages.DATA_REQUEST.unpack(body)
            self.outbox.extend(
                messages.encode(Type.PACKET, packet.encode())
                for packet, end_ns in self.server.held()
                if packet.key == key
                and end_ns > start_s * SECOND_NS
                and packet.time_ns < end_s * SECOND_NS
            )
        else:
            super().handle(message_type, body, now_ns)
        self.outbox.append(messages.encode(Type.READY))

    def _send_precis(self, wanted: Sequence[int]) -> None:
        entries = []
        for key, name in self.server.names.items():
            parts = key >> 16, key >> 8 & 255, key & 255
            if all(each in (-1, part) for each, part in zip(wanted, parts, strict=True)):
                extent_s = self.server.extent_s(key)
                entries.append(struct.pack(">I12sII", key, name.encode(), *extent_s))
        body = len(entries).to_bytes(4) + b"".join(entries)
        self.outbox.append(messages.encode(Type.PRECIS_LIST, body))


class InstrumentBehindNaqs(NmxpInstrument):
    """An NMXP instrument that is read through a NaqsServer of its own."""

    resends = "by time"

    def __init__(self, name: str, channels: Sequence[ChannelId], serial: int, model: Model) -> None:
        super().__init__(name, channels, serial, model)
        base = self.instrument << 16
        self._streams = {f"{each.site}{each.location}.{each.channel}": each for each in channels}
        names = {base | PacketType.DATA << 8 | n: each for n, each in enumerate(self._streams)}
        names[base | PacketType.STATUS << 8] = f"{channels[0].site}.SOH"
        self.server = NaqsServer(
            names, lambda: self.held, lambda: self.true_time_ns // SECOND_NS % 2**32
        )

    def _send(self, packet: NmxpPacket) -> None:
        self.server.publish(packet)

    def reboot(self) -> None:
        """Forget the held packets, and close every live stream."""
        super().reboot()
        close_subscribers(self.server.subscribers)

    @property
    def is_heard(self) -> bool:
        """Whether any client has subscribed to live data."""
        return bool(self.server.subscribers)

    def services(self) -> Services:
        """Return its two TCP ports: the live stream and the Data Access Protocol."""
        return {
            "address": {"tcp": lambda: StreamSession(self.server)},
            "dap": {"tcp": lambda: DapSession(self.server)},
        }

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `nanometrics-naqs` driver."""
        user, password = self.server.login
        keys = {**lines, "user": user, "password": password, "mass_full_scale": MASS_FULL_SCALE_V}
        return self._table("nanometrics-naqs", self._streams, **keys)
