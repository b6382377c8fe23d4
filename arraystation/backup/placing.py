"""Putting a snapshot's files in their places, without destroying what is there.

Every file is first written beside its place under a temporary name, so a full disk changes
nothing. Then the configuration is set aside, the files are renamed, and the new configuration comes
last. A service cannot start in between, and running the restore again finishes the work.
"""

import errno
import itertools
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from arraystation.backup.copying import read_chunks, write_checked
from arraystation.backup.manifest import INSIDE, CopiedFile, name_of
from arraystation.backup.paths import SET_ASIDE
from station.errors import InputError
from station.runtime.disk import Disk

Owner = tuple[int, int]
"""The ids of a user and a group."""


class Placement:
    """The changes that one restore makes. `aside_folders` tells where the old files went."""

    def __init__(self, home: Path, owner: Owner | None) -> None:
        self.aside_folders: dict[Path, Path] = {}
        self.set_aside: list[Path] = []
        self._home, self._owner = home, owner
        self._staged: list[Path] = []
        self._disk = Disk()

    def make_folder(self, folder: Path, mode: int = 0o755) -> None:
        """Make a folder and those above it for the owner, unless they are there."""
        if not folder.is_dir():
            self.make_folder(folder.parent)
            folder.mkdir(0o700)
            self.give_to_owner(folder)
            folder.chmod(mode | 0o700)
            self._disk.sync(folder)
            self._disk.sync(folder.parent)

    def give_to_owner(self, path: Path) -> None:
        """Give a file or a folder to the service's user, if root is restoring."""
        if self._owner is not None:
            os.chown(path, *self._owner, follow_symlinks=False)

    def stage(self, target: Path, chunks: Iterable[bytes], file: CopiedFile) -> None:
        """Write a file beside its place, with its owner, mode and time."""
        if target.is_dir():
            raise InputError(f"{target}: is a folder, where the backup has a file; move it away")
        self.make_folder(target.parent)
        self._staged.append(target)
        if write_checked(draft := _draft(target), chunks) != file.sha256:
            raise InputError(f"{target}: its copy in the backup changed while it was read")
        draft.chmod(file.mode)
        os.utime(draft, ns=(file.modified_ns, file.modified_ns))
        self.give_to_owner(draft)
        self._disk.sync(draft)

    def commit(self, config: Path, surplus: Iterable[Path], data_folders: list[Path]) -> None:
        """Set aside the surplus and whatever is in the way, and rename the staged files."""
        others = [each for each in self._staged if each != config]
        for path in dict.fromkeys([config, *surplus, *others]):
            if os.path.lexists(path):
                self._set_aside(path, data_folders)
        for target in [*others, config]:
            self._disk.move(_draft(target), target)

    def discard(self) -> None:
        """Remove whatever is staged and was not renamed."""
        for target in self._staged:
            with suppress(OSError):
                _draft(target).unlink()

    def _set_aside(self, path: Path, data_folders: list[Path]) -> None:
        """Move a file to a new folder beside the configuration.

        A store or an archive on another disk may not fit there, and gets such a folder of its own.
        """
        self.set_aside.append(path)
        within = [p for p in reversed(path.parents) if any(map(p.is_relative_to, data_folders))]
        for base in (self._home, *within):
            if base.stat().st_dev == path.parent.stat().st_dev:
                try:
                    self._disk.move(path, self._aside_path(path, base))
                    return
                except OSError as error:
                    if error.errno != errno.EXDEV:  # One disk may be mounted in two places.
                        raise
        with path.open("rb") as file:
            target = self._aside_path(path, self._home)
            write_checked(target, read_chunks(file, path.stat().st_size))
        self.give_to_owner(target)
        self._disk.sync(target.parent)
        self._disk.remove(path)

    def _aside_path(self, path: Path, base: Path) -> Path:
        if base not in self.aside_folders:
            # Within the service's folders it is hidden, lest it be read as data.
            prefix = SET_ASIDE if base == self._home else f".{SET_ASIDE}"
            folders = (base / f"{prefix}{number}" for number in itertools.count(1))
            self.aside_folders[base] = next(each for each in folders if not os.path.lexists(each))
            self.make_folder(self.aside_folders[base], 0o700)
        target = self.aside_folders[base] / name_of(path, base).removeprefix(f"{INSIDE}/")
        self.make_folder(target.parent)
        return target


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name}.restored.new")
