"""Replacing a StationXML file with its changed version, in one step and without a loss."""

import gzip
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fieldkit.inventory.changes import Change
from fieldkit.inventory.document import Document
from fieldkit.inventory.history import EpochSummary, by_channel, history
from station.errors import InputError, file_errors
from station.metadata.stationxml import parse_xml
from station.runtime.disk import Disk
from station.times import LATEST_NS


@dataclass(frozen=True, slots=True)
class Difference:
    """What has become different for one channel during one span."""

    channel: str
    start_ns: int
    end_ns: int
    changes: list[str]


def record(
    path: Path, from_ns: int, until_ns: int | None, edit: Callable[[Change], None]
) -> tuple[list[Difference], list[str]]:
    """Make a change to a file, and return the differences and some notes.

    After an InputError the file is as it was.
    """
    if until_ns is not None and until_ns <= from_ns:
        raise InputError("--until must be later than --from")
    with _locked(target := path.resolve()):
        document = Document(path)
        if document.is_converted:
            raise InputError(
                f"{path}: only StationXML can be changed; convert it with "
                f"'arraystation inventory make {path} -o stations.xml'"
            )
        change = Change(document, from_ns, LATEST_NS if until_ns is None else until_ns)
        if count := document.give_start_dates():
            epochs, have = ("1 epoch", "has") if count == 1 else (f"{count} epochs", "have")
            change.notes.append(f"{epochs} had no start date, and now {have} one.")
        before = parse_xml(document.as_bytes(), path)
        edit(change)
        after = parse_xml(data := document.as_bytes(), path)
        if not (differences := list(_differences(before, after))):
            raise InputError(f"{path}: says that already, so nothing was changed")
        with file_errors(path, "written"):
            _replace(target, data)
    return differences, list(dict.fromkeys(change.notes))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep two commands from changing a file at once, by a lock on its folder."""
    import fcntl  # `check` also runs on Windows, and needs only `write_new` from here.

    with file_errors(path, "read"):
        folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _replace(path: Path, data: bytes) -> None:
    # Opened for writing too, so that a file which is read-only is refused.
    with path.open("r+b") as old:
        status = os.fstat(old.fileno())
        data = gzip.compress(data) if old.read(2) == b"\x1f\x8b" else data
    descriptor, name = tempfile.mkstemp(".new", f".{path.name}", path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            try:
                os.fchown(descriptor, status.st_uid, status.st_gid)
            except PermissionError:
                raise InputError(f"{path}: would change its owner; run this as that user") from None
            os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Disk().move(Path(name), path)
    finally:
        Path(name).unlink(missing_ok=True)


def _differences(before: Any, after: Any) -> Iterator[Difference]:
    earlier = by_channel(history(before))
    for channel, epochs in by_channel(history(after)).items():
        olds = earlier.get(channel, [])
        for new in (each for each in epochs if each not in olds):
            if changes := _changes(new, olds):
                yield Difference(str(channel), new.start_ns, new.end_ns, changes)
        if olds and (end_ns := max(e.end_ns for e in epochs)) < max(e.end_ns for e in olds):
            yield Difference(str(channel), end_ns, LATEST_NS, ["closed"])


def _changes(new: EpochSummary, olds: list[EpochSummary]) -> list[str]:
    if old := [each for each in olds if each.start_ns <= new.start_ns < each.end_ns]:
        return new.changes_since(old[-1])
    gain = new.figures()["nm_per_count"]
    return [f"new, with {new.sensor} and {new.digitizer}", f"nm_per_count {gain}"]


def write_new(path: Path, data: bytes) -> None:
    """Write a file that does not exist yet. A name that ends in `.gz` has it gzipped."""
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: exists already; name a new file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    with file_errors(path, "written"):
        Disk().replace(path, gzip.compress(data) if path.suffix == ".gz" else data)
