"""A channel's archived records, cut to a time range, with a tally of what is there and missing."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from pymseed import MS3Record

from ndc.archive.reading import QUALITY_AT, Holding
from station.errors import FormatError
from station.formats.miniseed import unpack
from station.samples import SampleBlock
from station.times import span_ns

_DATA_FLAGS_AT, _CLIPPED_BITS = 38, 0b11


@dataclass(frozen=True, slots=True)
class CutRecord:
    """The samples of one record that lie in the range."""

    block: SampleBlock
    record: bytes
    is_whole: bool

    @property
    def is_clipped(self) -> bool:
        """Whether the record is flagged as clipped."""
        return bool(self.record[_DATA_FLAGS_AT] & _CLIPPED_BITS)

    def as_miniseed(self) -> bytes:
        """Return the record, which is packed again under its own header if it was cut."""
        if self.is_whole:
            return self.record
        header = MS3Record.parse(self.record)
        header.starttime = self.block.start_ns
        return b"".join(header.generate(np.ascontiguousarray(self.block.samples), "i"))


@dataclass
class Tally:
    """What an export found of one channel."""

    samples: int = 0
    unverified_samples: int = 0
    damaged_records: int = 0
    missing_ns: list[tuple[int, int]] = field(default_factory=list)


def pieces(holding: Holding, tally: Tally) -> Iterator[CutRecord]:
    """Yield the pieces in order of time. The tally is complete when they have all been taken."""
    ((start_ns, end_ns),) = holding.windows
    reached_ns, interval_ns = start_ns, 0
    for record in (row.tobytes() for records in holding.records() for row in records.rows):
        try:
            whole = unpack(record, holding.channel)[0]
        except FormatError:
            tally.damaged_records += 1
            continue
        is_inside = start_ns <= whole.start_ns and whole.end_ns <= end_ns
        if not len(block := whole if is_inside else whole.between(start_ns, end_ns)):
            continue
        interval_ns = span_ns(1, block.rate_hz)
        # The range may start anywhere between two samples, and time stamps may jitter.
        if block.start_ns - reached_ns >= (interval_ns // 2 if tally.samples else interval_ns):
            tally.missing_ns.append((reached_ns, block.start_ns))
        reached_ns = max(reached_ns, block.end_ns)
        tally.samples += len(block)
        tally.unverified_samples += len(block) * (record[QUALITY_AT] != ord("D"))
        yield CutRecord(block, record, len(block) == len(whole))
    if end_ns - reached_ns > interval_ns // 2:
        tally.missing_ns.append((reached_ns, end_ns))
