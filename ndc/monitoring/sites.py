"""Judging what the sites report of themselves: tamper switches, clocks, power and masses."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from operator import or_

from ndc.archive.history.arrivals import LatestSubframe
from ndc.archive.history.writer import Tampering, channel_named, is_waveform
from ndc.health import NOT_KNOWN, HealthFinding, Level, moment
from ndc.receiver.site_flags import ENDED_AFTER_NS
from station.health import AT_THE_STOP_PERCENT, MASSES, SLOW_CHANNELS, HealthReading
from station.runtime.logs import some_names
from station.status import TAMPER, Flag
from station.times import DAY_NS, MINUTE_NS, iso

CLOCK = Flag.GPS_UNLOCKED | Flag.GPS_OFF | Flag.CLOCK_DIFFERENTIAL
POWER = Flag.MAIN_POWER_FAILURE | Flag.BACKUP_POWER_UNSTABLE
FAULTS = TAMPER | Flag.CLOCK_DIFFERENTIAL | Flag.MAIN_POWER_FAILURE

_SITES_TO_NAME = 3
# Readings are sent every ten minutes.
_READING_HOLDS_NS = 21 * MINUTE_NS

FlagWords = Mapping[str, list[str]]
FlagRuns = Mapping[tuple[str, int], tuple[int, int]]


def present_flags(
    latest: Mapping[str, LatestSubframe], sites: Collection[str], now_ns: int
) -> dict[str, list[str]]:
    """Return the flags in each site's newest data, in words.

    Those of a silent site stand, since nothing says that they are gone. A site that is not among
    `sites` counts only while something comes from it.
    """
    by_site = defaultdict(list)
    for name, each in latest.items():
        if each.counts is not None or is_waveform(name):
            by_site[channel_named(name).site].append(each)
    found = {}
    for site, subframes in sorted(by_site.items()):
        arrived_ns = max(each.arrived_ns for each in subframes)
        if any(each.flags for each in subframes) and (
            site in sites or now_ns - arrived_ns < _READING_HOLDS_NS
        ):
            # What a channel said as it stopped does not count while its site goes on.
            recent = [each for each in subframes if arrived_ns - each.arrived_ns < ENDED_AFTER_NS]
            end_ns = max(each.end_ns for each in recent)
            flags = (each.flags for each in recent if end_ns - each.end_ns < ENDED_AFTER_NS)
            found[site] = Flag(reduce(or_, flags)).words()
    return {site: words for site, words in found.items() if words}


def coverage(count: int, site_count: int) -> str:
    """Return the words that limit a good finding to the sites that are heard, if some are not."""
    return f" at {count} of {site_count} sites" if count < site_count else ""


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
    otherwise: str | None,
    runs_ns: FlagRuns,
    now_ns: int,
) -> HealthFinding:
    """Check the tamper flags, both in the newest data and in data that came late.

    Whoever cuts the link before opening a vault shows only in the back-fill. A site that has been
    closed again is told of for a day.
    """
    present = flagged(sites_flags, TAMPER, otherwise, runs_ns)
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


def supply(latest: Mapping[str, LatestSubframe], now_ns: int) -> str | None:
    """Return the lowest battery or supply voltage in words, if any is known."""
    for reading in (HealthReading.BATTERY_V, HealthReading.SUPPLY_V):
        if volts := [value for _, value in readings(latest, reading, now_ns)]:
            return f"{min(volts):.1f} V"
    return None


def masses(
    latest: Mapping[str, LatestSubframe], sites: Collection[str], limit_percent: float, now_ns: int
) -> dict[str, HealthFinding]:
    """Judge the masses of each of `sites` that has ever reported them."""
    # Only a concentrator of ours counts line errors. Others' channels have scales of their own.
    ours = {site for site, _ in readings(latest, HealthReading.LINE_ERRORS) if site in sites}
    recent = {site for mass in MASSES for site, _ in readings(latest, mass, now_ns)}
    percents: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for mass, component in zip(MASSES, "ZNE", strict=True):
        for site, percent in readings(latest, mass):
            if site in ours:
                percents[site].append((component, percent))
    found = {}
    for site, each in percents.items():
        # A mass that was off centre stays so until a reading says otherwise.
        if not (off := [(c, percent) for c, percent in each if abs(percent) >= limit_percent]):
            found[site] = HealthFinding(Level.GOOD, "centred") if site in recent else NOT_KNOWN
            continue
        is_stuck = any(abs(percent) >= AT_THE_STOP_PERCENT for _, percent in off)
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
    if not (count := sum(each.level is Level.GOOD for each in by_site.values())) or not is_current:
        return NOT_KNOWN
    return HealthFinding(Level.GOOD, f"centred{coverage(count, site_count)}")
