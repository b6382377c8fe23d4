"""One visit, summed up: each site's verdicts and changes, and what is still to be done."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from fieldkit.visit import comparing
from fieldkit.visit.entries import LogbookEntry, is_under_way
from fieldkit.visit.needs import completed_rows, with_old_faults
from fieldkit.visit.results import VisitResult, VisitVerdict
from fieldkit.visit.standing import HEALTH, VisitRow, minute, standing_rows
from station.errors import InputError
from station.health import STALE_AFTER_NS
from station.runtime.logs import some_names
from station.times import iso

_ORDER = [HEALTH, "station", "tap", "polarity", "orientation", "channels", "noise", "calibration"]


@dataclass(frozen=True)
class VisitedSite:
    """All that the report says of one site."""

    site: str
    identity: dict[str, str]
    channels: list[str]
    temperature_c: float | None
    rows: list[VisitRow]
    last_visit_ns: int | None
    changes: list[comparing.VisitChange]

    def as_json(self) -> dict[str, Any]:
        """Return the site as a JSON object."""
        verdicts = [
            {"check": row.check, "time": row.time_ns and iso(row.time_ns), "remarks": row.remarks}
            | row.result.model_dump(mode="json", exclude={"site", "values"})
            for row in self.rows
        ]
        return {
            "site": self.site,
            "identity": self.identity,
            "channels": self.channels,
            "temperature_c": self.temperature_c,
            "verdicts": verdicts,
            "last_visit": self.last_visit_ns and iso(self.last_visit_ns),
            "changes": [{"what": e.what, "then": e.then, "now": e.now} for e in self.changes],
        }


@dataclass(frozen=True)
class VisitTask:
    """Something to do before leaving, for all the places that need the same."""

    verdict: VisitVerdict
    where: str
    why: str
    next_step: str


@dataclass(frozen=True)
class Visit:
    """A visit's entries, and what follows from them."""

    name: str
    entries: list[LogbookEntry]
    sites: list[VisitedSite]

    @property
    def span_ns(self) -> tuple[int, int]:
        """The times of its first and last entries."""
        times_ns = [each.time_ns for each in self.entries]
        return min(times_ns), max(times_ns)

    @property
    def verdict(self) -> VisitVerdict:
        """The worst of its verdicts. With none, nothing could be told."""
        found = {row.result.verdict for site in self.sites for row in site.rows}
        if VisitVerdict.MEND in found:
            return VisitVerdict.MEND
        return VisitVerdict.FINE if found == {VisitVerdict.FINE} else VisitVerdict.UNKNOWN

    @property
    def headline(self) -> str:
        """The visit's verdict in a sentence."""
        faults, doubts = (len(self.tasks(e)) for e in (VisitVerdict.MEND, VisitVerdict.UNKNOWN))
        open_ones = f"{doubts} thing{'s' * (doubts > 1)} could not be told"
        if faults:
            return (
                f"{faults} thing{'s' * (faults > 1)} to mend{f', and {open_ones}' * bool(doubts)}."
            )
        if doubts:
            return f"No fault was found, but {open_ones}."
        is_fine = self.verdict is VisitVerdict.FINE
        return "All that was checked is fine." if is_fine else "Nothing has been checked yet."

    def tasks(self, verdict: VisitVerdict) -> list[VisitTask]:
        """Return what is to be done about the verdicts of one kind."""
        alike: dict[tuple[str, str], list[VisitRow]] = {}
        for row in (row for site in self.sites for row in site.rows):
            if row.result.verdict is verdict:
                why = row.result.explanation
                if verdict is VisitVerdict.UNKNOWN:  # Its first sentence gives the reason.
                    why = re.split(r"(?<=\.) (?=[A-Z])", why)[0]
                alike.setdefault((why, row.result.next_step), []).append(row)
        return [VisitTask(verdict, _where(rows), *texts) for texts, rows in alike.items()]

    def as_json(self) -> dict[str, Any]:
        """Return the summary as a JSON object."""
        tasks = self.tasks(VisitVerdict.MEND) + self.tasks(VisitVerdict.UNKNOWN)
        return {
            "name": self.name,
            "start": iso(self.span_ns[0]),
            "end": iso(self.span_ns[1]),
            "verdict": self.verdict,
            "to_do": list(map(asdict, tasks)),
            "sites": [each.as_json() for each in self.sites],
        }


