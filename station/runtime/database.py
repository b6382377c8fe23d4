"""A versioned SQLite file that several processes share."""

import itertools
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from station.errors import InputError, reason
from station.runtime.logs import logger

_Result = TypeVar("_Result")

_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
# What a reader that cannot write is told while a writer is opening or closing the file.
_IN_FLUX = {sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN}
_ATTEMPTS = 50
_PAUSE_S = 0.01

_Stamps = dict[str, tuple[int, int, int]]
"""The inode, size and time of change of a file and of its log's two files, by their suffixes."""


class Database:
    """An SQLite file that is brought up to its latest version when it is opened.

    It may be shared between threads. A full or failing disk raises OSError, and a damaged file is
    set aside and begun anew. With `read_only` the file is never made, moved or changed: it reads
    as empty until it is there, and an older version is read through a migrated copy.

    SQLite's locks need the files of its log, which only the owner may make. While they are not
    there, another user reads without locks, and reads again if any file changed meanwhile.
    """

    WHAT: ClassVar[str]
    MIGRATIONS: ClassVar[dict[int, str]]
    """The SQL that makes each version from the one before. A released entry never changes."""
    CAN_BE_MADE_AGAIN: ClassVar[bool] = True
    """If not, a damaged file stays where it is, and every use of it fails."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._path = path
        self._read_only = read_only
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._identity: os.stat_result | None = None
        self._unlocked_at: _Stamps | None = None
        try:
            self._transact(lambda _: None)
        except OSError as error:
            raise InputError(f"{path}: the {self.WHAT} cannot be opened: {reason(error)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Any later use opens it again."""
        with self._lock:
            self._disconnect()

    def _select(self, query: str, *values: object) -> list[Any]:
        return self._transact(lambda sql: sql.execute(query, values).fetchall())

    def _transact(self, work: Callable[[sqlite3.Connection], _Result]) -> _Result:
        with self._lock:
            may_start_anew = self.CAN_BE_MADE_AGAIN and not self._read_only
            for attempts_left in reversed(range(_ATTEMPTS)):
                try:
                    if not self._is_current():
                        if self._identity is not None:
                            logger.warning("%s: was removed or replaced while in use", self._path)
                        self._disconnect()
                    self._connection = self._connection or self._connect()
                    with self._connection:
                        result = work(self._connection)
                    if not self._was_overtaken():
                        return result
                    self._disconnect()
                except sqlite3.DatabaseError as error:
                    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                    may_pass = self._was_overtaken() or (self._read_only and code in _IN_FLUX)
                    self._disconnect()
                    if code in _DAMAGE and may_start_anew:
                        self._set_aside(error)
                        may_start_anew = False
                    elif may_pass and attempts_left:
                        time.sleep(_PAUSE_S)
                    else:
                        is_lost = code in _DAMAGE and not self.CAN_BE_MADE_AGAIN
                        cause = f"{error}{'; restore it from a backup' * is_lost}"
                        raise OSError(None, cause, str(self._path)) from error
            raise OSError(None, "it changed each time that it was read", str(self._path))

    def _was_overtaken(self) -> bool:
        """Tell whether a writer has come since the file was opened without locks."""
        return self._unlocked_at is not None and self._unlocked_at != _stamps(self._path)

    def _is_current(self) -> bool:
        """Tell whether the open file is still the one at the path.

        SQLite would go on with a file that no longer has a name.
        """
        try:
            return bool(self._identity and os.path.samestat(self._path.stat(), self._identity))
        except FileNotFoundError:
            return False

    def _connect(self) -> sqlite3.Connection:
        if not self._read_only:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        elif not self._path.exists():
            return self._migrated_copy(None)
        mode = "ro" if self._read_only else "rwc"
        if self._read_only and not _may_make_log(self._path):
            stamps = _stamps(self._path)
            if not {"-wal", "-shm"} <= stamps.keys():
                self._unlocked_at, mode = stamps, "ro&immutable=1"
                if "-wal" in stamps:
                    return self._copy_with_log()
        address = f"{self._path.resolve().as_uri()}?mode={mode}"
        connection = sqlite3.connect(
            address, uri=True, isolation_level="IMMEDIATE", check_same_thread=False
        )
        try:
            is_old = self._version(connection) < max(self.MIGRATIONS)
            if is_old and self._read_only:
                with closing(connection):
                    return self._migrated_copy(connection)
            connection.execute("PRAGMA synchronous = FULL")
            if is_old:
                connection.execute("PRAGMA journal_mode = WAL")
                self._migrate(connection)
            self._identity = self._path.stat()
        except BaseException:
            connection.close()
            raise
        return connection

    def _version(self, connection: sqlite3.Connection) -> int:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > max(self.MIGRATIONS):
            raise InputError(
                f"{self._path}: the {self.WHAT} has format {version}, and this program knows "
                f"only {max(self.MIGRATIONS)}; it is left as it is. Upgrade arraystation"
            )
        return int(version)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        with connection:
            # The version is read under the lock, since another process may have got there first.
            connection.execute("BEGIN IMMEDIATE")
            for number in range(self._version(connection) + 1, max(self.MIGRATIONS) + 1):
                statement = ""
                for part in self.MIGRATIONS[number].split(";"):
                    # Not executescript, which would commit and so give up the lock.
                    if sqlite3.complete_statement(statement := f"{statement}{part};"):
                        connection.execute(statement)
                        statement = ""
                connection.execute(f"PRAGMA user_version = {number}")

    def _migrated_copy(self, original: sqlite3.Connection | None) -> sqlite3.Connection:
        copy = sqlite3.connect("", check_same_thread=False)  # A file that goes when it is closed.
        if original is not None:
            original.backup(copy)
        self._migrate(copy)
        copy.execute("PRAGMA query_only = ON")
        return copy

    def _copy_with_log(self) -> sqlite3.Connection:
        """Read the file through a copy, since SQLite ignores the log of an immutable one."""
        self._identity = self._path.stat()
        with tempfile.TemporaryDirectory() as folder:
            for suffix in ("", "-wal"):
                with suppress(FileNotFoundError):  # That counts as a change, so it is read again.
                    shutil.copyfile(f"{self._path.resolve()}{suffix}", f"{folder}/copy{suffix}")
            with closing(sqlite3.connect(f"{folder}/copy")) as original:
                return self._migrated_copy(original)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._identity = self._unlocked_at = None

    def _set_aside(self, cause: Exception) -> None:
        names = (Path(f"{self._path}.damaged-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        # The log goes first: left behind by a crash, it would be replayed into the new file.
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self._path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        logger.error("%s: %s; moved to %s, and a new one begun", self._path, cause, aside.name)


def _may_make_log(path: Path) -> bool:
    """Tell whether this user can make a file's log, and in such a way that its writer can too."""
    path = path.resolve()
    is_writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    return is_writable and path.stat().st_uid == os.geteuid()


def _stamps(path: Path) -> _Stamps:
    stamps = {}
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            status = Path(f"{path.resolve()}{suffix}").stat()
            stamps[suffix] = status.st_ino, status.st_size, status.st_mtime_ns
    return stamps
