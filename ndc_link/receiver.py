"""The consumer's side of CD-1.1.

Anyone can claim a station's name, so a connection gets no power from it. Until it has shown a key,
it is the first to be closed for lack of room, and it has a bounded share of memory and of time.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_address

from ndc_link.peer import HEARTBEAT_NS, Peer
from ndc_link.tls import HANDSHAKE_RECORD, TlsSession
from station.cd11.control import Acknack, Alert, ConnectionBody, Options
from station.cd11.frame import MAX_FRAME_BYTES, Frame, FrameType
from station.cd11.trust import MAX_SIGNED_SUBFRAMES
from station.errors import FormatError, InputError, reason
from station.keys.tls import TlsFolder
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Every, Socket
from station.runtime.problems import Problems
from station.times import MILLISECOND_NS, SECOND_NS

MAX_NAMELESS_CONNECTIONS = 256
MAX_CONNECTIONS_PER_STATION = 32
_SETUP_FRAME_BYTES = 4096
# An acknack with four times the gaps that any program is known to list.
_CONTROL_FRAME_BYTES = 256_000
_GMS_OPTION = "Station"

# For all strangers together. A pause of 1 ms for each signature gives them a tenth of a processor.
_STRANGERS_BYTES = 8 * MAX_FRAME_BYTES
_PAUSE_PER_SIGNATURE_NS = MILLISECOND_NS
_BYTES_LIKE_A_SIGNATURE = 4000
_BURST_NS, _LONGEST_PAUSE_NS = SECOND_NS, 5 * SECOND_NS
_SETUP_FRAMES = 4


@dataclass(eq=False)
class Receiver:
    """The listening end of CD-1.1, which keeps a bounded number of connections to each station."""

    name: str
    stations: Mapping[str, Problems]
    """The stations that may call, each with the log of its problems."""
    problems: Problems
    silence_ns: int
    advertise: Socket | None = None
    station_type: str = "IDC"
    tls: TlsFolder | None = None
    tls_peers: Mapping[str, str] = field(default_factory=dict)
    """For each station that must call in TLS, the name of the certificate that it must show."""
    _connections: dict[str | None, list["Reception"]] = field(default_factory=dict)
    _waiting_bytes: Counter["Reception"] = field(default_factory=Counter)
    _strangers_busy_until_ns: int = -(2**63)

    def connections(self, station: str | None) -> list["Reception"]:
        """Return a station's open connections; for None, those that have named no station."""
        return self._connections.setdefault(station, [])

    def admit(self, connection: "Reception") -> None:
        """Count a connection as its station's, and at the limit close another to make room.

        Strangers go first: the oldest of those from the address that has the most connections.
        """
        others = self.connections(connection.station)
        limit = MAX_CONNECTIONS_PER_STATION if connection.station else MAX_NAMELESS_CONNECTIONS
        if len(others) >= limit:
            counts = Counter(other.peer.host for other in others)
            evicted = min(
                others,
                key=lambda each: (
                    (not each.is_stranger, each.has_delivered),
                    -counts[each.peer.host] if each.is_stranger else each.heard_ns,
                ),
            )
            evicted.leave("too many connections")
            self.release(evicted)
        others.append(connection)

    def release(self, connection: "Reception") -> None:
        """Stop counting a connection as its station's."""
        self._waiting_bytes.pop(connection, None)
        if connection in (others := self.connections(connection.station)):
            others.remove(connection)

    def limit_memory(self, connection: "Reception", waiting_bytes: int) -> None:
        """Note what a connection has sent and we have not handled, and close the worst stranger."""
        self._waiting_bytes.pop(connection, None)
        if waiting_bytes and connection.is_stranger:
            self._waiting_bytes[connection] = waiting_bytes
            if self._waiting_bytes.total() > _STRANGERS_BYTES:
                ((worst, _),) = self._waiting_bytes.most_common(1)
                worst.leave("too much has come that cannot be verified")
                self.release(worst)

    def charge(self, signature_count: int, now_ns: int) -> int:
        """Count work that was done for a stranger, and return until when that caller must wait."""
        until_ns = max(self._strangers_busy_until_ns, now_ns - _BURST_NS)
        until_ns += signature_count * _PAUSE_PER_SIGNATURE_NS
        self._strangers_busy_until_ns = min(until_ns, now_ns + _LONGEST_PAUSE_NS)
        return self._strangers_busy_until_ns


