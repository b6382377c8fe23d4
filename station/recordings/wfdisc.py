"""CSS 3.0 waveforms: a `wfdisc` table, each row of which points into a file of samples."""

import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.errors import FormatError, file_errors, reason
from station.recordings.rates import intended_rate
from station.recordings.runs import Portion, RawRun
from station.times import EARLIEST_NS, LATEST_NS, SECOND_NS, span_ns

# The columns are told apart by the spaces between them, since their widths differ between
# CSS 3.0, NNSA's KB Core and Antelope, and editors trim lines.
_ROW = re.compile(
    r"""\s* (?P<site>\S+) \s+ (?P<channel>\S+) \s+ (?P<start>-?\d+\.\d*) (?: \s+ -?\d+ ){3}
    \s+ (?P<end>-?\d+\.\d*) \s+ (?P<count>\d+) \s+ (?P<rate>\d+\.?\d*) (?: \s+ \S+ ){2}
    \s .*? \s (?P<type>[a-z][a-z\d\#]) \s+ \S \s+ (?P<folder>\S.*?) \s+ (?P<file>\S+)
    \s+ (?P<offset>\d+) \s+ -?\d+ (?: \s .* )?""",
    re.VERBOSE | re.ASCII,
)
_BINARY = {"s4": ">i4", "s2": ">i2", "i4": "<i4", "i2": "<i2", "s3": "V3", "i3": "V3"}
_BINARY |= {"t4": ">f4", "t8": ">f8", "f4": "<f4", "f8": "<f8", "g2": ">u2"}
_TEXT = {"a0": "S15", "a#": "S15", "b0": "S24", "b#": "S24", "c0": "S12", "c#": "S12"}
_SAMPLES_AT_ONCE = 2**20
_LOOK_AT_BYTES = 2000


@dataclass(frozen=True, slots=True)
class WfdiscRow:
    """The samples that one row of a wfdisc points to, or some of them."""

    trace_id: str
    start_ns: int
    rate_hz: Fraction
    count: int
    data_type: str
    file: Path
    offset: int

    def read(self) -> Portion:
        """Read the samples. A file that is cut short gives those that it has."""
        dtype = np.dtype((_BINARY | _TEXT)[self.data_type])
        try:
            with (gzip.open if self.file.suffix == ".gz" else open)(self.file, "rb") as file:
                file.seek(self.offset)
                data = file.read(self.count * dtype.itemsize)
            values = _values(
                np.frombuffer(data, dtype, len(data) // dtype.itemsize), self.data_type
            )
        except (OSError, EOFError, ValueError, zlib.error) as error:
            cause = reason(error) if isinstance(error, OSError) else "it is damaged"
            return Portion(problems=[f"{self.file} cannot be read: {cause}; skipped"])
        found = Portion([RawRun(self.trace_id, self.start_ns, self.rate_hz, values)][: len(values)])
        if missing := self.count - len(values):
            found.problems.append(f"{self.file} ends {missing:,} samples of {self.trace_id} early")
        return found


def is_wfdisc(head: bytes) -> bool:
    """Tell whether a file that begins so is a wfdisc table."""
    return any(map(_ROW.fullmatch, _text(head).splitlines()))


def read_wfdisc(path: Path) -> Iterator[tuple[WfdiscRow | str, int]]:
    """Yield each row's segments, or what is wrong with it, with the position in the table."""
    for number, text, position in _lines(path):
        try:
            whole = _segment(path, text)
        except FormatError as error:
            yield f"line {number}: {error}; skipped", position
            continue
        sample_bytes = np.dtype((_BINARY | _TEXT)[whole.data_type]).itemsize
        for first in range(0, whole.count, _SAMPLES_AT_ONCE):
            part = replace(
                whole,
                start_ns=whole.start_ns + span_ns(first, whole.rate_hz),
                count=min(_SAMPLES_AT_ONCE, whole.count - first),
                offset=whole.offset + first * sample_bytes,
            )
            yield part, position


def data_files(path: Path) -> set[Path]:
    """Return the files that a wfdisc's rows point to, as far as they can be found."""
    rows = (_ROW.fullmatch(text) for _, text, _ in _lines(path))
    places = {(row["folder"], row["file"]) for row in rows if row}
    return {file for place in places if (file := _find(path, *place))}


def _lines(path: Path) -> Iterator[tuple[int, str, int]]:
    """Yield the number and text of each line that is no comment, and the position after it."""
    position = 0
    with file_errors(path, "read"), path.open(encoding="latin-1", newline="") as table:
        for number, line in enumerate(table, 1):
            position += len(line)
            if (text := _text(line.encode("latin-1")).strip()) and not text.startswith("#"):
                yield number, text, position


def _text(data: bytes) -> str:
    return data[:_LOOK_AT_BYTES].decode("utf-8-sig", "surrogateescape")


def _segment(table: Path, line: str) -> WfdiscRow:
    if not (row := _ROW.fullmatch(line)):
        raise FormatError("not a row of a wfdisc table")
    if row["type"] not in _BINARY | _TEXT:
        raise FormatError(f"samples of type {row['type']} cannot be read; convert them to s4")
    if not (file := _find(table, row["folder"], row["file"])):
        raise FormatError(
            f"{row['file']} is neither in {row['folder']} nor beside the table; put it there"
        )
    start_ns, count = round(Fraction(row["start"]) * SECOND_NS), int(row["count"])
    rate_hz = intended_rate(float(row["rate"]))[0] if float(row["rate"]) else Fraction(0)
    if not (rate_hz and EARLIEST_NS < start_ns < LATEST_NS - span_ns(count, rate_hz)):
        raise FormatError("the time or the rate is impossible")
    site, channel = (row[code].replace(".", "_") for code in ("site", "channel"))
    return WfdiscRow(
        f".{site}..{channel}", start_ns, rate_hz, count, row["type"], file, int(row["offset"])
    )


def _find(table: Path, folder: str, name: str) -> Path | None:
    """Find a data file, also if the database was moved from where its absolute paths point.

    Files that came with the table are preferred to any that lie at the old place.
    """
    stated = Path(folder.replace("\\", "/"))
    steps = stated.parts[1:] if stated.is_absolute() else stated.parts
    tails = [Path(*steps[first:]) for first in range(len(steps))]
    places = [table.parent / tail for tail in tails]
    if stated.is_absolute():
        places += [stated, *(table.resolve().parent.parent / tail for tail in tails)]
    for place in [*places, table.parent]:
        for file in (place / name, place / f"{name}.gz"):
            try:
                if file.is_file():
                    return file
            except (OSError, ValueError):
                continue
    return None


def _values(stored: NDArray[Any], data_type: str) -> NDArray[Any]:
    if data_type in _TEXT:
        return stored.astype(np.float64)
    if data_type in ("s3", "i3"):
        triples = stored.view(np.uint8).reshape(-1, 3)[:, :: 1 if data_type == "s3" else -1]
        return np.asarray(np.pad(triples, ((0, 0), (0, 1))).ravel().view(">i4") >> 8, np.int32)
    if data_type == "g2":
        # NORESS's gain ranging: two bits choose a factor for 14 bits in offset binary.
        words = stored.astype(np.int32)
        return np.asarray(
            ((words & 0x3FFF) - 8191) * np.array([1, 4, 16, 128])[words >> 14], np.int32
        )
    return stored.astype(np.int32 if stored.dtype.kind == "i" else stored.dtype.newbyteorder("="))
