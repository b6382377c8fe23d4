"""A NaqsServer client: the raw stream for live data, and DAP for what a break left out."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

from drivers.by_time import ATTEMPTS_WHEN_REFUSED, ByTimeDriver, SpanRequest
from drivers.line import DigitizerLine
from drivers.nanometrics import messages
from drivers.nanometrics.instruments import NO_COMMANDS, StatusOptions, identity_of, to_block
from drivers.nanometrics.messages import MessageSplitter, Type
from drivers.nanometrics.nmxp import NmxpPacket, PacketType
from drivers.nanometrics.status_bundles import read_status
from station.channels import ChannelId
from station.errors import FormatError
from station.runtime.conversation import FINISHED, Endpoint, Socket
from station.samples import SampleBlock
from station.times import SECOND_NS

# A request is answered with the packets that start in it, for all we know. None lasts longer.
_LONGEST_PACKET_S = 240


class NaqsDriver(ByTimeDriver):
    """Reads a NaqsServer's live packets, and fetches what is missing over DAP.

    `streams` is keyed by the server's names, `STA.CHAN`.
    """

    kind = "nanometrics-naqs"
    no_commands_because = NO_COMMANDS

    def __init__(
        self,
        name: str,
        server: Socket,
        streams: Mapping[str, ChannelId],
        dap: Socket,
        login: tuple[str, str],
        options: StatusOptions,
    ) -> None:
        super().__init__(name, streams)
        self.lines = [_StreamLine(server, self), _DapLine(dap, self, login)]
        self.names: dict[int, str] = {}
        """The names of the streams that we record, by the server's key."""
        self._options = options

    def subscribe(self, listed: Mapping[int, str]) -> list[bytes]:
        """Take the server's channel list, and return the subscriptions that it calls for.

        The operator is advised of any configured stream that the list lacks.
        """
        waveforms = {k: name for k, name in listed.items() if k >> 8 & 0xFF == PacketType.DATA}
        for name in set(waveforms.values()) - self.streams.keys() if self.adopt else ():
            self.unmapped(name, 0)
        names = {key: name for key, name in waveforms.items() if name in self.streams}
        for name in self.streams:
            self.problems.advice.pop(f"stream {name}", None)
            if name not in names.values():
                offered = ", ".join(sorted(waveforms.values())[:30]) or "nothing"
                message = f'the server has no "{name}"; under streams, name one of: {offered}'
                self.problems.advise("unknown stream", f"stream {name}", message)
        # Subscriptions add up, and one for no keys may mean all of them.
        added = [key for key in names if key not in self.names]
        instruments = {key >> 16 for key in added} - {key >> 16 for key in self.names}
        if not self.names:
            instruments |= {k >> 16 for k in listed if k >> 16 & 0x7FF == self._options.clock_from}
        status = [
            k for k in listed if k >> 8 & 0xFF == PacketType.STATUS and k >> 16 in instruments
        ]
        self.names = names
        wanted = [(Type.ADD_TIME_SERIES, added), (Type.ADD_SOH, status)]
        return [messages.subscription(message_type, keys) for message_type, keys in wanted if keys]

    def read_packet(self, packet: NmxpPacket) -> tuple[str, SampleBlock] | None:
        """Return a recorded data packet's stream and block; read a status packet into health."""
        if packet.type == PacketType.STATUS and not packet.is_resent:
            is_clock = packet.serial == self._options.clock_from
            names = [n for k, n in self.names.items() if is_clock or k >> 16 == packet.instrument]
            for site in {self.streams[name].site for name in names}:
                read_status(packet.bundles, self.health[site], self._options.mass_full_scale)
        if (name := self.names.get(packet.key)) is None:
            return None
        channel = self.streams[name]
        self.identities[channel.site] = identity_of(packet)
        block = to_block(packet, channel, self.health[channel.site])
        return (name, block) if len(block) else None


