"""The entries of a logbook, and how they fall into visits."""

import heapq
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from drivers.guralp.console_session import TYPED
from drivers.guralp.console_visit import MASS_WORDS
from fieldkit.live.feed import UnitState
from fieldkit.visit.results import VisitResult
from station.errors import InputError
from station.runtime.logs import warn
from station.times import HOUR_NS

FORMAT_VERSION = 1
PAUSE_NS = 48 * HOUR_NS
"""A visit is over once nothing has been done at the site for this long."""

EntryKind = Literal["start", "note", "sensor", "health", "command", "console", "recording", "check"]


class LogbookEntry(BaseModel):
    """One thing that was done or found. Which fields it has depends on its kind."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    time_ns: int
    """The laptop's time."""
    user: str
    kind: EntryKind
    is_at_site: bool = True
    sites: tuple[str, ...] = ()
    name: str = ""
    """The name of the visit, the check, or the command's action."""
    text: str = ""
    """A note, a sensor's serial number, a command's outcome, or a calibration's signal."""
    lines: tuple[str, ...] = ()
    """The transcript of a console."""
    has_failed: bool = False
    lasts_s: int = 0
    """How long a calibration's signal goes on after its command."""
    unit: UnitState | None = None
    results: tuple[VisitResult, ...] = ()
    span_ns: tuple[int, int] | None = None
    """The times of the data that a check judged."""
    plots: tuple[str, ...] = ()
    """The names of pictures in the logbook's folder."""

    @property
    def fingerprint(self) -> str:
        """A text that is the same for every copy of the entry, and for no other."""
        return json.dumps(self.as_json(), sort_keys=True)

    @property
    def mass_words(self) -> list[str]:
        """Each of "lock", "unlock" and "centre" that it gave the unit, by command or by hand."""
        typed = [line for line in self.lines if self.kind == "console" and line.startswith(TYPED)]
        was_sent = self.kind == "command" and not self.text.endswith("nothing was done")
        return MASS_WORDS.findall(" ".join([self.name] if was_sent else typed).lower())

    def as_json(self) -> dict[str, Any]:
        """Return the entry as it is stored."""
        return {"format": FORMAT_VERSION} | self.model_dump(mode="json", exclude_defaults=True)


def parse_entries(rows: Iterable[Mapping[str, Any]], source: object) -> Iterator[LogbookEntry]:
    """Yield the stored entries that are whole, and refuse those of a later release."""
    for row in rows:
        if isinstance(version := row.get("format"), int) and version > FORMAT_VERSION:
            raise InputError(f"{source}: was written by a later release; upgrade arraystation")
        try:
            yield LogbookEntry.model_validate(row)
        except ValidationError:
            warn(f"{source}: a damaged entry is left out")


def merge_entries(own: Sequence[LogbookEntry], other: Sequence[LogbookEntry]) -> list[LogbookEntry]:
    """Put another computer's entries among our own by their times, each once."""
    known = {each.fingerprint for each in own}
    in_order = sorted((e for e in other if e.fingerprint not in known), key=lambda e: e.time_ns)
    return list(heapq.merge(own, in_order, key=lambda each: each.time_ns))


def split_visits(entries: Sequence[LogbookEntry]) -> list[list[LogbookEntry]]:
    """Cut entries into visits, at each `visit start` and after each long pause."""
    visits: list[list[LogbookEntry]] = []
    for entry in entries:
        if entry.kind == "start" or not visits or not is_under_way(visits[-1], entry.time_ns):
            visits.append([])
        visits[-1].append(entry)
    return visits


def join_visits(
    own: Sequence[LogbookEntry], others: Sequence[Sequence[LogbookEntry]]
) -> list[list[LogbookEntry]]:
    """Cut our own entries into visits, and add each of other computers' visits.

    One that shares an entry with ours, or else is within a pause of it, is the same visit.
    """
    visits = split_visits(own)
    for other in filter(None, others):
        marks = {each.fingerprint for each in other}
        first_ns, last_ns = other[0].time_ns - PAUSE_NS, other[-1].time_ns + PAUSE_NS
        sharing = [each for each in visits if any(e.fingerprint in marks for e in each)]
        near = [e for e in visits if e[0].time_ns < last_ns and first_ns < e[-1].time_ns]
        if same := sharing or near:
            same[-1][:] = merge_entries(same[-1], other)
        else:
            visits.insert(sum(each[0].time_ns < other[0].time_ns for each in visits), list(other))
    return visits


def is_under_way(entries: Sequence[LogbookEntry], now_ns: int) -> bool:
    """Tell whether something was done at a site lately. Checks of files keep no visit open."""
    latest = next((each for each in reversed(entries) if each.is_at_site), None)
    return latest is not None and abs(now_ns - latest.time_ns) < PAUSE_NS
