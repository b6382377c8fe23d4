"""The one place where text files that people saved are decoded."""

import codecs
import re
from pathlib import Path

from station.errors import InputError, file_errors

LIMIT_BYTES = 4_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDECODED = re.compile("[\udc80-\udcff]")
# DOS ended its files with the first, and a power cut can leave the second.
_PADDING = "\x1a\0"


def read_bytes(path: Path, limit_bytes: int = LIMIT_BYTES) -> bytes:
    """Read a whole file. One that is unreadable or over the limit is an InputError."""
    with file_errors(path, "read"), path.open("rb") as file:
        is_too_large = path.stat().st_size > limit_bytes
        data = b"" if is_too_large else file.read(limit_bytes + 1)
    if is_too_large or len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    return data


def read_text(path: Path, limit_bytes: int = LIMIT_BYTES, lenient: bool = False) -> str:
    """Read a text file in UTF-8, UTF-16 or UTF-32, and return it with Unix line ends.

    A code page cannot be guessed. With `lenient` its letters are kept undecoded, so that they do
    no harm in a comment or a title; the caller passes what it does use to `require_decoded`.
    """
    return decode_text(read_bytes(path, limit_bytes), path, lenient)


def opening_text(data: bytes) -> str:
    """Decode a file's first bytes as well as can be, to tell its format."""
    return data.decode(encoding_of(data), "replace").replace("\r", "\n")


def decode_text(data: bytes, path: Path, lenient: bool = False) -> str:
    """Do as `read_text`, with bytes that have been read from `path`."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, "surrogateescape" if "utf-8" in encoding else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path}: is cut short, or is not text; save it as UTF-8") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_PADDING)
    if not lenient and (found := _UNDECODED.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        require_decoded(found[0], f"{path}, line {line}")
    return text


def require_decoded(text: str, place: str) -> str:
    """Return the text, or raise an InputError about `place` if it holds undecoded bytes."""
    if found := _UNDECODED.search(text):
        raise InputError(
            f"{place}: byte 0x{ord(found[0]) & 0xFF:02x} is not UTF-8, and the code page cannot "
            "be guessed; save the file as UTF-8"
        )
    return text


def encoding_of(data: bytes) -> str:
    """Tell UTF-8, UTF-16 and UTF-32 apart by the first four bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
