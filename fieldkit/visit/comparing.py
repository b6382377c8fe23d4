"""What has changed at a site since the visit before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fieldkit.visit.entries import LogbookEntry
from fieldkit.visit.results import VisitVerdict, subject_of
from fieldkit.visit.standing import SENSOR_SERIAL, SERIAL, VisitRow, identities, units_of
from station.health import HealthReading

_UNITS = {
    "percent": "%", "v": "V", "us": "µs", "ms": "ms", "s": "s", "c": "°C", "deg": "°", "db": "dB",
    "hz": "Hz", "counts": "counts",
}  # fmt: skip


@dataclass(frozen=True)
class VisitChange:
    """One thing that differs between two visits."""

    what: str
    then: str
    now: str
    is_figure: bool = False


def identity_of(site: str, entries: Sequence[LogbookEntry]) -> dict[str, str]:
    """Return all that is known of the site's present digitizer and sensor."""
    known: dict[str, str] = {}
    for _, told in identities(site, entries):
        if SERIAL in told and known.get(SERIAL, told[SERIAL]) != told[SERIAL]:
            known = {key: value for key, value in known.items() if key == SENSOR_SERIAL}
        known |= told
    return known


def channels_of(site: str, entries: Sequence[LogbookEntry]) -> list[str]:
    """Return the channels that the site's digitizers were last set to send."""
    channels = (each for unit in units_of(entries) for each in unit.channels)
    return sorted({subject_of(each) for each in channels if each.site == site})


def temperature_of(site: str, entries: Sequence[LogbookEntry]) -> float | None:
    """Return the last temperature that was read at the site, in °C."""
    sites = [each for e in entries if e.unit for each in e.unit.sites if each.site == site]
    read = (each.readings.get(HealthReading.TEMPERATURE_C) for each in reversed(sites))
    return next((each for each in read if each is not None), None)


def is_replaced(site: str, before: Sequence[LogbookEntry], entries: Sequence[LogbookEntry]) -> bool:
    """Tell whether the site has another sensor than at earlier visits."""
    then, now = (identity_of(site, each).get(SENSOR_SERIAL) for each in (before, entries))
    return bool(then and now and then != now)


def equipment_changes(
    site: str, before: Sequence[LogbookEntry], entries: Sequence[LogbookEntry]
) -> Iterator[VisitChange]:
    """Compare the digitizer and its channels, where both visits know them."""
    then, now = (
        identity_of(site, each) | {"channels": ", ".join(channels_of(site, each))}
        for each in (before, entries)
    )
    for name, value in now.items():
        if value and then.get(name) and then[name] != value:
            yield VisitChange(name.capitalize(), then[name], value)


def verdict_changes(before: Sequence[VisitRow], rows: Sequence[VisitRow]) -> Iterator[VisitChange]:
    """Compare the verdicts and the figures of what both visits checked."""
    earlier = {row.key: row.result for row in before if row.time_ns is not None}
    for row in rows:
        if row.time_ns is None or (was := earlier.get(row.key)) is None:
            continue
        verdicts = was.verdict, row.result.verdict
        if verdicts[0] is not verdicts[1] and VisitVerdict.MEND in verdicts:
            yield VisitChange(row.title, *verdicts)
        for name, value in row.result.values.items():
            words, _, ending = name.rpartition("_")
            words, unit = (words, _UNITS[ending]) if ending in _UNITS else (name, "")
            then, now = (
                f"{each:z.4g} {unit}".strip() for each in (was.values.get(name, value), value)
            )
            if then != now:
                is_named = words.casefold() == row.title.casefold()
                what = row.title if is_named else f"{row.title}: {words.replace('_', ' ')}"
                yield VisitChange(what, then, now, is_figure=True)
