"""The envelope of every CD-1.1 frame: header, body, signature and CRC."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import anycrc

from station.cd11.fields import INT32, decode_name, encode_text, pad4, sized
from station.errors import FormatError
from station.keys.ring import Signer

MAX_FRAME_BYTES = 4_000_000
MAX_SIGNATURE_BYTES = 1024

_HEADER = struct.Struct(">ii8s8sqi")
_TRAILER = struct.Struct(">ii")
_CRC_BYTES = 8
_CRC64 = anycrc.CRC(width=64, poly=0x1B, init=0, refin=False, refout=False, xorout=0)
_POSSIBLE_START = re.compile(rb"(?=\x00\x00\x00[\x01-\x09\x0d]\x00)")


class FrameType(IntEnum):
    """The code in a frame's header that says what its body holds."""

    CONNECTION_REQUEST = 1
    CONNECTION_RESPONSE = 2
    OPTION_REQUEST = 3
    OPTION_RESPONSE = 4
    DATA = 5
    ACKNACK = 6
    ALERT = 7
    COMMAND_REQUEST = 8
    COMMAND_RESPONSE = 9
    CD1_ENCAPSULATION = 13


_FRAME_TYPES = frozenset(FrameType)


def crc64(data: bytes) -> int:
    """Return the 64-bit CRC that CD-1.1 uses."""
    return int(_CRC64.calc(data))


@dataclass(frozen=True, slots=True)
class Frame:
    """A whole frame with a good CRC. `raw` is what was on the wire, and never changes."""

    raw: bytes
    type: FrameType
    trailer_offset: int
    creator: str
    destination: str
    sequence: int
    series: int
    key_id: int
    signature: bytes

    @classmethod
    def build(
        cls,
        frame_type: FrameType,
        body: bytes,
        creator: str,
        destination: str = "0",
        sequence: int = 0,
        signer: Signer | None = None,
        series: int = 0,
    ) -> "Frame":
        """Wrap a body in a header, a signature if there is a signer, and a CRC."""
        names = encode_text(creator), encode_text(destination)
        signed = _HEADER.pack(frame_type, _HEADER.size + len(body), *names, sequence, series) + body
        covered = signed + authentication(signed, signer)
        return cls.parse(covered + crc64(covered).to_bytes(_CRC_BYTES))

    @classmethod
    def parse(cls, raw: bytes) -> "Frame":
        """Read exactly one frame, checking its length and CRC but not its signature."""
        if frame_length(raw) != len(raw):
            raise FormatError(f"{len(raw)} bytes are not one whole frame")
        # Over a frame and its own CRC, the CRC comes to zero.
        if crc64(raw):
            raise FormatError("the frame's CRC is wrong")
        frame_type, trailer, creator, destination, sequence, series = _HEADER.unpack_from(raw)
        key_id, signature_bytes = _TRAILER.unpack_from(raw, trailer)
        signature = raw[trailer + _TRAILER.size :][:signature_bytes]
        names = decode_name(creator), decode_name(destination)
        return cls(raw, FrameType(frame_type), trailer, *names, sequence, series, key_id, signature)

    @property
    def body(self) -> bytes:
        """The bytes between the header and the trailer."""
        return self.raw[_HEADER.size : self.trailer_offset]

    @property
    def signed_bytes(self) -> bytes:
        """The header and the body, which the frame's signature covers."""
        return self.raw[: self.trailer_offset]

    @property
    def crc(self) -> int:
        """The CRC that closes the frame."""
        return int.from_bytes(self.raw[-_CRC_BYTES:])

    @property
    def carries_data(self) -> bool:
        """Whether this is a data frame, or a CD-1 frame wrapped in CD-1.1."""
        return self.type in (FrameType.DATA, FrameType.CD1_ENCAPSULATION)


def authentication(signed: bytes, signer: Signer | None) -> bytes:
    """Return the key id and signature that close a frame or subframe; zeros if it is unsigned."""
    if signer is None or not (signature := signer.sign(signed)):
        return _TRAILER.pack(0, 0)
    return INT32.pack(signer.key_id) + sized(signature)


def frame_length(data: bytes | bytearray, offset: int = 0) -> int | None:
    """Return the length of the frame at `offset`, or None until enough of it is there to tell."""
    if len(data) - offset < 8:
        return None
    frame_type, trailer = struct.unpack_from(">ii", data, offset)
    if frame_type not in _FRAME_TYPES:
        raise FormatError(f"{frame_type} is not a CD-1.1 frame type")
    if not _HEADER.size <= trailer <= MAX_FRAME_BYTES:
        raise FormatError(
            f"a frame of {trailer:,} bytes is outside the limit of {MAX_FRAME_BYTES:,}"
        )
    if len(data) - offset < trailer + _TRAILER.size:
        return None
    signature_bytes: int = _TRAILER.unpack_from(data, offset + trailer)[1]
    if not 0 <= signature_bytes <= MAX_SIGNATURE_BYTES:
        raise FormatError(f"a signature of {signature_bytes:,} bytes is implausible")
    return int(trailer + _TRAILER.size + pad4(signature_bytes) + _CRC_BYTES)


class FrameSplitter:
    """Cuts a TCP stream into frames. There is no sync word, so a FormatError ends the stream."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    @property
    def waiting_bytes(self) -> int:
        """How many bytes have been taken and not yet given out as frames."""
        return len(self._buffer)

    @property
    def next_creator(self) -> str | None:
        """The creator that the next frame states, as soon as its header is there."""
        is_there = len(self._buffer) >= _HEADER.size
        return decode_name(_HEADER.unpack_from(self._buffer)[2]) if is_there else None

    def add(self, data: bytes) -> None:
        """Take more bytes, and leave it to `feed` to cut them."""
        self._buffer += data

    def feed(self, data: bytes) -> Iterator[Frame]:
        """Take more bytes, and yield each frame that they complete."""
        self.add(data)
        while (length := frame_length(self._buffer)) is not None:
            if length > len(self._buffer):
                return
            raw = bytes(self._buffer[:length])
            del self._buffer[:length]
            yield Frame.parse(raw)


@dataclass(frozen=True, slots=True)
class NotAFrame:
    """Bytes in a file that lie between its good frames."""

    offset: int
    raw: bytes
    cause: str

    @property
    def was_altered(self) -> bool:
        """Whether the bytes are nonsense under a good CRC, and so were written on purpose.

        An accident would have broken the CRC.
        """
        return len(self.raw) > _HEADER.size and any(self.raw) and crc64(self.raw) == 0

    def __str__(self) -> str:
        return f"{len(self.raw):,} bytes at offset {self.offset:,} are no frame: {self.cause}"


def scan_frames(data: bytes) -> Iterator[Frame | NotAFrame]:
    """Yield every good frame of a file, and whatever lies between them."""
    offset = 0
    while offset < len(data):
        try:
            frame = _frame_at(data, offset)
        except FormatError as error:
            resume = _next_frame_offset(data, offset + 1)
            yield NotAFrame(offset, data[offset:resume], str(error))
            offset = resume
        else:
            yield frame
            offset += len(frame.raw)


def _frame_at(data: bytes, offset: int) -> Frame:
    length = frame_length(data, offset)
    if length is None or offset + length > len(data):
        raise FormatError("the file ends inside the frame")
    return Frame.parse(data[offset : offset + length])


def _next_frame_offset(data: bytes, offset: int) -> int:
    for candidate in _POSSIBLE_START.finditer(data, offset):
        try:
            _frame_at(data, candidate.start())
        except FormatError:
            continue
        return candidate.start()
    return len(data)
