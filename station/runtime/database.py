"""A versioned SQLite file that several processes share."""

import itertools
import logging
import os
import sqlite3
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from station.errors import InputError, reason

_log = logging.getLogger(__name__)

_Result = TypeVar("_Result")

_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}


class Database:
    """May be shared between threads. A full or failing disk raises OSError.

    A damaged file is set aside and begun anew. With `read_only` the file is never made or moved,
    and reads as empty until it is there.
    """

    WHAT: ClassVar[str]
    VERSION: ClassVar[int]
    SCHEMA: ClassVar[str]

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._path = path
        self._read_only = read_only
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._identity: os.stat_result | None = None
        try:
            self._transact(lambda _: None)
        except OSError as error:
            raise InputError(f"{path}: the {self.WHAT} cannot be opened: {reason(error)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _select(self, query: str, *values: object) -> list[Any]:
        return self._transact(lambda sql: sql.execute(query, values).fetchall())

    def _transact(self, work: Callable[[sqlite3.Connection], _Result]) -> _Result:
        with self._lock:
            may_start_anew = not self._read_only
            while True:
                try:
                    if not self._is_current():
                        if self._identity is not None:
                            _log.warning("%s: was removed or replaced while in use", self._path)
                        self._disconnect()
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

    def _is_current(self) -> bool:
        """SQLite would go on with a file that no longer has a name."""
        try:
            return bool(self._identity and os.path.samestat(self._path.stat(), self._identity))
        except FileNotFoundError:
            return False

    def _connect(self) -> sqlite3.Connection:
        if not self._read_only:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        elif not self._path.exists():
            return self._stand_in()
        address = f"{self._path.resolve().as_uri()}?mode={'ro' if self._read_only else 'rwc'}"
        connection = sqlite3.connect(
            address, uri=True, isolation_level="IMMEDIATE", check_same_thread=False
        )
        try:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > self.VERSION:
                raise InputError(
                    f"{self._path}: the {self.WHAT} has format {version}, and this program knows "
                    f"only {self.VERSION}; it is left as it is. Upgrade arraystation"
                )
            if not version and self._read_only:
                connection.close()
                return self._stand_in()
            connection.execute("PRAGMA synchronous = FULL")
            if not version:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.executescript(
                    f"BEGIN IMMEDIATE; {self.SCHEMA} PRAGMA user_version = {self.VERSION}; COMMIT;"
                )
            self._identity = self._path.stat()
        except BaseException:
            connection.close()
            raise
        return connection

    def _stand_in(self) -> sqlite3.Connection:
        connection = sqlite3.connect(":memory:", check_same_thread=False)
        connection.executescript(f"{self.SCHEMA} PRAGMA query_only = ON;")
        return connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._identity = None

    def _set_aside(self, cause: Exception) -> None:
        names = (Path(f"{self._path}.damaged-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        # The log goes first: left behind by a crash, it would be replayed into the new file.
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self._path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        _log.error("%s: %s; moved to %s, and a new one begun", self._path, cause, aside.name)
