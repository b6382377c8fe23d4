"""The detections of every station, in one SQLite file."""

import itertools
import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Self, TypeVar

from ndc.detection.arrival import Detection, Repeat
from station.errors import InputError, reason
from station.times import MILLISECOND_NS

_log = logging.getLogger(__name__)

_Result = TypeVar("_Result")

_VERSION = 1
# A detector keeps its onsets 2 s apart, so anything nearer is one arrival found twice.
_SAME_ARRIVAL_NS = 1500 * MILLISECOND_NS
_NEAR = f"time_ns BETWEEN ? - {_SAME_ARRIVAL_NS} AND ? + {_SAME_ARRIVAL_NS}"
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1
_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_COLUMNS = ", ".join(["station", "late", *(field.name for field in fields(Detection))])
_SCHEMA = f"""
BEGIN IMMEDIATE;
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
PRAGMA user_version = {_VERSION};
COMMIT;
"""


@dataclass(frozen=True, slots=True)
class Entry:
    station: str
    late: bool
    """Whether it was found in back-filled data."""
    detection: Detection

    def as_json(self) -> dict[str, object]:
        return {"station": self.station, "late": self.late, **self.detection.as_json()}


class Catalogue:
    """May be shared between threads. A full or failing disk raises OSError.

    A process that only looks passes `read_only`, and then never creates or moves the file.
    """

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._path = path
        self._read_only = read_only
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        try:
            self._transact(lambda _: None)
        except OSError as error:
            raise InputError(f"{path}: the catalogue cannot be opened: {reason(error)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._disconnect()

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
    ) -> list[Entry]:
        """Entries from `start_ns` up to but not including `end_ns`, in time order."""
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
        return [Entry(name, bool(late), Detection(*rest)) for name, late, *rest in reversed(rows)]

    def added_after(self, number: int, most: int = 1000) -> list[tuple[int, Entry]]:
        """Entries in the order in which they were stored, each with its number, from 1 up."""
        query = f"SELECT number, {_COLUMNS} FROM detections WHERE number > ? ORDER BY 1 LIMIT ?"
        rows = self._transact(lambda sql: sql.execute(query, (number, most)).fetchall())
        return [(n, Entry(name, bool(late), Detection(*rest))) for n, name, late, *rest in rows]

    def add_repeats(self, station: str, repeats: Iterable[Repeat]) -> int:
        """A repeat that is found again with more channels replaces the first. Counts new ones."""
        near = f"station = ? AND template = ? AND {_NEAR}"

        def store(sql: sqlite3.Connection) -> int:
            count = 0
            for each in repeats:
                key = station, each.template, each.time_ns, each.time_ns
                known = sql.execute(f"SELECT channels FROM repeats WHERE {near}", key).fetchone()
                if known is None or known[0] < each.channels:
                    sql.execute(f"DELETE FROM repeats WHERE {near}", key)
                    marks = ", ?" * len(fields(Repeat))
                    sql.execute(f"INSERT INTO repeats VALUES (?{marks})", (station, *astuple(each)))
                count += known is None
            return count

        return self._transact(store)

    def repeats(
        self, station: str, start_ns: int = _EARLIEST_NS, end_ns: int = _LATEST_NS
    ) -> list[Repeat]:
        query = (
            "SELECT * FROM repeats WHERE station = ? AND time_ns >= ? AND time_ns < ? ORDER BY 3, 2"
        )
        rows = self._transact(
            lambda sql: sql.execute(query, (station, start_ns, end_ns)).fetchall()
        )
        return [Repeat(*row[1:]) for row in rows]

    def remove(self, station: str, start_ns: int, end_ns: int) -> int:
        """Delete from `start_ns` up to but not including `end_ns`, and return how many."""
        statement = "DELETE FROM detections WHERE station = ? AND time_ns >= ? AND time_ns < ?"
        values = (station, start_ns, end_ns)
        return self._transact(lambda sql: sql.execute(statement, values).rowcount)

    def _transact(self, work: Callable[[sqlite3.Connection], _Result]) -> _Result:
        with self._lock:
            may_start_anew = not self._read_only
            while True:
                try:
                    self._notice_removal()
                    self._connection = self._connection or self._connect()
                    with self._connection:
                        return work(self._connection)
                except sqlite3.DatabaseError as error:
                    self._disconnect()
                    damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
                    if not (damaged and may_start_anew):
                        raise OSError(None, str(error), str(self._path)) from error
                    self._set_aside(error)
                    may_start_anew = False

    def _notice_removal(self) -> None:
        """SQLite would go on with a file that no longer has a name."""
        if self._connection is None:
            return
        if not (self._path.exists() and os.path.samestat(self._path.stat(), self._identity)):
            self._disconnect()
            _log.warning("%s: was removed or replaced; 'ndc rebuild' can fill it again", self._path)

    def _connect(self) -> sqlite3.Connection:
        if not self._read_only:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        address = f"{self._path.resolve().as_uri()}?mode={'ro' if self._read_only else 'rwc'}"
        connection = sqlite3.connect(
            address, uri=True, isolation_level="IMMEDIATE", check_same_thread=False
        )
        try:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise InputError(
                    f"{self._path}: the catalogue has format {version}, and this program knows "
                    f"only {_VERSION}; it is left as it is. Upgrade arraystation"
                )
            connection.execute("PRAGMA synchronous = FULL")
            if version < _VERSION and not self._read_only:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.executescript(_SCHEMA)
        except BaseException:
            connection.close()
            raise
        self._identity = self._path.stat()
        return connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _set_aside(self, cause: Exception) -> None:
        names = (Path(f"{self._path}.damaged-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        # The log goes first: left behind by a crash, it would be replayed into the new file.
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self._path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        _log.error("%s: %s; moved to %s, and a new catalogue begun", self._path, cause, aside.name)
