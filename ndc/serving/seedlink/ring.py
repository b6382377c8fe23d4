"""The newest packets of every station, numbered in order of arrival, in one SQLite file.

A packet is on disk before any client sees its number, together with the place in the frame store
that it came from. So a crash neither changes a number nor gives one out twice. A copy that is
put back would, so it is emptied and numbered anew.
"""

import sqlite3
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from drivers.seedlink.wire import V3_NUMBERS
from station.runtime.database import Database
from station.runtime.logs import logger
from station.times import SECOND_NS

_BYTES_PER_PACKET = 640

_VERSION_1 = """
CREATE TABLE packets (number INTEGER PRIMARY KEY, channel, start_ns, end_ns, record, crc);
CREATE UNIQUE INDEX by_time ON packets (start_ns, channel, crc);
CREATE TABLE streams (
    channel PRIMARY KEY, station, first, last, start_ns, end_ns, longest_ns, whole_from_ns
);
CREATE TABLE places (station PRIMARY KEY, segment, offset, skipped_until_ns);
"""


class RingPacket(NamedTuple):
    """One miniSEED record, with its channel's id and its times."""

    channel: str
    start_ns: int
    end_ns: int
    record: bytes


class RingStream(NamedTuple):
    """The sequence numbers and times of the packets that one channel has had in the ring."""

    station: str
    first: int
    last: int
    start_ns: int
    end_ns: int
    longest_ns: int
    whole_from_ns: int
    """Data from before this time may be only in the archive."""


class ReadPosition(NamedTuple):
    """How far a station's frames have been read."""

    segment: int
    offset: int
    skipped_until_ns: int


class RingContents(NamedTuple):
    """The ring's range of numbers, streams and read positions. It is replaced, never changed."""

    first: int
    stop: int
    streams: Mapping[str, RingStream]
    places: Mapping[str, ReadPosition]


Batch = tuple[str, ReadPosition, Sequence[RingPacket]]
"""A station's name, how far it has now been read, and its new packets."""


