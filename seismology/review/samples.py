"""The samples that an analyst looks at, with marks on those that are not to be trusted."""

import threading
import time
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from seismology.arrays.array import Array
from seismology.clipping import clipped_samples
from seismology.epochs import Span, within
from seismology.responses import Responses
from seismology.waveforms.timing import by_flags
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.samples import SampleBlock, first_conflicts, join
from station.status import TAMPER, Flag
from station.times import MINUTE_NS, SECOND_NS, span_ns

UNSIGNED, CLIPPED, CLOCK_OFF, CLOCK_UNCONFIRMED = (
    "unsigned",
    "clipped",
    "clock off",
    "clock unconfirmed",
)
TAMPERED, NO_MOTION, TWO_VERSIONS = "tampered with", "not ground motion", "two versions"
MARKS = TAMPERED, NO_MOTION, TWO_VERSIONS, CLOCK_OFF, CLIPPED, UNSIGNED, CLOCK_UNCONFIRMED
"""The worst first."""

_DEAD = Flag.DEAD_CHANNEL | Flag.ZEROED_DATA
_MARKED_FLAGS = {
    CLIPPED: Flag.CLIPPED,
    CLOCK_OFF: Flag.CLOCK_DIFFERENTIAL,
    CLOCK_UNCONFIRMED: Flag.GPS_OFF | Flag.GPS_UNLOCKED,
    NO_MOTION: _DEAD | Flag.CALIBRATING | Flag.CALIBRATION_LOOPBACK | Flag.INPUT_SHORTED,
    TAMPERED: TAMPER,
}
_PIECE_NS = 2 * MINUTE_NS
_MOST_SAMPLES = 40_000_000
_CHECKED_EVERY_S = 1


class WaveformProvider(Protocol):
    """One station of an NDC, or a set of files."""

    @property
    def name(self) -> str:
        """The station's name, or any name for files."""

    def metadata(self) -> tuple[Sequence[Sensor], Responses]:
        """Return the sensors of all epochs, and their responses."""

    def arrays(self, time_ns: int) -> Sequence[Array]:
        """Return the arrays and single sites of about a time, under the names that events use."""

    def stamp(self, start_ns: int, end_ns: int) -> int:
        """Return a number that changes when more data comes for a span."""

    def is_silent(self, time_ns: int) -> bool:
        """Tell whether there are no samples near a time, so that the arrays are only as listed."""

    def blocks(self, start_ns: int, end_ns: int) -> Sequence[SampleBlock]:
        """Return the samples that touch a span."""

    def verified(self, start_ns: int, end_ns: int) -> Mapping[ChannelId, RangeSet]:
        """Return the times at which each channel's signature has been verified."""


@dataclass
class MarkedChannel:
    """A channel's samples in a span, and the times of each kind of mark."""

    blocks: list[SampleBlock] = field(default_factory=list)
    marks: defaultdict[str, RangeSet] = field(default_factory=lambda: defaultdict(RangeSet))

    def has(self, kinds: Iterable[str], span: Span) -> bool:
        """Tell whether any of some kinds of mark touches a span."""
        return any(self.marks[kind].overlaps(*span) for kind in kinds if kind in self.marks)


MarkedChannels = dict[ChannelId, MarkedChannel]


@dataclass
class _CachedPiece:
    channels: MarkedChannels
    sample_count: int
    stamp: int
    checked_s: float


