"""The consumer's side of CD-1.1.

Anyone can claim a station's name, so a connection gets no power from it: it shares nothing with
the station's other connections, and cannot displace one that has delivered an accepted frame.
"""

from collections.abc import Mapping
from ipaddress import IPv4Address, ip_address
from typing import Protocol

from ndc_link.peer import HEARTBEAT_NS, Peer
from station.cd11.control import Acknack, ConnectionBody, Options
from station.cd11.frame import MAX_FRAME_BYTES, Frame, FrameType
from station.errors import FormatError, reason
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Every, Socket
from station.runtime.problems import Problems

MAX_NAMELESS_CONNECTIONS = 256
MAX_CONNECTIONS_PER_STATION = 4
_SETUP_FRAME_BYTES = 4096


class FrameSink(Protocol):
    """Where a receiver puts one station's frames."""

    problems: Problems

    def take(self, frame: Frame) -> bool:
        """Take a data frame, and tell whether it is new and was accepted.

        An OSError means that it was not stored.
        """

    def acknowledged(self) -> RangeSet:
        """Return the sequence numbers that are safely on disk, or once were."""


class Receiver:
    """The listening end of CD-1.1, which keeps a bounded number of connections to each station."""

    def __init__(
        self, name: str, sinks: Mapping[str, FrameSink], advertise: Socket | None, silence_ns: int
    ) -> None:
        self.name = name
        self.sinks = sinks
        self.advertise = advertise
        self.silence_ns = silence_ns
        self.problems = Problems(name)
        self._connections: dict[str | None, list[Reception]] = {}

    def answer(self, peer: Socket, local: Socket) -> "Reception":
        """Accept an incoming connection, which has yet to name its station."""
        connection = Reception(self, peer, local)
        self.admit(connection)
        return connection

    def connections(self, station: str | None) -> list["Reception"]:
        """Return a station's open connections; for None, those that have named no station."""
        return self._connections.setdefault(station, [])

    def admit(self, connection: "Reception") -> None:
        """Count a connection as its station's, and at the limit close another to make room.

        Those that have delivered nothing go first, and among equals the one silent for longest.
        """
        others = self.connections(connection.station)
        limit = MAX_CONNECTIONS_PER_STATION if connection.station else MAX_NAMELESS_CONNECTIONS
        if len(others) >= limit:
            evicted = min(others, key=lambda other: (other.has_delivered, other.heard_ns))
            evicted.leave("too many connections")
            others.remove(evicted)
        others.append(connection)

    def release(self, connection: "Reception") -> None:
        """Stop counting a connection as its station's."""
        if connection in (others := self.connections(connection.station)):
            others.remove(connection)


class Reception(Peer):
    """One incoming connection, whether it asks for the data address or brings data."""

    def __init__(self, receiver: Receiver, peer: Socket, local: Socket) -> None:
        super().__init__(receiver.name, None, receiver.silence_ns)
        self.station: str | None = None
        self.has_delivered = False
        self._receiver = receiver
        self._peer = peer
        self._local = local
        self._frame_set = ""
        self._provider_range: range | None = None
        self._owes_acknack = False
        self._heartbeat = Every(HEARTBEAT_NS)

    def opened(self, now_ns: int) -> None:
        """Start the connection, allowing only small frames until it has named its station."""
        super().opened(now_ns)
        self._splitter.limit_bytes = _SETUP_FRAME_BYTES

    def handle(self, frame: Frame, now_ns: int) -> None:
        """Answer a connection or option request, or take an acknack or a data frame."""
        if frame.type == FrameType.CONNECTION_REQUEST and self.station is None:
            self.destination = self._known(ConnectionBody.decode(frame.body).name)
            self.send(FrameType.CONNECTION_RESPONSE, self._data_address())
            self.close(FINISHED)
        elif frame.type == FrameType.OPTION_REQUEST:
            self._agree(Options.decode(frame.body), now_ns)
        elif self.station is None:
            raise FormatError(f"a frame of type {frame.type} came before the option request")
        elif frame.type == FrameType.ACKNACK:
            acknack = Acknack.decode(frame.body)
            self._frame_set, self._owes_acknack = acknack.frame_set, True
            self.learn_range(acknack.held)
        elif frame.carries_data:
            self._take(self._receiver.sinks[self.station], frame)

    def learn_range(self, held: RangeSet) -> None:
        """Note the range of numbers that the provider holds, to which our acknacks then keep."""
        self._provider_range = range(held.lowest, held.highest + 1) if held else range(0)

    def unknown_station(self, station: str) -> str:
        """Return the message for a peer that names a station which is not configured."""
        return f"station {station[:8]!r} is not in this NDC's configuration"

    def _known(self, station: str) -> str:
        if station not in self._receiver.sinks:
            raise FormatError(self.unknown_station(station))
        return station

    def _data_address(self) -> ConnectionBody:
        address = self._receiver.advertise or self._local
        # The field holds only IPv4. Zeros tell our own sender to keep the host that it dialled.
        host = address.host if isinstance(ip_address(address.host), IPv4Address) else "0.0.0.0"
        return ConnectionBody(self.name, "NDC", host, address.port)

    def _agree(self, options: Options, now_ns: int) -> None:
        if self.station is None:
            station = self._known(options.station)
            self._receiver.release(self)
            self.station = self.destination = station
            self._receiver.admit(self)
            self._frame_set = f"{station}:0"
            self._splitter.limit_bytes = MAX_FRAME_BYTES
            self._heartbeat.restart(now_ns)
            self.is_streaming = True
        self.send(FrameType.OPTION_RESPONSE, Options(self.station))

    def _take(self, sink: FrameSink, frame: Frame) -> None:
        try:
            self.has_delivered |= sink.take(frame)
        except OSError as error:
            self.leave(f"frames cannot be stored: {reason(error)}")
            return
        self._owes_acknack = True
        if self._provider_range is not None:
            known = self._provider_range or range(frame.sequence, frame.sequence + 1)
            first, stop = min(known.start, frame.sequence), max(known.stop, frame.sequence + 1)
            self._provider_range = range(first, stop)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Send an acknack, if one is owed or the heartbeat is due, once the line is idle."""
        super().poll(now_ns, line_is_idle)
        if self.station is None or not line_is_idle:
            return
        if self._heartbeat.is_due(now_ns) or self._owes_acknack:
            held = self._receiver.sinks[self.station].acknowledged()
            if self._provider_range is not None:
                # Numbers from before a station's host was replaced would only confuse it.
                held &= RangeSet([(self._provider_range.start, self._provider_range.stop)])
            self.send(FrameType.ACKNACK, Acknack(self._frame_set, held))
            self._heartbeat.restart(now_ns)
            self._owes_acknack = False

    def closed(self, reason: str, now_ns: int) -> None:
        """Release the connection, and report its end unless that was orderly."""
        self._receiver.release(self)
        if not reason.endswith(FINISHED):
            owner = self._receiver if self.station is None else self._receiver.sinks[self.station]
            owner.problems.report("connection", f"{self._peer}: {reason}; connection closed")
