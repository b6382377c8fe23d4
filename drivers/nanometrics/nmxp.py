"""The NMXP packet: a header and a set number of 17-byte bundles, little-endian."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction

import numpy as np

from drivers.nanometrics.words import pack_words, unpack_words
from station.errors import FormatError
from station.samples import Counts
from station.times import SECOND_NS, nearest_sample, span_ns

HEADER_BYTES = 21
BUNDLE_BYTES = 17
NULL_BUNDLE = 9
RESENT = 0x20
TICK_NS = 100_000

_RATES = (1, 2, 5, 10, 20, 40, 50, 80, 100, 125, 200, 250, 500, 1000, 25, 120, 240, 480)
RATE_CODES = {Fraction(rate): code for code, rate in enumerate(_RATES, 1)}

_HEADER = struct.Struct("<IBIHHIB3s")
_CODE_SHIFTS = np.array([6, 4, 2, 0], np.uint8)


class PacketType(IntEnum):
    """The code in a packet's header that says what its bundles hold."""

    DATA = 1
    STATUS = 2
    TIME = 4
    LOG = 5
    SERIAL = 6
    FILLER = 9


@dataclass(frozen=True, slots=True)
class NmxpSeries:
    """The decoded samples of one data packet."""

    start_ns: int
    rate_hz: Fraction
    samples: Counts
    closing_value: int
    """The next packet's first sample."""
    is_calibrating: bool


@dataclass(frozen=True, slots=True)
class NmxpPacket:
    """A packet's header fields, and its bundles still encoded."""

    type: int
    instrument: int
    sequence: int
    time_ns: int
    bundles: bytes
    oldest: int = 0
    is_resent: bool = False
    rate_code: int = 0
    channel: int = 0
    first_sample: int = 0

    @property
    def model(self) -> int:
        """The instrument's model code, from the top five bits of its id."""
        return self.instrument >> 11

    @property
    def serial(self) -> int:
        """The instrument's serial number, from the low eleven bits of its id."""
        return self.instrument & 0x7FF

    @property
    def key(self) -> int:
        """The number by which NaqsServer knows the packet's stream."""
        channel = self.channel if self.type == PacketType.DATA else 0
        return self.instrument << 16 | self.type << 8 | channel

    @classmethod
    def decode(cls, data: bytes) -> "NmxpPacket":
        """Read a packet that is a header and at least one whole bundle."""
        if len(data) <= HEADER_BYTES or (len(data) - HEADER_BYTES) % BUNDLE_BYTES:
            raise FormatError(f"{len(data)} bytes are not an NMXP header and whole bundles")
        oldest, kind, seconds, ticks, instrument, sequence, form, first = _HEADER.unpack_from(data)
        return cls(
            kind & 0x1F, instrument, sequence, seconds * SECOND_NS + ticks * TICK_NS,
            data[HEADER_BYTES:], oldest, bool(kind & RESENT), form >> 3, form & 7,
            int.from_bytes(first, "little", signed=True),
        )  # fmt: skip

    def encode(self) -> bytes:
        """Return the packet's bytes, with its time rounded to a tick of 100 microseconds."""
        seconds, ticks = divmod((self.time_ns + TICK_NS // 2) // TICK_NS, SECOND_NS // TICK_NS)
        return _HEADER.pack(
            self.oldest, self.type | RESENT * self.is_resent, seconds, ticks, self.instrument,
            self.sequence, self.rate_code << 3 | self.channel,
            (self.first_sample & 0xFFFFFF).to_bytes(3, "little"),
        ) + self.bundles  # fmt: skip

    @property
    def rate_hz(self) -> Fraction:
        """A data packet's sample rate. A reserved rate code raises FormatError."""
        if not 1 <= self.rate_code <= len(_RATES):
            raise FormatError(f"packet {self.sequence} has the reserved rate code {self.rate_code}")
        return Fraction(_RATES[self.rate_code - 1])

    def series(self) -> NmxpSeries:
        """Decode a data packet's samples, up to the first null bundle."""
        table = np.frombuffer(self.bundles, np.uint8).reshape(-1, BUNDLE_BYTES)
        table = table[: (table[:, 0].tobytes() + bytes([NULL_BUNDLE])).index(NULL_BUNDLE)]
        first, is_calibrating = self.first_sample, False
        if self.bundles[0] == 0 and _is_extended_header(self.bundles, first):
            first = int.from_bytes(self.bundles[1:5], "little", signed=True)
            is_calibrating = self.channel < 3 and bool(self.bundles[5] >> self.channel & 1)
        codes = (table[:, :1] >> _CODE_SHIFTS & 3).astype(np.uint8).ravel()
        steps = unpack_words(table[:, 1:].reshape(-1, 4), codes, "<")
        values = np.concatenate([np.array([first], np.int32), steps]).cumsum(dtype=np.int32)
        rate_hz = self.rate_hz
        start_ns = on_grid(self.time_ns, rate_hz)
        return NmxpSeries(start_ns, rate_hz, values[:-1], int(values[-1]), is_calibrating)


def _is_extended_header(bundles: bytes, first_sample: int) -> bool:
    """Tell whether a first bundle that holds no differences is an extended header.

    Its contents rest on one source, so an empty bundle must not pass for a first sample of 0.
    """
    return any(bundles[1:5]) or first_sample == 0


def on_grid(time_ns: int, rate_hz: Fraction) -> int:
    """Move a time to the nearest sample's, if only rounding to a tick lies between them.

    At 120 Hz, for example, the samples' times fall between ticks.
    """
    exact_ns = span_ns(nearest_sample(time_ns, rate_hz), rate_hz)
    return exact_ns if abs(exact_ns - time_ns) <= TICK_NS // 2 else time_ns


def pack_bundles(values: Counts, bundle_count: int, calibrating: int | None) -> tuple[bytes, int]:
    """Return the bundles for as many of `values` as fit, and how many those are.

    The last value can only close a packet. `calibrating`, a bit for each channel, asks for an
    extended header.
    """
    bundles = b""
    if calibrating is not None:
        bundles = struct.pack("<BiB11x", 0, values[0], calibrating)
    room = 4 * (bundle_count - len(bundles) // BUNDLE_BYTES)
    codes, words, used = pack_words(np.diff(values[: 4 * room + 1]), room, "<")
    for first in range(0, len(codes), 4):
        # Spare words go last, so the byte is never that of a null bundle.
        lead = sum(code << shift for code, shift in zip(codes[first:], (6, 4, 2, 0), strict=False))
        bundles += bytes([lead]) + words[4 * first : 4 * first + 16].ljust(16, b"\0")
    return pad_bundles(bundles, bundle_count), used


def pad_bundles(bundles: bytes, bundle_count: int) -> bytes:
    """Add null bundles until there are `bundle_count`."""
    null = bytes([NULL_BUNDLE]).ljust(BUNDLE_BYTES, b"\0")
    return bundles + null * (bundle_count - len(bundles) // BUNDLE_BYTES)
