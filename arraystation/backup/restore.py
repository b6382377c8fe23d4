"""Checking a backup, and restoring it onto an empty host or over an installation."""

import os
import pwd
import sqlite3
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from arraystation.backup import snapshots
from arraystation.backup.config_text import describe_key, known_secrets, value_at, with_values
from arraystation.backup.copying import read_chunks, sha256_of_chunks, sha256_on_disk
from arraystation.backup.manifest import MANIFEST, OUTSIDE, KeyPath, Role, path_of, read_manifest
from arraystation.backup.paths import DATABASE_LOGS, is_secret, require_apart, walk
from arraystation.backup.placing import Owner, Placement
from arraystation.backup.snapshots import KEEP, StoredSnapshot
from station.errors import FormatError, InputError, describe_error
from station.keys.tls import TlsFolder
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from station.runtime.settings import read_toml
from station.text import read_text

_DATA_ROLES: tuple[Role, ...] = "store", "archive"
_DECISIONS = ".key", ".token", ".crl", ".revoked", "inversions"
_OF_ANALYSTS: dict[KeyPath, str] = {
    ("review", "file"): "SELECT number, id, decision FROM revisions",
    ("review", "accounts"): "SELECT name FROM accounts",
}


@dataclass
class RestoreOutcome:
    """What a check or a restore found and did. Its fields are the keys of `--json`."""

    backup: str
    time: str | None = None
    service: str | None = None
    name: str | None = None
    files: int = 0
    bytes: int = 0
    with_keys: bool = False
    damage: list[str] = field(default_factory=list)
    restored: bool = False
    config: str | None = None
    set_aside: list[str] = field(default_factory=list)
    missing_secrets: list[str] = field(default_factory=list)
    other_backups: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def restore(path: Path, to: Path | None = None, only_check: bool = False) -> RestoreOutcome:
    """Check every file of a snapshot, and restore it unless any is damaged."""
    folder = snapshots.chosen_folder(path)
    backups = folder.resolve().parent if folder == path else path
    outcome = RestoreOutcome(str(folder))
    with snapshots.sole_user(backups):
        others = snapshots.snapshot_folders(backups)
        outcome.other_backups = [str(each) for each in others if each.name != folder.name]
        try:
            snapshot = StoredSnapshot(folder, read_manifest(folder))
        except FormatError as error:
            outcome.damage.append(str(error))
            return outcome
        _describe(snapshot, backups, outcome)
        outcome.damage = snapshot.damage()
        if not (outcome.damage or only_check):
            _Restoration(snapshot, to, outcome).run()
        if outcome.missing_secrets and (keyed := snapshots.newest_with_keys(backups)):
            outcome.notes.append(
                f"{keyed} was made with the keys. Restore that one, and then this one again."
            )
    return outcome


def _describe(snapshot: StoredSnapshot, backups: Path, outcome: RestoreOutcome) -> None:
    manifest = snapshot.manifest
    outcome.time, outcome.service, outcome.name = manifest.time, manifest.service, manifest.name
    outcome.files, outcome.with_keys = len(manifest.files), manifest.with_keys
    outcome.bytes = sum(each.size_bytes for each in manifest.files.values())
    if manifest.problems:
        outcome.notes.append(
            f"Faults found when this backup was made: {len(manifest.problems)}. "
            f"Its {MANIFEST} lists them, and the first is: {manifest.problems[0]}."
        )
    with suppress(PermissionError):
        outcome.notes += [
            f"{each} holds files that were lost later; its file {KEEP} lists them."
            for each in snapshots.kept_for_losses(backups)
        ]


def _rows_if_sound(path: Path, query: str, options: str = "") -> set[object]:
    """Return the rows of a query, or none if the SQLite file is missing or damaged."""
    address = f"{path.resolve().as_uri()}?mode=rw{options}"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as sql:
        if sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)]:
            return set(sql.execute(query))
    return set()


