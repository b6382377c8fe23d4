"""One channel's history: which blocks are repeats, where the gaps are, when the clock is wrong.

A block with a suspect time is kept as it is and flagged. Nothing here corrects or drops data,
except for a block that has been seen before.
"""

from collections import deque
from dataclasses import replace
from typing import Any

from concentrator.cutter import Samples, Signed
from station.ranges import RangeSet
from station.recent import Recent
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.status import Flag
from station.times import (
    DAY_NS,
    GPS_ROLLOVER_NS,
    HOUR_NS,
    MICROSECOND_NS,
    MILLISECOND_NS,
    MINUTE_NS,
    SECOND_NS,
    iso,
    span_ns,
)

# More than a digitizer resends at once. The archive catches any repeat that is older.
_BLOCKS_REMEMBERED = 320
_MAX_RANGES = 256
# Formats round their times, which leaves no gap.
_ROUNDING_NS = MILLISECOND_NS
_FAR_NS = 30 * DAY_NS
_STEP_NS = 3 * SECOND_NS // 4
_FLAG_AFTER_STEP_NS = HOUR_NS
_GAP_IS_FINAL_AFTER_NS = 20 * MINUTE_NS


class ChannelTimeline:
    """The times that one channel has covered, against which each new block is checked."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self._seen = Recent(_BLOCKS_REMEMBERED)
        self._covered = RangeSet()
        self.believed_ns: int | None = None
        self._reported_until_ns = -(2**63)
        self._gaps_noticed_ns: dict[int, int] = {}
        self._leads_ns: deque[int] = deque(maxlen=32)
        self._latest_end_ns = 0
        self._step: tuple[int, int] | None = None  # when, and how far

    def admit(self, block: SampleBlock, now_ns: int, wall_ns: int) -> SampleBlock | None:
        """Record a block, and return it flagged if its time is suspect; None for a repeat.

        `wall_ns` is the host's clock, which can confirm a block's date but never puts it in doubt.
        """
        if not self._seen.add(block.fingerprint()):
            return None
        error_ns = self._date_error_ns(block, wall_ns)
        if error_ns:
            self._report(block, f"is dated {error_ns / DAY_NS:+,.0f} days from the ones before")
        else:
            error_ns = self._step_forward_ns(block, now_ns) or self._step_back_ns(block)
            self._cover(block)
        if not error_ns:
            return block
        flags = block.status.flags | Flag.CLOCK_DIFFERENTIAL
        status = replace(block.status, flags=flags, clock_offset_us=error_ns // MICROSECOND_NS)
        return replace(block, status=status)

    def admit_signed(self, signed: Signed) -> Signed | None:
        """Record a subframe that its unit signed, and return it; None for a repeat.

        Its status is what the unit stated, which nothing here may change.
        """
        if not self._seen.add(signed.fingerprint()):
            return None
        self._cover(signed)
        return signed

    def recall(self, block: Samples) -> None:
        """Take up a block that was admitted before a restart."""
        self._seen.add(block.fingerprint())
        if abs(block.status.clock_offset_us) * MICROSECOND_NS < _FAR_NS:
            self._cover(block)

    def _cover(self, block: Samples) -> None:
        if self.believed_ns is not None and abs(block.start_ns - self.believed_ns) > _FAR_NS:
            self._covered = RangeSet(span for span in self._covered if span[0] < block.start_ns)
            self._reported_until_ns = min(self._reported_until_ns, block.start_ns)
        start_ns = block.start_ns
        if self.believed_ns is not None and 0 < start_ns - self.believed_ns <= _ROUNDING_NS:
            start_ns = self.believed_ns
        self._covered.add(start_ns, block.end_ns)
        self._covered.keep_last(_MAX_RANGES)
        self.believed_ns = block.end_ns

    def _date_error_ns(self, block: SampleBlock, wall_ns: int) -> int:
        """Return the error of a block that is dated a month or more amiss, and otherwise 0."""
        if self.believed_ns is None or abs(block.start_ns - wall_ns) < DAY_NS:
            return 0
        jump_ns = block.start_ns - self.believed_ns
        if abs(jump_ns) < _FAR_NS:
            return 0
        # A receiver whose week number has rolled over reports a perfect lock.
        rollovers = round(jump_ns / GPS_ROLLOVER_NS)
        if rollovers and abs(jump_ns - rollovers * GPS_ROLLOVER_NS) < 365 * DAY_NS:
            self.believed_ns = block.end_ns - rollovers * GPS_ROLLOVER_NS
            return rollovers * GPS_ROLLOVER_NS
        return 0 if _synced_since(block, block.start_ns - DAY_NS) else jump_ns

    def _step_forward_ns(self, block: SampleBlock, now_ns: int) -> int:
        """Return the size of a recent forward clock step that affects this block, or 0.

        Lost blocks leave a gap too, but then as much time has passed as is missing.
        """
        lead_ns = block.end_ns - now_ns
        # Resent blocks may have come between this one and the one that it follows.
        follows_data = block.start_ns - _ROUNDING_NS in self._covered
        if len(self._leads_ns) >= 4 and not follows_data:
            gap_ns = block.start_ns - self._latest_end_ns
            step_ns = min(lead_ns - max(self._leads_ns), gap_ns)
            # After a long gap, a block that comes a little sooner than usual proves nothing.
            if step_ns > max(_STEP_NS, min(gap_ns // 2, MINUTE_NS)):
                self._step = block.start_ns, step_ns
        self._leads_ns.append(lead_ns)
        self._latest_end_ns = block.end_ns
        if self._step is None or block.start_ns < self._step[0]:
            return 0
        at_ns, step_ns = self._step
        if _synced_since(block, at_ns) or block.start_ns > at_ns + _FLAG_AFTER_STEP_NS:
            self._step = None
            return 0
        if block.start_ns == at_ns:
            self._report(block, f"follows a clock step of {step_ns / SECOND_NS:+g} s")
        return step_ns

    def _step_back_ns(self, block: SampleBlock) -> int:
        """Return how far back a block lies if its time already has other samples, or else 0.

        That follows a step back, or a leap second.
        """
        margin_ns = span_ns(1, block.rate_hz) // 2
        if not self._covered.overlaps(block.start_ns + margin_ns, block.end_ns - margin_ns):
            return 0
        self._report(block, "repeats a time with other samples")
        end_ns = next(stop for _, stop in self._covered if stop > block.start_ns + margin_ns)
        return block.start_ns - end_ns

    def _report(self, block: SampleBlock, fault: str) -> None:
        message = f"{block.channel}: block at {iso(block.start_ns)} {fault}; kept and flagged"
        self.problems.report("clock", message)

    @property
    def gap_count(self) -> int:
        """The number of gaps that are still open, among the last few hundred."""
        return sum(end_ns - start_ns > _ROUNDING_NS for start_ns, end_ns in self._covered.gaps())

    def take_final_gaps(self, now_ns: int) -> list[tuple[int, int]]:
        """Return, once each, the gaps that have been open so long that no resend will fill them."""
        unreported = (gap for gap in self._covered.gaps() if gap[1] > self._reported_until_ns)
        gaps = [(start, end) for start, end in unreported if end - start > _ROUNDING_NS]
        # A gap is known by its end, because resent blocks fill it from its start.
        self._gaps_noticed_ns = {end: self._gaps_noticed_ns.get(end, now_ns) for _, end in gaps}
        final = []
        for start_ns, end_ns in gaps:
            if now_ns - self._gaps_noticed_ns[end_ns] < _GAP_IS_FINAL_AFTER_NS:
                break
            final.append((start_ns, end_ns))
            self._reported_until_ns = end_ns
        return final

    def snapshot(self) -> dict[str, Any]:
        """Return the recent fingerprints and the covered times as JSON data."""
        return {
            "seen": "".join(f"{fingerprint:016x}" for fingerprint in self._seen),
            "covered": list(self._covered),
            "believed_ns": self.believed_ns,
            "reported_until_ns": self._reported_until_ns,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        seen = snapshot["seen"]
        fingerprints = (int(seen[i : i + 16], 16) for i in range(0, len(seen), 16))
        self._seen = Recent(_BLOCKS_REMEMBERED, fingerprints)
        self._covered = RangeSet(snapshot["covered"])
        self.believed_ns = snapshot["believed_ns"]
        self._reported_until_ns = snapshot["reported_until_ns"]


def _synced_since(block: SampleBlock, time_ns: int) -> bool:
    status = block.status
    return not status.flags & Flag.GPS_UNLOCKED and (status.last_gps_sync_ns or 0) >= time_ns
