"""Reading the bulletin in a CSS 3.0 database."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path

from seismology.bulletins.css_files import css_lines, css_rows
from seismology.bulletins.reported import (
    ReportedEvent,
    ReportedMagnitude,
    ReportedOrigin,
    ReportedPick,
    ReportedStationMagnitude,
    first_motion_of,
    magnitude_kind,
    reported_ellipse,
)
from seismology.events import KM_PER_DEG
from station.errors import InputError
from station.formats.tables import Row
from station.runtime.logs import some_names, warn
from station.times import SECOND_NS

_NULL_BELOW = -99
_NULL_TIME_S = 9_999_999_999
_DEFINING = {"d": True, "n": False, "x": False}


def read_css(path: Path, tables: dict[str, Path]) -> list[ReportedEvent]:
    """Read each event's preferred origin, with whatever the other tables hold for it."""
    if "origin" not in tables:
        raise InputError(
            f"{path}: its CSS 3.0 database has no table origin, only {some_names(sorted(tables))}"
        )
    database = _CssDatabase(tables)
    origins = _preferred(css_rows(tables, "origin"), tables.get("event"))
    events = [database.event(name, row) for name, row in origins]
    if database.lost_arids:
        lost = some_names(database.lost_arids)
        warn(f"{tables['assoc']}: left out arid {lost}, which the table arrival does not hold")
    return events


def _preferred(origins: Iterable[Row], event_table: Path | None) -> Iterator[tuple[str, Row]]:
    """Yield each event's id with the origin that the table event names, or else with its last."""
    # An event's name may hold blanks, so its prefor is found as the word that is one of its orids.
    rows = (line.content.split() for line in css_lines(event_table))
    words_of = {words[0]: words[1:] for words in rows if words}
    by_event: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in origins:
        name = row.text("evid") if _positive(row, "evid") else f"orid{row.text('orid')}"
        by_event[name][row.text("orid")] = row
    for name, own in by_event.items():
        named = [word for word in words_of.get(name, ()) if word in own]
        yield name, own[named[0] if named else list(own)[-1]]


class _CssDatabase:
    """The tables that hang on an origin, by their keys."""

    def __init__(self, tables: dict[str, Path]) -> None:
        self._assocs, self._netmags, self._stamags = (
            _by_origin(css_rows(tables, table)) for table in ("assoc", "netmag", "stamag")
        )
        self._errors = {row.text("orid"): row for row in css_rows(tables, "origerr")}
        self._arrivals = {row.text("arid"): row for row in css_rows(tables, "arrival")}
        self._amplitudes = {row.text("ampid"): row for row in css_rows(tables, "amplitude")}
        self.lost_arids: list[str] = []

    def event(self, name: str, origin: Row) -> ReportedEvent:
        """Gather what belongs to an origin."""
        orid, picks = origin.text("orid"), []
        for assoc in self._assocs[orid]:
            if arrival := self._arrivals.get(assoc.text("arid")):
                picks.append(_pick(arrival, assoc))
            else:
                self.lost_arids.append(assoc.text("arid"))
        return ReportedEvent(
            name,
            _origin(origin, self._errors.get(orid), picks),
            _magnitudes(origin, self._netmags[orid]),
            tuple(picks),
            tuple(self._station_magnitude(row) for row in self._stamags[orid]),
        )

    def _station_magnitude(self, row: Row) -> ReportedStationMagnitude:
        kind = magnitude_kind(row.text("magtype"))
        if "ampid" in row.cells:
            motion = self._amplitudes.get(row.text("ampid"))
        else:
            motion = self._arrivals.get(row.text("arid"))
        # The IDC's mlppn rests on the mean amplitude of P, which is not what ML measures.
        if motion is None or row.text("magtype") == "mlppn":
            return ReportedStationMagnitude(row.text("sta"), kind, _signed(row, "magnitude"))
        return ReportedStationMagnitude(
            row.text("sta"),
            kind,
            _signed(row, "magnitude"),
            _positive(motion, "amp"),
            _positive(motion, "per"),
        )


