"""The part of a channel's time window that the ring cannot give, read from the archive."""

from collections.abc import Iterator
from dataclasses import replace

from ndc.archive.reading import QUALITY_AT, Holding
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack, unpack
from station.ranges import RangeSet
from station.times import EARLIEST_NS, MICROSECOND_NS

# A record's time is rounded, so neighbours need not meet exactly.
_SLACK_NS = 100 * MICROSECOND_NS


class WindowFill:
    """Reads what a client lacks of one channel's window, and remembers what it has been sent."""

    def __init__(self, start_ns: int, end_ns: int) -> None:
        self._start_ns, self._end_ns = start_ns, end_ns
        self._from_archive = RangeSet()
        self._done = RangeSet()

    def has_given(self, start_ns: int, end_ns: int) -> bool:
        """Tell whether the archive gave all that the window has of a packet's span."""
        span_ns = max(start_ns, self._start_ns), min(end_ns, self._end_ns) - 2 * _SLACK_NS
        return span_ns[0] in self._from_archive and not RangeSet([span_ns]) - self._from_archive

    def note_sent(self, start_ns: int, end_ns: int) -> None:
        """Remember the span of a packet that the client has had from the ring."""
        self._done.add(start_ns - 2 * _SLACK_NS, end_ns - _SLACK_NS)

    def read(self, holding: Holding, until_ns: int) -> Iterator[list[bytes]]:
        """Yield batches of the records before a time, without the samples that were sent."""
        due, reached_ns = RangeSet([(EARLIEST_NS, until_ns - _SLACK_NS)]) - self._done, EARLIEST_NS
        holding = replace(holding, windows=holding.windows & due)
        for records in holding.within(self._start_ns, self._end_ns).records():
            batch: list[bytes] = []
            spans_ns = zip(records.starts_ns.tolist(), records.ends_ns.tolist(), strict=True)
            for row, (start_ns, end_ns) in zip(records.rows, spans_ns, strict=True):
                if end_ns <= until_ns and not self._done.overlaps(start_ns, end_ns):
                    batch.append(row.tobytes())
                else:
                    batch += _cut(row.tobytes(), holding.channel, due)
                end_ns = min(end_ns, until_ns) - _SLACK_NS
                self._from_archive.add(start_ns - 2 * _SLACK_NS, end_ns)
                reached_ns = max(reached_ns, end_ns)
            yield batch
        # Gaps count as done too, or each later reading would search the same files again.
        self._done.add(EARLIEST_NS, reached_ns)


def _cut(record: bytes, channel: ChannelId, spans: RangeSet) -> list[bytes]:
    try:
        block = unpack(record, channel)[0]
    except FormatError:
        return []
    quality = RecordQuality.of(block, record[QUALITY_AT] == ord("D"))
    parts = (block.between(*span) for span in RangeSet([(block.start_ns, block.end_ns)]) & spans)
    data = b"".join(pack(part, quality) for part in parts if len(part))
    return [data[offset : offset + RECORD_BYTES] for offset in range(0, len(data), RECORD_BYTES)]
