"""Cutting blocks into subframes on UTC multiples of the frame length, and signing them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from station.cd11.subframe import Subframe
from station.channels import ChannelId
from station.keys import KeyRing
from station.samples import SampleBlock, concatenate
from station.times import nearest_sample


@dataclass(eq=False)
class Piece:
    """An unbroken run of one channel within one frame's interval."""

    block: SampleBlock
    touched_ns: int
    subframe: Subframe | None = None
    """Set once the piece fills its interval. Its bytes are then final."""


class Cutter:
    """Holds samples from their arrival until they are taken for a frame."""

    def __init__(
        self, frame_ns: int, keys: KeyRing, nm_per_count: Mapping[ChannelId, float]
    ) -> None:
        self.frame_ns = frame_ns
        self.intervals: dict[int, list[Piece]] = {}
        self._keys = keys
        self._nm_per_count = nm_per_count

    def add(self, block: SampleBlock, now_ns: int) -> None:
        for part in block.split(self.frame_ns):
            start_ns = part.start_ns - part.start_ns % self.frame_ns
            pieces = self.intervals.setdefault(start_ns, [])
            # Newest first: after a clock step, two runs of one channel can end at the same time.
            unfinished = [
                piece
                for piece in reversed(pieces)
                if piece.subframe is None and piece.block.channel == part.channel
            ]
            before = [piece for piece in unfinished if part.follows(piece.block)][:1]
            after = [piece for piece in unfinished if piece.block.follows(part)][:1]
            for piece in before + after:
                pieces.remove(piece)
            run = concatenate([*(p.block for p in before), part, *(p.block for p in after)])
            is_whole = run.time_of(-1) < start_ns and run.end_ns >= start_ns + self.frame_ns
            pieces.append(Piece(run, now_ns, self._sign(run) if is_whole else None))

    def take(self, start_ns: int, pieces: list[Piece]) -> list[Subframe]:
        """Remove pieces of one interval. Those that do not fill it are signed as they are."""
        self._replace(
            start_ns, [piece for piece in self.intervals[start_ns] if piece not in pieces]
        )
        pieces = sorted(pieces, key=lambda piece: (piece.block.channel, piece.block.start_ns))
        return [piece.subframe or self._sign(piece.block) for piece in pieces]

    def discard(self, framed: SampleBlock, now_ns: int) -> None:
        """While reading the journal back: forget samples that turn out to be in a frame."""
        start_ns = framed.start_ns - framed.start_ns % self.frame_ns
        pieces = self.intervals.get(start_ns, [])
        for piece in pieces:
            held = piece.block
            first = nearest_sample(framed.start_ns - held.start_ns, held.rate_hz)
            stop = first + len(framed)
            if (
                _without_network(held.channel) == _without_network(framed.channel)
                and first >= 0
                and np.array_equal(held.samples[first:stop], framed.samples)
            ):
                rests = [held.part(0, first), held.part(stop, len(held))]
                kept = [other for other in pieces if other is not piece]
                self._replace(start_ns, kept + [Piece(rest, now_ns) for rest in rests if len(rest)])
                return

    def blocks(self) -> Iterator[SampleBlock]:
        return (piece.block for pieces in self.intervals.values() for piece in pieces)

    def _replace(self, start_ns: int, pieces: list[Piece]) -> None:
        if pieces:
            self.intervals[start_ns] = pieces
        else:
            del self.intervals[start_ns]

    def _sign(self, block: SampleBlock) -> Subframe:
        key = self._keys.site_key(block.channel.site)
        return Subframe.build(block, key, self._nm_per_count.get(block.channel))


def _without_network(channel: ChannelId) -> tuple[str, str, str]:
    return channel.site, channel.location, channel.channel