def _by_origin(rows: Iterable[Row]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.text("orid")].append(row)
    return groups


def _origin(row: Row, errors: Row | None, picks: list[ReportedPick]) -> ReportedOrigin | None:
    time_ns, latitude_deg, longitude_deg = _time_ns(row), _signed(row, "lat"), _number(row, "lon")
    if time_ns is None or latitude_deg is None or longitude_deg is None or longitude_deg <= -999:
        return None
    axes = ("smajax", "sminax", "strike", "conf")
    ellipse = reported_ellipse(*(_number(errors, each) for each in axes)) if errors else None
    # In an extract, the defining phases that it lacks were read at other stations.
    defining = [pick.station for pick in picks if pick.is_time_defining]
    unlisted = max(int(_positive(row, "ndef") or 0) - len(defining), 0)
    depth_km, count = _signed(row, "depth"), len(set(defining)) + unlisted
    origin = ReportedOrigin(time_ns, latitude_deg, longitude_deg, depth_km, ellipse, count or None)
    return origin.checked(row.place)


def _magnitudes(origin: Row, netmags: list[Row]) -> tuple[ReportedMagnitude, ...]:
    """Return the magnitudes that the origin's own row gives, and then the others."""
    counts = {row.text("magid"): int(_positive(row, "nsta") or 0) or None for row in netmags}
    found = [
        (column, _signed(origin, column), origin.text(f"{column}id"))
        for column in ("mb", "ms", "ml")
    ] + [(row.text("magtype"), _signed(row, "magnitude"), row.text("magid")) for row in netmags]
    magnitudes = (
        ReportedMagnitude(magnitude_kind(name), value, station_count=counts.get(magid))
        for name, value, magid in found
        if value is not None
    )
    return tuple(dict.fromkeys(magnitudes))


def _pick(arrival: Row, assoc: Row) -> ReportedPick:
    names = [row.text(column) for row, column in [(assoc, "phase"), (arrival, "iphase")]]
    backazimuth_deg = _number(arrival, "azimuth")
    slowness_s_deg, error_s_deg = _positive(arrival, "slow"), _positive(arrival, "delslo")
    time, backazimuth, slowness = (
        _DEFINING.get(assoc.text(column).lower()) for column in ("timedef", "azdef", "slodef")
    )
    return ReportedPick(
        arrival.text("sta"),
        next((name for name in names if name not in ("", "-")), ""),
        _time_ns(arrival),
        time_error_s=_positive(arrival, "deltim"),
        backazimuth_deg=None if backazimuth_deg is None or backazimuth_deg < 0 else backazimuth_deg,
        backazimuth_error_deg=_positive(arrival, "delaz"),
        slowness_s_km=slowness_s_deg and slowness_s_deg / KM_PER_DEG,
        slowness_error_s_km=error_s_deg and error_s_deg / KM_PER_DEG,
        is_time_defining=time,
        is_backazimuth_defining=backazimuth,
        is_slowness_defining=slowness,
        # A lone dash is the column's null, and no minus.
        first_motion=first_motion_of(arrival.text("fm").strip("-")[:1]),
    )


def _time_ns(row: Row) -> int | None:
    if (time_s := _number(row, "time")) is None or abs(time_s) >= _NULL_TIME_S:
        return None
    return int(Decimal(row.text("time")) * SECOND_NS)


def _number(row: Row, column: str) -> float | None:
    return None if row.is_missing(column) else float(row.text(column))


def _signed(row: Row, column: str) -> float | None:
    """Return a value that may be negative, and whose null is -999 or the like."""
    value = _number(row, column)
    return None if value is None or value <= _NULL_BELOW else value


def _positive(row: Row, column: str) -> float | None:
    """Return a value whose null is -1."""
    value = _number(row, column)
    return None if value is None or value <= 0 else value
