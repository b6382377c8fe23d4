"""Cutting time and samples where the metadata of their channels change."""

from collections.abc import Iterable, Iterator, Sequence

from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock

Span = tuple[int, int]


def epoch_around(sensors: Iterable[Sensor], channels: Iterable[ChannelId], time_ns: int) -> Span:
    """Return the span around a time in which no epoch of these channels begins or ends."""
    codes = {(each.site, each.channel) for each in channels}
    edges_ns = [
        edge_ns
        for sensor in sensors
        if (sensor.channel.site, sensor.channel.channel) in codes
        for edge_ns in (sensor.start_ns, sensor.end_ns)
        if edge_ns is not None
    ]
    return (
        max((each for each in edges_ns if each <= time_ns), default=-(2**63)),
        min((each for each in edges_ns if each > time_ns), default=2**63),
    )


def within(blocks: Iterable[SampleBlock], span_ns: Span) -> list[SampleBlock]:
    """Return the parts of some blocks that lie in a span."""
    start_ns, end_ns = span_ns
    parts = (
        each if start_ns <= each.start_ns and each.end_ns <= end_ns else each.between(*span_ns)
        for each in blocks
    )
    return list(filter(len, parts))


def by_epoch(sensors: Sequence[Sensor], blocks: list[SampleBlock]) -> Iterator[list[SampleBlock]]:
    """Yield the blocks' parts for one epoch after another."""
    channels = {block.channel for block in blocks}
    while blocks:
        span_ns = epoch_around(sensors, channels, min(block.start_ns for block in blocks))
        yield within(blocks, span_ns)
        blocks = within(blocks, (span_ns[1], 2**63))