class Ring(Database):
    """The SeedLink buffer, from which the oldest packets go when it is full."""

    WHAT = "SeedLink buffer"
    MIGRATIONS = {1: _VERSION_1}

    def __init__(self, path: Path, limit_bytes: int, wall_clock: Callable[[], int]) -> None:
        self.contents = RingContents(0, 0, {}, {})
        self.complete_ns = 0
        """Every frame that was stored before this time of the wall clock is in."""
        self._most = limit_bytes // _BYTES_PER_PACKET
        self._wall_clock = wall_clock
        self._path, self._mark = path, path.with_suffix(".mark")
        super().__init__(path)

    def add(self, batches: Sequence[Batch]) -> None:
        """Store some packets durably under new numbers, leaving out any that is here already."""
        self._transact(partial(self._add, batches))

    def _add(self, batches: Sequence[Batch], sql: sqlite3.Connection) -> None:
        first, stop, known, places = self.contents
        streams, places = dict(known), dict(places)
        for station, place, packets in batches:
            if place.skipped_until_ns != places.get(station, place).skipped_until_ns:
                for name in [name for name, each in streams.items() if each.station == station]:
                    streams[name] = _whole_from(streams[name], place.skipped_until_ns)
            places[station] = place
            sql.execute("REPLACE INTO places VALUES (?, ?, ?, ?)", (station, *place))
            for packet in packets:
                row = stop, *packet, zlib.crc32(packet.record)
                if sql.execute("INSERT OR IGNORE INTO packets VALUES (?,?,?,?,?,?)", row).rowcount:
                    stream = streams.get(packet.channel)
                    streams[packet.channel] = _extended(stream, packet, stop, station, place)
                    stop += 1
        if stop - first > self._most:
            first = stop - self._most
            query = "SELECT channel, max(end_ns) FROM packets WHERE number < ? GROUP BY channel"
            for name, end_ns in sql.execute(query, (first,)).fetchall():
                streams[name] = _whole_from(streams[name], min(end_ns, self._wall_clock()))
            sql.execute("DELETE FROM packets WHERE number < ?", (first,))
        changed = [(name, *each) for name, each in streams.items() if each != known.get(name)]
        sql.executemany("REPLACE INTO streams VALUES (?, ?, ?, ?, ?, ?, ?, ?)", changed)
        sql.commit()
        self.contents = RingContents(first, stop, streams, places)

    def read(self, first: int, stop: int) -> list[tuple[int, str, int, int, bytes]]:
        """Return the packets from `first` up to `stop`, each as its number and then its fields."""
        return self._select(
            "SELECT number, channel, start_ns, end_ns, record FROM packets "
            "WHERE number >= ? AND number < ? ORDER BY number",
            first,
            stop,
        )

    def numbers_between(self, start_ns: int, end_ns: int) -> tuple[int, int]:
        """Return a range of numbers with every packet that touches a span, back-filled or not."""
        longest_ns = max((each.longest_ns for each in self.contents.streams.values()), default=0)
        ((first, stop),) = self._select(
            "SELECT min(number), max(number) + 1 FROM packets INDEXED BY by_time "
            "WHERE start_ns > ? AND start_ns < ?",
            start_ns - longest_ns,
            end_ns,
        )
        return first or 0, stop or 0

    def _connect(self) -> sqlite3.Connection:
        sql = super()._connect()
        is_successor = self._mark.exists()
        self._empty_if_copied(sql)
        query = "SELECT (SELECT min(number) FROM packets), (SELECT max(number) + 1 FROM packets)"
        first, stop = sql.execute(query).fetchone()
        # The clock puts a new file's numbers above those of one that was lost.
        wraps = max(self._wall_clock() // (10 * SECOND_NS), self.contents.stop // V3_NUMBERS + 1)
        # Version 3 sees only the low bits, which should not begin where the last file's did.
        low = zlib.crc32(str(self._wall_clock()).encode()) % V3_NUMBERS if is_successor else 1
        self.contents = RingContents(
            first or wraps * V3_NUMBERS + low,
            stop or wraps * V3_NUMBERS + low,
            {name: RingStream(*rest) for name, *rest in sql.execute("SELECT * FROM streams")},
            {name: ReadPosition(*rest) for name, *rest in sql.execute("SELECT * FROM places")},
        )
        return sql

    def _empty_if_copied(self, sql: sqlite3.Connection) -> None:
        """Empty the file if it is a copy, which has a new inode or a mark with a new ctime."""
        if not self._mark.exists():
            self._mark.touch()
        identity = f"{self._path.stat().st_ino} {self._mark.stat().st_ctime_ns}"
        stamp = zlib.crc32(identity.encode()) >> 1 | 1
        if (known := sql.execute("PRAGMA application_id").fetchone()[0]) == stamp:
            return
        if known:
            logger.warning("%s: is a copy, so its packets are numbered anew", self._path)
            (last,) = sql.execute("SELECT max(number) FROM packets").fetchone()
            self.contents = self.contents._replace(stop=last or 0)
            for table in ("packets", "streams", "places"):
                sql.execute(f"DELETE FROM {table}")
            sql.commit()
        sql.execute(f"PRAGMA application_id = {stamp}")


def _whole_from(stream: RingStream, time_ns: int) -> RingStream:
    return stream._replace(whole_from_ns=max(stream.whole_from_ns, time_ns))


def _extended(
    known: RingStream | None, packet: RingPacket, number: int, station: str, place: ReadPosition
) -> RingStream:
    """Return a stream's summary with one more packet in it."""
    _, start_ns, end_ns, _ = packet
    length_ns = end_ns - start_ns
    if known is None:
        whole_from_ns = max(start_ns, place.skipped_until_ns)
        return RingStream(station, number, number, start_ns, end_ns, length_ns, whole_from_ns)
    return RingStream(
        station,
        known.first,
        number,
        min(known.start_ns, start_ns),
        max(known.end_ns, end_ns),
        max(known.longest_ns, length_ns),
        known.whole_from_ns,
    )
