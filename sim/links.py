"""How long bytes take on a slow link. The emulator and the virtual network share this."""

import math
from dataclasses import dataclass

from station.times import SECOND_NS, seconds_to_ns

SEGMENT_BYTES = 1460
# A VSAT modem takes this much from the sender before it pushes back.
MODEM_BUFFER_BYTES = 64_000


@dataclass(frozen=True, slots=True)
class LinkShape:
    """A link's rate, round-trip time and overhead."""

    kbit_s: float
    round_trip_s: float
    header_bytes: int = 40
    """The size of the TCP and IP headers on each segment."""


VSAT = LinkShape(64, 0.8)
RADIO = LinkShape(115, 0.06)
LAN = LinkShape(100_000, 0.001)
PRESETS = {"vsat": VSAT, "radio": RADIO, "lan": LAN}


class Wire:
    """One direction of a link, which all its connections share."""

    def __init__(self, shape: LinkShape) -> None:
        self._shape = shape
        self._ns_per_byte = SECOND_NS / (shape.kbit_s * 125)
        self._delay_ns = seconds_to_ns(shape.round_trip_s / 2)
        self._free_ns = 0

    def send(self, size_bytes: int, now_ns: int) -> int:
        """Queue some bytes behind those on their way, and return when the last one arrives."""
        size_bytes += self._shape.header_bytes * math.ceil(size_bytes / SEGMENT_BYTES)
        self._free_ns = max(self._free_ns, now_ns) + round(size_bytes * self._ns_per_byte)
        return self._free_ns + self._delay_ns

    def stall(self, until_ns: int) -> None:
        """Send nothing until a time. To the users of TCP, lost packets are such a pause."""
        self._free_ns = max(self._free_ns, until_ns)

    def drop_queue(self) -> None:
        """Forget the bytes that are queued, so that the wire is free at once."""
        self._free_ns = 0

    def is_full(self, now_ns: int) -> bool:
        """Tell whether more is queued than a modem's buffer holds."""
        return self._free_ns - now_ns > MODEM_BUFFER_BYTES * self._ns_per_byte


def garbled(data: bytes, sent_at: int, read_at: int) -> bytes:
    """Return what a serial port reads of bytes that are sent at another baud rate.

    It starts a byte at a falling edge, samples the middle of each of its own bits, and passes the
    byte on whether or not a stop bit follows.
    """
    line = "1" + "".join(f"1{byte:08b}0"[::-1] for byte in data)
    step, read, place = sent_at / read_at, bytearray(), 0
    while (edge := line.find("10", place) + 1) > 0:
        bits = [line[(at := int(edge + (bit + 0.5) * step)) : at + 1] or "1" for bit in range(9)]
        if bits[0] == "0":
            read.append(int("".join(bits[:0:-1]), 2))
        place = max(edge, int(edge + (9.5 if bits[0] == "0" else 0.5) * step))
    return bytes(read)
