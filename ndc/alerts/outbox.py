"""Messages on their way out, in one SQLite file. Any process may post, and senders deliver."""

import json
import sqlite3
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ndc.settings.alerts import AlertSettings, Destination, MailSettings, Topic
from station.runtime.database import Database

_MOST_MESSAGES = 100_000
_P_ONSETS_FOR_AGENCIES = 3
_COLUMNS = "topic, id, revision, subject, text, body, posted_ns"

_VERSION_1 = """
CREATE TABLE IF NOT EXISTS messages (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    topic TEXT NOT NULL,
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    subject TEXT NOT NULL,
    text TEXT NOT NULL,
    body TEXT NOT NULL,
    posted_ns INTEGER NOT NULL,
    about_ns INTEGER,
    UNIQUE (topic, id, revision)
);
CREATE INDEX IF NOT EXISTS messages_by_time ON messages (about_ns);
CREATE TABLE IF NOT EXISTS deliveries (
    destination TEXT NOT NULL,
    number INTEGER NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting',
    PRIMARY KEY (number, destination)
);
CREATE INDEX IF NOT EXISTS deliveries_by_state ON deliveries (destination, state, number);
"""


@dataclass(frozen=True, slots=True)
class Message:
    """One revision of an event alert or of a station alarm."""

    topic: Topic
    id: str
    revision: int
    subject: str
    text: str
    """The text of the mail."""
    body: dict[str, Any]
    """What a webhook is given, beside the fields above."""
    posted_ns: int


class Outbox(Database):
    """The posted messages, and the state of their delivery to each destination."""

    WHAT = "outbox"
    MIGRATIONS = {1: _VERSION_1}

    def __init__(
        self,
        settings: AlertSettings,
        wall_clock: Callable[[], int] = time.time_ns,
        *,
        read_only: bool = False,
    ) -> None:
        super().__init__(settings.outbox, read_only=read_only)
        self.settings = settings
        self.wall_clock = wall_clock

    def post_alarm(self, alarm_id: str, subject: str, text: str, body: Mapping[str, Any]) -> bool:
        """Post an alarm durably to each destination that takes alarms, and tell if it was new.

        The same subject under the same id is not sent twice, so a restart may post it again. A new
        subject, such as the all-clear, goes out as the id's next revision.
        """
        return self._post("alarm", alarm_id, subject, text, body, None, 0)

    def post_alert(
        self,
        alert_id: str,
        subject: str,
        text: str,
        body: Mapping[str, Any],
        trigger_ns: int,
        p_onsets: int,
    ) -> None:
        """Post an event alert durably, always as the next revision of its id."""
        self._post("event", alert_id, subject, text, body, trigger_ns, p_onsets)

    def _post(
        self,
        topic: Topic,
        name: str,
        subject: str,
        text: str,
        body: Mapping[str, Any],
        about_ns: int | None,
        p_onsets: int,
    ) -> bool:
        content = subject, text, json.dumps(dict(body), allow_nan=False)

        def write(sql: sqlite3.Connection) -> bool:
            sql.execute("BEGIN IMMEDIATE")
            revision, last_subject = sql.execute(
                "SELECT max(revision), subject FROM messages WHERE topic = ? AND id = ?",
                (topic, name),
            ).fetchone()
            if topic == "alarm" and subject == last_subject:
                return False
            # Whoever was told of an event also hears what became of it.
            told = sql.execute(
                "SELECT destination FROM deliveries JOIN messages USING (number) "
                "WHERE topic = ? AND id = ?",
                (topic, name),
            ).fetchall()
            number = sql.execute(
                f"INSERT INTO messages ({_COLUMNS}, about_ns) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (topic, name, (revision or 0) + 1, *content, self.wall_clock(), about_ns),
            ).lastrowid
            sql.executemany(
                "INSERT INTO deliveries (destination, number) VALUES (?, ?)",
                [
                    (each.name, number)
                    for each in self.settings.destinations
                    if (each.name,) in told or _wants(each, topic, p_onsets)
                ],
            )
            for table in ("messages", "deliveries"):
                sql.execute(f"DELETE FROM {table} WHERE number <= ? - {_MOST_MESSAGES}", (number,))
            return True

        return self._transact(write)

    def messages(self, newest: int = 100) -> list[Message]:
        """Return the newest messages in the order of posting, even those with no destination."""
        query = f"SELECT {_COLUMNS} FROM messages ORDER BY number DESC LIMIT ?"
        return [_message(row) for row in reversed(self._select(query, newest))]

    def alerts(self, start_ns: int, end_ns: int) -> list[Message]:
        """Return the latest revision of each alert whose trigger lies in a span, oldest first."""
        query = f"SELECT {_COLUMNS} FROM messages WHERE about_ns BETWEEN ? AND ? ORDER BY number"
        latest = {row[1]: row for row in self._select(query, start_ns, end_ns)}
        return [_message(row) for row in latest.values()]

    def waiting(self, destination: str) -> list[int]:
        """Return the numbers of the messages that may go next: each id's earliest that waits."""
        query = (
            "SELECT min(number) FROM deliveries JOIN messages USING (number) "
            "WHERE destination = ? AND state = 'waiting' GROUP BY topic, id ORDER BY 1"
        )
        return [number for (number,) in self._select(query, destination)]

    def message(self, number: int) -> Message | None:
        """Return a message, unless it has made way for newer ones."""
        rows = self._select(f"SELECT {_COLUMNS} FROM messages WHERE number = ?", number)
        return _message(rows[0]) if rows else None

    def settle(self, destination: str, number: int, was_sent: bool) -> None:
        """Mark a delivery as sent or as abandoned, so that it no longer waits."""
        statement = "UPDATE deliveries SET state = ? WHERE destination = ? AND number = ?"
        values = "sent" if was_sent else "abandoned", destination, number
        self._transact(lambda sql: sql.execute(statement, values))

    def counts(self, destination: str) -> dict[str, int]:
        """Count a destination's messages by state: waiting, sent and abandoned."""
        query = "SELECT state, count(*) FROM deliveries WHERE destination = ? GROUP BY state"
        return {"waiting": 0, "sent": 0, "abandoned": 0} | dict(self._select(query, destination))


def _wants(destination: Destination, topic: Topic, p_onsets: int) -> bool:
    if isinstance(destination, MailSettings) and destination.outside_agency:
        return p_onsets >= max(_P_ONSETS_FOR_AGENCIES, destination.least_p_onsets)
    is_enough = topic == "alarm" or p_onsets >= destination.least_p_onsets
    return topic in destination.topics and is_enough


def _message(row: Any) -> Message:
    topic, name, revision, subject, text, body, posted_ns = row
    return Message(topic, name, revision, subject, text, json.loads(body), posted_ns)
