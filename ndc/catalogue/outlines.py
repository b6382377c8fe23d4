"""Searching events by their outlines, which are far quicker to read than the events."""

import sqlite3
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from seismology.earth.regions import region_name
from seismology.events import Event
from station.runtime.database import Database
from station.times import EARLIEST_NS, HOUR_NS, LATEST_NS

LONGEST_EVENT_NS = HOUR_NS
"""No onset comes later than this after its origin."""

OUTLINES_TABLE = """
CREATE TABLE outlines (
    time_ns INTEGER NOT NULL,
    id TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    latitude_deg REAL NOT NULL,
    longitude_deg REAL NOT NULL,
    depth_km REAL NOT NULL,
    magnitude REAL,
    station_count INTEGER NOT NULL,
    stations TEXT NOT NULL,
    region TEXT,
    PRIMARY KEY (time_ns, id)
) WITHOUT ROWID;
"""
"""Part of released migrations, so it never changes.

Each station's name stands between tabs. A migration leaves the region null.
"""

EVENT_ORDERS = {
    "time": "time_ns",
    "region": "coalesce(region, region_name(latitude_deg, longitude_deg))",
    "magnitude": "magnitude",
    "latitude": "latitude_deg",
    "stations": "station_count",
}
"""What a search can be sorted by, and the SQL for each."""


@dataclass(frozen=True, slots=True)
class EventFilter:
    """Which events to find. One without a magnitude fails every limit on that."""

    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    min_depth_km: float | None = None
    max_depth_km: float | None = None
    min_latitude_deg: float | None = None
    max_latitude_deg: float | None = None
    station: str | None = None
    has_place: Callable[[float, float], bool] | None = None
    """A test of the latitude and longitude, for those that pass the other limits."""


class EventOrder(NamedTuple):
    """One of `EVENT_ORDERS`. Events that lack the value come last, and equal ones newest first."""

    key: str = "time"
    is_falling: bool = True


class Outline(NamedTuple):
    """An event that a search has found, and the value that it is sorted by."""

    value: Any
    time_ns: int
    id: str
    status: str


_LIMITS = {
    "start_ns": "time_ns >= ?",
    "end_ns": "time_ns < ?",
    "min_magnitude": "magnitude >= ?",
    "max_magnitude": "magnitude <= ?",
    "min_depth_km": "depth_km >= ?",
    "max_depth_km": "depth_km <= ?",
    "min_latitude_deg": "latitude_deg >= ?",
    "max_latitude_deg": "latitude_deg <= ?",
    "station": "instr(stations, char(9) || ? || char(9))",
}


class OutlinedEvents(Database):
    """A file of events that has the table of outlines."""

    def search(
        self,
        wanted: EventFilter,
        order: EventOrder,
        statuses: Sequence[str],
        most: int,
        left_out: Container[str] = frozenset(),
    ) -> list[Outline]:
        """Return the first events of some statuses that pass a filter and are not `left_out`."""
        given = {test: getattr(wanted, name) for name, test in _LIMITS.items()}
        limits = {test: value for test, value in given.items() if value is not None}
        tests = [*limits, f"status IN ({', '.join('?' * len(statuses))})"]
        tests += ["NOT is_left_out(id)"] * bool(left_out)
        tests += ["has_place(latitude_deg, longitude_deg)"] * bool(wanted.has_place)
        way = "DESC" if order.is_falling else "ASC"
        # With NULLS LAST, SQLite would not take the order from the table's own.
        by = f"time_ns {way}, id {way}"
        by = by if order.key == "time" else f"1 {way} NULLS LAST, time_ns DESC, id DESC"
        query = (
            f"SELECT {EVENT_ORDERS[order.key]}, time_ns, id, status FROM outlines "
            f"WHERE {' AND '.join(tests)} ORDER BY {by} LIMIT ?"
        )

        def read(sql: sqlite3.Connection) -> list[Outline]:
            sql.create_function("region_name", 2, region_name)
            sql.create_function("is_left_out", 1, left_out.__contains__)
            sql.create_function("has_place", 2, wanted.has_place)
            return list(map(Outline._make, sql.execute(query, [*limits.values(), *statuses, most])))

        return self._transact(read)

    def ids(self, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS) -> set[str]:
        """Return the ids of the events from `start_ns` up to but not including `end_ns`."""
        query = "SELECT group_concat(id, char(10)) FROM outlines WHERE time_ns >= ? AND time_ns < ?"
        ((text,),) = self._select(query, start_ns, end_ns)
        return set(text.split("\n")) if text else set()


def save_outline(sql: sqlite3.Connection, event: Event, status: str) -> None:
    """Add or replace an event's outline, as part of the transaction that saves the event."""
    origin, size, names = event.origin, event.magnitude, event.stations
    place = origin.latitude_deg, origin.longitude_deg, origin.depth_km
    stations = len(names), "\t".join(["", *names, ""])
    row = origin.time_ns, event.id, status, *place, size.value if size else None, *stations
    region = region_name(origin.latitude_deg, origin.longitude_deg)
    sql.execute("REPLACE INTO outlines VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, region))
