"""Making a backup. It gets its name only when it is whole, and no earlier one is changed."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from arraystation.backup import snapshots
from arraystation.backup.config_text import describe_key, secret_stand_ins, with_values
from arraystation.backup.losses import find_losses
from arraystation.backup.manifest import (
    Manifest,
    name_of,
    path_of,
    read_manifest,
    write_manifest,
)
from arraystation.backup.order import OrderedCopy
from arraystation.backup.paths import named_paths, require_apart
from arraystation.backup.snapshots import KEEP, UNFINISHED, StoredSnapshot
from arraystation.backup.writer import SnapshotWriter
from concentrator.settings import ConcentratorSettings
from station.errors import FormatError, InputError, describe_error, file_errors
from station.runtime.disk import Disk
from station.text import read_bytes, read_text
from station.times import iso

if TYPE_CHECKING:
    from ndc.settings import NdcSettings

_Settings: TypeAlias = "ConcentratorSettings | NdcSettings"
_Service = tuple[Literal["concentrator", "ndc"], str]


@dataclass
class BackupOutcome:
    """What a backup did. Its fields are the keys of `--json`."""

    backup: str = ""
    files: int = 0
    bytes: int = 0
    bytes_copied: int = 0
    with_keys: bool = False
    left_out: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def back_up(
    config: Path, load: Callable[[Path], _Settings], backups: Path, with_keys: bool, keep_count: int
) -> BackupOutcome:
    """Add a snapshot of a service's files to a folder, and then remove the old snapshots."""
    config = config.absolute().parent.resolve() / config.name
    settings, time_ns = load(config), time.time_ns()
    for each in named_paths(config, settings):
        require_apart(backups, path_of(each.name, config.parent))
    _make_folder(backups)
    outcome, draft = BackupOutcome(with_keys=with_keys), backups / UNFINISHED
    with snapshots.sole_user(backups):
        earlier = _last_snapshot(backups, _service(settings), outcome)
        try:
            if draft.exists():
                shutil.rmtree(draft)
            draft.mkdir(0o700)
            _fill(draft, config, settings, earlier, time_ns, outcome)
            Disk().move(draft, finished := snapshots.next_folder(backups, time_ns))
        except (InputError, OSError) as error:
            raise InputError(
                f"{describe_error(error)}. No backup was made, and the earlier ones are unchanged."
            ) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        outcome.backup = str(finished)
        outcome.removed = list(map(str, snapshots.remove_old(backups, keep_count)))
        outcome.notes += [
            f"{each} stays until you delete it; its file {KEEP} says why."
            for each in snapshots.kept_for_losses(backups)
        ]
    return outcome


def _make_folder(backups: Path) -> None:
    if backups.exists() and not backups.is_dir():
        raise InputError(f"{backups}: is a file; name a folder")
    if not (above := backups.absolute().parent).is_dir():
        raise InputError(f"{backups}: there is no folder {above}; mount its disk, or make it")
    with file_errors(backups, "written"):
        backups.mkdir(exist_ok=True)
    with suppress(PermissionError):
        Disk().sync(backups.absolute())


def _service(settings: _Settings) -> _Service:
    if isinstance(settings, ConcentratorSettings):
        return "concentrator", settings.station
    return "ndc", settings.name


def _last_snapshot(
    backups: Path, service: _Service, outcome: BackupOutcome
) -> StoredSnapshot | None:
    """Return the newest snapshot with a sound manifest, and refuse one of another service."""
    for folder in reversed(snapshots.snapshot_folders(backups)):
        try:
            manifest = read_manifest(folder)
        except FormatError as error:
            outcome.problems.append(f"{error}; that backup cannot be restored")
            continue
        if (manifest.service, manifest.name) != service:
            raise InputError(
                f"{backups}: holds backups of the {manifest.service} {manifest.name}; "
                "give each service a folder of its own"
            )
        return StoredSnapshot(folder, manifest)
    return None


