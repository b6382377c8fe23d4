"""The samples and metadata that a check holds, and how they stand to all that it was given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fieldkit.checks.defects import LONGEST_COMMON_GAP_NS
from fieldkit.checks.events import KnownEvent
from fieldkit.checks.long_spans.parts import choose_parts, describe_parts, length_in_words
from fieldkit.checks.long_spans.scan import SpanScan
from fieldkit.sources import CheckedData
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import warn
from station.samples import SampleBlock
from station.times import HOUR_NS, iso

_SCANNED_FROM_NS = 2 * HOUR_NS


@dataclass(frozen=True)
class JudgedData:
    """All of a recording or some parts of it, in memory."""

    source: CheckedData
    blocks: list[SampleBlock]
    parts_ns: RangeSet
    scan: SpanScan | None
    """The pass over all the samples, if the recording is long."""

    @property
    def span_ns(self) -> tuple[int, int]:
        """The times of the first sample and the last."""
        return self.source.times_ns.lowest, self.source.end_ns

    @property
    def is_whole(self) -> bool:
        """Whether every sample is held."""
        return self.parts_ns == self.source.times_ns

    def as_json(self) -> list[dict[str, str]]:
        """Return the spans that are judged."""
        spans = [self.span_ns] if self.is_whole else list(self.parts_ns)
        return [{"start": iso(start_ns), "end": iso(end_ns)} for start_ns, end_ns in spans]


def read_judged(
    data: CheckedData,
    progress: Callable[[str], None],
    sensors: Sequence[Sensor] = (),
    events: Sequence[KnownEvent] = (),
    with_scan: bool = True,
) -> JudgedData:
    """Read as much as the checks can hold, and tell the user if that is not all."""
    is_long = data.times_ns.size > _SCANNED_FROM_NS or choose_parts(data) != data.times_ns
    scan = SpanScan(data, progress) if with_scan and is_long else None
    parts_ns = choose_parts(data, scan, events, sensors)
    if parts_ns == data.times_ns:
        blocks = data.whole()
    else:
        # Copied, since a part of a block would keep all that was read with it in memory.
        read = (block for span_ns in parts_ns for block in data.between(*span_ns))
        blocks = [replace(block, samples=block.samples.copy()) for block in read]
        parts = describe_parts(parts_ns, data.times_ns)
        warn(
            "Every sample is searched for gaps, dead stretches, clipping, spikes and clock faults. "
            f"All else is judged on {parts}. 'check changes' follows the whole span."
            if scan
            else f"The verdicts rest on {parts}. --start and --end choose another part."
        )
    breaks = RangeSet(b for b in data.times_ns.gaps() if b[1] - b[0] >= LONGEST_COMMON_GAP_NS)
    if breaks and with_scan and not (scan and scan.is_continuous):
        warn(
            f"No channel has samples for {length_in_words(breaks.size)}, first from "
            f"{iso(breaks.lowest)[:19]}Z. That is taken for the space between excerpts, not a gap."
        )
    return JudgedData(data, blocks, parts_ns, scan)
