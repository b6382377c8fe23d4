"""The automatic events of an NDC, in one SQLite file. Each is kept in its latest revision."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import TypeAdapter

from ndc.catalogue.outlines import LONGEST_EVENT_NS, OUTLINES_TABLE, OutlinedEvents, save_outline
from seismology.events import Event, Pair

REVIEWS_NOTE = "reviews"
"""The note of the number and the time of the last revision that the builder has taken up."""

_EVENT, _PAIR = TypeAdapter(Event), TypeAdapter(Pair)
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1

_VERSION_1 = """
CREATE TABLE IF NOT EXISTS events (
    id TEXT PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    first_onset_ns INTEGER NOT NULL,
    last_onset_ns INTEGER NOT NULL,
    event TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS events_by_time ON events (time_ns);
CREATE TABLE IF NOT EXISTS pairs (
    time_ns INTEGER NOT NULL,
    station TEXT NOT NULL,
    pair TEXT NOT NULL,
    PRIMARY KEY (time_ns, station)
);
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
"""
_VERSION_2 = f"""
{OUTLINES_TABLE}
INSERT INTO outlines
SELECT time_ns, id, 'automatic', latitude_deg, longitude_deg, depth_km, magnitude,
    json_array_length(names),
    char(9) || coalesce((SELECT group_concat(value, char(9)) || char(9) FROM json_each(names)), ''),
    NULL
FROM (
    SELECT time_ns, id,
        json_extract(event, '$.origin.latitude_deg') AS latitude_deg,
        json_extract(event, '$.origin.longitude_deg') AS longitude_deg,
        json_extract(event, '$.origin.depth_km') AS depth_km,
        (SELECT max(json_extract(value, '$.value')) FROM json_each(event, '$.magnitudes'))
            AS magnitude,
        (SELECT json_group_array(DISTINCT json_extract(value, '$.onset.station.name'))
            FROM json_each(event, '$.arrivals') WHERE json_extract(value, '$.defining') != '')
            AS names
    FROM events
);
CREATE TABLE new_data (id TEXT PRIMARY KEY, revision INTEGER NOT NULL, what TEXT NOT NULL);
"""


class EventStore(OutlinedEvents):
    """The database of events, of P and S pairs, and of notes on the event builder's progress."""

    WHAT = "event store"
    MIGRATIONS = {1: _VERSION_1, 2: _VERSION_2}

    def events(
        self, start_ns: int | None = None, end_ns: int | None = None, newest: int | None = None
    ) -> list[Event]:
        """Return the events from `start_ns` up to but not including `end_ns`, by origin time."""
        rows = self._select(
            "SELECT event FROM events WHERE time_ns >= ? AND time_ns < ? "
            "ORDER BY time_ns DESC, id DESC LIMIT ?",
            _EARLIEST_NS if start_ns is None else start_ns,
            _LATEST_NS if end_ns is None else end_ns,
            -1 if newest is None else newest,
        )
        return [_EVENT.validate_json(text) for (text,) in reversed(rows)]

    def event(self, event_id: str) -> Event | None:
        """Return the event with an id, or None."""
        rows = self._select("SELECT event FROM events WHERE id = ?", event_id)
        return _EVENT.validate_json(rows[0][0]) if rows else None

    def touching(self, start_ns: int, end_ns: int) -> list[Event]:
        """Return the events whose onsets reach into a span."""
        rows = self._select(
            "SELECT event FROM events WHERE time_ns BETWEEN ? AND ? "
            "AND last_onset_ns >= ? AND first_onset_ns < ? ORDER BY time_ns",
            start_ns - LONGEST_EVENT_NS,
            end_ns + LONGEST_EVENT_NS,
            start_ns,
            end_ns,
        )
        return [_EVENT.validate_json(text) for (text,) in rows]

    def save(self, events: Iterable[Event], withdrawn: Iterable[str] = ()) -> None:
        """Add or replace some events and delete others, durably and all at once."""
        events = list(events)
        rows = [
            (
                event.id,
                event.origin.time_ns,
                min((each.onset.time_ns for each in event.arrivals), default=event.origin.time_ns),
                max((each.onset.time_ns for each in event.arrivals), default=event.origin.time_ns),
                _EVENT.dump_json(event).decode(),
            )
            for event in events
        ]
        ids = [(each,) for each in withdrawn]

        def write(sql: sqlite3.Connection) -> None:
            for table in ("events", "outlines"):
                sql.executemany(f"DELETE FROM {table} WHERE id = ?", ids)
            sql.executemany("REPLACE INTO events VALUES (?, ?, ?, ?, ?)", rows)
            for event in events:
                save_outline(sql, event, "automatic")

        if rows or ids:
            self._transact(write)

    def new_data(self) -> dict[str, tuple[int, str]]:
        """Return the flagged events by id: the number of the revision, and what has come since."""
        return {
            name: (number, what) for name, number, what in self._select("SELECT * FROM new_data")
        }

    def flag(self, event_id: str, revision: int, what: str | None) -> None:
        """Note what has come for a reviewed event since a revision, or that nothing has."""
        if what is None:
            self._transact(lambda sql: sql.execute("DELETE FROM new_data WHERE id = ?", [event_id]))
        else:
            row = event_id, revision, what
            self._transact(lambda sql: sql.execute("REPLACE INTO new_data VALUES (?, ?, ?)", row))

    def pairs(self, start_ns: int, end_ns: int) -> list[Pair]:
        """Return the P and S pairs whose P lies in a span, in time order."""
        query = "SELECT pair FROM pairs WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns"
        return [_PAIR.validate_json(text) for (text,) in self._select(query, start_ns, end_ns)]

    def pair_times_ns(
        self, station: str, start_ns: int = _EARLIEST_NS, end_ns: int = _LATEST_NS
    ) -> tuple[int, int] | None:
        """Return the times of a station's first and last pair in a span, if it has any."""
        source = "FROM pairs WHERE station = ?1 AND time_ns >= ?2 AND time_ns < ?3"
        query = f"SELECT (SELECT min(time_ns) {source}), (SELECT max(time_ns) {source})"
        ((first_ns, last_ns),) = self._select(query, station, start_ns, end_ns)
        return None if first_ns is None else (first_ns, last_ns)

    def replace_pairs(self, old: Sequence[Pair], new: Sequence[Pair]) -> None:
        """Delete some pairs and store others, all at once."""

        def write(sql: sqlite3.Connection) -> None:
            sql.executemany(
                "DELETE FROM pairs WHERE station = ? AND time_ns = ?", [p.key for p, _ in old]
            )
            sql.executemany(
                "REPLACE INTO pairs (station, time_ns, pair) VALUES (?, ?, ?)",
                [(*pair[0].key, _PAIR.dump_json(pair).decode()) for pair in new],
            )

        self._transact(write)

    def remove_before(self, time_ns: int) -> None:
        """Delete the pairs from before a time, and the events that have no later onset."""

        def delete(sql: sqlite3.Connection) -> None:
            old = "FROM events WHERE time_ns < ?1 AND last_onset_ns < ?1"
            sql.execute(f"DELETE FROM outlines WHERE id IN (SELECT id {old})", [time_ns])
            sql.execute(f"DELETE {old}", [time_ns])
            sql.execute("DELETE FROM pairs WHERE time_ns < ?", [time_ns])

        self._transact(delete)

    def note(self, name: str) -> Any:
        """Return what the writer has noted under a name about its own progress, or None."""
        rows = self._select("SELECT value FROM notes WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def keep_note(self, name: str, value: object) -> None:
        """Store any JSON value under a name, in place of the earlier one."""
        row = name, json.dumps(value)
        self._transact(lambda sql: sql.execute("REPLACE INTO notes VALUES (?, ?)", row))
