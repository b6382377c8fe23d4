"""The few file operations that durable state is built from.

Everything that must survive a power cut goes through a Disk, so that the simulator can put in
its place one that loses whatever was not synced.
"""

import os
from contextlib import AbstractContextManager, suppress
from pathlib import Path


class Disk:
    """The real file system.

    Every change is durable on return except `append`, whose bytes are safe once `sync` has
    returned.
    """

    def __init__(self) -> None:
        self._synced_folders: set[Path] = set()

    def names(self, folder: Path) -> list[str]:
        """Return the sorted names in a folder; none if there is no such folder."""
        try:
            return sorted(entry.name for entry in os.scandir(folder))
        except FileNotFoundError:
            return []

    def size(self, path: Path) -> int:
        """Return a file's size in bytes, or zero if there is no such file."""
        try:
            return path.stat().st_size
        except FileNotFoundError:
            return 0

    def read(self, path: Path, offset: int = 0, size: int = -1) -> bytes:
        """Read `size` bytes from `offset`, by default all; none if there is no such file."""
        try:
            with path.open("rb") as file:
                file.seek(offset)
                return file.read(size)
        except FileNotFoundError:
            return b""

    def append(self, path: Path, data: bytes) -> None:
        """Add bytes to the end of a file, which must exist, without syncing them.

        After an OSError, part of `data` may have been written.
        """
        descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        try:
            while data:
                data = data[os.write(descriptor, data) :]
        finally:
            os.close(descriptor)

    def sync(self, path: Path) -> None:
        """Make a file's contents and its name durable."""
        _fsync(path)
        # An earlier process may have been killed between making the file and syncing its name.
        if path.parent not in self._synced_folders:
            self._sync_folder(path.parent)

    def replace(self, path: Path, data: bytes) -> None:
        """Create or overwrite a file. A reader, or a power cut, sees all the old or all the new."""
        self._make_folder(path.parent)
        temporary = path.with_name(f".{path.name}.new")
        try:
            temporary.write_bytes(data)
            _fsync(temporary)
            temporary.replace(path)
        except OSError:
            with suppress(OSError):
                temporary.unlink()
            raise
        self._sync_folder(path.parent)

    def move(self, source: Path, target: Path) -> None:
        """Rename a file durably, making the target's folder if need be."""
        self._make_folder(target.parent)
        source.replace(target)
        self._sync_folder(target.parent)
        self._sync_folder(source.parent)

    def remove(self, path: Path) -> None:
        """Delete a file durably, if it exists."""
        with suppress(FileNotFoundError):
            path.unlink()
            self._sync_folder(path.parent)

    def locked(self, folder: Path) -> AbstractContextManager[None]:
        """Make a folder if need be, and return a lock on it that waits for other processes."""
        from station.runtime.process import sole_owner  # Windows has a disk, but no such lock.

        self._make_folder(folder)
        return sole_owner(folder, wait=True)

    def _make_folder(self, folder: Path) -> None:
        if not folder.is_dir():
            self._make_folder(folder.parent)
            folder.mkdir(exist_ok=True)
            _fsync(folder.parent)

    def _sync_folder(self, folder: Path) -> None:
        _fsync(folder)
        if len(self._synced_folders) > 10_000:
            self._synced_folders.clear()
        self._synced_folders.add(folder)


def _fsync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
