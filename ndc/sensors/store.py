"""Every station's looks, in one SQLite file. Changes are not stored, but found again from them."""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from seismology.sensor_history.looks import FIGURES, Look
from station.channels import ChannelId
from station.runtime.database import Database

_VERSION_1 = """
CREATE TABLE days (
    station TEXT NOT NULL, day INTEGER NOT NULL, basis TEXT NOT NULL, PRIMARY KEY (station, day)
);
CREATE TABLE looks (
    station TEXT NOT NULL, day INTEGER NOT NULL, start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL, basis TEXT NOT NULL, channels BLOB NOT NULL, figures BLOB NOT NULL
);
CREATE INDEX looks_by_day ON looks (station, day);
"""
_COLUMNS = "basis, start_ns, end_ns, channels, figures"


class LookStore(Database):
    """The looks. A `basis` is a digest of the data and the metadata that were measured."""

    WHAT = "file of the sensors' history"
    MIGRATIONS = {1: _VERSION_1}

    def bases(self, station: str) -> dict[int, str]:
        """Return the basis of each day that is kept, counted from 1970."""
        return dict(self._select("SELECT day, basis FROM days WHERE station = ?", station))

    def looks(self, station: str) -> list[Look]:
        """Return all of a station's looks."""
        rows = self._select(f"SELECT {_COLUMNS} FROM looks WHERE station = ?", station)
        return [_look(*row) for _, *row in rows]

    def day(self, station: str, day: int) -> dict[str, Look]:
        """Return one day's looks, by their bases."""
        query = f"SELECT {_COLUMNS} FROM looks WHERE station = ? AND day = ?"
        return {basis: _look(*row) for basis, *row in self._select(query, station, day)}

    def replace(self, station: str, day: int, basis: str, looks: Mapping[str, Look]) -> None:
        """Replace one day's looks."""
        rows = [
            (station, day, own, each.start_ns, each.end_ns, _packed(each), each.figures.tobytes())
            for own, each in looks.items()
        ]

        def write(sql: sqlite3.Connection) -> None:
            sql.execute("DELETE FROM looks WHERE station = ? AND day = ?", (station, day))
            marks = ", ".join("?" * 7)
            sql.executemany(f"INSERT INTO looks (station, day, {_COLUMNS}) VALUES ({marks})", rows)
            sql.execute("INSERT OR REPLACE INTO days VALUES (?, ?, ?)", (station, day, basis))

        self._transact(write)

    def remove(self, station: str, days: Iterable[int]) -> None:
        """Remove some days."""
        keys = [(station, day) for day in days]

        def remove(sql: sqlite3.Connection) -> None:
            for table in ("looks", "days"):
                sql.executemany(f"DELETE FROM {table} WHERE station = ? AND day = ?", keys)

        if keys:
            self._transact(remove)


def _packed(look: Look) -> bytes:
    return zlib.compress(" ".join(map(str, look.channels)).encode())


@lru_cache(32)
def _channels(packed: bytes) -> tuple[ChannelId, ...]:
    return tuple(map(ChannelId.parse, zlib.decompress(packed).decode().split()))


def _look(start_ns: int, end_ns: int, channels: bytes, figures: bytes) -> Look:
    return Look(start_ns, end_ns, _channels(channels), np.frombuffer(figures, FIGURES))
