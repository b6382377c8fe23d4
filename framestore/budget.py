"""What leaves a store, and when.

Only the disk budget decides. No clock has a say, so no clock fault can expire good data.
"""

from collections.abc import Callable, Sequence
from typing import Annotated

from pydantic import AfterValidator

from framestore.segment import Segment
from station.runtime.settings import SizeInBytes

MIN_BUDGET_BYTES = 100_000
_LARGEST_SEGMENT_BYTES = 4_000_000
_WARNING_SHARE = 0.1


def _check_budget(size_bytes: int) -> int:
    if size_bytes < MIN_BUDGET_BYTES:
        raise ValueError(
            f"is too small to hold frames; give at least {MIN_BUDGET_BYTES // 1000} kB"
        )
    return size_bytes


BudgetBytes = Annotated[SizeInBytes, AfterValidator(_check_budget)]


DEFAULT_BUDGET_BYTES = 4 * 10**9


class Budget:
    """A store's size limit, and the choice of the segments that expire to keep within it."""

    def __init__(self, limit_bytes: int, earlier_ceiling_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.segment_bytes = min(_LARGEST_SEGMENT_BYTES, limit_bytes // 32)
        self.ceiling_bytes = max(limit_bytes, earlier_ceiling_bytes)
        """Above the limit after it was lowered, until what the store held has been delivered."""

    def make_room(
        self, segments: Sequence[Segment], is_needed: Callable[[Segment], bool]
    ) -> list[Segment]:
        """Return the segments that must go before a new one starts, the oldest delivered first."""
        used_bytes = sum(segment.size for segment in segments) + self.segment_bytes
        self.ceiling_bytes = max(self.limit_bytes, min(self.ceiling_bytes, used_bytes))
        if used_bytes <= self.limit_bytes:
            return []
        # A lowered limit is reached step by step, which leaves time to correct a typing error.
        target_bytes = max(self.limit_bytes, used_bytes - 2 * self.segment_bytes)
        leaving = []
        for segment in sorted(segments, key=is_needed):
            if used_bytes <= (self.ceiling_bytes if is_needed(segment) else target_bytes):
                break
            leaving.append(segment)
            used_bytes -= segment.size
        return leaving

    def next_to_lose(
        self, segments: Sequence[Segment], is_needed: Callable[[Segment], bool]
    ) -> list[Segment]:
        """Return the undelivered segments that would go if a little more data came."""
        needed = [segment for segment in segments if is_needed(segment)]
        room_bytes = self.ceiling_bytes * (1 - _WARNING_SHARE)
        excess_bytes = sum(segment.size for segment in needed) - room_bytes
        losing = []
        for segment in needed:
            if excess_bytes <= 0:
                break
            losing.append(segment)
            excess_bytes -= segment.size
        return losing