def sum_up(
    visits: Sequence[list[LogbookEntry]], now_ns: int, since_ns: int | None, only: Sequence[str]
) -> Visit:
    """Sum up the latest visit, or all since a time, for all its sites or only for some."""
    earlier, entries = _choose(list(visits), since_ns)
    names = list(dict.fromkeys(site for each in entries for site in each.sites))
    if unknown := [each for each in only if each not in names]:
        there = f"only {some_names(names, 20)}" if names else "and no other"
        raise InputError(f"--site: this visit has no site {unknown[0]}, {there}")
    # Back from the site, nobody can read its health again.
    worked = [each for each in entries if each.is_at_site and each.sites and each.kind != "note"]
    here = worked[-1].sites if is_under_way(worked, now_ns) else ()
    sites = [
        _site(site, entries, earlier, now_ns, is_here=site in here)
        for site in sorted(only or names)
    ]
    if only:
        entries = [e for e in entries if not e.sites or set(e.sites) & set(only)]
    name = next((each.name for each in entries if each.kind == "start"), "")
    return Visit(name, entries, sites)


def _choose(
    visits: list[list[LogbookEntry]], since_ns: int | None
) -> tuple[list[list[LogbookEntry]], list[LogbookEntry]]:
    """Return the earlier visits, and the entries of this one."""
    if since_ns is not None:
        if not (entries := [e for each in visits for e in each if e.time_ns >= since_ns]):
            raise InputError(f"--since: the logbook has no entry from {minute(since_ns)} on")
        earlier = ([e for e in each if e.time_ns < since_ns] for each in visits)
        return list(filter(None, earlier)), entries
    if not visits:
        raise InputError("the logbook is empty; give the digitizer's port, or do a check first")
    entries = visits.pop()
    # Notes that are written up days later belong to the visit that they are about.
    while visits and all(each.kind == "note" for each in entries):
        entries = visits.pop() + entries
    return visits, entries


def _at(site: str, entries: Sequence[LogbookEntry]) -> list[LogbookEntry]:
    return [each for each in entries if site in each.sites]


def _site(
    site: str,
    entries: Sequence[LogbookEntry],
    earlier: Sequence[Sequence[LogbookEntry]],
    now_ns: int,
    is_here: bool,
) -> VisitedSite:
    own = _at(site, entries)
    rows = standing_rows(site, own, entries[0].time_ns)
    rows += _overdue(site, rows, own, now_ns if is_here else None)
    before: list[VisitRow] = []
    old: list[LogbookEntry] = []
    for visit in earlier:
        if then := _at(site, visit):
            found = standing_rows(site, then, visit[0].time_ns)
            if not comparing.is_replaced(site, old, then):
                found = with_old_faults(before, found)
            # The latest verdict on each thing, from whichever visit made it.
            latest = {row.key: row for row in before if not row.is_fault}
            before, old = list((latest | {row.key: row for row in found}).values()), old + then
    changes = [
        *comparing.equipment_changes(site, old, own),
        *comparing.verdict_changes(before, rows),
    ]
    if not comparing.is_replaced(site, old, own):
        rows = with_old_faults(before, rows)
    rows = completed_rows(site, rows, own, now_ns)
    return VisitedSite(
        site,
        comparing.identity_of(site, own),
        comparing.channels_of(site, own),
        comparing.temperature_of(site, own),
        sorted(rows, key=lambda row: [*_ORDER, row.check].index(row.check)),
        old[-1].time_ns if old else None,
        sorted(changes, key=lambda each: each.is_figure),
    )


def _overdue(
    site: str, rows: Sequence[VisitRow], entries: Sequence[LogbookEntry], now_ns: int | None
) -> Iterator[VisitRow]:
    """Ask for a last reading, if the work or the stay went on long after the one before."""
    read_ns = max((row.time_ns or 0 for row in rows if row.check == HEALTH), default=None)
    worked_ns = [e.time_ns for e in entries if e.is_at_site and e.kind != "note"]
    if read_ns is not None and (now_ns or max(worked_ns, default=0)) - read_ns > STALE_AFTER_NS:
        result = VisitResult(
            site=site,
            subject="last reading",
            verdict=VisitVerdict.UNKNOWN,
            explanation=f"The digitizer has not been read since {minute(read_ns)}.",
            next_step="Give 'visit report' the port, or the station's file, just before you leave.",
        )
        yield VisitRow(HEALTH, result)


def _where(rows: Sequence[VisitRow]) -> str:
    """Name verdicts briefly, as in "A0, A1: tap HHZ, HHN"."""
    by_site: dict[str, dict[str, list[str]]] = {}
    for row in rows:
        is_plain = row.check in (HEALTH, "station")
        check = replace(row, result=row.result.model_copy(update={"subject": ""})).title.lower()
        checks = by_site.setdefault(row.result.site, {})
        checks.setdefault("" if is_plain else check, []).append(row.result.subject)
    by_words: dict[str, list[str]] = {}
    for site, checks in by_site.items():
        words = "; ".join(f"{check} {', '.join(each)}".strip() for check, each in checks.items())
        by_words.setdefault(words, []).append(site)
    return ". ".join(f"{', '.join(sites)}: {words}" for words, sites in by_words.items())
