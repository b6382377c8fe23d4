"""The field types that all CD-1.1 frames share: names, times and padded byte strings."""

import re
import struct
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from station.errors import FormatError
from station.times import DAY_NS, MILLISECOND_NS, SECOND_NS, from_datetime, to_datetime

INT32 = struct.Struct(">i")

_TIME = re.compile(rb"(\d{4})(\d{3}) (\d\d):(\d\d):(\d\d)\.(\d{2,3})[\0 ]?")


def pad4(size: int) -> int:
    """Round a size up to a multiple of four."""
    return (size + 3) & ~3


def padded(data: bytes) -> bytes:
    """Return the bytes with NULs added up to a multiple of four."""
    return data + bytes(-len(data) % 4)


def sized(data: bytes) -> bytes:
    """Encode a variable field: its size, its bytes, and NULs up to a multiple of four."""
    return INT32.pack(len(data)) + padded(data)


def encode_text(text: str) -> bytes:
    """Encode text as ASCII, with `?` for any other character."""
    return text.encode("ascii", "replace")


@lru_cache(maxsize=4096)
def decode_name(field: bytes) -> str:
    """Decode a name as `decode_text` does, with a cache, since names repeat in every frame."""
    return decode_text(field)


def decode_text(field: bytes) -> str:
    """Decode a peer's text, replacing whatever could steer a terminal or forge a log line."""
    return re.sub(rb"[^ -~]", b"?", field.strip(b"\0 ")).decode("ascii")


def encode_time(time_ns: int) -> bytes:
    """Encode a time as `YYYYDDD HH:MM:SS.mmm`, to the nearest millisecond."""
    moment = to_datetime(time_ns + MILLISECOND_NS // 2)
    return f"{moment.year:04}{moment:%j %H:%M:%S}.{moment.microsecond // 1000:03}".encode()


@lru_cache(maxsize=256)
def decode_time(field: bytes) -> int:
    """Read `YYYYDDD HH:MM:SS.mmm` as nanoseconds. An impossible time is a FormatError."""
    if match := _TIME.fullmatch(field):
        year, day, hour, minute, second = map(int, match.groups()[:5])
        # Nanoseconds in 64 bits, as miniSEED readers keep them, reach from 1678 to 2261.
        if 1678 <= year <= 2261 and 1 <= day <= 366 and hour < 24 and minute < 60 and second < 61:
            return (
                from_datetime(datetime(year, 1, 1, tzinfo=UTC))
                + (day - 1) * DAY_NS
                + (hour * 3600 + minute * 60 + second) * SECOND_NS
                + int(match[6].ljust(3, b"0")) * MILLISECOND_NS
            )
    raise FormatError(f"{decode_text(field)!r} is not a time of the form YYYYDDD HH:MM:SS.mmm")


class FieldReader:
    """Walks fields in order, and turns running off the end into a FormatError."""

    __slots__ = ("_data", "offset")

    def __init__(self, data: bytes, offset: int = 0) -> None:
        self._data = data
        self.offset = offset

    @property
    def remaining(self) -> int:
        """The number of bytes not yet read."""
        return len(self._data) - self.offset

    def take(self, size: int) -> bytes:
        """Read the next `size` bytes."""
        if not 0 <= size <= len(self._data) - self.offset:
            raise FormatError(f"a field of {size} bytes does not fit in the {self.remaining} left")
        self.offset += size
        return self._data[self.offset - size : self.offset]

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        """Read the next fields, as `layout` describes them."""
        return layout.unpack(self.take(layout.size))

    def int32(self) -> int:
        """Read a signed big-endian 32-bit integer."""
        return int.from_bytes(self.take(4), signed=True)

    def sized(self) -> bytes:
        """Read a variable field: its size, its bytes and any padding."""
        field = self.take(self.int32())
        self.skip_padding(len(field))
        return field

    def skip_padding(self, size: int) -> None:
        """Skip the padding after a field of `size` bytes.

        Some senders leave the padding out, so only NULs are skipped.
        """
        padding = bytes(-size % 4)
        if self._data.startswith(padding, self.offset):
            self.offset += len(padding)
