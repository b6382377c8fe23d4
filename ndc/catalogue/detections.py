"""The detections of every station, in one SQLite file."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

from ndc.catalogue import detection_tables
from seismology.detection.model import INFRASOUND_PHASE, Detection, Repeat
from station.ranges import RangeSet
from station.runtime.database import Database
from station.times import MILLISECOND_NS

# A detector keeps its onsets 2 s apart, so anything nearer is one arrival found twice.
_SAME_ARRIVAL_NS = 1500 * MILLISECOND_NS
_NEAR = f"time_ns BETWEEN ? - {_SAME_ARRIVAL_NS} AND ? + {_SAME_ARRIVAL_NS}"
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1
_COLUMNS = ", ".join(
    ["station", "late", "array", "sites", *(field.name for field in fields(Detection))]
)
_VALUES = ", ".join(f":{name}" for name in _COLUMNS.split(", "))
# A site reports by itself while the rest of its array is late, and the array then sees it again.
_SAME_ARRIVAL = f"""station = :station
AND time_ns BETWEEN :time_ns - {_SAME_ARRIVAL_NS} AND :time_ns + {_SAME_ARRIVAL_NS}
AND (phase = '{INFRASOUND_PHASE}') = (:phase = '{INFRASOUND_PHASE}')
AND (array = :array
    OR NOT instr(sites, ' ') AND instr(' ' || :sites || ' ', ' ' || sites || ' ')
    OR NOT instr(:sites, ' ') AND instr(' ' || sites || ' ', ' ' || :sites || ' '))"""
DETECTION_ORDERS = {
    "time": "time_ns",
    "station": "station",
    "phase": "phase",
    "snr": "snr",
    "backazimuth": "backazimuth_deg",
    "velocity": "1 / nullif(slowness_s_km, 0)",
    "amplitude": "amplitude_nm",
}
"""What a search can be sorted by, and the SQL for each."""


@dataclass(frozen=True, slots=True)
class CatalogueEntry:
    """A stored detection, with the station that made it."""

    station: str
    late: bool
    """Whether it was found in back-filled data."""
    detection: Detection
    array: str = ""
    """Which of the station's arrays and single sites made it. The main one has no name."""
    sites: tuple[str, ...] = ()
    """The sites that it was made on. A catalogue from before version 3 does not tell them."""

    @property
    def name(self) -> str:
        """What events call the array or site that made it."""
        return self.array or self.station

    def as_json(self) -> dict[str, object]:
        """Return the detection's JSON fields, with `station`, `array` and `late`."""
        own = {"station": self.station, "array": self.name, "late": self.late}
        return own | self.detection.as_json()

    def as_row(self) -> dict[str, Any]:
        """Return the value of each column."""
        own = {"station": self.station, "late": self.late, "array": self.array}
        return own | {"sites": " ".join(self.sites)} | asdict(self.detection)


@dataclass(frozen=True, slots=True)
class DetectionFilter:
    """Which detections to find. One that lacks a value fails every limit on that value."""

    start_ns: int = _EARLIEST_NS
    end_ns: int = _LATEST_NS
    station: str | None = None
    phase: str | None = None
    min_snr: float | None = None
    min_amplitude_nm: float | None = None
    min_backazimuth_deg: float | None = None
    max_backazimuth_deg: float | None = None
    """The sector runs clockwise, and so through north if this is below the other limit."""

    def as_sql(self) -> str:
        """Return the condition, whose parameters are named as the fields are."""
        low, high = self.min_backazimuth_deg, self.max_backazimuth_deg
        tests = {
            "station": "station = :station",
            "phase": "phase = :phase",
            "min_snr": "snr >= :min_snr",
            "min_amplitude_nm": "amplitude_nm >= :min_amplitude_nm",
            "min_backazimuth_deg": "backazimuth_deg >= :min_backazimuth_deg",
            "max_backazimuth_deg": "backazimuth_deg <= :max_backazimuth_deg",
        }
        given = [test for name, test in tests.items() if getattr(self, name) is not None]
        if low is not None and high is not None and low > high:
            given[-2:] = [f"({' OR '.join(given[-2:])})"]
        return " AND ".join(["time_ns >= :start_ns", "time_ns < :end_ns", *given])


@dataclass(frozen=True, slots=True)
class Reprocessed:
    """What a new search of some of a station's data has found."""

    searched_ns: RangeSet
    """The times at which it could have found an arrival, and so at which older results go."""
    detections: Sequence[CatalogueEntry] = ()
    templates: Sequence[str] = ()
    """The names of the templates that were looked for."""
    repeats: Sequence[Repeat] = ()


