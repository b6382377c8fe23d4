"""How one site stands at the end of a visit: the verdicts that still hold.

A later verdict replaces an earlier one on the same thing, but "could not tell" never clears a
fault. A "fine" is withdrawn when something was done afterwards that could have spoilt it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from fieldkit.live.feed import UnitState
from fieldkit.visit.entries import LogbookEntry
from fieldkit.visit.judging import FLAT, judge_unit, without_older_masses
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.health import STALE_AFTER_NS
from station.times import HOUR_NS, SECOND_NS, iso

HEALTH = "health"
SERIAL, SENSOR_SERIAL = "serial number", "sensor's serial number"
_BEFORE_THE_VISIT_NS = HOUR_NS
"""How long before a visit's first entry a recording may end, and still show the site as it is."""


@dataclass(frozen=True)
class VisitRow:
    """One verdict as the report shows it."""

    check: str
    result: VisitResult
    time_ns: int | None = None
    """When the judged data ended. None for what was not checked."""
    variant: str = ""
    """A calibration's signal, or the digitizer that a reading is from."""
    remarks: tuple[str, ...] = ()
    plots: tuple[str, ...] = ()

    @property
    def key(self) -> tuple[str, str, str]:
        """What it is a verdict on."""
        return self.check, self.result.subject, self.variant

    @property
    def title(self) -> str:
        """What it is a verdict on, in words."""
        subject = self.result.subject
        if self.check in (HEALTH, "station"):
            return subject[:1].upper() + subject[1:]
        check = f"{self.variant} {self.check}".removeprefix("none").strip().capitalize()
        return f"{check}, {subject}" if subject else check

    @property
    def is_fault(self) -> bool:
        """Whether its verdict is "mend this"."""
        return self.result.verdict is VisitVerdict.MEND

    def withdrawn(self, why: str, next_step: str) -> "VisitRow":
        """Return it as "could not tell", for a reason."""
        text = f"{why} Before that: {self.result.explanation}"
        change = {"verdict": VisitVerdict.UNKNOWN, "explanation": text, "next_step": next_step}
        return replace(self, result=self.result.model_copy(update=change | {"values": {}}))


def minute(time_ns: int) -> str:
    """Write a time to the minute, as in 2027-01-04 18:20."""
    return iso(time_ns)[:16].replace("T", " ")


def standing_rows(site: str, entries: Sequence[LogbookEntry], began_ns: int) -> list[VisitRow]:
    """Return the verdicts that hold, from a site's entries in a visit that began at a time."""
    rows: dict[tuple[str, str, str], VisitRow] = {}
    for row in _rows(site, entries):
        # A file's clock may be wrong, so old data clears no fault, but a fault in it counts.
        is_older = row.key in rows and (row.time_ns or 0) < (rows[row.key].time_ns or 0)
        if is_older and not row.is_fault:
            continue
        row = _if_still_true(row, site, entries, began_ns)
        if row.check == "calibration":
            rows.pop((row.check, row.result.subject, "none"), None)
        rows[row.key] = _after(rows[row.key], row) if row.key in rows else row
    return list(rows.values())


def units_of(entries: Sequence[LogbookEntry]) -> list[UnitState]:
    """Return each digitizer as it was last read."""
    return list({each.unit.name: each.unit for each in entries if each.unit}.values())


def identities(site: str, entries: Sequence[LogbookEntry]) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each time at which a site's instruments were identified, and what was told."""
    for entry in entries:
        if entry.kind == "sensor":
            yield entry.time_ns, {SENSOR_SERIAL: entry.text}
        for each in entry.unit.sites if entry.unit else ():
            if each.site == site and each.identity:
                yield entry.time_ns, each.identity


