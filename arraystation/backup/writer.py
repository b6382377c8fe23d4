"""Putting files into a new snapshot, by copying them or by sharing the last snapshot's."""

import errno
import os
import sqlite3
import stat
import time
from contextlib import closing, suppress
from pathlib import Path

from arraystation.backup.copying import (
    read_chunks,
    sha256_of_chunks,
    sha256_on_disk,
    write_checked,
)
from arraystation.backup.manifest import CopiedFile, name_of
from arraystation.backup.snapshots import StoredSnapshot
from station.errors import InputError
from station.runtime.disk import Disk
from station.times import SECOND_NS

# A file that changed this lately could change again and show the same times.
_COARSEST_FILE_TIME_NS = 2 * SECOND_NS
_NO_LINKS = {errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EMLINK, errno.EXDEV}
_DATABASE_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}


class SnapshotWriter:
    """Fills a snapshot's folder. Every file is read from that disk, even one that is shared."""

    def __init__(self, folder: Path, home: Path, earlier: StoredSnapshot | None) -> None:
        self.files: dict[str, CopiedFile] = {}
        self.folders: dict[str, int] = {}
        self.problems: list[str] = []
        self.earlier_damage: list[Path] = []
        self.copied_bytes = 0
        self.can_link = True
        self._folder, self._home, self._earlier = folder, home, earlier

    def copy_of(self, source: Path) -> Path:
        """Return where a file lies in the snapshot."""
        return self._folder / name_of(source, self._home)

    def is_current(self, source: Path) -> bool:
        """Tell whether a file has been copied, and has certainly not changed since."""
        known = self.files.get(name_of(source, self._home))
        with suppress(FileNotFoundError):
            return known is not None and known.stamp == _stamp(source.stat())
        return False

    def add_folder(self, source: Path) -> None:
        """Note a folder's mode, and make it even if it is empty."""
        with suppress(FileNotFoundError):
            self.folders[name_of(source, self._home)] = stat.S_IMODE(source.stat().st_mode)
            self.copy_of(source).mkdir(parents=True, exist_ok=True)

    def add(self, source: Path, is_secret: bool = False) -> bool:
        """Take a file as it is now, in place of any copy before. Return False if it has gone."""
        if self.is_current(source):
            return True
        try:
            file = source.open("rb")
        except FileNotFoundError:
            return False
        # The open file is only ever appended to, whatever a rename or expiry does to its name.
        with file:
            status = os.fstat(file.fileno())
            is_recent = abs(time.time_ns() - status.st_ctime_ns) < _COARSEST_FILE_TIME_NS
            old, sha256 = self._earlier_entry(source), None
            if old is not None and old.stamp == _stamp(status):
                sha256 = old.sha256
            elif old is not None and old.size_bytes == status.st_size:
                sha256 = sha256_of_chunks(read_chunks(file, status.st_size))
            if sha256 is None or not self._share(source, sha256):
                sha256 = write_checked(self._place(source), read_chunks(file, status.st_size))
                self._finish_copy(source, status, is_secret)
        self._note(source, status, sha256, is_secret, None if is_recent else _stamp(status))
        return True

    def add_as(self, source: Path, data: bytes, is_secret: bool = False) -> None:
        """Take a file with other contents than it has."""
        status, sha256 = source.stat(), sha256_of_chunks([data])
        if not self._share(source, sha256):
            write_checked(self._place(source), [data])
            self._finish_copy(source, status, is_secret)
        self._note(source, status, sha256, False)

    def add_database(self, source: Path) -> None:
        """Take an SQLite file as one transaction sees it. A damaged one is reported, and copied."""
        status, target = source.stat(), self._place(source)
        draft = target.with_name(f".{target.name}.new")
        try:
            is_sound = _copy_database(source, draft)
        except sqlite3.Error as error:
            raise InputError(f"{source}: cannot be copied to {target}: {error}") from None
        if is_sound:
            with draft.open("rb") as file:
                size_bytes = draft.stat().st_size
                sha256 = sha256_of_chunks(read_chunks(file, size_bytes))
                if not self._share(source, sha256):
                    write_checked(target, read_chunks(file, size_bytes))
                    self._finish_copy(source, status, False)
            self._note(source, status, sha256, False)
        else:
            self.problems.append(f"{source}: is damaged, and was copied as it is")
            self.add(source)
        draft.unlink(missing_ok=True)

    def drop(self, source: Path) -> None:
        """Take a file out of the snapshot again."""
        if self.files.pop(name_of(source, self._home), None):
            self.copy_of(source).unlink()

    def sync(self) -> None:
        """Make the names of all the files durable."""
        for folder, _, _ in os.walk(self._folder, topdown=False):
            Disk().sync(Path(folder))

    def _place(self, source: Path) -> Path:
        target = self.copy_of(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def _earlier_entry(self, source: Path) -> CopiedFile | None:
        files = self._earlier.manifest.files if self._earlier else {}
        return files.get(name_of(source, self._home))

    def _share(self, source: Path, sha256: str) -> bool:
        """Link to the last snapshot's copy if that has these contents, and tell whether it did."""
        old = self._earlier_entry(source)
        if not (self._earlier and self.can_link and old and old.sha256 == sha256):
            return False
        shared = self._earlier.folder / name_of(source, self._home)
        if sha256_on_disk(shared) != sha256:
            self.earlier_damage.append(shared)
            return False
        (target := self._place(source)).unlink(missing_ok=True)
        try:
            os.link(shared, target)
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            self.can_link = False
        return self.can_link

    def _finish_copy(self, source: Path, status: os.stat_result, is_secret: bool) -> None:
        target = self.copy_of(source)
        self.copied_bytes += target.stat().st_size
        # Some file systems keep neither of these. The manifest has them too.
        with suppress(OSError):
            os.utime(target, ns=(status.st_mtime_ns, status.st_mtime_ns))
            target.chmod(0o600 if is_secret else status.st_mode & 0o777 | 0o600)

    def _note(
        self,
        source: Path,
        status: os.stat_result,
        sha256: str,
        is_secret: bool,
        stamp: str | None = None,
    ) -> None:
        self.files[name_of(source, self._home)] = CopiedFile(
            size_bytes=self.copy_of(source).stat().st_size,
            sha256=sha256,
            mode=0o600 if is_secret else status.st_mode & 0o777,
            modified_ns=status.st_mtime_ns,
            is_secret=is_secret,
            stamp=stamp,
        )


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _copy_database(source: Path, target: Path) -> bool:
    """Copy an SQLite file without holding up its writers, and tell whether it is sound."""
    try:
        with (
            closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as live,
            closing(sqlite3.connect(target)) as copy,
        ):
            live.backup(copy)
        # As immutable it needs no shared memory, which a network's file system may lack.
        address = f"{target.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as copy:
            return copy.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in _DATABASE_DAMAGE:
            return False
        raise
