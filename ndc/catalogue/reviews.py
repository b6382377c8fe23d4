"""What analysts have decided, and their unfinished work, in one SQLite file.

Nothing here can be made again. So a revision is never changed or removed, and a damaged file is
never set aside: an empty one in its place would bring back every rejected event.
"""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from pydantic import TypeAdapter

from ndc.catalogue.outlines import LONGEST_EVENT_NS, OUTLINES_TABLE, OutlinedEvents, save_outline
from seismology.events import Event, OnsetKey
from seismology.review.draft import Draft, HeldData
from seismology.review.reviewed_onsets import DecidedEvent

_MOST_STEPS = 200

_VERSION_1 = f"""
CREATE TABLE revisions (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    decision TEXT NOT NULL,
    revision TEXT NOT NULL
);
CREATE INDEX revisions_by_id ON revisions (id, number);
CREATE INDEX revisions_by_decision ON revisions (decision);
CREATE TABLE spans (id TEXT PRIMARY KEY, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL);
CREATE INDEX spans_by_time ON spans (start_ns);
CREATE TABLE drafts (
    id TEXT NOT NULL,
    author TEXT NOT NULL,
    step INTEGER NOT NULL,
    is_undone INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    draft TEXT NOT NULL,
    PRIMARY KEY (id, author, step)
);
{OUTLINES_TABLE}
"""


class ReviewStatus(StrEnum):
    """What a revision makes of its event."""

    REVIEWED = "reviewed"
    REJECTED = "rejected"
    MERGED = "merged"
    WAITING = "waiting"
    """It was loaded or split off, and is in no bulletin until it is accepted."""
    UNDONE = "undone"
    """Its first review was taken back, so the automatic system has it again."""


@dataclass(frozen=True, slots=True)
class Revision:
    """One saved state of an event."""

    status: ReviewStatus
    author: str
    time_ns: int
    event: Event
    """The event as the bulletins give it."""
    draft: Draft
    """The work that it came from, with the automatic solution. The next revision begins there."""
    note: str = ""
    """How it came about, if not by a plain decision."""
    merged_into: str = ""
    held: tuple[HeldData, ...] = ()
    beside: tuple[OnsetKey, ...] = ()
    """The onsets of the other automatic events that there were at about its time."""
    decision: str = ""
    """Names the revisions that were saved together, and are undone together."""
    number: int = 0
    """Its place among all revisions in the file."""

    @property
    def decider(self) -> str:
        """Whose decision it is. That is not its author, if it only took back a later one."""
        return self.event.review.author if self.event.review else self.author

    @property
    def span_ns(self) -> tuple[int, int]:
        """The first and the last time of its origin and of the onsets that it has taken."""
        onsets = [*self.draft.claimed, *(each.onset for each in self.draft.picks)]
        times_ns = [self.event.origin.time_ns, *(each.time_ns for each in onsets)]
        return min(times_ns), max(times_ns)

    @property
    def as_decided(self) -> DecidedEvent:
        """The event with what the automatic system needs to know, to keep off it."""
        return DecidedEvent(self.event, self.draft.claimed, self.draft.seen or (), self.beside)

    @property
    def is_decided(self) -> bool:
        """Whether the automatic system must leave its event and its onsets alone."""
        return self.status not in (ReviewStatus.WAITING, ReviewStatus.UNDONE)


class DraftSteps(NamedTuple):
    """An analyst's unfinished work on an event."""

    draft: Draft | None
    """None if there is none, or all of it has been undone."""
    can_redo: bool


class OvertakenError(Exception):
    """Someone else has saved a revision of this event meanwhile."""


_REVISION, _DRAFT = TypeAdapter(Revision), TypeAdapter(Draft)
_LATEST = "SELECT max(number) FROM revisions WHERE revisions.id = "


