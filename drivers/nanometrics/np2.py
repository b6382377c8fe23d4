"""NP version 2, as a Taurus sends it: one big-endian packet of Steim-1 frames to a datagram."""

import struct
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from drivers.nanometrics.words import pack_words, unpack_words
from station.errors import FormatError
from station.samples import Counts

MAGIC = b"NP"
FIRST_BAND = 0x89

_HEADER = struct.Struct(">2sHIiQiihBBHBH")
_PAYLOAD = struct.Struct(">HBBH2sH2sH")
_STEIM1 = 0x83
_MAKER = 0xE8
_TAURUS = 11
_FRAME_BYTES = 64
_MOST_FRAMES = 7
_CODE_SHIFTS = np.arange(30, -1, -2, dtype=np.uint32)


@dataclass(frozen=True, slots=True)
class NpPacket:
    """The samples of one NP packet, and the instrument and band that they came from."""

    serial: int
    band: int
    sequence: int
    start_ns: int
    rate_hz: Fraction
    samples: Counts
    model: int = _TAURUS
    place: tuple[int, int, int] = (0, 0, 0)
    """Latitude and longitude in millionths of a degree, and altitude in metres."""


def begins_like_np(data: bytes) -> bool:
    """Tell whether the bytes start with NP's signature, and have the maker's code in its place."""
    return data.startswith(MAGIC) and data[30:31] == bytes([_MAKER])


def packet_length(data: bytes) -> int:
    """Return the length in bytes that a packet's header states."""
    return int.from_bytes(data[2:4])


def decode_np(data: bytes) -> NpPacket | None:
    """Decode a packet of samples.

    Returns None for status, logs and other packets without samples, whose layouts are unknown.
    """
    has_header = len(data) >= _HEADER.size + 4 and data.startswith(MAGIC)
    if not has_header or packet_length(data) != len(data):
        raise FormatError(f"{len(data)} bytes are not one NP version 2 packet")
    header = _HEADER.unpack_from(data)
    _, _, sequence, _, start_ns, *place, _, model, serial, band, extension = header
    # Makers' own tools disagree on the bands, so waveforms are known by their media type.
    if extension or data[_HEADER.size + 3] != _STEIM1:
        return None
    frames = data[_HEADER.size + _PAYLOAD.size :]
    if not frames or len(frames) % _FRAME_BYTES:
        raise FormatError(f"NP packet {sequence} does not hold whole Steim frames")
    *_, count, _, rate = _PAYLOAD.unpack_from(data, _HEADER.size)
    if not (count and rate and start_ns < 2**62):
        raise FormatError(f"NP packet {sequence} has an impossible count, rate or time")
    table = np.frombuffer(frames, ">u4").reshape(-1, 16)
    codes = (table[:, :1] >> _CODE_SHIFTS & 3).astype(np.uint8)
    codes[:, 0] = codes[0, 1:3] = 0
    steps = unpack_words(np.frombuffer(frames, np.uint8).reshape(-1, 4), codes.ravel(), ">")[:count]
    first, last = struct.unpack_from(">ii", frames, 4)
    steps[:1] = first
    samples = steps.cumsum(dtype=np.int32)
    if len(samples) < count or samples[-1] != last:
        raise FormatError(f"NP packet {sequence} failed its end-value check")
    return NpPacket(serial, band, sequence, start_ns, Fraction(rate), samples, model, tuple(place))


def encode_np(packet: NpPacket) -> tuple[bytes, int]:
    """Return a packet of as many of the samples as fit, and how many those are."""
    samples = packet.samples[: 4 * 15 * _MOST_FRAMES]
    differences = np.diff(samples, prepend=samples[:1])
    codes, words, count = pack_words(differences, 15 * _MOST_FRAMES - 2, ">")
    codes, words = [0, 0, *codes], struct.pack(">ii", samples[0], samples[count - 1]) + words
    frames = b""
    for first in range(0, 15 * _MOST_FRAMES, 15):
        lead = sum(code << 28 - 2 * place for place, code in enumerate(codes[first : first + 15]))
        frames += lead.to_bytes(4) + words[4 * first : 4 * first + 60].ljust(60, b"\0")
    size, rate = _PAYLOAD.size + len(frames), int(packet.rate_hz)
    payload = _PAYLOAD.pack(size, 0, _STEIM1, 8, b"\x05\x87", count, b"\x05\x85", rate)
    header = _HEADER.pack(
        MAGIC, _HEADER.size + size, packet.sequence, -1, packet.start_ns,
        *packet.place, _MAKER, packet.model, packet.serial, packet.band, 0,
    )  # fmt: skip
    return header + payload + frames, count