class Catalogue(Database):
    """The database of detections, and of the repeats that the correlation detector finds."""

    WHAT = "catalogue"
    MIGRATIONS = detection_tables.MIGRATIONS

    def add(self, station: str, detections: Iterable[Detection], late: bool = False) -> int:
        """Store arrivals at a station's main array, as `add_entries` does."""
        return self.add_entries(CatalogueEntry(station, late, each) for each in detections)

    def add_entries(self, entries: Iterable[CatalogueEntry]) -> int:
        """Store the arrivals that are not there yet, durably, and return how many those were."""
        rows = [each.as_row() for each in entries]
        statement = (
            f"INSERT INTO detections ({_COLUMNS}) SELECT {_VALUES} "
            f"WHERE NOT EXISTS (SELECT 1 FROM detections WHERE {_SAME_ARRIVAL})"
        )
        return self._transact(lambda sql: sql.executemany(statement, rows).rowcount) if rows else 0

    def first_at(self, name: str, start_ns: int, end_ns: int) -> CatalogueEntry | None:
        """Return a span's first entry from the array or site that events know by a name."""
        rows = self._select(
            f"SELECT {_COLUMNS} FROM detections WHERE time_ns >= ?1 AND time_ns < ?2 "
            "AND (array = ?3 OR array = '' AND station = ?3) ORDER BY time_ns LIMIT 1",
            *(start_ns, end_ns, name),
        )
        return _entry(*rows[0]) if rows else None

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

    def search(
        self, wanted: DetectionFilter, order: str, is_falling: bool, rows: range
    ) -> list[CatalogueEntry]:
        """Return some rows of the entries that pass a filter, in one of `DETECTION_ORDERS`.

        Entries that lack the value come last, and equal ones newest first.
        """
        first = f"{DETECTION_ORDERS[order]} {'DESC' if is_falling else 'ASC'}"
        # With NULLS LAST, SQLite would not take the order from the index of times.
        first += "" if order == "time" else " NULLS LAST, time_ns DESC"
        query = (
            f"SELECT {_COLUMNS} FROM detections WHERE {wanted.as_sql()} "
            f"ORDER BY {first}, station DESC LIMIT :limit OFFSET :offset"
        )
        values = asdict(wanted) | {"limit": len(rows), "offset": rows.start}
        found = self._transact(lambda sql: sql.execute(query, values).fetchall())
        return [_entry(*row) for row in found]

    def count(self, start_ns: int, end_ns: int) -> int:
        """Return how many entries there are from `start_ns` up to but not including `end_ns`."""
        query = "SELECT count(*) FROM detections WHERE time_ns >= ? AND time_ns < ?"
        return int(self._select(query, start_ns, end_ns)[0][0])

    def has_more_than(self, count: int, wanted: DetectionFilter) -> bool:
        """Tell whether a filter's period and station, alone, hold more than so many entries."""
        broad = DetectionFilter(wanted.start_ns, wanted.end_ns, wanted.station)
        query = f"SELECT 1 FROM detections WHERE {broad.as_sql()} LIMIT 1 OFFSET :count"
        values = asdict(broad) | {"count": count}
        return bool(self._transact(lambda sql: sql.execute(query, values).fetchall()))

    def added_after(
        self, position: Sequence[Any], most: int
    ) -> tuple[list[CatalogueEntry], list[Any]] | None:
        """Return what `add` has stored since a position, in that order, and the position after it.

        A position is a detection's number, station and time, and the first is `[0]`. The result is
        None if the position is not of this catalogue, which has then been begun anew or restored.
        """
        number = position[0]
        place = "SELECT number, station, time_ns FROM detections"

        def read(sql: sqlite3.Connection) -> tuple[list[CatalogueEntry], list[Any]] | None:
            there = sql.execute(f"{place} WHERE number = ?", [number]).fetchone()
            if list(there) != list(position) if there else number > _last_number(sql, "detections"):
                return None
            newest = sql.execute(f"{place} WHERE number > ? ORDER BY 1 DESC LIMIT 1", [number])
            if (reached := newest.fetchone()) is None:
                return [], list(position)
            rows = sql.execute(
                f"SELECT number, {_COLUMNS} FROM detections WHERE number > ? AND number <= ? "
                "AND NOT is_reprocessed ORDER BY 1 LIMIT ?",
                [number, reached[0], most],
            ).fetchall()
            entries = [_entry(*row[1:]) for row in rows]
            if len(rows) == most:
                reached = rows[-1][0], entries[-1].station, entries[-1].detection.time_ns
            return entries, list(reached)

        return self._transact(read)

    def replace(
        self, station: str, span_ns: tuple[int, int], found: Reprocessed, late_ns: RangeSet
    ) -> None:
        """Put the results of a new search in place of the old ones, all at once.

        The span is noted for `reprocessed_after`. An arrival is late if it was before, or if it is
        new and lies in `late_ns`.
        """
        during = "station = ? AND time_ns >= ? AND time_ns < ?"
        columns = f"{_COLUMNS}, is_reprocessed"

        def write(sql: sqlite3.Connection) -> None:
            sql.execute("INSERT INTO reprocessed (start_ns, end_ns) VALUES (?, ?)", span_ns)
            rows = []
            same = f"FROM detections WHERE {_SAME_ARRIVAL}"
            for row in (each.as_row() for each in found.detections):
                old = sql.execute(f"SELECT late {same}", row).fetchone()
                sql.execute(f"DELETE {same}", row)
                rows.append(row | {"late": old[0] if old else row["time_ns"] in late_ns})
            for searched_ns in found.searched_ns:
                sql.execute(f"DELETE FROM detections WHERE {during}", (station, *searched_ns))
                for name in found.templates:
                    values = station, *searched_ns, name
                    sql.execute(f"DELETE FROM repeats WHERE {during} AND template = ?", values)
            sql.executemany(f"REPLACE INTO detections ({columns}) VALUES ({_VALUES}, 1)", rows)
            _add_repeats(sql, station, found.repeats)

        self._transact(write)

    def reprocessed_after(self, position: Sequence[int]) -> tuple[int, int, int] | None:
        """Return the number, start and end of the span that was reprocessed next after another.

        If that other is not of this catalogue, the first span is returned.
        """
        query = "SELECT * FROM reprocessed WHERE number >= ? ORDER BY 1 LIMIT 2"
        rows = self._select(query, position[0])
        rows = rows[1:] if rows[:1] == [tuple(position)] else self._select(query, 0)
        return rows[0] if rows else None

    def reprocessed_count(self, after_number: int) -> int:
        """Return how many spans have been reprocessed since the one with a number."""
        query = "SELECT count(*) FROM reprocessed WHERE number > ?"
        return int(self._select(query, after_number)[0][0])

    def add_repeats(self, station: str, repeats: Iterable[Repeat]) -> int:
        """Store repeats, and return how many were new.

        A repeat that is found again with more channels replaces the first.
        """
        return self._transact(lambda sql: _add_repeats(sql, station, repeats))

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

    def times_ns(
        self, station: str, start_ns: int = _EARLIEST_NS, end_ns: int = _LATEST_NS
    ) -> tuple[int, int] | None:
        """Return the times of a station's first and last detection in a span, if it has any."""
        source = "FROM detections WHERE station = ?1 AND time_ns >= ?2 AND time_ns < ?3"
        query = f"SELECT (SELECT min(time_ns) {source}), (SELECT max(time_ns) {source})"
        ((first_ns, last_ns),) = self._select(query, station, start_ns, end_ns)
        return None if first_ns is None else (first_ns, last_ns)

    def remove_before(self, time_ns: int) -> None:
        """Delete every station's detections and repeats from before a time."""

        def delete(sql: sqlite3.Connection) -> None:
            for table in ("detections", "repeats"):
                sql.execute(f"DELETE FROM {table} WHERE time_ns < ?", [time_ns])

        self._transact(delete)


def _last_number(sql: sqlite3.Connection, table: str) -> int:
    row = sql.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", [table]).fetchone()
    return int(row[0]) if row else 0


def _add_repeats(sql: sqlite3.Connection, station: str, repeats: Iterable[Repeat]) -> int:
    count, near = 0, f"station = ? AND template = ? AND {_NEAR}"
    for each in repeats:
        key = station, each.template, each.time_ns, each.time_ns
        known = sql.execute(f"SELECT channels FROM repeats WHERE {near}", key).fetchone()
        if known is None or known[0] < each.channels:
            sql.execute(f"DELETE FROM repeats WHERE {near}", key)
            placeholders = ", ?" * len(fields(Repeat))
            sql.execute(f"INSERT INTO repeats VALUES (?{placeholders})", (station, *astuple(each)))
        count += known is None
    return count


def _entry(station: str, late: int, array: str, sites: str, *detection: Any) -> CatalogueEntry:
    return CatalogueEntry(station, bool(late), Detection(*detection), array, tuple(sites.split()))
