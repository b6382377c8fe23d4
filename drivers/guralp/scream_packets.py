"""The packets and commands of Güralp's Scream network protocol."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.guralp.gcf import SLOT_BYTES
from station.errors import FormatError

NUMBERS = 2**16

START_SENDING = b"GCFSEND:B\0"
STOP_SENDING = b"GCFSTOP\0"
ACKNOWLEDGED = b"GCFACKN\0"
SHUTTING_DOWN = b"GCFNOSV\0"

SEND_LIVE = b"\xf9"
ASK_VERSION = b"\xfc"
ASK_OLDEST = b"\xfe"
ASK_PACKET = b"\xff"
LONG = b"\xf8"
"""Put before a request, it makes the request's and the reply's number 64 bits long."""
GONE = b"\xff\xff\xff\xff"

_FOOTER_BYTES = {31: 39, 40: 53, 45: 65}
_DOCUMENTED_V31_FOOTER_BYTES = 37
_BIG_ENDIAN, _LITTLE_ENDIAN = 1, 2


@dataclass(frozen=True, slots=True)
class ScreamPacket:
    """One GCF block, still encoded, with the 16-bit number that the server gave it."""

    number: int
    block: bytes
    order: str
    """The block's byte order, as `struct` writes it."""
    long_number: int | None = None
    """The 64-bit number of version 45, if `number` is its low part, as is presumed."""


def encode_packet(number: int, block: bytes, source: str, version: int = 40) -> bytes:
    """Pad a big-endian block to a slot, and add the footer of version 31, 40 or 45."""
    name, short = source.encode(), number % NUMBERS
    if version == 31:
        footer = struct.pack(">BB32sHB2x", version, min(len(name), 32), name, short, _BIG_ENDIAN)
    else:
        footer = struct.pack(">BBHB48s", version, _BIG_ENDIAN, short, min(len(name), 48), name)
    if version == 45:
        footer += struct.pack(">IQ", 0, number)
    return block.ljust(SLOT_BYTES, b"\0") + footer


def decode_packet(data: bytes) -> ScreamPacket:
    """Split a packet of version 31, 40 or 45 into its number, block and byte order."""
    size = len(data) - SLOT_BYTES
    version = data[SLOT_BYTES] if size > 0 else None
    is_documented_v31 = version == 31 and size == _DOCUMENTED_V31_FOOTER_BYTES
    if size != _FOOTER_BYTES.get(version or 0) and not is_documented_v31:
        # A Fortimus puts the footer straight after a block without padding.
        size = _FOOTER_BYTES[45]
        if len(data) <= size or data[-size] != 45:
            raise FormatError(f"{len(data)} bytes are no Scream packet of version 31, 40 or 45")
    footer = data[-size:]
    order, number = (footer[36], footer[34:36]) if footer[0] == 31 else (footer[1], footer[2:4])
    is_little = order == _LITTLE_ENDIAN
    short = int.from_bytes(number, "little" if is_little else "big")
    # No source gives the long number's byte order in a little-endian packet.
    tails = [footer[:-9:-1]] * is_little + [footer[-8:]] if footer[0] == 45 else []
    fitting = (each for each in map(int.from_bytes, tails) if each % NUMBERS == short)
    long = min(fitting, default=None)
    return ScreamPacket(short, data[:-size], "<" if is_little else ">", long)


class ScreamSplitter:
    """Cuts a TCP stream into packets. Nothing marks their start, so a FormatError ends it."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[ScreamPacket | None]:
        """Take more bytes, and yield each whole packet, or None where the server says "gone"."""
        self._buffer += data
        while True:
            if self._buffer.startswith(GONE):
                del self._buffer[: len(GONE)]
                yield None
                continue
            if len(self._buffer) <= SLOT_BYTES:
                return
            version = self._buffer[SLOT_BYTES]
            if version not in _FOOTER_BYTES:
                raise FormatError(f"{version} is not a Scream packet version")
            size = SLOT_BYTES + _FOOTER_BYTES[version]
            if len(self._buffer) < size:
                return
            packet = decode_packet(bytes(self._buffer[:size]))
            del self._buffer[:size]
            yield packet
