"""Judging a digitizer's health: its data, masses, supply, GPS and line."""

from dataclasses import replace

from fieldkit.live.feed import SiteHealth, UnitState
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.health import (
    AT_THE_STOP_PERCENT,
    DEGRADED_FROM,
    LARGE_OFFSET_US,
    LINE_WINDOW_NS,
    MASSES,
    OFF_CENTRE_PERCENT,
    STALE_AFTER_NS,
    HealthReading,
)
from station.times import SECOND_NS

SILENT_AFTER_S = 40
"""How long a digitizer may send no samples."""
# A 12 V battery is nearly flat below the one, and no charger of a 24 V bank goes above the other.
_LEAST_V, _MOST_V = 11, 30
_LATE_AFTER_S = 15
FLAT = "The samples are a flat line"
_TELL_AGE_FROM_S = 30
# In this time a line that is at the limit would show three errors.
_LINE_PASSES_AFTER_S = 150
_WAIT = "Wait for its next status, which can take 15 minutes, with 'status --watch'."
_UNTOLD = "The digitizer has not told"
_LISTEN = "Listen for longer, with 'status --watch'."
_NOT_CARRIED = "This protocol does not carry it; read it with a meter or the maker's program."
_MASS_INPUTS = "If the masses are wired to its fast inputs, set mass_full_scale in its table."
_NEVER_TOLD = {
    ("nanometrics", "masses"): _MASS_INPUTS,
    ("seedlink", "masses"): _NOT_CARRIED,
    ("seedlink", "supply"): _NOT_CARRIED,
    ("cd11", "masses"): _NOT_CARRIED,
    ("cd11", "supply"): _NOT_CARRIED,
}

_Judged = tuple[VisitVerdict, str, str, dict[str, float]]
"""The verdict, its explanation, the next step and the figures."""


def judge_unit(unit: UnitState) -> list[VisitResult]:
    """Give a verdict on each site's "data", "masses", "supply", "GPS" and "line".

    A reading that never came, or is old, is never taken for fine or for faulty.
    """
    results = []
    for site in unit.sites:
        judged = {
            "data": _data(unit),
            "masses": _masses(site),
            "supply": _supply(site),
            "GPS": _gps(site),
            "line": _line(unit, site),
        }
        for subject, (verdict, explanation, next_step, values) in judged.items():
            if explanation.startswith(_UNTOLD):
                next_step = _NEVER_TOLD.get((unit.driver.partition("-")[0], subject), next_step)
            result = VisitResult(
                site=site.site,
                subject=subject,
                verdict=verdict,
                explanation=explanation,
                next_step=next_step,
                values=values,
            )
            results.append(result)
    return results


def is_awaited(result: VisitResult) -> bool:
    """Tell whether a verdict could not be told, and might be by listening for longer."""
    return result.next_step in (_WAIT, _LISTEN)


def without_older_masses(unit: UnitState, moved_ago_s: float) -> UnitState:
    """Leave out the mass positions that are not known to date from after the masses were moved."""
    sites = []
    for site in unit.sites:
        old = [each for each in MASSES if site.ages_s.get(each, moved_ago_s) >= moved_ago_s]
        readings = {key: value for key, value in site.readings.items() if key not in old}
        ages_s = {key: value for key, value in site.ages_s.items() if key not in old}
        sites.append(replace(site, readings=readings, ages_s=ages_s))
    return replace(unit, sites=tuple(sites))


def _data(unit: UnitState) -> _Judged:
    cause = f": {unit.fault.rstrip('.')}." if unit.fault else "."
    step = "Check the power, the cable and the list of streams."
    if unit.silent_s is None:
        if unit.fault is None and (unit.listened_s or 0) < SILENT_AFTER_S:
            return VisitVerdict.UNKNOWN, "No samples have come yet.", _LISTEN, {}
        return VisitVerdict.MEND, f"No samples have come{cause}", step, {}
    if unit.fault or unit.silent_s >= SILENT_AFTER_S:
        return VisitVerdict.MEND, f"No samples for {_length(unit.silent_s)}{cause}", step, {}
    if unit.unheard:
        text = f"Samples are coming, but none of {', '.join(map(str, unit.unheard))}."
        if unit.listened_s is None or unit.listened_s >= SILENT_AFTER_S:
            return VisitVerdict.MEND, text, "Check the list of streams and the unit's taps.", {}
        return VisitVerdict.UNKNOWN, text, _LISTEN, {}
    if unit.flat:
        text = f"{FLAT} on {', '.join(each.channel for each in unit.flat)}."
        return VisitVerdict.MEND, text, "Unlock and centre the masses, or check the sensor.", {}
    if unit.silent_s >= _LATE_AFTER_S:
        return VisitVerdict.UNKNOWN, f"No samples for {_length(unit.silent_s)}.", _LISTEN, {}
    return VisitVerdict.FINE, "Samples are coming.", "", {}


