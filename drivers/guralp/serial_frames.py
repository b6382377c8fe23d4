"""The framing of GCF blocks on a serial line, and the six-byte replies to them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.guralp.gcf import HEADER_BYTES, SLOT_BYTES, block_size

ACK, NAK = 1, 2
REPLY_BYTES = 6

_START = b"G"
_LEAD = struct.Struct(">cBH")
_DIFFERENCES_AT = HEADER_BYTES + 4


@dataclass(frozen=True, slots=True)
class SerialFrame:
    """One frame from the line: its number modulo 256, its stream and its GCF block."""

    number: int
    stream_word: int
    block: bytes | None
    """The block, with any 24-bit differences expanded. None if the checksum was wrong."""


def encode_frame(number: int, block: bytes, pack_24_bit: bool = False) -> bytes:
    """Frame a block with its number, size and checksum.

    `pack_24_bit` sends 32-bit differences in three bytes, and suits only samples that fit in 24
    bits.
    """
    if pack_24_bit and _has_32_bit_differences(block):
        records = np.frombuffer(block[_DIFFERENCES_AT:-4], np.uint8).reshape(-1, 4)
        block = block[:_DIFFERENCES_AT] + records[:, 1:].tobytes() + block[-4:]
    covered = _LEAD.pack(_START, number, len(block)) + block
    return covered + _checksum(covered)


def encode_reply(kind: int, stream_word: int, number: int = 0) -> bytes:
    """Encode an ACK, or a NAK with the number to rewind to. Old units read only two bytes of it."""
    stream = stream_word.to_bytes(4, "little")
    return bytes([kind, stream[0], number]) + stream[1:]


def decode_reply(reply: bytes) -> tuple[int, int, int]:
    """Return a reply's kind, stream word and number."""
    return reply[0], int.from_bytes(reply[1:2] + reply[3:6], "little"), reply[2]


class FrameScanner:
    """Finds frames among noise and console text. There is no byte stuffing to rely on."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[SerialFrame]:
        """Take more bytes, and yield each frame that they complete, even with a wrong checksum."""
        buffer = self._buffer
        buffer += data
        while True:
            start = buffer.find(_START)
            del buffer[: start if start >= 0 else len(buffer)]
            if len(buffer) < _LEAD.size + HEADER_BYTES:
                return
            _, number, size = _LEAD.unpack_from(buffer)
            header = buffer[_LEAD.size : _LEAD.size + HEADER_BYTES]
            packed = _has_32_bit_differences(header) and size == block_size(header) - header[15]
            size_fits = packed or 0 <= size - block_size(header) <= _slack(header)
            if size > SLOT_BYTES or not size_fits:
                del buffer[0]
                continue
            end = _LEAD.size + size
            if len(buffer) < end + 2:
                return
            stream_word = int.from_bytes(header[4:8])
            if buffer[end : end + 2] != _checksum(buffer[:end]):
                # Bytes may have been cut, so the next frame can begin inside this one.
                del buffer[0]
                yield SerialFrame(number, stream_word, None)
                continue
            block = bytes(buffer[_LEAD.size : end])
            del buffer[: end + 2]
            yield SerialFrame(number, stream_word, _expand(block) if packed else block)


def _slack(header: bytearray) -> int:
    """Return how many bytes longer than its header announces a block may be.

    No capture shows whether a status block is sent with room for the two check values.
    """
    return 0 if header[13] else 8


def _has_32_bit_differences(header: bytes | bytearray) -> bool:
    return header[13] != 0 and header[14] & 7 == 1 and header[15] > 0


def _checksum(covered: bytes | bytearray) -> bytes:
    return (sum(covered) & 0xFFFF).to_bytes(2)


def _expand(block: bytes) -> bytes:
    """Widen a block's 24-bit differences to 32 bits.

    A step between 24-bit samples needs 25 bits, so the sum has to wrap, not the step.
    """
    first = int.from_bytes(block[HEADER_BYTES:_DIFFERENCES_AT], signed=True)
    steps = np.ndarray((block[15],), ">u4", block, _DIFFERENCES_AT, (3,)) >> 8
    samples = (first + steps.cumsum(dtype=np.int64) + 2**23) % 2**24 - 2**23
    differences: bytes = np.diff(samples, prepend=first).astype(">i4").tobytes()
    return block[:_DIFFERENCES_AT] + differences + block[-4:]
