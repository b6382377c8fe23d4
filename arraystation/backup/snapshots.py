"""A folder of backups: naming its snapshots, checking one, and removing old ones."""

import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from arraystation.backup.copying import sha256_on_disk
from arraystation.backup.manifest import INSIDE, MANIFEST, Manifest, read_manifest
from station.errors import FormatError, InputError
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from station.times import to_datetime

UNFINISHED = ".unfinished"
KEEP = "KEEP"

_NAME = re.compile(r"(\d{6,})-\d{8}T\d{6}Z")


@dataclass(frozen=True)
class StoredSnapshot:
    """One finished backup."""

    folder: Path
    manifest: Manifest

    def damage(self) -> list[str]:
        """Read every file, and name each one that is missing or damaged."""
        return [
            f"{path}: {'is damaged' if path.exists() else 'is missing'}"
            for name, file in self.manifest.files.items()
            if sha256_on_disk(path := self.folder / name) != file.sha256
        ]


def snapshot_folders(backups: Path) -> list[Path]:
    """List the finished snapshots, oldest first. They go by number, since a clock may be wrong."""
    matches = filter(None, map(_NAME.fullmatch, Disk().names(backups)))
    return [backups / match[0] for match in sorted(matches, key=lambda match: int(match[1]))]


def next_folder(backups: Path, time_ns: int) -> Path:
    """Return the folder that the next snapshot gets once it is whole."""
    last = max((int(each.name.split("-")[0]) for each in snapshot_folders(backups)), default=0)
    return backups / f"{last + 1:06}-{to_datetime(time_ns):%Y%m%dT%H%M%SZ}"


def chosen_folder(path: Path) -> Path:
    """Return the newest snapshot in a folder of backups, or the snapshot that was named."""
    if not path.is_dir():
        raise InputError(f"{path}: no such folder; name the one that 'arraystation backup' wrote")
    if folders := snapshot_folders(path):
        return folders[-1]
    if (path / MANIFEST).exists() or (_NAME.fullmatch(path.name) and (path / INSIDE).exists()):
        return path
    raise InputError(f"{path}: holds no finished backup")


@contextmanager
def sole_user(backups: Path) -> Iterator[None]:
    """Lock a folder of backups, so that no snapshot is removed while it is read."""
    Disk().names(backups)  # If the folder cannot be read, that is the error to give.
    with ExitStack() as stack:
        try:
            stack.enter_context(sole_owner(backups))
        except InputError:
            raise InputError(f"{backups}: another backup or restore is using it; wait") from None
        yield


def newest_with_keys(backups: Path) -> Path | None:
    """Return the newest snapshot that was made with the keys."""
    for folder in reversed(snapshot_folders(backups)):
        with suppress(FormatError, InputError, PermissionError):
            if read_manifest(folder).with_keys:
                return folder
    return None


def kept_for_losses(backups: Path) -> list[Path]:
    """List the snapshots that stay until a person removes them."""
    return [each for each in snapshot_folders(backups) if (each / KEEP).exists()]


def remove_old(backups: Path, keep_count: int) -> list[Path]:
    """Remove all but the newest snapshots and those with the last copy of something."""
    old = snapshot_folders(backups)[:-keep_count]
    needed = [newest_with_keys(backups), *kept_for_losses(backups)] if old else []
    removed = [each for each in old if each not in needed]
    for folder in removed:
        # Renamed first, so that half a snapshot is never taken for a whole one.
        Disk().move(folder, backups / UNFINISHED)
        shutil.rmtree(backups / UNFINISHED)
    return removed
