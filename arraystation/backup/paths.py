"""Which files belong to a configuration, and which of them are secret."""

import os
from collections.abc import Container, Iterator
from pathlib import Path

from pydantic import BaseModel

from arraystation.backup.manifest import KeyPath, NamedPath, Role, name_of
from station.errors import InputError
from station.runtime.disk import Disk

SET_ASIDE = "before-restore-"
DATABASE_LOGS = "-wal", "-shm", "-journal"

# Every other path in the settings is copied with the role "other".
_ROLES: dict[str, Role] = {
    "store": "store",
    "archive": "archive",
    "keys": "keys",
    "catalogue": "database",
    "events.file": "database",
    "threshold.file": "database",
    "alerts.outbox": "database",
    "review.file": "database",
    "review.accounts": "database",
}
_OF_THE_HOST = {"input.file", "token.module"}
_SECRET_KEY_ENDINGS = "pin_file", "token_file", "password_file", "secret_file", "key_file"
_PUBLIC_IN_KEY_FOLDER = ".pem", ".csr", ".token", "terms.json"
_LONGEST_KEY_FILE_BYTES = 1_000_000


def values_in(value: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, object]]:
    """Yield every plain value in some settings, with the way to it in their file."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from values_in(getattr(value, name), (*key, field.alias or name))
    elif isinstance(value, list | tuple):
        for index, member in enumerate(value):
            yield from values_in(member, (*key, index))
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from values_in(member, (*key, str(name)))
    else:
        yield key, value


def dotted(key: KeyPath) -> str:
    """Write a key without the numbers of its tables, as in `station.inventory`."""
    return ".".join(part for part in key if isinstance(part, str))


def named_paths(config: Path, settings: BaseModel) -> list[NamedPath]:
    """List a configuration's own file, and every path in it but those of the host's devices."""
    found = [NamedPath(key=(), name=name_of(config, config.parent), role="configuration")]
    for key, value in values_in(settings):
        word = dotted(key)
        if word in ("events.model", "review.models") and Path(str(value)).is_absolute():
            value = Path(str(value))
        if not isinstance(value, Path) or word in _OF_THE_HOST:
            continue
        if word == "station.recipe" and _is_built_in_recipe(value):
            continue
        role = "secret" if word.endswith(_SECRET_KEY_ENDINGS) else _ROLES.get(word, "other")
        path = value.resolve() if ".." in value.parts else value
        found.append(NamedPath(key=key, name=name_of(path, config.parent), role=role))
    return found


def _is_built_in_recipe(path: Path) -> bool:
    from seismology.beams.recipe import NAMED_RECIPES  # Only an NDC has recipes.

    return path.name.lower() in NAMED_RECIPES and not path.exists()


def walk(path: Path, skipped: Container[Path] = (), above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield a file, or a folder and all the files and folders in it, following links.

    Sockets, devices, temporary files and what a restore has set aside are left out. A link that
    leads nowhere is yielded.
    """
    if path.is_file() or is_broken_link(path):
        yield path
    elif path.is_dir():
        if (real := path.resolve()) in above:
            return
        yield path
        for name in Disk().names(path):
            is_temporary = name.startswith(".") and name.endswith(".new")
            if not (
                is_temporary or name.lstrip(".").startswith(SET_ASIDE) or path / name in skipped
            ):
                yield from walk(path / name, skipped, (*above, real))


def is_broken_link(path: Path) -> bool:
    """Tell whether a path is a link to nothing, as to a disk that is not mounted."""
    return path.is_symlink() and not path.exists()


def is_secret(path: Path, role: Role) -> bool:
    """Tell whether a file is a private key, a PIN or a password."""
    if role == "secret" or ".key" in path.suffixes:
        return True
    if role == "keys" and not path.name.endswith(_PUBLIC_IN_KEY_FOLDER):
        return True
    is_loose = role in ("keys", "other")
    return is_loose and b"PRIVATE KEY-----" in Disk().read(path, 0, _LONGEST_KEY_FILE_BYTES)


def require_apart(backups: Path, path: Path) -> None:
    """Refuse a folder of backups that lies in one of the service's folders, or is one."""
    if Path(os.path.realpath(backups)).is_relative_to(os.path.realpath(path)):
        raise InputError(f"{backups}: lies in the service's own {path}; keep backups elsewhere")
