"""Picks from the files that people give to `locate`."""

import difflib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from seismology.earth.phases import NAMES, is_other_reading, standard_name, usable_data
from seismology.events import KM_PER_DEG, Onset, Place, usual_backazimuth_error_deg
from seismology.location.stations import Stations
from station.errors import InputError
from station.formats.tables import Row, read_table
from station.runtime.logs import some_names, warn
from station.times import parse_time_ns

_MOST_COMPLAINTS = 20
# Bulletins write these for a value that was not measured.
_MISSING_NUMBERS = {-1, -999}
_OPTIONAL = (
    "event", "time_error_s", "backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg",
    "slowness_error_s_deg", "slowness_s_km", "slowness_error_s_km",
)  # fmt: skip
_WITHOUT_UNIT = ("slowness", "slowness_error")
_STEEP_PHASES = ("PK", "PPK", "SK", "PC", "SC")
"""How the names of the phases begin that can arrive at less than 1 s/deg."""


def read_picks(path: Path, stations: Stations) -> dict[str, list[Onset]]:
    """Read a CSV file of picks, grouped by event in the file's order.

    Without a column `event`, they all belong to one event.
    """
    rows = read_table(path, ["station", "phase", "time"], [*_OPTIONAL, *_WITHOUT_UNIT, "network"])
    if not rows:
        raise InputError(f"{path}: has a heading line, but no picks")
    _check_headings(path, rows[0])
    if (heading := rows[0].headings.get("backazimuth_deg", "")).startswith("azimuth"):
        warn(f"{path}: {heading} is taken as the back-azimuth, from the station to the source")
    return onsets_by_event(_with_slowness_unit(path, rows), stations)


def onsets_by_event(rows: Sequence[Row], stations: Stations) -> dict[str, list[Onset]]:
    """Turn the rows of a table of picks into onsets. All faulty rows are named in one error."""
    has_names = any(row.text("event") for row in rows)
    events: dict[str, dict[Onset, None]] = {}
    complaints, unusable = [], set()
    for row in rows:
        try:
            if has_names and not row.text("event"):
                raise row.error("event", "the event's name, as on the other lines")
            # A line that is there twice is one pick.
            onsets = events.setdefault(row.text("event") or "1", {})
            if not _is_unusable(phase := row.text("phase")):
                onsets[_onset(row, stations)] = None
                continue
            unusable.add(phase)
            if not phase:
                _time_ns(row)  # Without a time too it is no reading, but such as a row of totals.
            # A seismic phase stays among the arrivals, but a fault in its line does no harm.
            with suppress(InputError):
                if not is_other_reading(phase):
                    onsets[_onset(row, stations)] = None
        except InputError as error:
            complaints.append(str(error))
    if complaints:
        more = len(complaints) - _MOST_COMPLAINTS
        rest = [f"and {more} more lines"] * (more > 0)
        raise InputError("\n".join(complaints[:_MOST_COMPLAINTS] + rest))
    note_unusable(unusable)
    return {name: list(onsets) for name, onsets in events.items()}


def note_unusable(phases: Iterable[str]) -> None:
    """Tell the user of the phases that were left out for their names."""
    if names := sorted(phase or "(blank)" for phase in phases):
        warn(
            f"Left out the picks named {some_names(names, 20)}: there are no travel times for them"
        )


def stated_error_s_km(onset: Onset) -> float:
    """Return the error of a pick's slowness if its file gave one, and else zero."""
    usual = Onset(onset.station, onset.time_ns, onset.phase)
    is_stated = onset.slowness_error_s_km != usual.slowness_error_s_km
    return onset.slowness_error_s_km if is_stated else 0.0


def _is_unusable(phase: str) -> bool:
    """Tell whether a name is of no use to the locator, and is no slip for one that is."""
    if is_other_reading(phase):
        return True
    if (name := standard_name(phase)) is not None:
        return not usable_data(name)
    alike = difflib.get_close_matches(phase.upper(), [each.upper() for each in NAMES], cutoff=0.8)
    return len(phase) > 2 and not alike


