"""A disk in memory that fills up, refuses writes, and at a power cut tears what was not synced."""

import errno
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from random import Random

from station.runtime.disk import Disk

_SECTOR_BYTES = 512


class Crash(BaseException):
    """The process stops here. Like the real thing, it cannot be handled."""


def torn(unsynced: bytes, random: Random) -> bytes:
    """Return what a power cut leaves of appended bytes: none, some or all, perhaps with holes."""
    length = random.choice([0, len(unsynced), random.randint(0, len(unsynced))])
    kept = bytearray(unsynced[:length])
    if kept and random.random() < 0.5:
        first = random.randrange(0, len(kept), _SECTOR_BYTES)
        hole = slice(first, first + _SECTOR_BYTES * random.randint(1, 8))
        kept[hole] = bytes(len(kept[hole]))
    return bytes(kept)


class VirtualDisk(Disk):
    """Files in memory, with attributes that switch on each fault of a disk."""

    def __init__(self, random: Random) -> None:
        super().__init__()
        self.files: dict[Path, bytearray] = {}
        self.free_bytes: int | None = None
        self.is_read_only = False
        self.failing_syncs = 0
        self.writes_until_crash: int | None = None
        self.pretends_to_sync: Callable[[Path], bool] = lambda path: False
        self._random = random
        self._synced_bytes: dict[Path, int] = {}
        self._folders: dict[Path, set[str]] = {}

    def names(self, folder: Path) -> list[str]:
        """Return the sorted names of the files in a folder."""
        return sorted(self._folders.get(folder, ()))

    def size(self, path: Path) -> int:
        """Return a file's length, or 0 if it is missing."""
        return len(self.files.get(path, b""))

    def read(self, path: Path, offset: int = 0, size: int = -1) -> bytes:
        """Return a file's bytes from an offset, synced or not. A missing file is empty."""
        return bytes(self.files.get(path, b"")[offset : None if size < 0 else offset + size])

    def append(self, path: Path, data: bytes) -> None:
        """Append to a file. A full disk takes what fits, and then raises OSError."""
        self._begin_write(path, must_exist=True)
        fitting = data if self.free_bytes is None else data[: self.free_bytes]
        self.files[path] += fitting
        self._use(len(fitting))
        if len(fitting) < len(data):
            raise _error(errno.ENOSPC, path)

    def sync(self, path: Path) -> None:
        """Make a file safe from a power cut. A sync that fails tears the file instead."""
        self._begin_write(path, must_exist=True)
        if self.failing_syncs:
            # Linux then drops the dirty pages, and a later sync succeeds.
            self.failing_syncs -= 1
            self._tear(path)
            raise _error(errno.EIO, path)
        if not self.pretends_to_sync(path):
            self._synced_bytes[path] = len(self.files[path])

    def replace(self, path: Path, data: bytes) -> None:
        """Replace a file durably and all at once, if there is room for the new one."""
        self._begin_write(path)
        if self.free_bytes is not None and max(len(data), 1) > self.free_bytes:
            raise _error(errno.ENOSPC, path)
        self._use(len(data) - self.size(path))
        self.put(path, data)

    def locked(self, folder: Path) -> AbstractContextManager[None]:
        """Lock nothing, since no other process sees these files."""
        return nullcontext()

    def move(self, source: Path, target: Path) -> None:
        """Rename a file, durably."""
        self._begin_write(source, must_exist=True)
        self.put(target, self._take(source))

    def remove(self, path: Path) -> None:
        """Delete a file if it exists, and free its room."""
        if path in self.files:
            self._begin_write(path)
            self._use(-len(self._take(path)))

    def put(self, path: Path, data: bytes) -> None:
        """Set a file from outside, whatever state the disk is in."""
        self.files[path], self._synced_bytes[path] = bytearray(data), len(data)
        self._folders.setdefault(path.parent, set()).add(path.name)

    def _take(self, path: Path) -> bytes:
        del self._synced_bytes[path]
        self._folders[path.parent].remove(path.name)
        return bytes(self.files.pop(path))

    def _use(self, size_bytes: int) -> None:
        if self.free_bytes is not None:
            self.free_bytes -= size_bytes

    def _begin_write(self, path: Path, must_exist: bool = False) -> None:
        if self.writes_until_crash is not None:
            if self.writes_until_crash == 0:
                raise Crash
            self.writes_until_crash -= 1
        if must_exist and path not in self.files:
            raise _error(errno.ENOENT, path)
        if self.is_read_only:
            raise _error(errno.EROFS, path)

    def cut_power(self) -> None:
        """Tear the unsynced end of every file."""
        for path in self.files:
            self._tear(path)

    def _tear(self, path: Path) -> None:
        data, synced = self.files[path], self._synced_bytes[path]
        if synced < len(data):
            data[synced:] = torn(bytes(data[synced:]), self._random)
            self._synced_bytes[path] = len(data)

    def image(self) -> dict[Path, bytes]:
        """Return a copy of every file, as a backup."""
        return {path: bytes(data) for path, data in self.files.items()}

    def restore(self, image: dict[Path, bytes]) -> None:
        """Replace all files by those of an image."""
        for path in list(self.files):
            self._take(path)
        for path, data in image.items():
            self.put(path, data)


def _error(number: int, path: Path) -> OSError:
    return OSError(number, os.strerror(number), str(path))
