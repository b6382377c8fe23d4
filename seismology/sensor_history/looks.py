"""A look: the few figures that are kept of each channel for some minutes, and when to take one."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from station.channels import ChannelId
from station.ranges import RangeSet
from station.times import DAY_NS, HOUR_NS, MINUTE_NS

LOOK_NS = 10 * MINUTE_NS
SHORTEST_LOOK_NS = 4 * MINUTE_NS


class Axis(IntEnum):
    """What a channel is to its sensor."""

    VERTICAL = 0
    FIRST = 1
    """The N or 1 horizontal."""
    SECOND = 2
    OTHER = 3


FIGURES = np.dtype(
    [
        ("axis", "u1"),
        ("circle", "<i2"),
        ("level", "<f4"),
        ("noise_db", "<f4"),
        ("gain", "<f4"),
        ("angle_deg", "<f4"),
        ("late_s", "<f4"),
        ("likeness", "<f4"),
    ]
)
"""A channel's figures, which the NDC stores. One that could not be measured is NaN.

Channels that moved alike share a `circle`, which is -1 for any other. The `gain`, `angle_deg` and
`late_s` mean something only against those of the same circle in the same look. `level` is the
microseisms' amplitude. It and `gain` are natural logarithms, and `likeness` is a coherence.
"""


@dataclass(frozen=True, slots=True, eq=False)
class Look:
    """The figures of every channel that had samples in a span."""

    start_ns: int
    end_ns: int
    channels: tuple[ChannelId, ...]
    figures: NDArray[np.void]


def blank_figures(*shape: int) -> NDArray[np.void]:
    """Return figures of which none has been measured."""
    return np.full(shape, np.array((Axis.OTHER, -1, *[np.nan] * 6), FIGURES))


def hourly_spans(times_ns: RangeSet, day: int) -> list[tuple[int, int]]:
    """Choose the first minutes with samples in each hour of a day, and the day's last minutes.

    With a look on each side of midnight, no change is put on the wrong side of it.
    """
    end_ns, spans = (day + 1) * DAY_NS, []
    edges_ns = [*range(day * DAY_NS, end_ns, HOUR_NS), end_ns - LOOK_NS, end_ns]
    for slot_ns in pairwise(edges_ns):
        spans += close_spans(times_ns & RangeSet([slot_ns]), LOOK_NS)[:1]
    return spans


def close_spans(times_ns: RangeSet, length_ns: int) -> list[tuple[int, int]]:
    """Cover some times with looks, one after the other. A look may have gaps in it."""
    spans, left_ns = [], times_ns.copy()
    while left_ns:
        start_ns = left_ns.lowest
        end_ns = min(start_ns + length_ns, (start_ns // DAY_NS + 1) * DAY_NS)
        if (held_ns := left_ns & RangeSet([(start_ns, end_ns)])).size >= SHORTEST_LOOK_NS:
            spans.append((start_ns, held_ns.highest + 1))
        left_ns.remove(start_ns, end_ns)
    return spans