def _check_headings(path: Path, row: Row) -> None:
    """Refuse a misspelt heading, since a column that is silently ignored would move the event."""
    absent = [name for name in _OPTIONAL if name not in row.cells]
    for name in row.cells.keys() - {*_OPTIONAL, *_WITHOUT_UNIT}:
        if meant := difflib.get_close_matches(name, absent, n=1, cutoff=0.76):
            raise InputError(f"{path}: a column is named {name}; if it is {meant[0]}, name it so")


def _with_slowness_unit(path: Path, rows: list[Row]) -> list[Row]:
    """Rename the columns `slowness` and `slowness_error` for the unit that they must be in."""
    units = {unit for unit in ("s_km", "s_deg") if f"slowness_{unit}" in rows[0].headings}
    plain = [column for column in _WITHOUT_UNIT if any(not row.is_missing(column) for row in rows)]
    if not plain:
        return rows
    if "slowness" in plain:
        units = set()
        for row in rows:
            with suppress(InputError):  # The line is named when its pick is read.
                is_steep = row.text("phase").upper().lstrip("EI(").startswith(_STEEP_PHASES)
                if (value := row.number("slowness")) > 1:
                    units.add("s_deg")
                elif value > 0 and not is_steep:
                    units.add("s_km")
    if len(units) != 1:
        raise InputError(
            f"{path}: the values of {plain[0]} may be in s/km or s/deg; "
            f"name the column {plain[0]}_s_km or {plain[0]}_s_deg"
        )
    (unit,) = units
    renamed = {f"{c}_{unit}": c for c in plain if f"{c}_{unit}" not in rows[0].headings}
    return [
        replace(
            row,
            cells={**row.cells, **{new: row.text(old) for new, old in renamed.items()}},
            headings={**row.headings, **{new: row.headings[old] for new, old in renamed.items()}},
        )
        for row in rows
    ]


def _place(row: Row, stations: Stations, time_ns: int) -> Place:
    network = "" if row.is_missing("network") else row.text("network")
    try:
        return stations.place(row.text("station"), network, time_ns)
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None


def _onset(row: Row, stations: Stations) -> Onset:
    if not stations.lists(row.text("station")):
        raise row.error("station", "one that the file of stations lists")
    if standard_name(row.text("phase")) is None:
        raise row.error("phase", "a name such as P, Pn, Pg, S, Sn, Lg or PKP, or Px or Sx")
    time_ns = _time_ns(row)
    usual = Onset(_place(row, stations, time_ns), time_ns, row.text("phase"))
    slowness_s_km = _slowness_s_km(row, "slowness") or None
    return Onset(
        usual.station,
        usual.time_ns,
        usual.phase,
        _optional(row, "time_error_s", 600) or usual.time_error_s,
        _backazimuth_deg(row),
        _optional(row, "backazimuth_error_deg", 360) or usual_backazimuth_error_deg(slowness_s_km),
        slowness_s_km,
        _slowness_s_km(row, "slowness_error") or usual.slowness_error_s_km,
    )


def _time_ns(row: Row) -> int:
    """Read a pick's time. One without seconds is refused: a spreadsheet has likely lost them."""
    try:
        return parse_time_ns(row.text("time"), with_seconds=True)
    except ValueError:
        raise row.error("time", "a date and time in UTC, as in 2010-05-20T20:03:09.48Z") from None


def _backazimuth_deg(row: Row) -> float | None:
    value = _optional(row, "backazimuth_deg", 360, least=-180)
    return None if value is None else value % 360


def _slowness_s_km(row: Row, column: str) -> float | None:
    per_deg = _optional(row, f"{column}_s_deg", KM_PER_DEG)
    return _optional(row, f"{column}_s_km", 1) if per_deg is None else per_deg / KM_PER_DEG


def _optional(row: Row, column: str, most: float, least: float = 0) -> float | None:
    if row.is_missing(column) or (value := row.number(column)) in _MISSING_NUMBERS:
        return None
    if not least <= value <= most:
        raise row.error(column, f"from {least:g} to {most:g}, or empty")
    return value
