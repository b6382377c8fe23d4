"""Judging what the sites report of themselves: tamper switches, clocks, power and masses."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from ndc.archive.history.arrivals import LatestSubframe
from ndc.archive.history.writer import TAMPER, Tampering
from ndc.health import NOT_KNOWN, HealthFinding, Level, moment
from station.health import MASSES, SLOW_CHANNELS, HealthReading
from station.runtime.logs import some_names
from station.status import Flag
from station.times import DAY_NS, MINUTE_NS, iso

CLOCK = Flag.GPS_UNLOCKED | Flag.GPS_OFF | Flag.CLOCK_DIFFERENTIAL
POWER = Flag.MAIN_POWER_FAILURE | Flag.BACKUP_POWER_UNSTABLE
FAULTS = TAMPER | Flag.CLOCK_DIFFERENTIAL | Flag.MAIN_POWER_FAILURE

_SITES_TO_NAME = 3
# Readings are sent every ten minutes.
_READING_HOLDS_NS = 21 * MINUTE_NS
_AT_THE_STOP_PERCENT = 95

FlagWords = Mapping[str, list[str]]
FlagRuns = Mapping[tuple[str, int], tuple[int, int]]


def flagged(
    sites_flags: FlagWords, flags: Flag, otherwise: str | None, runs_ns: FlagRuns
) -> HealthFinding:
    """Report the sites that have any of `flags`, and since when.

    With no such site the finding is good and says `otherwise`, or is unknown if that is None.
    """
    texts, is_fault, since = [], False, defaultdict(list)
    for flag, word in zip(flags, flags.words(), strict=True):
        if sites := [site for site, words in sites_flags.items() if word in words]:
            texts.append(f"{word}: {some_names(sites, _SITES_TO_NAME)}")
            is_fault |= flag in FAULTS
        for site in (each for each in sites if (each, flag) in runs_ns):
            since[f"{word} since {moment(runs_ns[site, flag][0])}"].append(site)
    if not texts:
        return NOT_KNOWN if otherwise is None else HealthFinding(Level.GOOD, otherwise)
    details = tuple(f"{some_names(sites)}: {words}" for words, sites in since.items())
    return HealthFinding(Level.FAULT if is_fault else Level.WARNING, "; ".join(texts), details)


def tamper(
    sites_flags: FlagWords,
    late: Mapping[str, Tampering],
    runs_ns: FlagRuns,
    is_current: bool,
    now_ns: int,
) -> HealthFinding:
    """Check the tamper flags, both in the newest data and in data that came late.

    Whoever cuts the link before opening a vault shows only in the back-fill. A site that has been
    closed again is told of for a day.
    """
    present = flagged(sites_flags, TAMPER, "closed" if is_current else None, runs_ns)
    if present.level is Level.FAULT:
        return present
    if recent := {site: each for site, each in sorted(late.items()) if each.is_recent(now_ns)}:
        first = next(iter(recent.values()))
        words, time = (
            ", ".join(Flag(first.flags).words()),
            iso(first.time_ns)[:19].replace("T", " "),
        )
        sites = some_names(list(recent), _SITES_TO_NAME)
        return HealthFinding(Level.FAULT, f"{words} at {time}: {sites}")
    lately = (
        f"{site}: {Flag(flag).words()[0]} at {moment(first_ns)}, and no longer"
        for (site, flag), (first_ns, last_ns) in sorted(runs_ns.items())
        if flag & TAMPER and now_ns - last_ns < DAY_NS
    )
    return present._replace(details=tuple(lately))


def readings(
    latest: Mapping[str, LatestSubframe], reading: HealthReading, now_ns: int | None = None
) -> Iterator[tuple[str, float]]:
    """Yield each site's code with its newest value of a reading; with `now_ns`, only if recent."""
    code, counts_per_unit = SLOW_CHANNELS[reading]
    for name, each in latest.items():
        is_stale = now_ns is not None and now_ns - each.arrived_ns > _READING_HOLDS_NS
        if each.counts is not None and name.endswith(code) and not is_stale:
            yield name.split(".")[1], each.counts / counts_per_unit


def supply(latest: Mapping[str, LatestSubframe], now_ns: int) -> str:
    """Return the lowest battery or supply voltage in words."""
    for reading in (HealthReading.BATTERY_V, HealthReading.SUPPLY_V):
        if volts := [value for _, value in readings(latest, reading, now_ns)]:
            return f"{min(volts):.1f} V"
    return "no fault"


def masses(
    latest: Mapping[str, LatestSubframe], sites: Collection[str], limit_percent: float, now_ns: int
) -> dict[str, HealthFinding]:
    """Judge the masses of each of `sites` that has ever reported them."""
    # Only a concentrator of ours counts line errors. Others' channels have scales of their own.
    ours = {site for site, _ in readings(latest, HealthReading.LINE_ERRORS) if site in sites}
    found = {s: NOT_KNOWN for mass in MASSES for s, _ in readings(latest, mass) if s in ours}
    percents: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for mass, component in zip(MASSES, "ZNE", strict=True):
        for site, percent in readings(latest, mass, now_ns):
            if site in ours:
                percents[site].append((component, percent))
    for site, each in percents.items():
        if not (off := [(c, percent) for c, percent in each if abs(percent) >= limit_percent]):
            found[site] = HealthFinding(Level.GOOD, "centred")
            continue
        is_stuck = any(abs(percent) >= _AT_THE_STOP_PERCENT for _, percent in off)
        text = ", ".join(f"{component} {percent:+.0f} %" for component, percent in off)
        state = "at the stop" if is_stuck else "off centre"
        detail = f"{site}: mass {', '.join(component for component, _ in off)} {state}"
        found[site] = HealthFinding(Level.FAULT if is_stuck else Level.WARNING, text, (detail,))
    return found


def all_masses(
    by_site: Mapping[str, HealthFinding], site_count: int, is_current: bool
) -> HealthFinding:
    """Put the sites' findings on their masses into one."""
    if off := {site: each for site, each in sorted(by_site.items()) if each.level >= Level.WARNING}:
        text = some_names([f"{site} {each.text}" for site, each in off.items()], _SITES_TO_NAME)
        details = tuple(detail for each in off.values() for detail in each.details)
        return HealthFinding(max(each.level for each in off.values()), text, details)
    if not is_current:
        return NOT_KNOWN
    if stale := sorted(site for site, each in by_site.items() if each.level):
        return HealthFinding(Level.UNKNOWN, f"not known: {some_names(stale, _SITES_TO_NAME)}")
    some = f" at the {len(by_site)} of {site_count} sites that report" * (len(by_site) < site_count)
    return HealthFinding(Level.GOOD, f"centred{some}")
