"""A site's readings in few words, each with its age and with the visit report's verdict."""

from dataclasses import dataclass
from typing import Literal

from fieldkit.live.feed import SiteHealth, UnitState
from fieldkit.visit.judging import judge_unit, without_older_masses
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.health import LARGE_OFFSET_US, MASSES, HealthReading

TileState = Literal["fine", "bad", "doubt", "plain"]
"""A `plain` reading has no limits to be judged by."""

_STATES: dict[VisitVerdict, TileState] = {
    VisitVerdict.FINE: "fine",
    VisitVerdict.MEND: "bad",
    VisitVerdict.UNKNOWN: "doubt",
}


@dataclass(frozen=True)
class HealthTile:
    """One reading, ready to show."""

    name: str
    value: str
    state: TileState
    age: str
    words: str = ""
    """The verdict's explanation, and for a bad one what to do."""


def length_in_words(seconds: float) -> str:
    """Give a length of time in the one unit that suits it, such as "3 min"."""
    for unit, unit_s in ("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * unit_s:
            return f"{int(seconds / unit_s)} {unit}"
    return f"{seconds:.2g} s" if 0 < seconds < 1 else f"{int(seconds)} s"


def health_tiles(
    unit: UnitState, name: str, is_heard: bool, moved_ago_s: float, error_ago_s: float | None
) -> list[HealthTile]:
    """Return the masses, GPS, supply, temperature and line of the site of that name.

    None is called fine unless the digitizer `is_heard`, nor are masses from before they were moved.
    """
    site = next((each for each in unit.sites if each.site == name), SiteHealth(name))
    judged = judge_unit(without_older_masses(unit, moved_ago_s))
    verdicts = {each.subject: each for each in judged if each.site == name}
    readings = site.readings

    def tile(title: str, subject: str, value: str, *shown: HealthReading) -> HealthTile:
        if not (known := [each for each in shown if each in readings]):
            return HealthTile(title, "unknown", "doubt", "not told", f"{title}: not told yet.")
        ages_s = [site.ages_s.get(each, -1) for each in known]
        age = "age unknown" if min(ages_s) < 0 else f"{length_in_words(int(max(ages_s)))} ago"
        if subject == "masses" and max(ages_s) >= moved_ago_s:
            words = "Masses: not told since they were moved."
            return HealthTile(title, value, "doubt", "before the move", words)
        return _judged(title, value, age, verdicts.get(subject), is_heard)

    places = " ".join(f"{readings[m]:+z.0f}" if m in readings else "?" for m in MASSES)
    lock, offset_us = HealthReading.GPS_LOCK, readings.get(HealthReading.CLOCK_OFFSET_US, 0)
    clock = "locked" if abs(offset_us) < LARGE_OFFSET_US else f"{offset_us / 1000:+.0f} ms"
    supplies = HealthReading.SUPPLY_V, HealthReading.BATTERY_V
    volts = " / ".join(f"{readings[each]:.1f}" for each in supplies if each in readings)
    tiles = [
        tile("Masses Z N E", "masses", f"{places} %", *MASSES),
        tile("GPS", "GPS", clock if readings.get(lock) else "no lock", lock),
        tile("Supply", "supply", f"{volts} V", *supplies),
    ]
    if (degrees := HealthReading.TEMPERATURE_C) in readings:
        tiles.append(tile("Temp.", "temperature", f"{readings[degrees]:.1f} C", degrees))
    age = "earlier" if unit.line_errors else "so far"
    if error_ago_s is not None:
        age = f"{length_in_words(int(error_ago_s))} ago"
    line = _judged("Line errors", str(unit.line_errors), age, verdicts.get("line"), is_heard)
    return [*tiles, line]


def _judged(
    title: str, value: str, age: str, verdict: VisitResult | None, is_heard: bool
) -> HealthTile:
    if verdict is None:
        return HealthTile(title, value, "plain" if is_heard else "doubt", age)
    state, words = _STATES[verdict.verdict], f"{title.split()[0]}: {verdict.explanation}"
    if state == "bad":
        words += f" {verdict.next_step}"
    return HealthTile(
        title, value, "doubt" if state == "fine" and not is_heard else state, age, words
    )
