"""The bodies of the frames that carry no data."""

import struct
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from station.cd11.fields import (
    INT32,
    FieldReader,
    decode_name,
    decode_text,
    decode_time,
    encode_text,
    encode_time,
    padded,
    sized,
)
from station.errors import FormatError
from station.ranges import RangeSet

# Other software is known to stop at about this many.
MAX_GAPS = 4000

_CONNECTION = struct.Struct(">hh8s4s4s4sH6x")
_ACKNACK = struct.Struct(">20sqqi")
_GAP = struct.Struct(">qq")
_COMMAND = struct.Struct(">8s5s3s2s2x20s")
_STATION_OPTION = 1


@dataclass(frozen=True, slots=True)
class ConnectionBody:
    """A connection request, or the response that names where to connect for data."""

    name: str
    station_type: str
    address: str = "0.0.0.0"
    port: int = 0

    def encode(self) -> bytes:
        """Return the frame body, which states version 1.1 and TCP."""
        names = encode_text(self.name), encode_text(self.station_type), b"TCP"
        return _CONNECTION.pack(1, 1, *names, IPv4Address(self.address).packed, self.port)

    @classmethod
    def decode(cls, body: bytes) -> "ConnectionBody":
        """Read the body of a connection request or response."""
        # Implementations disagree on the version and the type, so any value passes.
        _, _, name, station_type, _, address, port = FieldReader(body).unpack(_CONNECTION)
        return cls(decode_name(name), decode_name(station_type), str(IPv4Address(address)), port)


@dataclass(frozen=True, slots=True)
class Options:
    """An option request or response. The only option that exists names the station."""

    station: str

    def encode(self) -> bytes:
        """Return the frame body, with the station as its one option."""
        name = encode_text(self.station).ljust(8, b"\0")
        return INT32.pack(1) + INT32.pack(_STATION_OPTION) + sized(name)

    @classmethod
    def decode(cls, body: bytes) -> "Options":
        """Read the station's name from a frame body, skipping any other option."""
        fields = FieldReader(body)
        for _ in range(fields.int32()):
            option_type, value = fields.int32(), fields.sized()
            if option_type == _STATION_OPTION:
                return cls(decode_text(value))
        raise FormatError("the options name no station")


@dataclass(frozen=True, slots=True)
class Acknack:
    """The sequence numbers that one side holds. It is also the heartbeat."""

    frame_set: str
    held: RangeSet
    span: range = field(default=range(0), compare=False)
    """From the lowest number stated to the highest. What is not held within it is a listed gap."""

    @property
    def listed_gaps(self) -> RangeSet:
        """The numbers that the acknack names as missing."""
        return RangeSet([(self.span.start, self.span.stop), *self.held.gaps()]) - self.held

    def encode(self) -> bytes:
        """Return the frame body: the lowest and highest numbers, and the gaps between them."""
        held, gaps = self.held.copy(), self.listed_gaps
        if len(list(gaps)) > MAX_GAPS:
            # Past the limit we claim too little, never too much: that only costs a resend.
            gaps.keep_last(MAX_GAPS + 1)
            for numbers in (held, gaps):
                numbers.remove(-(2**63), next(iter(gaps))[1])
        stated = held | gaps
        lowest, highest = (stated.lowest, stated.highest) if stated else (0, -1)
        listed = [_GAP.pack(first, min(stop, 2**63 - 1)) for first, stop in gaps]
        head = _ACKNACK.pack(encode_text(self.frame_set), lowest, highest, len(listed))
        return head + b"".join(listed)

    @classmethod
    def decode(cls, body: bytes) -> "Acknack":
        """Read an acknack's body, whose gaps may come in any order."""
        fields = FieldReader(body)
        frame_set, lowest, highest, gap_count = fields.unpack(_ACKNACK)
        held = RangeSet([(lowest, highest + 1)])
        gaps = _GAP.iter_unpack(fields.take(gap_count * _GAP.size))
        for first_missing, next_present in sorted(gaps):
            held.remove(first_missing, next_present)
        return cls(decode_name(frame_set), held, range(lowest, highest + 1))


@dataclass(frozen=True, slots=True)
class Alert:
    """A notice that its sender is about to close the connection, with the reason."""

    message: str

    def encode(self) -> bytes:
        """Return the frame body: the message as a variable field."""
        return sized(encode_text(self.message))

    @classmethod
    def decode(cls, body: bytes) -> "Alert":
        """Read the message from an alert's body."""
        # One sender states a size that it then does not fill, so the body's end counts.
        size = FieldReader(body).int32()
        return cls(decode_text(body[4 : 4 + max(size, 0)]))


@dataclass(frozen=True, slots=True)
class CommandBody:
    """A command request or, if it has an `answer`, the response to one."""

    station: str
    site: str
    channel: str
    location: str
    time_ns: int
    command: str
    answer: str | None = None

    def encode(self) -> bytes:
        """Return the frame body: the target and time, the command, and any answer."""
        names = map(encode_text, (self.station, self.site, self.channel, self.location))
        texts = [self.command] if self.answer is None else [self.command, self.answer]
        # Readers differ on padding here. A size that includes it reads alike in all of them.
        return _COMMAND.pack(*names, encode_time(self.time_ns)) + b"".join(
            sized(padded(encode_text(text))) for text in texts
        )

    @classmethod
    def decode(cls, body: bytes) -> "CommandBody":
        """Read a request's or a response's body, with or without padding after the command."""
        fields = FieldReader(body)
        *names, time = fields.unpack(_COMMAND)
        station, site, channel, location = map(decode_name, names)
        command = fields.take(fields.int32())
        # Zeros cannot tell padding from the top of the next size, but the body's length can.
        if len(body) % 4 == 0 and not _fills_body(body, fields.offset):
            fields.skip_padding(len(command))
        answer = decode_text(fields.sized()) if fields.remaining >= 4 else None
        time_ns = decode_time(time)
        return cls(station, site, channel, location, time_ns, decode_text(command), answer)


def _fills_body(body: bytes, offset: int) -> bool:
    """Tell whether a variable field at `offset` would end exactly where the body does."""
    return int.from_bytes(body[offset : offset + 4]) == len(body) - offset - 4
