"""The messages of NaqsServer's stream and of DAP. One of them also wraps NMXP in a datagram."""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from fractions import Fraction

import numpy as np

from drivers.nanometrics.nmxp import TICK_NS, on_grid
from station.cd11.fields import decode_text
from station.errors import FormatError
from station.samples import Counts
from station.times import SECOND_NS

SIGNATURE = b"\x7a\xbc\xde\x0f"
HEADER_BYTES = 12
RAW = -1
"""Asks for packets in order of arrival as a completion time, and still compressed as a format."""

_HEADER = struct.Struct(">4sii")
_CHANNEL = struct.Struct(">I12s")
_DECOMPRESSED = struct.Struct(">Idii")
_MAX_BODY_BYTES = 1_000_000
DATA_REQUEST = struct.Struct(">III")


class Type(IntEnum):
    """The code in a message's header that says what its body holds."""

    PACKET = 1
    DECOMPRESSED = 4
    CONNECT = 100
    REQUEST_PENDING = 110
    ADD_TIME_SERIES = 120
    ADD_SOH = 121
    CHANNEL_LIST = 150
    ERROR = 190
    TERMINATE = 200
    PRECIS_LIST_REQUEST = 203
    CONNECT_REQUEST = 206
    CONNECT_RESPONSE = 207
    READY = 208
    CHANNEL_LIST_REQUEST = 209
    CHANNEL_INFO_REQUEST = 226
    DATA_REQUEST = 227
    PRECIS_LIST = 253
    CHANNEL_HEADER = 256


def encode(message_type: Type, body: bytes = b"") -> bytes:
    """Put the signature, the type and the size in front of a message's body."""
    return _HEADER.pack(SIGNATURE, message_type, len(body)) + body


class MessageSplitter:
    """Cuts a TCP stream into messages."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Yield the type and body of each message completed. A FormatError ends the stream."""
        self._buffer += data
        while self._buffer:
            if not SIGNATURE.startswith(self._buffer[: len(SIGNATURE)]):
                raise FormatError("the bytes are not a Nanometrics message")
            if len(self._buffer) < HEADER_BYTES:
                return
            _, message_type, size = _HEADER.unpack_from(self._buffer)
            if not 0 <= size <= _MAX_BODY_BYTES:
                raise FormatError(f"a message of {size:,} bytes is implausible")
            if len(self._buffer) < HEADER_BYTES + size:
                return
            body = bytes(self._buffer[HEADER_BYTES : HEADER_BYTES + size])
            del self._buffer[: HEADER_BYTES + size]
            yield message_type, body


def encode_channel_list(names: Mapping[int, str]) -> bytes:
    """Return the message in which a server lists its streams' names by key."""
    entries = b"".join(_CHANNEL.pack(key, name.encode()) for key, name in names.items())
    return encode(Type.CHANNEL_LIST, len(names).to_bytes(4) + entries)


def decode_channel_list(body: bytes) -> dict[int, str]:
    """Read the body of a channel list, as the streams' names by key."""
    if len(body) != 4 + _CHANNEL.size * int.from_bytes(body[:4]):
        raise FormatError("the channel list does not match its count")
    entries = _CHANNEL.iter_unpack(body[4:])
    return {key: decode_text(name.partition(b"\0")[0]) for key, name in entries}


def subscription(message_type: Type, keys: Sequence[int]) -> bytes:
    """Return the message that subscribes to these keys' raw packets, from now on."""
    options = [RAW, RAW, 0] if message_type is Type.ADD_TIME_SERIES else [RAW, 0]
    body = struct.pack(f">i{len(keys)}I{len(options)}i", len(keys), *keys, *options)
    return encode(message_type, body)


def login(user: str, password: str, connection_time: bytes) -> bytes:
    """Return DAP's connect request, which proves the password by a CRC with the server's time."""
    name, version_and_time = user.encode(), bytes(4) + connection_time
    crc = zlib.crc32(name + version_and_time + password.encode()) if user and password else 0
    return encode(Type.CONNECT_REQUEST, name.ljust(12, b"\0") + version_and_time + crc.to_bytes(4))


def termination(text: str, is_error: bool = False) -> bytes:
    """Return the message that ends a connection, with the reason in words."""
    return encode(Type.TERMINATE, (1 + is_error).to_bytes(4) + text.encode())


def reason_text(body: bytes) -> str:
    """Return the text of a Terminate or an Error. Some peers leave out the code before it."""
    return decode_text(body[4:] if body[:1] == b"\0" else body)[:200] or "no reason given"


def encode_decompressed(key: int, start_ns: int, rate_hz: Fraction, samples: Counts) -> bytes:
    """Return a message of plain 32-bit samples."""
    head = _DECOMPRESSED.pack(key, start_ns / SECOND_NS, len(samples), int(rate_hz))
    return encode(Type.DECOMPRESSED, head + samples.astype(">i4").tobytes())


def decode_decompressed(body: bytes) -> tuple[int, int, Fraction, Counts]:
    """Read a message of plain samples, as its key, start time, rate and samples."""
    key, time_s, count, rate = _DECOMPRESSED.unpack_from(body.ljust(_DECOMPRESSED.size))
    if len(body) != _DECOMPRESSED.size + 4 * count or rate <= 0 or not 0 <= time_s < 2**32:
        raise FormatError("a message of samples has an impossible size, rate or time")
    start_ns = on_grid(round(time_s * (SECOND_NS // TICK_NS)) * TICK_NS, Fraction(rate))
    samples = np.frombuffer(body, ">i4", offset=_DECOMPRESSED.size).astype(np.int32)
    return key, start_ns, Fraction(rate), samples
