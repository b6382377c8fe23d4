"""One station's history for one UTC day of data time, and its file."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from framestore.records import encode_state, load_state
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import DAY_NS, iso

FORMAT_VERSION = 1
HISTORY = "history"

DELAY_EDGES_S = (15, 30, 60, 300, 3600, 86_400)

_problems = Problems("history")


class SpanKind(StrEnum):
    """What a set of spans says about its subject. A verdict is a kind too, for data held back."""

    VERIFIED_DATA = "D"
    UNVERIFIED_DATA = "R"
    IMPORTED = "imported"
    """Unsigned data that was imported. It is among the unverified data too."""
    DEAD = "dead"
    NO_GROUND_MOTION = "no_ground_motion"
    """This and the next three tell what a miniSEED header cannot, for a search of the archive."""
    CLOCK_SLIGHTLY_OFF = "clock_slightly_off"
    CLOCK_OFF = "clock_off"
    CLOCK_FAR_OFF = "clock_far_off"
    UNREADABLE = "unreadable"
    POWER_FAILURE = "power_failure"
    FLAG = "flag "
    """With a status bit's value after it, when a site had that flag."""
    LINE_WATCHED = "line_watched"
    LINE_DEGRADED = "line_degraded"
    LINE_OUTAGE = "line_outage"
    FORGOTTEN = "forgotten"
    """The day's file was found damaged, so more may have arrived than it now tells of."""
    EXPIRED = "expired"
    """The day's files have been removed from the archive, because of their age."""


class SpanKey(NamedTuple):
    """What a set of spans is about."""

    kind: str
    subject: str = ""
    """A channel's id or a site's code. Empty for the whole station."""
    rate_hz: str = ""
    """The sample rate as a fraction. Empty for spans that are not data."""


Spans = defaultdict[SpanKey, RangeSet]


def _file_name(number: int) -> str:
    return iso(number * DAY_NS)[:10]


@dataclass
class Day:
    """The spans, counts and delays of what came from one station for one day."""

    spans: Spans = field(default_factory=lambda: defaultdict(RangeSet))
    counts: Counter[str] = field(default_factory=Counter)
    """Keyed by `frames`, `subframes` or `refused`, then a space and the verdict."""
    delays_ms: list[int] = field(default_factory=lambda: [0] * (len(DELAY_EDGES_S) + 1))
    """How much waveform data came within each of `DELAY_EDGES_S`, and after the last."""
    counted: RangeSet = field(default_factory=RangeSet)
    """The frames already counted. This and the next field make it safe to read a frame twice."""
    refused_until_ns: int = -1

    @classmethod
    def load(cls, disk: Disk, folder: Path, number: int) -> "Day":
        """Read the day with this number, counted from 1970. A day without a file is empty."""
        path = folder / _file_name(number)
        # Asked first, since the file may come into being at any moment.
        exists = disk.size(path) > 0
        if not (state := load_state(disk, path)):
            day = cls()
            if exists:
                _problems.report("damage", f"{path}: damaged; its day counts as an outage")
                day.spans[SpanKey(SpanKind.FORGOTTEN)].add(number * DAY_NS, (number + 1) * DAY_NS)
            return day
        if state["format"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: this history has format {state['format']}, and this arraystation reads "
                f"up to {FORMAT_VERSION}; upgrade arraystation. It was left untouched"
            )
        return cls(
            defaultdict(RangeSet, {SpanKey(*key): RangeSet(each) for *key, each in state["spans"]}),
            Counter(state["counts"]),
            state["delays_ms"],
            RangeSet(state["counted"]),
            state["refused_until_ns"],
        )

    @classmethod
    def between(cls, disk: Disk, store: Path, start_ns: int, end_ns: int) -> "Day":
        """Merge the saved days that a span touches into one, with its spans cut to those times."""
        whole = cls()
        for number in range(start_ns // DAY_NS, (end_ns - 1) // DAY_NS + 1):
            whole.include(cls.load(disk, store / HISTORY, number), start_ns, end_ns)
        return whole

    def save(self, disk: Disk, folder: Path, number: int) -> None:
        """Replace the file of the day with this number, counted from 1970."""
        state = {
            "format": FORMAT_VERSION,
            "spans": [[*key, list(spans)] for key, spans in self.spans.items()],
            "counts": self.counts,
            "delays_ms": self.delays_ms,
            "counted": list(self.counted),
            "refused_until_ns": self.refused_until_ns,
        }
        disk.replace(folder / _file_name(number), encode_state(state))

    def include(self, other: "Day", start_ns: int, end_ns: int) -> None:
        """Add another day's spans, cut to the times given, and its whole counts and delays."""
        for key, spans in other.spans.items():
            for first_ns, stop_ns in spans:
                self.spans[key].add(max(first_ns, start_ns), min(stop_ns, end_ns))
        self.counts.update(other.counts)
        self.delays_ms = [a + b for a, b in zip(self.delays_ms, other.delays_ms, strict=True)]