class _MessageLine(DigitizerLine):
    driver: NaqsDriver

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._splitter = MessageSplitter()

    @abstractmethod
    def handle(self, message_type: int, body: bytes) -> None: ...

    def read(self, data: bytes, now_ns: int) -> None:
        for message_type, body in self._splitter.feed(data):
            if message_type == Type.TERMINATE:
                self.close(f"the server says: {messages.reason_text(body)}")
                return
            self.heard(now_ns)
            if message_type == Type.ERROR:
                self.take_error(f"the server says: {messages.reason_text(body)}")
                if self.close_reason is not None:
                    return
                continue
            try:
                self.handle(message_type, body)
            except FormatError as error:
                self.problems.report("bad packet", f"{error}; dropped")

    def take_error(self, message: str) -> None:
        self.problems.report("server", message)

    def leave(self, reason: str) -> None:
        self.outbox.append(messages.termination(reason))
        super().leave(reason)


class _StreamLine(_MessageLine):
    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.driver.names = {}
        self.driver.note_break()
        self.outbox.append(messages.encode(Type.CONNECT))

    def handle(self, message_type: int, body: bytes) -> None:
        driver = self.driver
        if message_type == Type.CHANNEL_LIST:
            self.outbox.extend(driver.subscribe(messages.decode_channel_list(body)))
        elif message_type == Type.PACKET:
            packet = NmxpPacket.decode(body)
            if found := driver.read_packet(packet):
                driver.take_live(*found, self.heard_ns)


class _DapLine(_MessageLine):
    """The line that fetches missing spans over DAP, open only while one is wanted."""

    def __init__(self, server: Socket, driver: NaqsDriver, login: tuple[str, str]) -> None:
        super().__init__(server, driver, silence_ns=30 * SECOND_NS, is_main=False)
        self._login = login
        self._connection_time = b""
        self._request: SpanRequest | None = None

    def _key_of(self, request: SpanRequest) -> int | None:
        return next((k for k, name in self.driver.names.items() if name == request.stream), None)

    def dial(self, now_ns: int) -> Endpoint | None:
        return super().dial(now_ns) if self.driver.names and self.driver.next_request() else None

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._connection_time, self._request = b"", None

    def read(self, data: bytes, now_ns: int) -> None:
        if (lacking := 4 - len(self._connection_time)) > 0:
            self._connection_time += data[:lacking]
            data = data[lacking:]
            if len(self._connection_time) == 4:
                self.outbox.append(messages.login(*self._login, self._connection_time))
        super().read(data, now_ns)

    def diagnose(self, sample: bytes) -> None:
        remedy = 'check user = "…", password = "…" and dap = "HOST:28002"'
        self.problems.advise("login", "dap", f"DAP refuses us, so gaps stay open; {remedy}")

    def handle(self, message_type: int, body: bytes) -> None:
        if message_type == Type.READY:
            self.problems.advice.pop("dap", None)
            self._ask_next()
        elif message_type == Type.PACKET and self._request is not None:
            found = self.driver.read_packet(replace(NmxpPacket.decode(body), is_resent=True))
            if found is not None:
                self.driver.take_recovered(self._request, found[1])

    def take_error(self, message: str) -> None:
        if self._request is not None:
            self.driver.fail(self._request, message, ATTEMPTS_WHEN_REFUSED)
        self.leave(message)

    def understood(self) -> None:
        """Leave the back-off running: only an answered request ends it."""

    def _ask_next(self) -> None:
        driver = self.driver
        if not driver.names:
            self.leave(FINISHED)  # The other line has just broken, and the keys with it.
            return
        if self._request is not None:
            driver.finish(self._request)
            super().understood()
        while (request := driver.next_request()) and self._key_of(request) is None:
            driver.finish(request)
        self._request = request
        if request is None:
            self.leave(FINISHED)
            return
        start_s = max(0, request.start_ns // SECOND_NS - _LONGEST_PACKET_S)
        end_s = max(0, request.end_ns // SECOND_NS + 1)
        body = messages.DATA_REQUEST.pack(self._key_of(request), start_s, end_s)
        self.outbox.append(messages.encode(Type.DATA_REQUEST, body))
