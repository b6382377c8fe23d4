"""The days on which a channel could not be followed, and of which nothing may be said."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from seismology.sensor_history.aspects import Series
from seismology.sensor_history.changes import Aspect
from seismology.sensor_history.consensus import Marks
from seismology.sensor_history.table import LookTable
from station.ranges import RangeSet
from station.times import DAY_NS, iso

# Fewer looks in a row would not have shown a change either.
_LEAST_RUN = 3
_LONG_RUN = 12
_MOST_RANGES_TOLD = 4


class Hindrance(Enum):
    """What kept a channel from being followed."""

    NO_DATA = auto()
    APART = auto()
    """Its data did not move with any other sensor's."""
    UNMEASURED = auto()
    """They did, but were too noisy or had too few neighbours for one aspect."""
    BRIEF = auto()
    """They differed, but not for long enough to be believed."""


@dataclass(frozen=True, slots=True)
class Unseen:
    """Some days, counted from 1970, in which a change may have come and gone."""

    hindrance: Hindrance
    days: RangeSet
    aspect: Aspect | None = None
    is_suspect: bool = False
    """Whether the data suggest that something was wrong with the channel then."""

    @property
    def explanation(self) -> str:
        """What happened and when, as a clause."""
        ranges = [(iso(a * DAY_NS)[:10], iso((b - 1) * DAY_NS)[:10]) for a, b in self.days]
        told = [f"on {a}" if a == b else f"from {a} to {b}" for a, b in ranges]
        when = ", ".join(told[-_MOST_RANGES_TOLD:])
        if len(told) > _MOST_RANGES_TOLD:
            when += f" and earlier, on {self.days.size} days in all"
        return {
            Hindrance.NO_DATA: f"it lacked data {when}",
            Hindrance.APART: f"its data could not be compared with another sensor's {when}",
            Hindrance.UNMEASURED: f"its {self.aspect} could not be measured {when}",
            Hindrance.BRIEF: f"its {self.aspect} differed {when}, too briefly to be sure",
        }[self.hindrance]


def unseen_days(table: LookTable, column: int, series: Mapping[Aspect, Series]) -> list[Unseen]:
    """Find the days that the series of a channel leave out, or leave in doubt."""
    followed = {a: np.isfinite(s.values) for a, s in series.items() if a is not Aspect.NOISE}
    if not followed:
        return []
    days, is_seen = table.starts_ns // DAY_NS, np.any(list(followed.values()), axis=0)
    has_samples = table.has_data[:, column]

    def days_of(runs: list[tuple[int, int]]) -> RangeSet:
        return RangeSet((int(days[first]), int(days[last]) + 1) for first, last in runs)

    def days_with(marks: Marks) -> RangeSet:
        return RangeSet((day, day + 1) for day in np.unique(days[marks]).tolist())

    empty = RangeSet([(int(days[0]), int(days[-1]) + 1)]) - days_with(has_samples)
    apart = days_of(_runs(~is_seen, has_samples, _LEAST_RUN))
    apart |= days_with(has_samples) - days_with(is_seen)
    is_long = bool(_runs(~is_seen, has_samples, _LONG_RUN))
    found = [
        Unseen(Hindrance.APART, apart, is_suspect=is_long),
        Unseen(Hindrance.NO_DATA, empty | days_of(_runs(~has_samples, days >= 0, _LEAST_RUN))),
    ]
    for aspect, is_measured in followed.items():
        missed = days_of(_runs(~is_measured, is_seen, _LEAST_RUN)) - days_with(is_measured) - apart
        found.append(Unseen(Hindrance.UNMEASURED, missed, aspect))
        found.append(Unseen(Hindrance.BRIEF, days_of([*series[aspect].brief]), aspect, True))
    return [each for each in found if each.days]


def _runs(marks: Marks, among: Marks, least: int) -> list[tuple[int, int]]:
    """Return the first and last look of each run of marks, counting only some of the looks."""
    looks = np.flatnonzero(among)
    edges = np.flatnonzero(np.diff(np.r_[False, marks[looks], False])).reshape(-1, 2)
    return [(int(looks[a]), int(looks[b - 1])) for a, b in edges if b - a >= least]
