"""One file of frames, and the index that saves reading it."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from framestore.layout import Layout
from framestore.records import Record, RecordKind, encode_record, record_at, scan_records
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.verdicts import Verdicts
from station.ranges import RangeSet

_FRAME_HEAD = struct.Struct(">qqqI")
_ENTRY = struct.Struct(">IIqqqQ")
_SEALED_SIZE = struct.Struct(">Q")


@dataclass(frozen=True)
class StoredFrame:
    """A frame as a store keeps it: with its span of data time, its arrival and its verdicts."""

    frame: Frame
    start_ns: int
    end_ns: int
    stored_ns: int
    """When it was stored, by the host's clock. That may be wrong, so nothing is decided by it."""
    verdicts: Verdicts | None = None
    """None in the store of the station that signed the frame."""

    @cached_property
    def body(self) -> DataBody:
        """The frame's body, decoded on first use."""
        return DataBody.decode(self.frame.body)

    def encode(self) -> bytes:
        """Return the record that is appended to a segment."""
        verdicts = self.verdicts.encode() if self.verdicts else b""
        head = _FRAME_HEAD.pack(self.start_ns, self.end_ns, self.stored_ns, len(verdicts))
        return encode_record(RecordKind.FRAME, head + verdicts + self.frame.raw)

    @classmethod
    def decode(cls, record: Record) -> "StoredFrame":
        """Read a frame and what is stored with it from a segment's record."""
        start_ns, end_ns, stored_ns, count = _FRAME_HEAD.unpack_from(record.payload)
        frame_offset = _FRAME_HEAD.size + count
        codes, raw = record.payload[_FRAME_HEAD.size : frame_offset], record.payload[frame_offset:]
        verdicts = Verdicts.decode(codes) if count else None
        return cls(Frame.parse(raw), start_ns, end_ns, stored_ns, verdicts)


class IndexEntry(NamedTuple):
    """Where a frame's record lies in its segment, with the frame's number, times and CRC."""

    offset: int
    size: int
    sequence: int
    start_ns: int
    end_ns: int
    crc: int

    @classmethod
    def of(cls, stored: StoredFrame, offset: int, size: int) -> "IndexEntry":
        """Make the entry for a frame whose record has this offset and size."""
        frame = stored.frame
        return cls(offset, size, frame.sequence, stored.start_ns, stored.end_ns, frame.crc)


@dataclass(eq=False)
class Segment:
    """What is kept in memory about a segment. It does not grow with the number of frames."""

    number: int
    size: int = 0
    frame_count: int = 0
    sequences: RangeSet = field(default_factory=RangeSet)
    times_ns: RangeSet = field(default_factory=RangeSet)

    def include(self, entries: Iterable[IndexEntry]) -> "Segment":
        """Extend the summary by frames that were appended, and return it."""
        for entry in entries:
            self.size = entry.offset + entry.size
            self.frame_count += 1
            self.sequences.add(entry.sequence, entry.sequence + 1)
            self.times_ns.add(entry.start_ns, entry.end_ns)
        return self


@dataclass
class SegmentContents:
    """What reading a whole segment finds."""

    entries: list[IndexEntry]
    size: int

    @property
    def damaged_bytes(self) -> int:
        """The number of bytes that belong to no good frame."""
        return self.size - sum(entry.size for entry in self.entries)

    @property
    def torn_bytes(self) -> int:
        """The bytes after the last good frame: in an unsealed segment, a write cut short."""
        return self.size - (self.entries[-1].offset + self.entries[-1].size if self.entries else 0)


def scan_segment(layout: Layout, number: int) -> SegmentContents:
    """Read a whole segment, and list the good frames in it."""
    data = layout.disk.read(layout.segment(number))
    entries = [
        IndexEntry.of(StoredFrame.decode(record), record.offset, record.size)
        for record in scan_records(data)
        if record.kind == RecordKind.FRAME
    ]
    return SegmentContents(entries, len(data))


def write_index(layout: Layout, number: int, contents: SegmentContents) -> None:
    """Seal a segment by writing its index."""
    table = b"".join(_ENTRY.pack(*entry) for entry in contents.entries)
    record = encode_record(RecordKind.INDEX, _SEALED_SIZE.pack(contents.size) + table)
    layout.disk.replace(layout.index(number), record)


def read_index(layout: Layout, number: int) -> SegmentContents | None:
    """Return what a segment held when sealed; None if it never was, or its index is damaged."""
    record = record_at(layout.disk.read(layout.index(number)))
    if record is None:
        return None
    entries = list(map(IndexEntry._make, _ENTRY.iter_unpack(record.payload[_SEALED_SIZE.size :])))
    return SegmentContents(entries, _SEALED_SIZE.unpack_from(record.payload)[0])


def read_entry(layout: Layout, number: int, entry: IndexEntry) -> StoredFrame | None:
    """Read the frame that an index entry points to; None if it has been damaged or removed."""
    record = record_at(layout.disk.read(layout.segment(number), entry.offset, entry.size))
    return StoredFrame.decode(record) if record else None
