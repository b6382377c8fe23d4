"""The bytes of a file of metadata, and which format they are in, whatever the file's name."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Literal

from station.errors import InputError
from station.text import opening_text, read_bytes

LIMIT_BYTES = 500_000_000

_GZIP = b"\x1f\x8b"
_OPENING_BYTES = 4096
_SEED = re.compile(rb"\d{6}V[ *]0(05|08|10)")
_TEXT_HEADING = re.compile(r"^[# ]*network *\|.*\| *starttime *\|", re.IGNORECASE | re.MULTILINE)


def read_content(path: Path) -> bytes:
    """Read a whole file, and unpack it if it is gzipped."""
    data = read_bytes(path, LIMIT_BYTES)
    if not data.startswith(_GZIP):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            # It is measured first, so that a small file cannot fill the memory.
            if packed.seek(LIMIT_BYTES + 1) > LIMIT_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {LIMIT_BYTES:,} bytes")
            packed.seek(0)
            return packed.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: a gzip file that is damaged or cut short") from None


def format_of(data: bytes) -> Literal["xml", "seed", "text"] | None:
    """Tell XML, SEED and FDSN station text apart by their first bytes."""
    if _SEED.match(data):
        return "seed"
    opening = opening_text(data[:_OPENING_BYTES])
    if opening.lstrip().startswith("<"):
        return "xml"
    return "text" if _TEXT_HEADING.search(opening) else None


def is_metadata(path: Path) -> bool:
    """Tell whether a file is in one of these formats, and so is not a plain table."""
    try:
        if not path.is_file():  # A pipe can be read only once.
            return path.suffix.lower() == ".xml"
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
    except OSError:
        return False  # Whoever reads it will say why.
    return opening.startswith(_GZIP) or format_of(opening) is not None
