"""Finding what the last snapshot holds, and the service has lost since.

Frames and old days expire, day files grow and are sorted, and state is replaced. Any other change
to the data is damage, and the last snapshot may then hold the only good copy.
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path, PurePath

from arraystation.backup.copying import begins_with, sha256_on_disk
from arraystation.backup.manifest import path_of
from arraystation.backup.order import SEGMENTS, UNSORTED
from arraystation.backup.snapshots import StoredSnapshot
from framestore.records import load_state, record_at
from station.formats.miniseed import RECORD_BYTES
from station.runtime.disk import Disk

_SHORT_LIVED_IN_A_STORE = "suspects", "damaged"


def find_losses(
    earlier: StoredSnapshot, later: StoredSnapshot, only_keys: bool = False
) -> Iterator[str]:
    """Name each file of the earlier snapshot that the later one lacks, or has only damaged."""
    files, since = later.manifest.files, f"the backup {earlier.folder.name}"
    # A rotation moves keys between folders.
    contents = {(PurePath(name).name, each.sha256) for name, each in files.items()}
    left_out = {PurePath(name).name for name in later.manifest.left_out}
    numbered = (name for name in sorted(files) if name.endswith((".frames", ".mseed")))
    last_segments = {PurePath(name).parent: name for name in numbered}
    for name, old in earlier.manifest.files.items():
        source = path_of(name, Path(later.manifest.home))
        if not old.size_bytes or (only_keys and not old.is_secret):
            continue
        if name not in files:
            is_elsewhere = (source.name, old.sha256) in contents or source.name in left_out
            if not (is_elsewhere or _may_go(name, earlier, later, last_segments)):
                yield f"{source}: has gone since {since}"
        elif (
            old.sha256 != files[name].sha256
            and sha256_on_disk(earlier.folder / name) == old.sha256
            and _is_damaged(name, earlier, later)
        ):
            yield f"{source}: has lost some of what it held in {since}"


def _may_go(
    name: str, earlier: StoredSnapshot, later: StoredSnapshot, last_segments: dict[PurePath, str]
) -> bool:
    path = PurePath(name)
    if UNSORTED in path.parts:
        return True
    if earlier.manifest.role_of(name) == "archive":
        return _has_expired(path.name, later)
    if earlier.manifest.role_of(name) != "store":
        return False
    if path.parent.name == "imported":
        return last_segments.get(path.parent, "") > name
    if path.parent.name != SEGMENTS:
        return path.parent.name in _SHORT_LIVED_IN_A_STORE
    # Expiry leaves a newer segment, and a damaged one is moved.
    was_damaged = str(path.parents[1] / "damaged" / path.name) in later.manifest.files
    has_successor = last_segments.get(path.parent, "") > name
    return path.suffix != ".frames" or (has_successor and not was_damaged)


def _has_expired(day_file: str, later: StoredSnapshot) -> bool:
    """Tell whether a station's history says that a day file was removed because of its age."""
    channel, _, day = day_file.partition(".D.")
    try:
        ending = f"/history/{datetime.strptime(day, '%Y.%j'):%Y-%m-%d}"
    except ValueError:
        return False
    for name in (each for each in later.manifest.files if each.endswith(ending)):
        # The service's own file, since the day may have expired after its history was copied.
        spans = load_state(Disk(), path_of(name, Path(later.manifest.home))).get("spans", ())
        if any(row[0] == "expired" for row in spans) and any(row[1] == channel for row in spans):
            return True
    return False


def _is_damaged(name: str, earlier: StoredSnapshot, later: StoredSnapshot) -> bool:
    old, new = earlier.folder / name, later.folder / name
    if not later.manifest.files[name].size_bytes:
        return True
    match earlier.manifest.role_of(name):
        case "archive":
            return not (begins_with(new, old) or _records(old) <= _records(new))
        case "database":
            # SQLite keeps the pages that it frees, so a smaller file was begun anew.
            return new.stat().st_size < old.stat().st_size
        case "store" if old.suffix == ".frames" or old.name == "maintenance.log":
            return not begins_with(new, old)
        case "store":
            return bool(record_at(old.read_bytes())) and not record_at(new.read_bytes())
        case "keys":
            return old.suffix == ".key"
        case _:
            return False


def _records(day_file: Path) -> set[bytes]:
    data = day_file.read_bytes()
    ends = range(RECORD_BYTES, len(data) + 1, RECORD_BYTES)
    return {data[end - RECORD_BYTES : end] for end in ends}
