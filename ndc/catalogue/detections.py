"""The detections of every station, in one SQLite file."""

import sqlite3
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any

from seismology.detection.model import Detection, Repeat
from station.runtime.database import Database
from station.times import MILLISECOND_NS

# A detector keeps its onsets 2 s apart, so anything nearer is one arrival found twice.
_SAME_ARRIVAL_NS = 1500 * MILLISECOND_NS
_NEAR = f"time_ns BETWEEN ? - {_SAME_ARRIVAL_NS} AND ? + {_SAME_ARRIVAL_NS}"
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1
_COLUMNS = ", ".join(["station", "late", *(field.name for field in fields(Detection))])
_VERSION_1 = """
CREATE TABLE IF NOT EXISTS detections (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    station TEXT NOT NULL,
    late INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    snr REAL NOT NULL,
    beam TEXT NOT NULL,
    backazimuth_deg REAL,
    slowness_s_km REAL,
    relative_power REAL,
    phase TEXT NOT NULL,
    time_error_s REAL,
    backazimuth_error_deg REAL,
    slowness_error_s_km REAL,
    amplitude_nm REAL,
    period_s REAL,
    is_clipped INTEGER NOT NULL,
    amplitude_counts REAL,
    UNIQUE (station, time_ns)
);
CREATE INDEX IF NOT EXISTS detections_by_time ON detections (time_ns);
CREATE TABLE IF NOT EXISTS repeats (
    station TEXT NOT NULL,
    template TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    coefficient REAL NOT NULL,
    scaled REAL NOT NULL,
    channels INTEGER NOT NULL,
    relative_power REAL,
    peak_share REAL NOT NULL,
    slowness_s_km REAL,
    relative_magnitude REAL,
    magnitude REAL,
    rejected_for TEXT,
    PRIMARY KEY (station, time_ns, template)
) WITHOUT ROWID;
"""


@dataclass(frozen=True, slots=True)
class CatalogueEntry:
    """A stored detection, with the station that made it."""

    station: str
    late: bool
    """Whether it was found in back-filled data."""
    detection: Detection

    def as_json(self) -> dict[str, object]:
        """Return the detection's JSON fields, with `station` and `late`."""
        return {"station": self.station, "late": self.late, **self.detection.as_json()}


class Catalogue(Database):
    """The database of detections, and of the repeats that the correlation detector finds."""

    WHAT = "catalogue"
    MIGRATIONS = {1: _VERSION_1}

    def add(self, station: str, detections: Iterable[Detection], late: bool = False) -> int:
        """Store the arrivals that are not there yet, durably, and return how many those were."""
        rows = [
            (station, late, *astuple(each), station, each.time_ns, each.time_ns)
            for each in detections
        ]
        statement = (
            f"INSERT INTO detections ({_COLUMNS}) SELECT ?, ?{', ?' * len(fields(Detection))} "
            "WHERE NOT EXISTS (SELECT 1 FROM detections WHERE station = ? "
            f"AND {_NEAR})"
        )
        return self._transact(lambda sql: sql.executemany(statement, rows).rowcount) if rows else 0

    def detections(
        self,
        station: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        newest: int | None = None,
    ) -> list[CatalogueEntry]:
        """Return the entries from `start_ns` up to but not including `end_ns`, in time order."""
        query = (
            f"SELECT {_COLUMNS} FROM detections WHERE time_ns >= :start AND time_ns < :end "
            f"{'' if station is None else 'AND station = :station'} "
            "ORDER BY time_ns DESC, station DESC LIMIT :limit"
        )
        values = {
            "station": station,
            "start": _EARLIEST_NS if start_ns is None else start_ns,
            "end": _LATEST_NS if end_ns is None else end_ns,
            "limit": -1 if newest is None else newest,
        }
        rows = self._transact(lambda sql: sql.execute(query, values).fetchall())
        return [_entry(*row) for row in reversed(rows)]

    def added_after(self, number: int, most: int = 1000) -> list[tuple[int, CatalogueEntry]]:
        """Return the entries stored after a number, in that order and with their numbers from 1."""
        query = f"SELECT number, {_COLUMNS} FROM detections WHERE number > ? ORDER BY 1 LIMIT ?"
        return [(n, _entry(*row)) for n, *row in self._select(query, number, most)]

    def add_repeats(self, station: str, repeats: Iterable[Repeat]) -> int:
        """Store repeats, and return how many were new.

        A repeat that is found again with more channels replaces the first.
        """
        near = f"station = ? AND template = ? AND {_NEAR}"

        def store(sql: sqlite3.Connection) -> int:
            count = 0
            for each in repeats:
                key = station, each.template, each.time_ns, each.time_ns
                known = sql.execute(f"SELECT channels FROM repeats WHERE {near}", key).fetchone()
                if known is None or known[0] < each.channels:
                    sql.execute(f"DELETE FROM repeats WHERE {near}", key)
                    placeholders = ", ?" * len(fields(Repeat))
                    sql.execute(
                        f"INSERT INTO repeats VALUES (?{placeholders})", (station, *astuple(each))
                    )
                count += known is None
            return count

        return self._transact(store)

    def repeats(
        self, station: str, start_ns: int = _EARLIEST_NS, end_ns: int = _LATEST_NS
    ) -> list[Repeat]:
        """Return a station's repeats from `start_ns` up to but not including `end_ns`, in order."""
        query = (
            "SELECT * FROM repeats WHERE station = ? AND time_ns >= ? AND time_ns < ? ORDER BY 3, 2"
        )
        return [Repeat(*row[1:]) for row in self._select(query, station, start_ns, end_ns)]

    def remove(self, station: str, start_ns: int, end_ns: int) -> int:
        """Delete from `start_ns` up to but not including `end_ns`, and return how many."""
        statement = "DELETE FROM detections WHERE station = ? AND time_ns >= ? AND time_ns < ?"
        values = (station, start_ns, end_ns)
        return self._transact(lambda sql: sql.execute(statement, values).rowcount)


def _entry(station: str, late: int, *detection: Any) -> CatalogueEntry:
    return CatalogueEntry(station, bool(late), Detection(*detection))