def _masses(site: SiteHealth) -> _Judged:
    places = {c: each for c, each in zip("ZNE", MASSES, strict=True) if each in site.readings}
    if not places:
        return VisitVerdict.UNKNOWN, f"{_UNTOLD} its masses' positions.", _WAIT, {}
    text = ", ".join(f"{c} {site.readings[each]:+z.0f} %" for c, each in places.items())
    worst = max(abs(site.readings[each]) for each in places.values())
    step = ""
    if worst >= AT_THE_STOP_PERCENT:
        text = f"At the stop, or locked: {text}"
        step = "Unlock the masses and centre them. If that fails, level the sensor."
    elif worst >= OFF_CENTRE_PERCENT:
        text, step = f"Off centre: {text}", "Centre the masses."
    return _if_fresh(site, list(places.values()), text, step)


def _supply(site: SiteHealth) -> _Judged:
    names = {HealthReading.SUPPLY_V: "", HealthReading.BATTERY_V: "battery "}
    if not (volts := {each: site.readings[each] for each in names if each in site.readings}):
        return VisitVerdict.UNKNOWN, f"{_UNTOLD} its supply.", _WAIT, {}
    text, step = ", ".join(f"{names[each]}{value:.1f} V" for each, value in volts.items()), ""
    if min(volts.values()) < _LEAST_V:
        text, step = f"Below {_LEAST_V} V: {text}", "Check the battery, its charger and the cable."
    elif max(volts.values()) > _MOST_V:
        text, step = f"Above {_MOST_V} V: {text}", "Check the charger against the unit's rating."
    return _if_fresh(site, list(volts), text, step)


def _gps(site: SiteHealth) -> _Judged:
    lock, offset = HealthReading.GPS_LOCK, HealthReading.CLOCK_OFFSET_US
    if lock not in site.readings:
        return VisitVerdict.UNKNOWN, f"{_UNTOLD} if its GPS is locked.", _WAIT, {}
    if not site.readings[lock]:
        step = "Check the antenna, its cable and its view of the sky."
        return _if_fresh(site, [lock], "Not locked", step)
    if offset not in site.readings or _is_stale(site.ages_s.get(offset)):
        return _if_fresh(site, [lock], "Locked", "")
    is_off = abs(offset_us := site.readings[offset]) >= LARGE_OFFSET_US
    text = f"Locked, {'but' if is_off else 'and'} the clock is {offset_us:+z.0f} us off"
    step = "Wait for the clock to settle. If it does not, reboot the digitizer." if is_off else ""
    return _if_fresh(site, [lock, offset], text, step)


def _line(unit: UnitState, site: SiteHealth) -> _Judged:
    window_s = LINE_WINDOW_NS / SECOND_NS
    # A station's own count is since its start, which may be months ago.
    count = site.readings.get(HealthReading.LINE_ERRORS, unit.line_errors)
    span_s = window_s if unit.listened_s is None else min(window_s, max(1, unit.listened_s))
    text = f"{count:.0f} error{'s' * (count != 1)} in {_length(span_s)}."
    values = {HealthReading.LINE_ERRORS.value: float(count)}
    if count >= DEGRADED_FROM:
        return VisitVerdict.MEND, text, "Check the cable, its plugs and its shield.", values
    if count * window_s / span_s >= DEGRADED_FROM:
        text += f" At that rate it would pass the limit of {DEGRADED_FROM} in {_length(window_s)}."
        return VisitVerdict.UNKNOWN, text, _LISTEN, values
    if unit.fault or unit.silent_s is None or unit.silent_s >= SILENT_AFTER_S:
        return VisitVerdict.UNKNOWN, "No samples come by which to judge the line.", "", {}
    if span_s < _LINE_PASSES_AFTER_S:
        step = f"Keep 'scope' or 'status --watch' on it for {_LINE_PASSES_AFTER_S} s."
        return VisitVerdict.UNKNOWN, f"{text[:-1]}, which is too short to pass it.", step, {}
    return VisitVerdict.FINE, text, "", values


def _if_fresh(site: SiteHealth, readings: list[HealthReading], text: str, remedy: str) -> _Judged:
    """Pass a verdict on readings unless they are old. With no `remedy` they are fine."""
    ages_s = [site.ages_s[each] for each in readings if each in site.ages_s]
    if len(ages_s) < len(readings):
        return VisitVerdict.UNKNOWN, f"{text}, but it is not known when that was read.", _WAIT, {}
    ago = f"{_length(max(ages_s))} ago"
    if _is_stale(max(ages_s)):
        return VisitVerdict.UNKNOWN, f"{text}, but that was {ago}.", _WAIT, {}
    text += f", read {ago}." if max(ages_s) >= _TELL_AGE_FROM_S else "."
    values = {each.value: site.readings[each] for each in readings}
    return VisitVerdict.MEND if remedy else VisitVerdict.FINE, text, remedy, values


def _is_stale(age_s: float | None) -> bool:
    return age_s is None or age_s * SECOND_NS >= STALE_AFTER_NS


def _length(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"