class Reception(Peer):
    """One incoming connection, whether it asks for the data address or brings data."""

    def __init__(self, receiver: Receiver, peer: Socket, local: Socket) -> None:
        super().__init__(receiver.name, None, receiver.silence_ns)
        self.station: str | None = None
        self.peer = peer
        self.has_delivered = False
        """Whether it has brought a new frame that counts as the station's own."""
        self.has_shown_key = False
        self.offered: RangeSet | None = None
        """The numbers that the provider holds, by its latest acknack."""
        self._receiver = receiver
        self._local = local
        self._frame_set = ""
        self._provider_range: range | None = None
        self._owes_acknack = False
        self._heartbeat = Every(HEARTBEAT_NS)
        self._has_received = False
        self._frame_count = 0
        self._paused_until_ns = -(2**63)
        receiver.admit(self)

    @abstractmethod
    def take(self, frame: Frame) -> None:
        """Take a frame of the station's frame set: data, or a command response.

        An OSError means that it was not stored.
        """

    @abstractmethod
    def acknowledged(self) -> RangeSet:
        """Return the numbers whose frames, as this provider has them, are safely on disk."""

    def take_reply(self, frame: Frame, now_ns: int) -> None:
        """Look at any command response of a known station, with a number or without."""

    def begin(self, first: Frame | None) -> None:
        """Start the data connection of a known station, given the frame that named it."""

    def learn_offer(self, held: RangeSet, series: int) -> None:
        """Note the numbers that the provider holds, to whose range our acknacks then keep."""
        self.offered = held
        self._provider_range = range(held.lowest, held.highest + 1) if held else range(0)

    def unknown_station(self, station: str) -> str:
        """Return the message for a peer that names a station which is not configured."""
        return f"station {station[:8]!r} is not in this NDC's configuration"

    @property
    def is_stranger(self) -> bool:
        """Whether nothing shows yet that the caller is the station."""
        return not (self.has_delivered or self.has_shown_key)

    def receive(self, data: bytes, now_ns: int) -> None:
        """Take bytes from the line, in TLS if that is how the caller began."""
        is_first, self._has_received = not self._has_received, True
        if is_first and data[:1] == bytes([HANDSHAKE_RECORD]) and self._receiver.tls is not None:
            try:
                self.tls = TlsSession(self._receiver.tls.server_context(), is_server=True)
            except (InputError, OSError) as error:
                self.send(FrameType.ALERT, Alert("TLS is not set up here"))
                self.close(f"it calls in TLS, and {error}")
                return
        super().receive(data, now_ns)

    def may_handle(self, now_ns: int) -> bool:
        """Hold back a stranger's next frame until it is that caller's turn."""
        return super().may_handle(now_ns) and now_ns >= self._paused_until_ns

    def handle_waiting(self, now_ns: int) -> None:
        """Handle the frames that have come, and bound the bytes that are left waiting."""
        super().handle_waiting(now_ns)
        if self.station is None and self._splitter.waiting_bytes > _SETUP_FRAME_BYTES:
            # So long a frame must be data, from a provider that sends no option request.
            try:
                self._name_station(self._splitter.next_creator or "", None, now_ns)
            except FormatError as error:
                self.leave(str(error))
        if self.close_reason is None:
            self._receiver.limit_memory(self, self._splitter.waiting_bytes)

    def handle(self, frame: Frame, now_ns: int) -> None:
        """Answer a connection or option request, or take an acknack or a numbered frame."""
        if not frame.carries_data and len(frame.raw) > _CONTROL_FRAME_BYTES:
            raise FormatError(f"{len(frame.raw):,} bytes are too many for a frame without data")
        if frame.type == FrameType.CONNECTION_REQUEST and self.station is None:
            self.destination = self._known(ConnectionBody.decode(frame.body).name)
            self.send(FrameType.CONNECTION_RESPONSE, self._data_address())
            self.close(FINISHED)
        elif frame.type == FrameType.OPTION_REQUEST:
            self._echo_options(frame, now_ns)
        elif frame.type == FrameType.ACKNACK:
            self._take_acknack(frame, now_ns)
        elif frame.carries_data or (frame.type == FrameType.COMMAND_RESPONSE and frame.sequence):
            self._name_station(frame.creator, frame, now_ns)
            self._take_numbered(frame)
        if frame.type == FrameType.COMMAND_RESPONSE and self.station is not None:
            self.take_reply(frame, now_ns)
        self._frame_count += 1
        is_setup = self._frame_count <= _SETUP_FRAMES and len(frame.raw) <= _SETUP_FRAME_BYTES
        if self.is_stranger and (frame.carries_data or not is_setup):
            self._paused_until_ns = self._receiver.charge(_signatures_like(frame), now_ns)

    def _known(self, station: str) -> str:
        if station not in self._receiver.stations:
            raise FormatError(self.unknown_station(station))
        if (peer := self._receiver.tls_peers.get(station)) is not None:
            shown, folder = self.tls and self.tls.peer_certificate, self._receiver.tls
            if not (shown and folder and folder.is_certificate_of(peer, shown)):
                raise FormatError(f"{station} must call in TLS, with the certificate of {peer}")
            self.has_shown_key = True
        return station

    def _data_address(self) -> ConnectionBody:
        address = self._receiver.advertise or self._local
        # The field holds only IPv4. Zeros tell our own sender to keep the host that it dialled.
        host = address.host if isinstance(ip_address(address.host), IPv4Address) else "0.0.0.0"
        return ConnectionBody(self.name, self._receiver.station_type, host, address.port)

    def _name_station(self, station: str, first: Frame | None, now_ns: int) -> None:
        if self.station is not None:
            return
        self._known(station)
        self._receiver.release(self)
        self.station = self.destination = station
        self._frame_set = self._frame_set or f"{station}:0"
        self._heartbeat.restart(now_ns)
        self.is_streaming = True
        self.begin(first)
        self._receiver.admit(self)

    def _echo_options(self, frame: Frame, now_ns: int) -> None:
        options, stations = Options.decode(frame.body), self._receiver.stations
        # After a second request, our own sender takes the next acknack as the final word.
        self._owes_acknack |= self.station is not None
        if options.station in stations or options.station != _GMS_OPTION:
            self._name_station(options.station, frame, now_ns)
        elif frame.creator in stations:
            self._name_station(frame.creator, frame, now_ns)
        self.send(FrameType.OPTION_RESPONSE, Options(options.station[:8]))

    def _take_acknack(self, frame: Frame, now_ns: int) -> None:
        acknack = Acknack.decode(frame.body)
        names = frame.creator, acknack.frame_set.partition(":")[0]
        if known := [name for name in names if name in self._receiver.stations]:
            self._name_station(known[0], frame, now_ns)
        self._frame_set = acknack.frame_set
        if self.station is not None:
            self._owes_acknack = True
            self.learn_offer(acknack.held, frame.series)

    def _take_numbered(self, frame: Frame) -> None:
        try:
            self.take(frame)
        except OSError as error:
            self.leave(f"frames cannot be stored: {reason(error)}")
            return
        self._owes_acknack = True
        if self._provider_range is not None:
            known = self._provider_range or range(frame.sequence, frame.sequence + 1)
            first, stop = min(known.start, frame.sequence), max(known.stop, frame.sequence + 1)
            self._provider_range = range(first, stop)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Send an acknack if one is owed or due, and then handle any frames that had to wait."""
        super().poll(now_ns, line_is_idle)
        is_ready = self.station is not None and line_is_idle
        if is_ready and (self._heartbeat.is_due(now_ns) or self._owes_acknack):
            held, span = self.acknowledged(), self._provider_range
            if span is not None:
                # Numbers from before a station's host was replaced would only confuse it.
                held &= RangeSet([(span.start, span.stop)])
            # Other programs resend only the gaps that are listed, so the whole range is stated.
            self.send(FrameType.ACKNACK, Acknack(self._frame_set, held, span or range(0)))
            self._heartbeat.restart(now_ns)
            self._owes_acknack = False
        elif self._splitter.waiting_bytes:
            self.handle_waiting(now_ns)

    def closed(self, reason: str, now_ns: int) -> None:
        """Release the connection, and report its end unless that was orderly."""
        receiver = self._receiver
        receiver.release(self)
        if not reason.endswith(FINISHED):
            problems = receiver.stations.get(self.station or "", receiver.problems)
            problems.report("connection", f"{self.peer}: {reason}; connection closed")


def _signatures_like(frame: Frame) -> int:
    """Return the most that a frame can have cost, in checks of a signature."""
    stated = int.from_bytes(frame.body[2:4]) if frame.carries_data else len(frame.raw) // 1000
    return 1 + min(stated, MAX_SIGNED_SUBFRAMES) + len(frame.raw) // _BYTES_LIKE_A_SIGNATURE
