"""The accounts of an NDC's analysts and readers, their logins, and the limit on guesses.

The file holds only hashes: Argon2id of each password, and SHA-256 of each login's random token.
"""

import hashlib
import math
import re
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from ndc.errors import Refusal
from station.errors import InputError
from station.runtime.database import Database
from station.times import DAY_NS, HOUR_NS, MINUTE_NS

LOGIN_LASTS_NS = 7 * DAY_NS
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 1000

_NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,31}", re.ASCII)
# So many wrong passwords for one name within such a time: from one address, and from all.
_FROM_ONE, _FROM_ALL = (5, 15 * MINUTE_NS), (30, HOUR_NS)
_MOST_LOGINS = 50

_VERSION_1 = """
CREATE TABLE accounts (name TEXT PRIMARY KEY, hash TEXT NOT NULL, may_change INTEGER NOT NULL);
CREATE TABLE logins (token_hash TEXT PRIMARY KEY, name TEXT NOT NULL, ends_ns INTEGER NOT NULL);
CREATE TABLE guesses (name TEXT NOT NULL, address TEXT NOT NULL, time_ns INTEGER NOT NULL);
CREATE INDEX guesses_by_name ON guesses (name, time_ns);
"""
_hasher = PasswordHasher()


class Account(NamedTuple):
    """Who someone is, and whether they may review or only read."""

    name: str
    may_change: bool


class Accounts(Database):
    """The database of accounts. Whoever runs the NDC and whoever manages them both write to it."""

    WHAT = "file of accounts"
    MIGRATIONS = {1: _VERSION_1}
    CAN_BE_MADE_AGAIN = False

    def __init__(self, path: Path, wall_clock: Callable[[], int] = time.time_ns) -> None:
        # SQLite gives its log the file's mode, so no other user can read the hashes there either.
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o640, exist_ok=False)
        super().__init__(path)
        self._wall_clock = wall_clock

    def accounts(self) -> list[Account]:
        """Return all accounts, by name."""
        rows = self._select("SELECT name, may_change FROM accounts ORDER BY name")
        return [Account(name, bool(may_change)) for name, may_change in rows]

    def add(self, name: str, password: str, may_change: bool = True) -> None:
        """Add an account, or raise InputError."""
        row = checked_name(name), _hash(name, password), may_change
        statement = "INSERT OR IGNORE INTO accounts VALUES (?, ?, ?)"
        if not self._transact(lambda sql: sql.execute(statement, row).rowcount):
            raise InputError(f"there is already an account {name}")

    def set_password(self, name: str, password: str) -> None:
        """Change a password. That ends the account's logins, and forgets the guesses at it."""
        self._change(name, "UPDATE accounts SET hash = ? WHERE name = ?", _hash(name, password))

    def remove(self, name: str) -> None:
        """Remove an account and end its logins. Its reviews keep its name."""
        self._change(name, "DELETE FROM accounts WHERE name = ?")

    def _change(self, name: str, statement: str, *values: str) -> None:
        def write(sql: sqlite3.Connection) -> None:
            if not sql.execute(statement, (*values, name)).rowcount:
                raise InputError(f"there is no account {name!r}; 'accounts list' names them")
            for table in ("logins", "guesses"):
                sql.execute(f"DELETE FROM {table} WHERE name = ?", [name])

        self._transact(write)

    def check(self, name: str, password: str, address: str) -> Account:
        """Return the account that a password opens, or raise a Refusal.

        A name that has no account takes as long, and is refused in the same words.
        """
        name, now_ns = name.strip().lower(), self._wall_clock()
        name = name if _NAME.fullmatch(name) else ""
        self._limit_guesses(name, address, now_ns)
        rows = self._select("SELECT hash, may_change FROM accounts WHERE name = ?", name)
        stored, may_change = rows[0] if rows else (_hash_of_nothing(), False)
        with suppress(VerificationError, InvalidHashError):
            _hasher.verify(stored, _as_bytes(password))
            return Account(name, bool(may_change))

        def note(sql: sqlite3.Connection) -> None:
            sql.execute("DELETE FROM guesses WHERE time_ns < ?", [now_ns - _FROM_ALL[1]])
            sql.execute("INSERT INTO guesses VALUES (?, ?, ?)", (name, address, now_ns))

        self._transact(note)
        raise Refusal("the name or the password is wrong", 401)

    def _limit_guesses(self, name: str, address: str, now_ns: int) -> None:
        query = "SELECT time_ns, address FROM guesses WHERE name = ? AND time_ns <= ? ORDER BY 1"
        guesses = self._select(query, name, now_ns)
        own = [each for each in guesses if each[1] == address]
        for (most, within_ns), made in [(_FROM_ONE, own), (_FROM_ALL, guesses)]:
            if len(made) >= most and (wait_ns := made[-most][0] + within_ns - now_ns) > 0:
                minutes = math.ceil(wait_ns / MINUTE_NS)
                raise Refusal(f"too many wrong passwords; try again in {minutes} min", 429)

    def stamp(self, name: str) -> str | None:
        """Return what changes when an account's password does, or None if it is gone."""
        rows = self._select("SELECT hash FROM accounts WHERE name = ?", name)
        return str(rows[0][0]) if rows else None

    def log_in(self, name: str) -> str:
        """Begin a login for an account whose owner is known, and return its token."""
        token, now_ns = secrets.token_urlsafe(32), self._wall_clock()

        def write(sql: sqlite3.Connection) -> None:
            own = "SELECT token_hash FROM logins WHERE name = ? ORDER BY ends_ns DESC"
            old = f"ends_ns < ? OR token_hash IN ({own} LIMIT -1 OFFSET {_MOST_LOGINS})"
            sql.execute(f"DELETE FROM logins WHERE {old}", (now_ns, name))
            row = _digest(token), name, now_ns + LOGIN_LASTS_NS
            sql.execute("INSERT INTO logins VALUES (?, ?, ?)", row)

        self._transact(write)
        return token

    def logged_in(self, token: str) -> Account | None:
        """Return the account that a token is a login of, unless that has ended."""
        query = "SELECT name, may_change FROM logins JOIN accounts USING (name)"
        test = "token_hash = ? AND ends_ns > ?"
        rows = self._select(f"{query} WHERE {test}", _digest(token), self._wall_clock())
        return Account(rows[0][0], bool(rows[0][1])) if rows else None

    def log_out(self, token: str) -> None:
        """End a login."""
        statement = "DELETE FROM logins WHERE token_hash = ?"
        self._transact(lambda sql: sql.execute(statement, [_digest(token)]))


def checked_name(name: str) -> str:
    """Return a name that every bulletin's format can hold, or raise InputError."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} is not a name; use up to 32 of a-z, 0-9 and . _ - @")
    return name


def _hash(name: str, password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    if password.lower() == name or len(set(password)) < 4:
        raise InputError("this password is too easy to guess; take a few unrelated words")
    return _hasher.hash(_as_bytes(password))


def _as_bytes(password: str) -> bytes:
    """Encode a password, so that a letter such as å is the same from any keyboard."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _hash_of_nothing() -> str:
    return _hasher.hash(secrets.token_bytes())


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
