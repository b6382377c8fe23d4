"""Faults that hold for only a part of a recording, and which the whole would average away.

Such a fault needs a part that has it, and a plainly different figure from another time. So a value
that hovers about its limit is no change.
"""

from collections.abc import Sequence

from fieldkit.checks.findings import Finding
from station.channels import ChannelId
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.times import MINUTE_NS, iso

Span = tuple[int, int]

CHANGED = "changed"
PART_NS = 9 * MINUTE_NS
_MOST_PARTS = 6
_NEXT = "Check each time apart (--start, --end). In hours of data, 'check changes' dates it."


def parts_of(spans_ns: Sequence[Span]) -> list[Span]:
    """Return the times to judge apart; none if there is room for only one."""
    spans_ns = list(spans_ns)
    # Brief gaps do not end a part.
    joined_ns = RangeSet((start_ns, end_ns + MINUTE_NS) for start_ns, end_ns in spans_ns)
    runs_ns = [(a, b - MINUTE_NS) for a, b in joined_ns if b - a - MINUTE_NS >= PART_NS]
    first_ns, last_ns = spans_ns[0][0], spans_ns[-1][1]
    if last_ns - first_ns < 2 * PART_NS:
        return []
    total_ns, parts_ns = sum(b - a for a, b in runs_ns), []
    for start_ns, end_ns in runs_ns:
        size_ns = end_ns - start_ns
        count = max(min(-(-size_ns // PART_NS), round(_MOST_PARTS * size_ns / total_ns)), 1)
        length_ns = max(size_ns // count, PART_NS)
        for number in range(count):
            at_ns = start_ns + number * (size_ns - length_ns) // max(count - 1, 1)
            parts_ns.append((at_ns, at_ns + length_ns))
    # Sensors are most often handled just after a recording starts, or just before it ends.
    for start_ns, end_ns in (first_ns, first_ns + PART_NS), (last_ns - PART_NS, last_ns):
        if not any(a <= start_ns and end_ns <= b and b - a < 1.3 * PART_NS for a, b in parts_ns):
            parts_ns.append((start_ns, end_ns))
    return sorted(parts_ns)


def spans_in_words(spans_ns: Sequence[Span]) -> str:
    """Write spans of time to the minute, with those that touch as one."""
    joined_ns = RangeSet((start_ns, end_ns + 1000) for start_ns, end_ns in spans_ns)
    return some_names([f"{iso(a)[:16]}Z to {iso(b)[11:16]}" for a, b in joined_ns], 6)


def changed(channels: tuple[ChannelId, ...], why: str, spans_ns: Sequence[Span]) -> Finding:
    """Make the fault of channels that are as `why` says in some spans, and not in others."""
    words = f"In {spans_in_words(spans_ns)}, but not all the time: {why}"
    return Finding(CHANGED, channels, words, _NEXT, time_ns=spans_ns[0][0])