class SampleCache:
    """Keeps what was read lately, so that another filter or view reads nothing again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pieces: dict[tuple[str, int], _CachedPiece] = {}

    def clear(self) -> None:
        """Forget everything, since an archive may change in ways that no stamp shows."""
        with self._lock:
            self._pieces.clear()

    def read(
        self, provider: WaveformProvider, channels: Iterable[ChannelId], span: Span
    ) -> MarkedChannels:
        """Return some channels' samples in a span. One that has none has no blocks."""
        found = {channel: MarkedChannel() for channel in channels}
        for number in range(span[0] // _PIECE_NS, (span[1] - 1) // _PIECE_NS + 1):
            piece = self._piece(provider, number)
            for channel in found.keys() & piece.keys():
                found[channel].blocks += within(piece[channel].blocks, span)
                for kind, spans in piece[channel].marks.items():
                    found[channel].marks[kind] |= spans
        return found

    def blocks(
        self, provider: WaveformProvider, sites: Container[str], span: Span
    ) -> list[SampleBlock]:
        """Return the samples of every channel of some sites."""
        numbers = range(span[0] // _PIECE_NS, (span[1] - 1) // _PIECE_NS + 1)
        pieces = (self._piece(provider, number).items() for number in numbers)
        own = (marked for piece in pieces for channel, marked in piece if channel.site in sites)
        return within((block for marked in own for block in marked.blocks), span)

    def held_s(self, provider: WaveformProvider, span: Span) -> float:
        """Return how much data a provider has for a span just now, as `channel_seconds` does."""
        with self._lock:
            return channel_seconds(provider.blocks(*span), span)

    def _piece(self, provider: WaveformProvider, number: int) -> MarkedChannels:
        span = number * _PIECE_NS, (number + 1) * _PIECE_NS
        with self._lock:
            piece = self._pieces.pop((provider.name, number), None)
            if piece is None or time.monotonic() - piece.checked_s > _CHECKED_EVERY_S:
                stamp = provider.stamp(*span)
                if piece is None or piece.stamp != stamp:
                    blocks = within(provider.blocks(*span), span)
                    marked = _marked(blocks, provider.verified(*span))
                    # An empty piece counts for something, so that their number is bounded too.
                    piece = _CachedPiece(marked, sum(map(len, blocks)) + 1000, stamp, 0)
                    while sum(each.sample_count for each in self._pieces.values()) > _MOST_SAMPLES:
                        del self._pieces[next(iter(self._pieces))]
                piece.checked_s = time.monotonic()
            self._pieces[provider.name, number] = piece
            return piece.channels


def channel_seconds(blocks: Iterable[SampleBlock], span: Span) -> float:
    """Return the time that each channel has samples for in a span, summed over the channels."""
    held: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
    for block in blocks:
        held[block.channel].add(max(block.start_ns, span[0]), min(block.end_ns, span[1]))
    return sum(each.size for each in held.values()) / SECOND_NS


def _marked(
    blocks: Sequence[SampleBlock], verified: Mapping[ChannelId, RangeSet]
) -> MarkedChannels:
    found: MarkedChannels = defaultdict(MarkedChannel)
    for block in blocks:
        for kind, flags in _MARKED_FLAGS.items() if block.status.flags else ():
            if block.status.flags & flags:
                found[block.channel].marks[kind].add(block.start_ns, block.end_ns)
    runs = join(blocks)
    for channel, span in first_conflicts(runs).items():
        found[channel].marks[TWO_VERSIONS].add(*span)
    # Runs are kept apart by their flags, which an amplitude meter reads.
    for run in (each for alike in by_flags(blocks) for each in join(alike)):
        found[run.channel].blocks.append(run)
    for run in runs:
        own, interval_ns = found[run.channel], span_ns(1, run.rate_hz)
        whole = RangeSet([(run.start_ns, run.end_ns)])
        for first_ns, stop_ns in whole - verified.get(run.channel, RangeSet()):
            if stop_ns - first_ns >= interval_ns:
                own.marks[UNSIGNED].add(first_ns, stop_ns)
        clipped = np.flatnonzero(clipped_samples(run.samples))
        for near in np.split(clipped, np.flatnonzero(np.diff(clipped) > run.rate_hz) + 1):
            if len(near):
                own.marks[CLIPPED].add(run.time_of(int(near[0])), run.time_of(int(near[-1]) + 1))
    return dict(found)