def _fill(
    draft: Path,
    config: Path,
    settings: _Settings,
    earlier: StoredSnapshot | None,
    time_ns: int,
    outcome: BackupOutcome,
) -> None:
    """Copy the files into a new snapshot, compare it with the last, and write its manifest."""
    home, paths, with_keys = config.parent, named_paths(config, settings), outcome.with_keys
    writer, stand_ins = SnapshotWriter(draft, home, earlier), secret_stand_ins(settings)
    if stand_ins and not with_keys:
        text = with_values(read_text(config, lenient=True), stand_ins)
        writer.add_as(config, text.encode(errors="surrogateescape"))
    else:
        writer.add_as(config, read_bytes(config), is_secret=bool(stand_ins))
    (copy := OrderedCopy(writer, home, paths, with_keys)).run()
    service, name = _service(settings)
    manifest = Manifest(
        time=iso(time_ns),
        service=service,
        name=name,
        home=str(home),
        user=_user(settings.store) or _user(config),
        with_keys=with_keys,
        left_out=sorted(name_of(path, home) for path in copy.left_out),
        left_out_values=[] if with_keys else list(stand_ins),
        problems=list(dict.fromkeys([*writer.problems, *_lost_reviews(settings)])),
        paths=paths,
        folders=writer.folders,
        files=writer.files,
    )
    if earlier is not None:
        manifest.problems.extend(_keep_last_copies(earlier, StoredSnapshot(draft, manifest)))
    write_manifest(draft, manifest)
    writer.sync()
    try:
        read_manifest(draft)
    except FormatError as error:
        raise InputError(str(error)) from None
    _describe(StoredSnapshot(draft, manifest), writer, outcome)


def _lost_reviews(settings: _Settings) -> list[str]:
    """Tell if an NDC's reviews are lost, since an empty file of them would pass for sound."""
    if isinstance(settings, ConcentratorSettings):
        return []
    from ndc.catalogue.bulletin import LostReviewsError, StoredBulletin  # Not at a station.

    try:
        with StoredBulletin(settings.events.file, settings.review.file) as bulletin:
            bulletin.require_reviews()
    except LostReviewsError as error:
        return [str(error)]
    except (InputError, OSError):
        pass  # Damage is found in the copying.
    return []


def _keep_last_copies(earlier: StoredSnapshot, later: StoredSnapshot) -> list[str]:
    """Mark the snapshots that hold what the service has lost, and return those losses."""
    losses = list(find_losses(earlier, later))
    found = [each for each in later.manifest.problems if each not in earlier.manifest.problems]
    _mark_to_keep(earlier.folder, found + losses)
    keyed = snapshots.newest_with_keys(earlier.folder.parent)
    if later.manifest.with_keys and keyed is not None and keyed != earlier.folder:
        lost_keys = list(
            find_losses(StoredSnapshot(keyed, read_manifest(keyed)), later, only_keys=True)
        )
        _mark_to_keep(keyed, lost_keys)
        losses += lost_keys
    return losses


def _mark_to_keep(folder: Path, problems: list[str]) -> None:
    if problems:
        text = "".join(f"{line}\n" for line in problems).encode(errors="backslashreplace")
        heading = b"This backup may hold the last good copy of these files.\n"
        Disk().replace(folder / KEEP, (Disk().read(folder / KEEP) or heading) + text)


def _user(path: Path) -> str | None:
    try:
        return path.owner()
    except (FileNotFoundError, KeyError):
        return None


def _describe(snapshot: StoredSnapshot, writer: SnapshotWriter, outcome: BackupOutcome) -> None:
    manifest, home = snapshot.manifest, Path(snapshot.manifest.home)
    outcome.files = len(manifest.files)
    outcome.bytes = sum(each.size_bytes for each in manifest.files.values())
    outcome.bytes_copied = writer.copied_bytes
    outcome.left_out = [str(path_of(name, home)) for name in manifest.left_out]
    outcome.left_out += map(describe_key, manifest.left_out_values)
    outcome.problems += manifest.problems
    outcome.problems += [
        f"{path}: is damaged or missing in that backup; the new one has a fresh copy"
        for path in dict.fromkeys(writer.earlier_damage)
    ]
    present = {*manifest.files, *manifest.folders, *manifest.left_out}
    # Every configuration has these paths, and many never make them.
    optional = ("tls",), ("review",), ("threshold",)
    expected = (each.name for each in manifest.paths if each.key[:1] not in optional)
    if absent := dict.fromkeys(name for name in expected if name not in present):
        listed = ", ".join(str(path_of(name, home)) for name in absent)
        outcome.notes.append(f"The configuration names these, which are not there: {listed}.")
    if not writer.can_link:
        outcome.notes.append("This disk makes no hard links, so each backup is a full copy.")
    if manifest.with_keys and snapshot.folder.stat().st_mode & 0o077:
        outcome.notes.append("This disk keeps no permissions, so others can read the keys on it.")
