"""The order in which a running service's files are copied, so that they fit together.

1. What tells how far something has got: the cursors, the journal, `acknowledged`, the numbers of
   expired frames, and any other small file of a store. An old one only has work done twice.
2. The segments. A frame expires only after every reader has finished with it, so one that has
   gone by now has had its effect on what is copied next.
3. What is made from the frames: the databases, the history and the archive.
4. The segments again, for the frames that came meanwhile. Those that have expired stay.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from arraystation.backup.copying import begins_with
from arraystation.backup.manifest import NamedPath, Role, path_of
from arraystation.backup.paths import DATABASE_LOGS, is_broken_link, is_secret, walk
from arraystation.backup.writer import SnapshotWriter
from framestore.records import encode_state, load_state
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk

SEGMENTS, UNSORTED = "segments", ".unsorted"

_SQLITE_HEADER = b"SQLite format 3\0"
_MOST_ROUNDS = 20


class OrderedCopy:
    """Copies all that a configuration refers to. `left_out` lists the secrets that it did not."""

    def __init__(
        self, writer: SnapshotWriter, home: Path, paths: list[NamedPath], with_keys: bool
    ) -> None:
        self.left_out: set[Path] = set()
        self._writer, self._with_keys = writer, with_keys
        self._paths = [(path_of(each.name, home), each) for each in paths]
        (self._store,) = self._with_role("store")
        # A path that lies in another one is copied by its own rules.
        self._skipped = {path for path, _ in self._paths}

    def run(self) -> None:
        """Copy everything. The folders of a store are listed again before each step."""
        for path, named in self._paths:
            if named.role in ("keys", "secret", "other"):
                self._copy_whole(path)
        small = [each for each in self._store_files() if _is_small_state(each)]
        for path in sorted(small, key=lambda path: path.parent.name != "cursors"):
            self._writer.add(path)
        self._copy_segments()
        self._copy_databases()
        for path in self._store_files():
            if path.parent.name == "history":
                self._writer.add(path)
        for root in self._with_role("archive"):
            self._copy_archive(root)
        self._copy_segments()
        for path in self._store_files():
            if path.name == "partly-refused":
                self._join_partly_refused(path)

    def _with_role(self, role: Role) -> list[Path]:
        return [path for path, named in self._paths if named.role == role]

    def _files(self, root: Path, role: Role, skipped: Iterable[Path] = ()) -> list[Path]:
        """List the files to copy. On the way, make their folders and deal with the secrets."""
        files = []
        for path in walk(root, self._skipped.union(skipped)):
            if path.is_dir():
                self._writer.add_folder(path)
            elif is_broken_link(path):
                self._writer.problems.append(f"{path}: is a link to nothing, and was not copied")
            elif not is_secret(path, role):
                files.append(path)
            elif self._with_keys:
                self._writer.add(path, is_secret=True)
            else:
                self.left_out.add(path)
        return [each for each in files if not _is_database_log(each)]

    def _store_files(self) -> list[Path]:
        # The SeedLink buffer is filled again from the frames.
        buffers = self._store.glob("seedlink.sqlite*")
        return self._files(self._store, "store", [self._store / "locks", *buffers])

    def _copy_whole(self, root: Path) -> None:
        """Copy what people keep, again if a file came or went, as when a key is rotated."""
        roles = {named.role for path, named in self._paths if path == root}
        role: Role = "secret" if "secret" in roles else "keys" if "keys" in roles else "other"
        for _ in range(_MOST_ROUNDS):
            before = set(walk(root, self._skipped))
            for path in self._files(root, role):
                if _is_database(path):
                    self._writer.add_database(path)
                else:
                    self._writer.add(path)
            if before == (after := set(walk(root, self._skipped))):
                return
            for path in before - after:
                self._writer.drop(path)
        raise InputError(f"{root}: keeps changing while it is copied; try again")

    def _copy_segments(self) -> None:
        files = [each for each in self._store_files() if each.parent.name == SEGMENTS]
        for path in files:
            if path.suffix not in (".frames", ".index"):
                self._writer.add(path)
        for frames in sorted({each.with_suffix(".frames") for each in files}):
            # The index goes first: once it exists, the frames no longer grow.
            has_index = self._writer.add(index := frames.with_suffix(".index"))
            if not self._writer.add(frames) and has_index:
                if index.exists():
                    self._writer.problems.append(f"{frames}: is missing, but its index is there")
                else:
                    self._writer.drop(index)

    def _copy_databases(self) -> None:
        # The event store notes how far it has read the catalogue, and what it has posted.
        named = sorted(self._paths, key=lambda pair: pair[1].key != ("events", "file"))
        paths = [path for path, each in named if each.role == "database" and path.is_file()]
        for path in paths + list(filter(_is_database, self._store_files())):
            self._writer.add_database(path)

    def _copy_archive(self, root: Path) -> None:
        """Copy the day files, so that each one that is out of order comes with its marker.

        Without the marker, the archiver would write samples twice. A marker goes when its file is
        sorted, so a file that was rewritten before the markers were taken is copied again.
        """
        files = self._files(root, "archive", [root / UNSORTED, self._store / "stations"])
        for _ in range(_MOST_ROUNDS):
            files = list(filter(self._writer.add, files))
            for marker in self._files(root / UNSORTED, "archive"):
                self._writer.add(marker)
            if not (files := list(filter(self._was_rewritten, files))):
                return
        raise InputError(f"{files[0]}: keeps being rewritten while it is copied; try again")

    def _was_rewritten(self, path: Path) -> bool:
        with suppress(FileNotFoundError):
            is_current = self._writer.is_current(path)
            return not (is_current or begins_with(path, self._writer.copy_of(path)))
        return False

    def _join_partly_refused(self, path: Path) -> None:
        """List the frames that were partly refused before or after the segments were copied.

        A number too many is looked at again and dropped. A missing one is never released.
        """
        before, after = (
            RangeSet(load_state(Disk(), each).get("sequences", ()))
            for each in (self._writer.copy_of(path), path)
        )
        if after - before:
            state = load_state(Disk(), path) | {"sequences": list(before | after)}
            self._writer.add_as(path, encode_state(state))


def _is_small_state(path: Path) -> bool:
    return path.parent.name not in (SEGMENTS, "history") and not _is_database(path)


def _is_database(path: Path) -> bool:
    if path.parent.name in (SEGMENTS, "history") or ".damaged-" in path.name:
        return False
    return Disk().read(path, 0, len(_SQLITE_HEADER)) == _SQLITE_HEADER


def _is_database_log(path: Path) -> bool:
    if not path.name.endswith(DATABASE_LOGS):
        return False
    return _is_database(path.with_name(path.name.rpartition("-")[0] or path.name))
