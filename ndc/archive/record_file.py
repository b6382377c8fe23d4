"""One day file, opened for reading whatever state it is in."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ndc.archive.headers import Headers
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack, unpack

_SMALLEST_RECORD_BYTES, _LONGEST_RECORD_BYTES = 128, 8192
_SCAN_BYTES = 4096 * RECORD_BYTES

_Times = NDArray[np.int64]
FileIndexes = dict[Path, tuple[tuple[int, int, int], tuple[_Times, _Times]]]
"""The times of some files' records, each with the inode, size and date at which they were read."""


@contextmanager
def opened(
    path: Path, channel: ChannelId, indexes: FileIndexes | None = None
) -> Iterator[tuple[BinaryIO, _Times, _Times]]:
    """Open a day file, and give it with the start and end of each record.

    An open file is only ever appended to, so those times stay true. A missing file reads as empty,
    and a damaged or foreign one as its sound records.
    """
    try:
        file: BinaryIO = path.open("rb")
        status = os.fstat(file.fileno())
        stamp = status.st_ino, status.st_size, status.st_mtime_ns
    except FileNotFoundError:
        file, stamp = io.BytesIO(), (0, 0, 0)
    with file:
        known = None if indexes is None else indexes.get(path)
        times = known[1] if known and known[0] == stamp else _times(file, channel)
        if times is not None:
            if indexes is not None:
                indexes[path] = stamp, times
            yield file, *times
            return
        file.seek(0)
        ours = io.BytesIO(b"".join(each for _, each in sound_records(file.read(), channel)))
    times = _times(ours, channel)
    assert times is not None
    yield ours, *times


def _times(file: BinaryIO, channel: ChannelId) -> tuple[_Times, _Times] | None:
    """Return each record's start and end, or None unless the records are our own."""
    parts = [np.zeros((2, 0), np.int64)]
    while True:
        data = file.read(_SCAN_BYTES)
        # The last record may be half written.
        headers = Headers.read(data[: len(data) - len(data) % RECORD_BYTES], channel)
        if headers is None:
            return None
        parts.append(np.stack([headers.starts_ns, headers.ends_ns]))
        if len(data) < _SCAN_BYTES:
            starts_ns, ends_ns = np.concatenate(parts, axis=1)
            return starts_ns, ends_ns


def read_rows(file: BinaryIO, numbers: NDArray[np.intp]) -> NDArray[np.uint8]:
    """Read the records with these numbers, one to a row."""
    parts = []
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
        file.seek(int(run[0]) * RECORD_BYTES)
        parts.append(file.read(len(run) * RECORD_BYTES))
    return np.frombuffer(b"".join(parts), np.uint8).reshape(-1, RECORD_BYTES)


def sound_records(data: bytes, channel: ChannelId) -> Iterator[tuple[int, bytes]]:
    """Yield the offset of each readable record of a channel, and the record in our own form.

    This is for a file that is damaged, or that another program wrote.
    """
    offset = 0
    while offset < len(data):
        try:
            block, length = unpack(data[offset : offset + _LONGEST_RECORD_BYTES])
        except FormatError:
            offset += _SMALLEST_RECORD_BYTES
            continue
        if Headers.read(record := data[offset : offset + length], channel) is not None:
            yield offset, record
        elif block.channel == channel:
            yield offset, pack(block, RecordQuality.of(block, is_verified=False))
        offset += length
