"""One file of frames, and the index that saves reading it."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from framestore.frame_ids import FIRST_IMPORTED_RUN, frame_id, run_of, sequence_of
from framestore.layout import Layout
from framestore.records import Record, RecordKind, encode_record, record_at, scan_records
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.verdicts import Verdicts
from station.ranges import RangeSet

_FRAME_HEAD = struct.Struct(">qqqI")
_ENTRY = struct.Struct(">IIqqqQ")
_ENTRY_WITH_RUN = struct.Struct(">IIqqqQi")
_RUN = struct.Struct(">i")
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
    run: int = 0
    """Which count of the station's numbers it belongs to."""

    @property
    def id(self) -> int:
        """The frame's id in its store."""
        return frame_id(self.run, self.frame.sequence)

    @property
    def is_imported(self) -> bool:
        """Whether it was carried to the NDC, and so says nothing of the link or the present."""
        return self.run <= FIRST_IMPORTED_RUN

    @cached_property
    def body(self) -> DataBody:
        """The frame's body, decoded on first use."""
        return DataBody.decode(self.frame.body)

    def in_run(self, run: int) -> "StoredFrame":
        """Return the frame in another run, without its body having to be decoded again."""
        moved = replace(self, run=run)
        vars(moved).update(vars(self) | {"run": run})
        return moved

    def encode(self) -> bytes:
        """Return the record that is appended to a segment."""
        verdicts = self.verdicts.encode() if self.verdicts else b""
        head = _FRAME_HEAD.pack(self.start_ns, self.end_ns, self.stored_ns, len(verdicts))
        payload = head + verdicts + self.frame.raw
        if self.run:
            return encode_record(RecordKind.FRAME_OF_RUN, _RUN.pack(self.run) + payload)
        return encode_record(RecordKind.FRAME, payload)

    @classmethod
    def decode(cls, record: Record) -> "StoredFrame":
        """Read a frame and what is stored with it from a segment's record."""
        payload, run = record.payload, 0
        if record.kind == RecordKind.FRAME_OF_RUN:
            payload, (run,) = payload[_RUN.size :], _RUN.unpack_from(payload)
        start_ns, end_ns, stored_ns, count = _FRAME_HEAD.unpack_from(payload)
        frame_offset = _FRAME_HEAD.size + count
        codes, raw = payload[_FRAME_HEAD.size : frame_offset], payload[frame_offset:]
        verdicts = Verdicts.decode(codes) if count else None
        return cls(Frame.parse(raw), start_ns, end_ns, stored_ns, verdicts, run)


class IndexEntry(NamedTuple):
    """Where a frame's record lies in its segment, with the frame's id, times and CRC."""

    offset: int
    size: int
    id: int
    start_ns: int
    end_ns: int
    crc: int

    @classmethod
    def of(cls, stored: StoredFrame, offset: int, size: int) -> "IndexEntry":
        """Make the entry for a frame whose record has this offset and size."""
        return cls(offset, size, stored.id, stored.start_ns, stored.end_ns, stored.frame.crc)


@dataclass(eq=False)
class Segment:
    """What is kept in memory about a segment. It does not grow with the number of frames."""

    number: int
    size: int = 0
    frame_count: int = 0
    ids: RangeSet = field(default_factory=RangeSet)
    times_ns: RangeSet = field(default_factory=RangeSet)
    cut_off: RangeSet = field(default_factory=RangeSet)
    """The ids that its index lists beyond the end of its file, until it is salvaged."""

    @property
    def is_imported(self) -> bool:
        """Whether it holds imported frames and no others."""
        return bool(self.ids) and run_of(self.ids.highest) <= FIRST_IMPORTED_RUN

    def include(self, entries: Iterable[IndexEntry]) -> "Segment":
        """Extend the summary by frames that were appended, and return it."""
        for entry in entries:
            self.size = entry.offset + entry.size
            self.frame_count += 1
            self.ids.add(entry.id, entry.id + 1)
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
        if record.is_frame
    ]
    return SegmentContents(entries, len(data))


def write_index(layout: Layout, number: int, contents: SegmentContents) -> None:
    """Seal a segment by writing its index."""
    if any(run_of(entry.id) for entry in contents.entries):
        kind = RecordKind.INDEX_WITH_RUNS
        rows = [
            _ENTRY_WITH_RUN.pack(*each._replace(id=sequence_of(each.id)), run_of(each.id))
            for each in contents.entries
        ]
    else:
        kind, rows = RecordKind.INDEX, [_ENTRY.pack(*each) for each in contents.entries]
    record = encode_record(kind, _SEALED_SIZE.pack(contents.size) + b"".join(rows))
    layout.disk.replace(layout.index(number), record)


def read_index(layout: Layout, number: int) -> SegmentContents | None:
    """Return what a segment held when sealed; None if it never was, or its index is damaged."""
    record = record_at(layout.disk.read(layout.index(number)))
    if record is None:
        return None
    table = record.payload[_SEALED_SIZE.size :]
    if record.kind == RecordKind.INDEX_WITH_RUNS:
        entries = [
            IndexEntry(offset, size, frame_id(run, sequence), *rest)
            for offset, size, sequence, *rest, run in _ENTRY_WITH_RUN.iter_unpack(table)
        ]
    else:
        entries = list(map(IndexEntry._make, _ENTRY.iter_unpack(table)))
    return SegmentContents(entries, _SEALED_SIZE.unpack_from(record.payload)[0])


def read_entry(layout: Layout, number: int, entry: IndexEntry) -> StoredFrame | None:
    """Read the frame that an index entry points to; None if it has been damaged or removed."""
    record = record_at(layout.disk.read(layout.segment(number), entry.offset, entry.size))
    return StoredFrame.decode(record) if record else None
