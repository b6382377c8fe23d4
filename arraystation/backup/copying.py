"""Writing a file so that it is known to be on the disk, and comparing files."""

import errno
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from station.errors import InputError, file_errors

_CHUNK_BYTES = 1 << 20


def read_chunks(file: BinaryIO, size_bytes: int) -> Iterator[bytes]:
    """Yield the first bytes of an open file, which may be growing."""
    with file_errors(Path(file.name), "read"):
        file.seek(0)
        while size_bytes and (chunk := file.read(min(size_bytes, _CHUNK_BYTES))):
            size_bytes -= len(chunk)
            yield chunk


def sha256_of_chunks(chunks: Iterable[bytes]) -> str:
    """Return the SHA-256 of some bytes, in hex."""
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def sha256_on_disk(path: Path) -> str | None:
    """Return a file's SHA-256, or None if the file is missing or the disk cannot read it."""
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            # Otherwise the kernel would answer from its memory of what was written.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        if error.errno in (errno.EIO, errno.EBADMSG):
            return None
        raise


def write_checked(path: Path, chunks: Iterable[bytes]) -> str:
    """Write a new file for its owner alone, sync it, read it back, and return its SHA-256."""
    digest = hashlib.sha256()
    with file_errors(path, "written"):
        # An old file of this name may be shared with another snapshot.
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
            file.flush()
            os.fsync(file.fileno())
    if sha256_on_disk(path) != digest.hexdigest():
        raise InputError(f"{path}: reads back other than it was written; use another disk")
    return digest.hexdigest()


def begins_with(path: Path, beginning: Path) -> bool:
    """Tell whether a file is another one, with or without more at its end."""
    with path.open("rb") as whole, beginning.open("rb") as part:
        while chunk := part.read(_CHUNK_BYTES):
            if whole.read(len(chunk)) != chunk:
                return False
    return True
