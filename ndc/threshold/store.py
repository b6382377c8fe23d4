"""Each station's readings for each watched site, minute by minute, in one SQLite file.

The network's limit is not stored. It is worked out when it is read, so it takes in late data.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from seismology.threshold.levels import StationLevels
from seismology.threshold.settings import Target
from station.ranges import RangeSet
from station.runtime.database import Database

_VERSION_1 = """
CREATE TABLE levels (
    minute INTEGER NOT NULL, place TEXT NOT NULL, station TEXT NOT NULL, name TEXT NOT NULL,
    distance_deg REAL NOT NULL, lead_s INTEGER NOT NULL, window_s INTEGER NOT NULL,
    scatter REAL NOT NULL, noise_nm_s REAL, readings BLOB NOT NULL
);
CREATE INDEX levels_by_minute ON levels (minute, place);
CREATE TABLE measured (
    station TEXT NOT NULL, day INTEGER NOT NULL, basis TEXT NOT NULL, spans TEXT NOT NULL,
    PRIMARY KEY (station, day)
);
"""
# A reading is twice its magnitude in hundredths, plus one if it clipped.
_READING, _MISSING = np.dtype("<i2"), -(2**15)
DAY_MINUTES = 1440


class MeasuredDay(NamedTuple):
    """Which of a station's data in one day has been measured."""

    basis: str
    """A digest of the metadata and the settings that it was measured with."""
    spans_ns: dict[str, RangeSet]
    """By channel."""


class TraceStore(Database):
    """The readings. A site is known by its place, so a new name keeps them and a new place not."""

    WHAT = "file of threshold traces"
    MIGRATIONS = {1: _VERSION_1}

    def measured(self, station: str, day: int) -> MeasuredDay:
        """Return what has been measured of a day, which is counted from 1970."""
        query = "SELECT basis, spans FROM measured WHERE station = ? AND day = ?"
        basis, spans = next(iter(self._select(query, station, day)), ("", "{}"))
        return MeasuredDay(basis, {name: RangeSet(own) for name, own in json.loads(spans).items()})

    def replace(
        self,
        station: str,
        minutes: range,
        targets: Sequence[Target],
        found: Iterable[tuple[Target, StationLevels]],
        day: int,
        measured: MeasuredDay,
    ) -> None:
        """Replace a station's readings for some targets, and note what is now measured of a day."""
        rows = [row for target, levels in found for row in _rows(station, target, levels)]
        spans = json.dumps({name: list(own) for name, own in measured.spans_ns.items()})

        def write(sql: sqlite3.Connection) -> None:
            sql.executemany(
                "DELETE FROM levels WHERE minute >= ? AND minute < ? AND place = ? AND station = ?",
                [(minutes.start, minutes.stop, place_of(each), station) for each in targets],
            )
            sql.executemany("INSERT INTO levels VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
            values = station, day, measured.basis, spans
            sql.execute("INSERT OR REPLACE INTO measured VALUES (?, ?, ?, ?)", values)

        self._transact(write)

    def levels(
        self, target: Target, seconds: range, stations: Container[str]
    ) -> list[StationLevels]:
        """Return some stations' readings for a target, in the minutes that some seconds touch."""
        minutes = range(seconds.start // 60, -(-seconds.stop // 60))
        by_name = defaultdict(list)
        for station, name, *row in self._select(
            "SELECT station, name, minute, readings, noise_nm_s, distance_deg, lead_s, window_s, "
            "scatter FROM levels WHERE minute >= ? AND minute < ? AND place = ? ORDER BY minute",
            *(minutes.start, minutes.stop, place_of(target)),
        ):
            if station in stations:
                by_name[name].append(row)
        return [_levels(name, rows, minutes) for name, rows in by_name.items()]

    def newest_minute(self, before: int) -> int | None:
        """Return the last minute before another that has any readings."""
        ((newest,),) = self._select("SELECT max(minute) FROM levels WHERE minute < ?", before)
        return None if newest is None else int(newest)

    def oldest_minute(self, since: int) -> int | None:
        """Return the first minute from another on that has any readings."""
        ((oldest,),) = self._select("SELECT min(minute) FROM levels WHERE minute >= ?", since)
        return None if oldest is None else int(oldest)

    def remove_before(self, day: int) -> None:
        """Remove all the days before one."""

        def remove(sql: sqlite3.Connection) -> None:
            sql.execute("DELETE FROM levels WHERE minute < ?", [day * DAY_MINUTES])
            sql.execute("DELETE FROM measured WHERE day < ?", [day])

        self._transact(remove)


def place_of(target: Target) -> str:
    """Return the key under which a target's readings are kept."""
    longitude = (target.longitude + 180) % 360 - 180
    return f"{target.latitude:z.4f},{longitude:z.4f},{target.depth_km:.1f},{target.radius_km:.1f}"


def _rows(station: str, target: Target, levels: StationLevels) -> Iterator[tuple[object, ...]]:
    coded = 2 * np.rint(100 * levels.magnitudes.clip(-99, 99)) + levels.is_clipped
    minutes = np.nan_to_num(coded, nan=_MISSING).astype(_READING).reshape(-1, 60)
    noise_nm_s = np.fmin.reduce(levels.noise_nm_s.reshape(-1, 60), axis=1).tolist()
    path = levels.distance_deg, levels.lead_s, levels.window_s, levels.scatter
    names = place_of(target), station, levels.name
    for index in np.flatnonzero((minutes != _MISSING).any(axis=1)).tolist():
        yield (
            levels.first_s // 60 + index,
            *names,
            *path,
            noise_nm_s[index],
            minutes[index].tobytes(),
        )


def _levels(name: str, rows: list[list[Any]], minutes: range) -> StationLevels:
    own_minutes, readings, noises, *_ = zip(*rows, strict=True)
    indices = np.array(own_minutes) - minutes.start
    coded, noise_nm_s = (
        np.full((len(minutes), 60), _MISSING, _READING),
        np.full(len(minutes), np.nan),
    )
    # A minute in which the metadata change has a row for each epoch.
    np.maximum.at(coded, indices, np.frombuffer(b"".join(readings), _READING).reshape(-1, 60))
    np.fmin.at(noise_nm_s, indices, np.array(noises, np.float64))
    magnitudes = np.where(coded == _MISSING, np.nan, coded // 2 / 100).ravel()
    distance_deg, lead_s, window_s, scatter = rows[-1][3:]
    path = distance_deg, lead_s, window_s, scatter
    marks = coded.ravel() % 2 == 1
    return StationLevels(name, 60 * minutes.start, *path, magnitudes, marks, noise_nm_s.repeat(60))
