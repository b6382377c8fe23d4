"""The checksummed record that every file of a store is made of.

A marker, a kind, a length, the payload and a CRC-32. The marker lets a reader find the next
good record after damage of any size.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from station.runtime.disk import Disk

_MARKER = b"\xa5\x5a\xd3"
_HEAD = struct.Struct(">3sBI")
_CRC_BYTES = 4
OVERHEAD_BYTES = _HEAD.size + _CRC_BYTES


class RecordKind(IntEnum):
    """The code that says what a record's payload is."""

    FRAME = 1
    INDEX = 2
    STATE = 3
    SAMPLES = 4
    NUMBER = 5
    SUBFRAME = 6
    FRAME_OF_RUN = 7
    INDEX_WITH_RUNS = 8
    FINGERPRINTS = 9


@dataclass(frozen=True, slots=True)
class Record:
    """A record with a good CRC, and its offset in the bytes that it was read from."""

    kind: int
    payload: bytes
    offset: int

    @property
    def is_frame(self) -> bool:
        """Whether the record holds a frame."""
        return self.kind in (RecordKind.FRAME, RecordKind.FRAME_OF_RUN)

    @property
    def size(self) -> int:
        """The record's length on disk, with its header and CRC."""
        return len(self.payload) + OVERHEAD_BYTES


def encode_record(kind: RecordKind, payload: bytes) -> bytes:
    """Wrap a payload in a record's header and CRC."""
    covered = _HEAD.pack(_MARKER, kind, len(payload)) + payload
    return covered + zlib.crc32(covered).to_bytes(_CRC_BYTES)


def record_at(data: bytes, offset: int = 0) -> Record | None:
    """Return the record at `offset`, or None if no whole and sound one starts there."""
    if offset + OVERHEAD_BYTES > len(data):
        return None
    marker, kind, length = _HEAD.unpack_from(data, offset)
    end = offset + _HEAD.size + length
    if marker != _MARKER or end + _CRC_BYTES > len(data):
        return None
    if zlib.crc32(memoryview(data)[offset:end]) != int.from_bytes(data[end : end + _CRC_BYTES]):
        return None
    return Record(kind, data[offset + _HEAD.size : end], offset)


def scan_records(data: bytes) -> Iterator[Record]:
    """Yield every good record. Their offsets show where anything was skipped."""
    offset = 0
    while (offset := data.find(_MARKER, offset)) >= 0:
        if record := record_at(data, offset):
            yield record
        offset += record.size if record else 1


def encode_state(state: dict[str, Any]) -> bytes:
    """Encode a dictionary as one record of JSON."""
    return encode_record(RecordKind.STATE, json.dumps(state, separators=(",", ":")).encode())


def load_state(disk: Disk, path: Path) -> dict[str, Any]:
    """Read a file's first sound state record; empty if the file is missing or has none.

    Whoever keeps state must therefore manage without it.
    """
    record = next(scan_records(disk.read(path)), None)
    return dict(json.loads(record.payload)) if record else {}
