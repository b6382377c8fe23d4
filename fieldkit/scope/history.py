"""A channel's recent samples, each held once, however late or often its block comes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from station.samples import SampleBlock, concatenate, join
from station.times import SECOND_NS, nearest_sample

KEPT_S = 1800
_MOST_SAMPLES = 400_000
_MOST_PIECES = 2000
_LONGEST_PIECE_NS = 30 * SECOND_NS
_SILENT_AFTER_S = 5
# How long only older blocks must come before they are taken for the present.
_FOLLOW_OLDER_AFTER_S, _FOLLOW_RESENT_AFTER_S = 3, 60


class TimeJump(NamedTuple):
    """A step in the time of a channel's samples, and when it was seen on the monotonic clock."""

    by_s: float
    seen_s: float


class RecentSamples:
    """The samples that arrived last, and which of them are the channel's present.

    What arrived first is dropped first, so that a wrong date cannot push out good samples.
    """

    def __init__(self) -> None:
        self.pieces: list[SampleBlock] = []
        self.newest: SampleBlock | None = None
        self.newest_s = self.arrived_s = 0.0
        """When the newest block came, and when any new samples did, on the monotonic clock."""
        self.jump: TimeJump | None = None
        self._block_s = 0.0

    def add(self, block: SampleBlock, now_s: float) -> list[SampleBlock]:
        """Take a block, and return those parts of it that had not come before."""
        is_new, is_conflict = self._make_room(block)
        edges = np.flatnonzero(np.diff(is_new, prepend=False, append=False)).reshape(-1, 2)
        parts = [block.part(int(first), int(stop)) for first, stop in edges]
        if parts:
            self._follow(block, is_conflict, now_s)
            self.arrived_s = now_s
        for part in parts:
            self._keep(part)
        return parts

    def is_silent(self, now_s: float) -> bool:
        """Tell whether the next block is overdue, going by the length of the last few."""
        return self.newest is None or now_s - self.arrived_s > _SILENT_AFTER_S + 1.5 * self._block_s

    def has_moved_within(self, seconds: int, now_s: float) -> bool:
        """Tell whether samples have lately come that are not all the same."""
        if self.newest is None or now_s - self.arrived_s > seconds:
            return False
        end_ns = self.newest.end_ns
        runs = runs_between(self.pieces, end_ns - seconds * SECOND_NS, end_ns)
        return any(run.samples.min() < run.samples.max() for run in runs)

    def _make_room(self, block: SampleBlock) -> tuple[np.ndarray, bool]:
        """Mark a block's new samples, and drop any others that are held for the same times."""
        is_new, is_conflict, kept, end_ns = np.ones(len(block), bool), False, [], block.end_ns
        for held in self.pieces:
            kept.append(held)
            if held.start_ns >= end_ns or held.end_ns <= block.start_ns:
                continue
            shift = nearest_sample(block.start_ns - held.start_ns, block.rate_hz)
            first, stop = max(0, -shift), min(len(block), len(held) - shift)
            theirs = held.samples[first + shift : stop + shift]
            if held.rate_hz == block.rate_hz and np.array_equal(block.samples[first:stop], theirs):
                is_new[first:stop] = False
                continue
            before = held.between(held.start_ns, block.start_ns)
            kept[-1:] = filter(len, [before, held.between(end_ns, held.end_ns)])
            is_conflict = True
        self.pieces = kept
        return is_new, is_conflict

    def _follow(self, block: SampleBlock, is_conflict: bool, now_s: float) -> None:
        """Make a block the newest, unless it is only a late one."""
        length_s = (block.end_ns - block.start_ns) / SECOND_NS
        if self.newest is not None:
            step_s = (block.start_ns - self.newest.end_ns) / SECOND_NS
            waited_s = now_s - self.newest_s
            if block.end_ns <= self.newest.end_ns and not is_conflict:
                from_ns = self.newest.end_ns - KEPT_S * SECOND_NS
                fills_gap = any(from_ns < each.start_ns < block.start_ns for each in self.pieces)
                patience_s = _FOLLOW_RESENT_AFTER_S if fills_gap else _FOLLOW_OLDER_AFTER_S
                if waited_s < patience_s + 1.5 * self._block_s:
                    return
            went_back = step_s * block.rate_hz < -0.5 and (is_conflict or step_s <= -length_s)
            leapt = step_s > waited_s + _SILENT_AFTER_S + 1.5 * self._block_s
            if went_back or (leapt and not any(map(block.follows, self.pieces))):
                self.jump = TimeJump(step_s, now_s)
        # Compressed blocks are longer when the ground is quiet, so one short block proves little.
        self._block_s = max(length_s, 0.9 * self._block_s)
        self.newest, self.newest_s = block, now_s

    def _keep(self, part: SampleBlock) -> None:
        pieces = self.pieces
        is_short = pieces and part.end_ns - pieces[-1].start_ns <= _LONGEST_PIECE_NS
        if is_short and part.follows(pieces[-1]):
            pieces[-1] = concatenate([pieces[-1], part])
        else:
            pieces.append(part)
        surplus = sum(map(len, pieces)) - min(_MOST_SAMPLES, KEPT_S * float(part.rate_hz))
        while len(pieces) > _MOST_PIECES or surplus >= len(pieces[0]):
            surplus -= len(pieces.pop(0))


def runs_between(pieces: Iterable[SampleBlock], start_ns: int, end_ns: int) -> list[SampleBlock]:
    """Return the unbroken runs of samples within a span of time, in order."""
    inside = (each for each in pieces if each.start_ns < end_ns and each.end_ns > start_ns)
    return join(filter(len, (each.between(start_ns, end_ns) for each in inside)))
