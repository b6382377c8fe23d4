"""What a visit still lacks at a site: checks that were not made, and things left undone."""

from collections.abc import Iterator, Sequence

from drivers.guralp.console_session import TYPED
from fieldkit.live.feed import is_seismic
from fieldkit.visit.entries import LogbookEntry
from fieldkit.visit.results import VisitResult, VisitVerdict, subject_of
from fieldkit.visit.standing import HEALTH, VisitRow, minute, units_of
from station.times import SECOND_NS

_NOT_MADE = "It was not checked on this visit."
_FOUND_BEFORE = "An earlier visit found this, and no check has cleared it since. "
_POLARITY = "tap", "polarity"
# Each check that a seismometer needs, with those that can stand for it, and how to make it.
_NEEDED = {
    "tap": (_POLARITY, "Run 'arraystation check tap'."),
    "channels": (("channels",), "Run 'arraystation check all'."),
    "calibration": (("calibration",), "Run 'arraystation calibrate run', if that is due."),
}


def completed_rows(
    site: str, rows: Sequence[VisitRow], entries: Sequence[LogbookEntry], now_ns: int
) -> list[VisitRow]:
    """Add to a site's verdicts what is missing, and leave out doubts that a tap has settled."""
    tapped = {_part(r.result.subject) for r in rows if r.check == "tap" and _is_decided(r)}
    kept = [
        row
        for row in rows
        if row.check != "polarity" or _is_decided(row) or _part(row.result.subject) not in tapped
    ]
    return [*kept, *_left_undone(site, entries, now_ns), *_not_checked(site, rows, entries)]


def with_old_faults(before: Sequence[VisitRow], rows: Sequence[VisitRow]) -> list[VisitRow]:
    """Add the faults of earlier visits on which this one has no verdict of its own."""
    kept = {row.key: row for row in rows}
    signs = {_part(r.result.subject) for r in rows if r.check in _POLARITY and _is_decided(r)}
    for old in before:
        is_decided = old.key in kept and _is_decided(kept[old.key])
        is_told = old.check in _POLARITY and _part(old.result.subject) in signs
        # The station's own state is read anew or not at all, and its links may have other names.
        if old.is_fault and old.check != "station" and not (is_decided or is_told):
            text = _FOUND_BEFORE + old.result.explanation.removeprefix(_FOUND_BEFORE)
            result = old.result.model_copy(update={"explanation": text})
            kept[old.key] = VisitRow(old.check, result, old.time_ns, old.variant)
    return list(kept.values())


def _is_decided(row: VisitRow) -> bool:
    return row.result.verdict is not VisitVerdict.UNKNOWN


def _part(subject: str) -> str:
    """Name a sensor's component without its band, since its streams at all rates share it."""
    location, _, code = subject.rpartition(".")
    return f"{location}.{code[1:]}"


def _row(check: str, site: str, subject: str, verdict: VisitVerdict, *texts: str) -> VisitRow:
    explanation, next_step = texts
    result = VisitResult(
        site=site, subject=subject, verdict=verdict, explanation=explanation, next_step=next_step
    )
    return VisitRow(check, result)


def _left_undone(site: str, entries: Sequence[LogbookEntry], now_ns: int) -> Iterator[VisitRow]:
    commands = [each for each in entries if each.kind == "command"]
    # A lock that failed may still have been carried out; an unlock that failed undoes none.
    locks = [
        (word, each)
        for each in entries
        for word in each.mass_words
        if word == "lock" or (word == "unlock" and _has_unlocked(each))
    ]
    if locks and locks[-1][0] == "lock":
        verdict = VisitVerdict.UNKNOWN if (last := locks[-1][1]).has_failed else VisitVerdict.MEND
        text = f"The sensor was told to lock at {minute(last.time_ns)}, and not to unlock."
        yield _row(HEALTH, site, "lock", verdict, text, "Unlock it, unless it is to travel.")
    ends_ns = [e.time_ns + e.lasts_s * SECOND_NS for e in commands if not e.has_failed]
    calibrated_ns = max((e.time_ns for e in entries if e.name == "calibration"), default=0)
    signals = [each for each in commands if each.lasts_s and not each.has_failed]
    if signals and calibrated_ns < signals[-1].time_ns and max(ends_ns) > now_ns:
        text = f"A calibration signal may go on until {minute(max(ends_ns))}."
        step = "Wait, and see that it stops."
        yield _row(HEALTH, site, "calibration signal", VisitVerdict.UNKNOWN, text, step)


def _has_unlocked(entry: LogbookEntry) -> bool:
    """Tell whether an unlock can be believed. The console drops a line at a word that it lacks."""
    if entry.kind == "console":
        return any(line.upper() == f"{TYPED}UNLOCK" for line in entry.lines)
    return not entry.has_failed


def _not_checked(
    site: str, rows: Sequence[VisitRow], entries: Sequence[LogbookEntry]
) -> Iterator[VisitRow]:
    units = units_of(entries)
    is_worked_on = any(e.is_at_site and e.name != "station" and e.kind != "note" for e in entries)
    if is_worked_on and not units:
        text = "The masses, the supply and the GPS were not read on this visit."
        step = "Run 'arraystation status', or give 'visit report' the port."
        yield _row(HEALTH, site, "health", VisitVerdict.UNKNOWN, text, step)
    channels = [c for unit in units for c in unit.channels if c.site == site and is_seismic(c)]
    subjects = {_part(each): each for each in sorted(map(subject_of, channels), key=_by_rate)}
    for check, (answers, step) in _NEEDED.items():
        answered = {
            _part(row.result.subject)
            for row in rows
            if row.check == check or (row.check in answers and _is_decided(row))
        }
        for part in sorted(subjects.keys() - answered):
            yield _row(check, site, subjects[part], VisitVerdict.UNKNOWN, _NOT_MADE, step)


def _by_rate(subject: str) -> int:
    """Sort so that a component's fastest stream comes last."""
    return "BSHECDFG".find(subject[-3].upper())
