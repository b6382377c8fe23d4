"""Channel ids for GCF streams that no configuration names, and blocks that seem to be astray."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from fractions import Fraction
from itertools import pairwise

from drivers.guralp.gcf import MAX_RECORDS, GcfBlock, to_base36
from station.channels import ChannelId, band_code
from station.errors import InputError
from station.times import iso, nearest_sample

NETWORK = "XX"
"""The network code that decoded channels get, since none of the raw formats has one."""

_MASS_POSITIONS = {"M8": "MZ", "M9": "MN", "MA": "ME"}
_MOST_NAMESAKES = 36
_MOST_BLOCK_SAMPLES = 4 * MAX_RECORDS


@dataclass(frozen=True, order=True, slots=True)
class GcfStream:
    """What identifies a stream of GCF blocks: its system id, stream id and rate."""

    system_id: str
    stream_id: str
    rate_hz: Fraction

    @classmethod
    def of(cls, block: GcfBlock) -> "GcfStream":
        """Return the stream that a block belongs to."""
        return cls(block.system_id, block.stream_id, block.rate_hz)

    def __str__(self) -> str:
        return f"{self.system_id}/{self.stream_id} at {float(self.rate_hz):g} Hz"


def name_streams(streams: Iterable[GcfStream]) -> dict[GcfStream, ChannelId]:
    """Give each stream a channel id of its own.

    The location code is a count of the streams that would otherwise share the id, and then the tap.
    """
    names = {}
    taken: Counter[tuple[str, str, str]] = Counter()
    for stream in sorted(set(streams)):
        site, tap, channel = codes = _codes(stream)
        if taken[codes] == _MOST_NAMESAKES:
            raise InputError(
                f"more than {_MOST_NAMESAKES} units or rates share stream id {stream.stream_id}; "
                "decode fewer files at a time"
            )
        names[stream] = ChannelId(NETWORK, site, to_base36(taken[codes]) + tap, channel)
        taken[codes] += 1
    return names


def gcf_channel_code(stream_id: str, rate_hz: Fraction) -> str:
    """Return the SEED channel code, such as HHZ, that a GCF stream id and its rate suggest."""
    ending = stream_id[-2:].zfill(2)
    instrument = "H" if ending[0] in "ZNE" else "Y"
    return band_code(rate_hz) + _MASS_POSITIONS.get(ending, instrument + ending[0])


def _codes(stream: GcfStream) -> tuple[str, str, str]:
    site = stream.stream_id[:-2] or stream.system_id[:5]
    return site, stream.stream_id[-1], gcf_channel_code(stream.stream_id, stream.rate_hz)


def strays(runs: Sequence[GcfBlock]) -> Iterator[str]:
    """Describe each block of one file whose header, which no check value covers, seems damaged.

    Such a block would exactly fill a hole in a stream, but for its time, its rate or one id.
    """
    by_stream: dict[GcfStream, list[GcfBlock]] = defaultdict(list)
    for run in runs:
        by_stream[GcfStream.of(run)].append(run)
    lone_blocks: dict[int, list[GcfBlock]] = defaultdict(list)
    for first, *others in by_stream.values():
        if not others:
            lone_blocks[first.start_ns].append(first)

    for stream, members in by_stream.items():
        for before, block, after in zip(members, members[1:], members[2:], strict=False):
            if block.start_ns != before.end_ns and _fits(block, before, after):
                yield _suspicion(block, stream, before.end_ns)
        for before, after in pairwise(members):
            for block in lone_blocks.get(before.end_ns, []):
                if _fits(block, before, after) and _differences(GcfStream.of(block), stream) == 1:
                    yield _suspicion(block, stream, before.end_ns)


def _fits(block: GcfBlock, before: GcfBlock, after: GcfBlock) -> bool:
    missing = nearest_sample(after.start_ns - before.end_ns, before.rate_hz)
    return len(block.samples) == missing <= _MOST_BLOCK_SAMPLES


def _differences(one: GcfStream, other: GcfStream) -> int:
    return sum(a != b for a, b in zip(astuple(one), astuple(other), strict=True))


def _suspicion(block: GcfBlock, stream: GcfStream, hole_ns: int) -> str:
    return (
        f"the block of {GcfStream.of(block)} at {iso(block.start_ns)} would fill the gap "
        f"in {stream} at {iso(hole_ns)}, so its header may be damaged; kept as it is labelled"
    )