class ReviewStore(OutlinedEvents):
    """The database of revisions and drafts."""

    WHAT = "file of reviews"
    MIGRATIONS = {1: _VERSION_1}
    CAN_BE_MADE_AGAIN = False

    def _revisions(self, condition: str, *values: object) -> list[Revision]:
        rows = self._select(f"SELECT number, revision FROM revisions WHERE {condition}", *values)
        return [replace(_REVISION.validate_json(text), number=number) for number, text in rows]

    def is_empty(self) -> bool:
        """Tell whether no revision has ever been saved here."""
        return not self._select("SELECT 1 FROM revisions LIMIT 1")

    def history(self, event_id: str) -> list[Revision]:
        """Return every revision of an event, the oldest first."""
        return self._revisions("id = ? ORDER BY number", event_id)

    def latest(self, event_id: str) -> Revision | None:
        """Return an event's last revision, if it has any."""
        return next(iter(self._revisions(f"number = ({_LATEST} ?)", event_id)), None)

    def of_decision(self, decision: str) -> list[Revision]:
        """Return the revisions that were saved together."""
        return self._revisions("decision = ? ORDER BY number", decision)

    def from_number(self, number: int, most: int) -> list[Revision]:
        """Return the revisions from the one with a number on."""
        return self._revisions("number >= ? ORDER BY number LIMIT ?", number, most)

    def touching(self, start_ns: int, end_ns: int) -> list[Revision]:
        """Return the last revision of each event that reaches into a span."""
        spans = "spans WHERE start_ns BETWEEN ? AND ? AND end_ns >= ?"
        limits_ns = start_ns - 2 * LONGEST_EVENT_NS, end_ns, start_ns
        return self._revisions(f"number IN (SELECT ({_LATEST} spans.id) FROM {spans})", *limits_ns)

    def has(self, event_id: str) -> bool:
        """Tell whether an id is in use, by a revision or a draft."""
        query = "SELECT 1 FROM revisions WHERE id = ?1 UNION SELECT 1 FROM drafts WHERE id = ?1"
        return bool(self._select(query, event_id))

    def statuses(self) -> dict[str, str]:
        """Return the status of each event, by its id."""
        return dict(self._select("SELECT id, status FROM outlines"))

    def save(self, revisions: Sequence[Revision], draft: Draft | None = None) -> None:
        """Add revisions, durably and all at once, and end the draft that the first decides on.

        Raises OvertakenError unless each one's `draft.base` is its event's last revision. `draft`
        becomes the author's work, as one that follows these revisions.
        """

        def write(sql: sqlite3.Connection) -> None:
            sql.execute("BEGIN IMMEDIATE")
            for each in revisions:
                name = each.event.id
                if (sql.execute(f"{_LATEST} ?", [name]).fetchone()[0] or 0) != each.draft.base:
                    raise OvertakenError(name)
                row = name, each.decision, _REVISION.dump_json(each).decode()
                sql.execute("INSERT INTO revisions VALUES (NULL, ?, ?, ?)", row)
                if each.status is ReviewStatus.UNDONE:
                    for table in ("outlines", "spans"):
                        sql.execute(f"DELETE FROM {table} WHERE id = ?", [name])
                else:
                    save_outline(sql, each.event, each.status)
                    sql.execute("REPLACE INTO spans VALUES (?, ?, ?)", (name, *each.span_ns))
            if revisions and revisions[0].status is not ReviewStatus.WAITING:
                own = revisions[0].event.id, revisions[0].author
                sql.execute("DELETE FROM drafts WHERE id = ? AND author = ?", own)
            if draft is not None:
                (_, base), *merged = (
                    (name, sql.execute(f"{_LATEST} ?", [name]).fetchone()[0])
                    for name in (draft.id, *dict(draft.merged))
                )
                following = replace(draft, base=base, merged=tuple(merged))
                _add_step(sql, revisions[0].author, revisions[0].time_ns, following)

        self._transact(write)

    def steps(self, event_id: str, author: str) -> DraftSteps:
        """Return an analyst's work on an event as it stands."""
        own = "FROM drafts WHERE id = ?1 AND author = ?2 AND"
        last = f"SELECT draft {own} NOT is_undone ORDER BY step DESC LIMIT 1"
        query = f"SELECT ({last}), EXISTS (SELECT 1 {own} is_undone)"
        ((text, can_redo),) = self._select(query, event_id, author)
        return DraftSteps(_DRAFT.validate_json(text) if text else None, bool(can_redo))

    def add_step(self, author: str, time_ns: int, draft: Draft) -> None:
        """Keep an analyst's next draft, durably. What had been undone can no longer be redone."""
        self._transact(lambda sql: _add_step(sql, author, time_ns, draft))

    def move_step(self, event_id: str, author: str, is_back: bool) -> None:
        """Undo an analyst's last step, or redo the next."""
        own, end = "id = ?1 AND author = ?2", "max" if is_back else "min"
        step = f"SELECT {end}(step) FROM drafts WHERE {own} AND is_undone != ?3"
        statement = f"UPDATE drafts SET is_undone = ?3 WHERE {own} AND step = ({step})"
        self._transact(lambda sql: sql.execute(statement, (event_id, author, is_back)))

    def undo_all(self, event_id: str, author: str) -> None:
        """Undo all of an analyst's steps. They can be redone until another is taken."""
        statement = "UPDATE drafts SET is_undone = 1 WHERE id = ? AND author = ?"
        self._transact(lambda sql: sql.execute(statement, (event_id, author)))

    def drafts(self) -> list[tuple[str, str, int]]:
        """Return the event, the analyst and the last change of each draft, the newest first."""
        query = "SELECT id, author, max(time_ns) FROM drafts WHERE NOT is_undone GROUP BY 1, 2"
        return self._select(f"{query} ORDER BY 3 DESC")


def _add_step(sql: sqlite3.Connection, author: str, time_ns: int, draft: Draft) -> None:
    own, key = "FROM drafts WHERE id = ?1 AND author = ?2", (draft.id, author)
    sql.execute(f"DELETE {own} AND is_undone", key)
    (step,) = sql.execute(f"SELECT coalesce(max(step), 0) + 1 {own}", key).fetchone()
    text = _DRAFT.dump_json(draft).decode()
    sql.execute("INSERT INTO drafts VALUES (?, ?, ?, 0, ?, ?)", (*key, step, time_ns, text))
    # The first step stays, since an event that was made from nothing has nothing before it.
    sql.execute(f"DELETE {own} AND step BETWEEN 2 AND ?3", (*key, step - _MOST_STEPS))