class _Restoration:
    """Decides what one restore writes, what it sets aside and what it leaves alone."""

    def __init__(self, snapshot: StoredSnapshot, to: Path | None, outcome: RestoreOutcome) -> None:
        self._snapshot, self._manifest, self._outcome = snapshot, snapshot.manifest, outcome
        original = Path(self._manifest.home)
        self._is_moved = to is not None and to.resolve() != original.resolve()
        self._home = to.resolve() if to is not None and self._is_moved else original
        self._config_name = self._manifest.path_with("configuration").name
        self._config = self._target(self._config_name)
        self._store = self._target(self._manifest.path_with("store").name)
        self._roots = [self._target(each.name) for each in self._manifest.paths]
        self._old_table: dict[str, Any] = {}
        self._keeps_keys = self._has_other_keys()
        # The other end has pinned the key that is here, and an older peer's may have been stolen.
        folders = (self._target(each.name) for each in self._manifest.paths if each.key == ("tls",))
        self._kept_tls = next((each for each in folders if TlsFolder(each).key_path.exists()), None)
        self._kept_reviews: list[Path] = []

    def _sound_reviews(self) -> list[Path]:
        """Find the host's reviews and accounts that are to stay, since people decided on them.

        A file of reviews stays if it is sound and has all that the backup's has.
        """
        kept = []
        for named in (each for each in self._manifest.paths if each.key in _OF_ANALYSTS):
            path, copy = self._target(named.name), self._snapshot.folder / named.name
            if (own := _rows_if_sound(path, query := _OF_ANALYSTS[named.key])) and (
                named.key[1] == "accounts" or own >= _rows_if_sound(copy, query, "&immutable=1")
            ):
                kept.append(path)
        return kept

    def _target(self, name: str) -> Path:
        # A restore into another folder must not touch the original's files on other disks.
        return path_of(name, self._home, self._home / OUTSIDE if self._is_moved else Path("/"))

    def _with_role(self, *roles: Role) -> list[Path]:
        return [self._target(each.name) for each in self._manifest.paths if each.role in roles]

    def run(self) -> None:
        """Restore the snapshot, unless a service runs where it belongs."""
        if self._home.exists() and not self._home.is_dir():
            raise InputError(f"{self._home}: is a file; name a folder")
        if self._home.is_relative_to(self._snapshot.folder.resolve()):
            raise InputError(f"{self._home}: lies in the backup; name another folder")
        for root in self._roots:
            require_apart(self._snapshot.folder, root)
        with suppress(InputError):
            self._old_table = read_toml(self._config)
        placement = Placement(self._home, self._owner())
        with ExitStack() as stack:
            self._lock_out_services(stack, placement)
            self._kept_reviews = self._sound_reviews()
            stack.callback(placement.discard)
            try:
                surplus = self._stage(placement)
            except (InputError, OSError) as error:
                raise InputError(f"{describe_error(error)}. No file was replaced.") from None
            try:
                placement.commit(self._config, surplus, self._with_role(*_DATA_ROLES))
            except OSError as error:
                raise InputError(
                    f"{describe_error(error)}. The restore is unfinished; run it again."
                ) from None
        self._report(placement)

    def _owner(self) -> Owner | None:
        """Find the user whom root restores for: the folder's owner, or else the original's."""
        if os.geteuid() != 0:
            return None
        for folder in (self._store, self._home):
            if folder.is_dir() and (status := folder.stat()).st_uid != 0:
                return status.st_uid, status.st_gid
        try:
            user = pwd.getpwnam(self._manifest.user or "")
        except KeyError:
            self._outcome.notes.append(
                "This host lacks the user who owned the files, so they belong to root. "
                "Give them to the service's user with chown -R."
            )
            return None
        return user.pw_uid, user.pw_gid

    def _lock_out_services(self, stack: ExitStack, placement: Placement) -> None:
        """Lock the store, and also the one that the present configuration names."""
        default = "buffer" if self._manifest.service == "concentrator" else "frames"
        present = Path(str(self._old_table.get("store", default)))
        with suppress(RuntimeError):
            present = present.expanduser()
        stores = {each.resolve() for each in (self._store, self._home / present) if each.is_dir()}
        for store in stores:
            stack.enter_context(sole_owner(store))
            # The workers of a killed NDC take a moment to end.
            for name in Disk().names(store / "locks"):
                stack.enter_context(sole_owner(store / "locks" / name, wait=True))
        if not self._store.is_dir():
            placement.make_folder(self._home, 0o750)
            if not Disk().names(self._home):
                placement.give_to_owner(self._home)
            mode = self._manifest.folders.get(self._manifest.path_with("store").name, 0o750)
            placement.make_folder(self._store, mode)
            stack.enter_context(sole_owner(self._store))

    def _stage(self, placement: Placement) -> list[Path]:
        """Stage each file that is not in place already, and return the files that must go."""
        manifest = self._manifest
        for name, mode in sorted(manifest.folders.items()):
            if not self._is_left_alone(name):
                placement.make_folder(self._target(name), mode)
            if manifest.role_of(name) in _DATA_ROLES:
                placement.give_to_owner(self._target(name))
        surplus = list(self._surplus())
        with_logs = {str(each).rpartition("-")[0] for each in surplus}
        for name, file in manifest.files.items():
            target, role = self._target(name), manifest.role_of(name)
            if name == self._config_name or self._is_left_alone(name):
                continue
            # A database's newest rows are in its log, so the two are set aside together.
            if str(target) in with_logs or sha256_on_disk(target) != file.sha256:
                with (self._snapshot.folder / name).open("rb") as copy:
                    placement.stage(target, read_chunks(copy, file.size_bytes), file)
            elif role != "other":
                placement.give_to_owner(target)
        self._stage_config(placement)
        return surplus

    def _has_other_keys(self) -> bool:
        """Tell whether the backup has no keys, and the host has some that it does not know of.

        Their certificates and terms then stay too, since older terms would not fit newer keys.
        """
        known = set(map(self._target, [*self._manifest.left_out, *self._manifest.files]))
        held = (path for path in self._key_files() if path.suffix in (".key", ".token"))
        return not self._manifest.with_keys and not known.issuperset(held)

    def _key_files(self) -> Iterator[Path]:
        return (path for folder in self._with_role("keys") for path in walk(folder, self._roots))

    def _is_left_alone(self, name: str) -> bool:
        if self._target(name) in self._kept_reviews:
            return True
        if self._kept_tls is not None and self._target(name).is_relative_to(self._kept_tls):
            return True
        return self._keeps_keys and self._manifest.role_of(name) == "keys"

    def _surplus(self) -> Iterator[Path]:
        """Yield the files that the backup lacks, and that would not fit with the restored ones.

        Newer certificates and revocations are not among them, and stay in force.
        """
        restored = {self._target(name) for name in self._manifest.files}
        for named in self._manifest.paths:
            root, found = self._target(named.name), []
            if named.role == "database" and root not in self._kept_reviews:
                found = [Path(f"{root}{ending}") for ending in (*DATABASE_LOGS, "")]
            elif named.role in _DATA_ROLES:
                found = [p for p in walk(root, self._roots) if not is_secret(p, named.role)]
            elif named.role == "keys" and self._manifest.with_keys:
                found = list(walk(root, self._roots))
            yield from (path for path in found if path.is_file() and path not in restored)

    def _stage_config(self, placement: Placement) -> None:
        """Stage the configuration, with its paths moved and any secrets that the host knows."""
        copy, left_out = self._snapshot.folder / self._config_name, self._manifest.left_out_values
        data, text = copy.read_bytes(), read_text(copy, lenient=True)
        secrets = known_secrets(text, left_out, self._old_table)
        moved = self._moved_paths(tomllib.loads(text))
        if secrets or moved:
            data = with_values(text, secrets | moved).encode(errors="surrogateescape")
        file = self._manifest.files[self._config_name]
        mode = self._config.stat().st_mode & 0o777 if secrets else file.mode
        changes = {"sha256": sha256_of_chunks([data]), "mode": mode}
        placement.stage(self._config, [data], file.model_copy(update=changes))
        self._outcome.missing_secrets += [describe_key(k) for k in left_out if k not in secrets]
        self._outcome.notes += [
            f'{describe_key(key)} is now "{value}" in the configuration.'
            for key, value in moved.items()
        ]

    def _moved_paths(self, table: dict[str, Any]) -> dict[KeyPath, str]:
        moved = {}
        for named in self._manifest.paths if self._is_moved else ():
            given, target = value_at(table, named.key), self._target(named.name)
            if isinstance(given, str) and self._home / given != target:
                moved[named.key] = str(target.relative_to(self._home))
        return moved

    def _report(self, placement: Placement) -> None:
        outcome = self._outcome
        outcome.restored, outcome.config = True, str(self._config)
        outcome.set_aside = sorted(map(str, placement.aside_folders.values()))
        if self._keeps_keys:
            outcome.notes.append("The keys that were here have been left alone.")
        if self._kept_tls is not None:
            outcome.notes.append(f"{self._kept_tls} has a key, and has been left alone.")
        outcome.notes += [
            f"{path} is sound, and has been left alone." for path in self._kept_reviews
        ]
        held = {path.name for path in self._key_files()}  # A rotation may have moved a key.
        left_out = map(self._target, self._manifest.left_out)
        outcome.missing_secrets += [str(p) for p in left_out if not (p.exists() or p.name in held)]
        if replaced := [path for path in placement.set_aside if path.name.endswith(_DECISIONS)]:
            outcome.notes.append(
                "These were set aside, so any rotation, revocation or inversion since the backup "
                f"is undone: {', '.join(map(str, replaced))}."
            )