def _rows(site: str, entries: Sequence[LogbookEntry]) -> Iterator[VisitRow]:
    moved_ns = None
    for entry in entries:
        moved_ns = entry.time_ns if entry.mass_words else moved_ns
        if unit := entry.unit:
            if moved_ns is not None:
                unit = without_older_masses(unit, (entry.time_ns - moved_ns) / SECOND_NS)
            for result in judge_unit(unit):
                if result.site == site:
                    yield VisitRow(HEALTH, result, entry.time_ns, _name_if_shared(unit, entries))
        # On the laptop's own cable the digitizer's clock may be years out.
        is_live = entry.is_at_site or entry.span_ns is None
        time_ns = entry.time_ns if is_live else min(entry.time_ns, max(entry.span_ns or ()))
        for result in entry.results:
            if result.site == site:
                yield VisitRow(entry.name, result, time_ns, entry.text, plots=entry.plots)


def _name_if_shared(unit: UnitState, entries: Sequence[LogbookEntry]) -> str:
    """Tell apart a site's digitizers by their channels, since a name depends on the way in."""
    codes = _codes(unit)
    others = (_codes(each.unit) for each in entries if each.unit)
    return unit.name if any(codes and other and not codes & other for other in others) else ""


def _codes(unit: UnitState) -> set[tuple[str, str]]:
    return {(each.site, each.channel[-2:]) for each in unit.channels}


def _if_still_true(
    row: VisitRow, site: str, entries: Sequence[LogbookEntry], began_ns: int
) -> VisitRow:
    time_ns, verdict = row.time_ns or 0, row.result.verdict
    later = [each for each in entries if each.time_ns > time_ns]
    again = "Read it again." if row.check == HEALTH else "Check it again."
    if row.key[:2] == (HEALTH, "masses") and any(each.mass_words for each in later):
        return row.withdrawn("The masses were moved after they were read.", again)
    if FLAT in row.result.explanation and any("unlock" in each.mass_words for each in later):
        return row.withdrawn("The masses were unlocked after it was read.", again)
    if verdict is not VisitVerdict.FINE:
        return row
    if time_ns < began_ns - _BEFORE_THE_VISIT_NS:
        why = f"These data end at {minute(time_ns)}, before this visit."
        return row.withdrawn(why, "Check data from this visit.")
    for part, key in ("digitizer", SERIAL), ("sensor", SENSOR_SERIAL):
        if _is_swapped_after(time_ns, key, identities(site, entries)):
            return row.withdrawn(f"The {part} has been replaced since.", again)
    is_reading = row.check == HEALTH and row.result.subject != "line"
    if is_reading and any(e.kind == "console" or e.name == "reboot" for e in later):
        return row.withdrawn("The digitizer was rebooted, or its console used, since.", again)
    if row.check not in (HEALTH, "station") and any("lock" in e.mass_words for e in later):
        return row.withdrawn("The sensor was locked since, and may have been moved.", again)
    return row


def _is_swapped_after(time_ns: int, key: str, told: Iterable[tuple[int, dict[str, str]]]) -> bool:
    serials = [(ns, each.get(key)) for ns, each in told]
    then = [serial for ns, serial in serials if serial and ns <= time_ns]
    since = [serial for ns, serial in serials if serial and ns > time_ns]
    return bool(since) and since[-1] != (then[-1] if then else since[0])


def _after(earlier: VisitRow, later: VisitRow) -> VisitRow:
    """Return what holds when a verdict follows another on the same thing."""
    was, now = earlier.result, later.result
    then_ns, now_ns = earlier.time_ns or 0, later.time_ns or 0
    if now.verdict is VisitVerdict.UNKNOWN:
        if was.verdict is VisitVerdict.MEND:
            remark = f"At {minute(now_ns)} a check could not tell: {now.explanation}"
            return replace(earlier, remarks=(remark,))
        # A brief look at a digitizer often ends before its next status.
        is_fresh = now_ns - then_ns < STALE_AFTER_NS or now.subject == "line"
        is_untold = later.check == HEALTH and now.subject != "data" and not now.values
        if is_untold and is_fresh and was.verdict is VisitVerdict.FINE:
            return earlier
    if was.verdict is VisitVerdict.MEND and now.verdict is VisitVerdict.FINE:
        return replace(later, remarks=(f"At {minute(then_ns)} it was faulty: {was.explanation}",))
    return replace(later, remarks=earlier.remarks if was.verdict is not VisitVerdict.MEND else ())
