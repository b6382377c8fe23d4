"""One channel's file for one day, which others may read while it is written.

Records are only ever appended, or the whole file is replaced by a rename. A file is in order of
time unless a marker file says otherwise, and that is made first. So a restart reads only the tail.
"""

import itertools
from collections.abc import Container
from pathlib import Path

import numpy as np

from ndc.archive.headers import MOST_SAMPLES_IN_A_RECORD, Headers
from ndc.archive.reading import QUALITY_AT
from ndc.archive.record_file import sound_records
from ndc.archive.repeats import outside, without_repeats
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack, unpack
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import span_ns

_FIRST_READ_BYTES = 16 * RECORD_BYTES
_BEFORE_ALL_NS = -(2**63)


class DayFile:
    """A miniSEED day file that takes blocks in any order and holds each sample once."""

    def __init__(
        self,
        disk: Disk,
        path: Path,
        channel: ChannelId,
        unsorted_marker: Path,
        aside: Path,
        problems: Problems,
    ) -> None:
        self.path = path
        self.is_sorted = not disk.size(unsorted_marker)
        self.was_unsorted = not self.is_sorted
        self.disorder_count = self.appended_bytes = 0
        self._disk = disk
        self._channel = channel
        self._unsorted_marker = unsorted_marker
        self._aside = aside
        self._problems = problems
        self._forget()

    def _forget(self) -> None:
        self._size = self._disk.size(self.path)
        self._covered = RangeSet()
        self._last_start_ns = _BEFORE_ALL_NS
        # What is known covers the records from this offset on, and so all from this time on.
        self._known_offset = self._size
        self._known_from_ns = 2**63 if self._size else _BEFORE_ALL_NS
        self._headers: Headers | None = None

    def add(self, block: SampleBlock, quality: RecordQuality, only_gaps: bool = False) -> int:
        """Append the samples that are not here yet, and return how many those were.

        With `only_gaps`, other samples for a time that the file has are left out too.
        """
        try:
            parts = self._new_parts(block, only_gaps)
        except FormatError:
            self._repair()
            parts = self._new_parts(block, only_gaps)
        for part in parts:
            self._append(part, quality)
        return sum(map(len, parts))

    def give_way(self, block: SampleBlock) -> bool:
        """Set aside the unsigned samples that a signed block contradicts, and tell if it does."""
        try:
            parts = self._new_parts(block, only_gaps=False)
        except FormatError:
            return False  # `add` repairs the file.
        in_gaps = (each for part in parts for each in outside(part, self._covered))
        if sum(map(len, in_gaps)) == sum(map(len, parts)):
            return False
        data, span_ns = self._disk.read(self.path), (block.start_ns, block.end_ns)
        if (headers := Headers.read(data, self._channel)) is None:
            return False
        records = [
            data[offset : offset + RECORD_BYTES] for offset in range(0, len(data), RECORD_BYTES)
        ]
        overlapping = (headers.starts_ns < span_ns[1]) & (headers.ends_ns > span_ns[0])
        replaced = b""
        for index in np.flatnonzero(overlapping).tolist():
            if records[index][QUALITY_AT] == ord("R"):
                held = unpack(records[index], self._channel)[0]
                quality = RecordQuality.of(held, is_verified=False)
                rests = outside(held, RangeSet([span_ns]))
                replaced += records[index]
                records[index] = b"".join(pack(rest, quality) for rest in rests)
        if replaced:
            aside = self._aside / f"{self.path.name}.unsigned"
            self._disk.replace(aside, self._disk.read(aside) + replaced)
            headers = Headers.read(data := b"".join(records), self._channel)
            assert headers is not None
            self._replace_sorted(data, headers)
        return bool(replaced)

    def _append(self, block: SampleBlock, quality: RecordQuality) -> None:
        records = pack(block, quality)
        if block.start_ns < self._last_start_ns:
            self.disorder_count += 1
            self._mark_unsorted()
        if self._size:
            self._disk.append(self.path, records)
        else:
            self._disk.replace(self.path, records)
        self._size += len(records)
        self.appended_bytes += len(records)
        self._covered.add(block.start_ns, block.end_ns)
        self._last_start_ns = max(self._last_start_ns, block.time_of(len(block) - 1))
        self._headers = None

    def _mark_unsorted(self) -> None:
        if self.is_sorted:
            self._disk.replace(self._unsorted_marker, b"unsorted\n")
            self.is_sorted, self.was_unsorted = False, True

    def check_order(self, sorted_bytes: int) -> None:
        """Mark the file as unsorted if it is so after its first bytes, as a restored one may be."""
        if self.is_sorted and self._size > sorted_bytes:
            data = self._disk.read(self.path, max(0, sorted_bytes - RECORD_BYTES))
            headers = Headers.read(data[: len(data) - len(data) % RECORD_BYTES], self._channel)
            if headers is None or (np.diff(headers.starts_ns) < 0).any():
                self._mark_unsorted()

    def _new_parts(self, block: SampleBlock, only_gaps: bool) -> list[SampleBlock]:
        """Return the parts of a block that the file does not hold yet.

        Other samples for a known time are new, so a clock that steps back overwrites nothing.
        """
        if self._known_from_ns > _BEFORE_ALL_NS:
            self._read_back_to(block.start_ns - span_ns(MOST_SAMPLES_IN_A_RECORD, block.rate_hz))
        margin_ns = span_ns(1, block.rate_hz) // 4
        start_ns, end_ns = block.start_ns + margin_ns, block.end_ns - margin_ns
        if not self._covered.overlaps(start_ns, end_ns):
            return [block]
        if only_gaps:
            return outside(block, self._covered)
        headers = self._headers = self._headers or self._read_headers(self._known_offset)
        overlapping = np.flatnonzero((headers.starts_ns < end_ns) & (headers.ends_ns > start_ns))
        offsets = (self._known_offset + overlapping * RECORD_BYTES).tolist()
        return without_repeats(block, map(self._read_record, offsets))

    def _read_back_to(self, time_ns: int) -> None:
        """Read headers from further back, until all that the file holds from a time is known."""
        while self._known_from_ns > time_ns:
            tail_bytes = 4 * (self._size - self._known_offset) + _FIRST_READ_BYTES
            offset = max(0, self._size - tail_bytes) if self.is_sorted else 0
            headers = self._read_headers(offset)
            self._read_record(self._size - RECORD_BYTES)
            self._headers, self._known_offset = headers, offset
            self._known_from_ns = int(headers.starts_ns[0]) if offset else _BEFORE_ALL_NS
            self._last_start_ns = max(self._last_start_ns, int(headers.starts_ns.max()))
            breaks = np.flatnonzero(headers.starts_ns[1:] != headers.ends_ns[:-1])
            starts_ns = headers.starts_ns[np.append(0, breaks + 1)].tolist()
            ends_ns = headers.ends_ns[np.append(breaks, -1)].tolist()
            self._covered |= RangeSet(zip(starts_ns, ends_ns, strict=True))

    def _read_headers(self, offset: int) -> Headers:
        headers = Headers.read(self._disk.read(self.path, offset), self._channel)
        if headers is None or not len(headers.starts_ns) or offset % RECORD_BYTES:
            raise FormatError("the file holds something other than our own records")
        return headers

    def _read_record(self, offset: int) -> SampleBlock:
        return unpack(self._disk.read(self.path, offset, RECORD_BYTES), self._channel)[0]

    def sort(self) -> None:
        """Rewrite the file in order of time, and repair it if it is damaged."""
        data = self._disk.read(self.path)
        if (headers := Headers.read(data, self._channel)) is None:
            self._repair()
        else:
            self._replace_sorted(data, headers)

    def _replace_sorted(self, data: bytes, headers: Headers) -> None:
        if data:
            records = np.frombuffer(data, np.uint8).reshape(-1, RECORD_BYTES)
            self._disk.replace(self.path, records[headers.starts_ns.argsort(stable=True)].tobytes())
        else:
            self._disk.remove(self.path)
        self._disk.remove(self._unsorted_marker)
        self.is_sorted = True
        self._forget()

    def drop_misdated(self, rebuilt_ns: RangeSet) -> None:
        """Remove the records with a damaged time that a rebuild of some spans will put back."""
        headers = Headers.read(self._disk.read(self.path), self._channel)
        if not self.is_sorted or headers is None:
            return
        offsets = set()
        for index in headers.misdated().tolist():
            gap_ns = int(headers.ends_ns[index - 1]), int(headers.starts_ns[index + 1])
            if not RangeSet([gap_ns]) - rebuilt_ns:
                offsets.add(index * RECORD_BYTES)
        if offsets:
            self._repair(offsets)

    def _repair(self, dropping: Container[int] = ()) -> None:
        """Rewrite the file with its sound records, except those at the offsets `dropping`.

        Unless only the tail was torn, a copy of the old file is set aside.
        """
        data = self._disk.read(self.path)
        records = sound_records(data, self._channel)
        repaired = b"".join(record for offset, record in records if offset not in dropping)
        if len(data) - len(repaired) >= RECORD_BYTES or not data.startswith(repaired):
            copies = (self._aside / f"{self.path.name}.{number}" for number in itertools.count(1))
            copy = next(path for path in copies if not self._disk.size(path))
            self._disk.replace(copy, data)
            self._problems.report(
                "day file",
                f"{self.path.name} was damaged or written by another program; its good records "
                f"stay, the old file is {copy}, and 'arraystation ndc rebuild' fills any hole "
                "whose frames are still held",
            )
        headers = Headers.read(repaired, self._channel)
        assert headers is not None
        self._replace_sorted(repaired, headers)
