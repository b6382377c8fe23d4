"""What a snapshot holds, as its file `manifest.json` tells.

A name is a path within the snapshot. It begins with `files` for what lay in the configuration's
folder, and with `outside`, followed by the whole path, for the rest.
"""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from station.errors import FormatError, InputError
from station.runtime.disk import Disk

FORMAT_VERSION = 1
MANIFEST, MANIFEST_SUM = "manifest.json", "manifest.sha256"
INSIDE, OUTSIDE = "files", "outside"

Role = Literal["configuration", "store", "archive", "database", "keys", "secret", "other"]
KeyPath = tuple[str | int, ...]
"""The way to a value in a configuration, as in `("station", 0, "inventory")`."""


def _check_name(name: str) -> str:
    first, *rest = name.split("/")
    if first not in (INSIDE, OUTSIDE) or {"", ".", ".."} & set(rest) or "\0" in name:
        raise ValueError(f"{name!r} is not a path within a backup")
    return name


_Name = Annotated[str, AfterValidator(_check_name)]
_Mode = Annotated[int, Field(ge=0, le=0o7777)]


class NamedPath(BaseModel, frozen=True):
    """A file or a folder that the configuration refers to."""

    key: KeyPath
    name: _Name
    role: Role


class CopiedFile(BaseModel, frozen=True):
    """One file of a snapshot."""

    size_bytes: int
    sha256: str
    mode: _Mode
    modified_ns: int
    is_secret: bool
    stamp: str | None
    """The source's inode, size and times, if the same again would show it to be unchanged."""


class Manifest(BaseModel, frozen=True):
    """A snapshot's origin and contents."""

    format: int = FORMAT_VERSION
    time: str
    service: Literal["concentrator", "ndc"]
    name: str
    home: str
    """The configuration's folder."""
    user: str | None
    """The owner of the store."""
    with_keys: bool
    left_out: list[_Name]
    """The secret files that were not copied."""
    left_out_values: list[KeyPath]
    """The secrets that were taken out of the configuration."""
    problems: list[str]
    paths: list[NamedPath]
    folders: dict[_Name, _Mode]
    files: dict[_Name, CopiedFile]

    def path_with(self, role: Role) -> NamedPath:
        """Return the configuration or the store, of which each service has one."""
        return next(each for each in self.paths if each.role == role)

    def role_of(self, name: str) -> Role:
        """Return the role of the nearest named path that holds a file."""
        holding = [each for each in self.paths if f"{name}/".startswith(f"{each.name}/")]
        return max(holding, key=lambda each: len(each.name)).role if holding else "other"


def name_of(path: Path, home: Path) -> str:
    """Return the name that an absolute path has in a snapshot."""
    if path.is_relative_to(home):
        return str(INSIDE / path.relative_to(home))
    return str(OUTSIDE / path.relative_to(path.anchor))


def path_of(name: str, home: Path, outside: Path = Path("/")) -> Path:
    """Return the path that a name stands for."""
    first, _, rest = name.partition("/")
    return (home if first == INSIDE else outside) / rest


def write_manifest(snapshot: Path, manifest: Manifest) -> None:
    """Write a manifest durably, and its checksum in the form that `sha256sum` reads."""
    data = json.dumps(manifest.model_dump(), indent=1).encode() + b"\n"
    Disk().replace(snapshot / MANIFEST, data)
    Disk().replace(snapshot / MANIFEST_SUM, _sum_line(data))


def read_manifest(snapshot: Path) -> Manifest:
    """Read a snapshot's manifest. Damage is a FormatError, and a later format an InputError."""
    path = snapshot / MANIFEST
    data = Disk().read(path)
    try:
        record = json.loads(data)
        is_later = record["format"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise FormatError(f"{path}: {'is damaged' if path.exists() else 'is missing'}") from None
    if is_later:
        raise InputError(
            f"{snapshot}: this backup has format {record['format']}, and this arraystation reads "
            f"up to {FORMAT_VERSION}; upgrade arraystation. The backup was left untouched."
        )
    if Disk().read(snapshot / MANIFEST_SUM) != _sum_line(data):
        raise FormatError(f"{path}: does not match {MANIFEST_SUM}, so one of them is damaged")
    try:
        manifest = Manifest.model_validate(record)
    except ValidationError as error:
        raise FormatError(f"{path}: is damaged: {error.errors()[0]['msg']}") from None
    named = {each.role: each.name for each in manifest.paths}
    if "store" not in named or named.get("configuration") not in manifest.files:
        raise FormatError(f"{path}: is damaged: it lacks the configuration or the store")
    return manifest


def _sum_line(data: bytes) -> bytes:
    return f"{hashlib.sha256(data).hexdigest()}  {MANIFEST}\n".encode()
