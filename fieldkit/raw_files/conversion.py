"""Saving decoded traces in a miniSEED file, without overwriting a raw recording."""

from collections.abc import Sequence
from pathlib import Path

from pymseed import MiniSEEDError

from station.errors import InputError, file_errors
from station.formats.miniseed import pack
from station.recordings.files import HEAD_BYTES
from station.recordings.reftek import is_reftek
from station.recordings.windows import read_window
from station.samples import SampleBlock

_RECORD_BYTES = 4096
_RAW_SUFFIXES = (".gcf", ".cd11", ".bin", ".capture")


def check_target(target: Path, inputs: Sequence[Path]) -> None:
    """Refuse to write over a raw recording, which may be the only copy."""
    if not target.exists():
        return
    if any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"{target}: is also an input, and is left as it is; name another output")
    # `-o *.gcf` makes the first recording the output. RefTek's files have no suffix.
    holds_reftek = target.is_file() and is_reftek(read_window(target, 0, HEAD_BYTES).data)
    if holds_reftek or target.suffix.lower() in _RAW_SUFFIXES:
        raise InputError(f"{target}: is a raw recording, and is left as it is; name another output")


def write_miniseed(traces: Sequence[SampleBlock], target: Path) -> None:
    """Write traces to one miniSEED file, replacing it if it exists."""
    records = []
    for trace in traces:
        try:
            records.append(pack(trace, None, _RECORD_BYTES))
        except MiniSEEDError as error:
            raise InputError(f"{trace.channel} cannot be written as miniSEED: {error}") from None
    with file_errors(target, "written"), target.open("wb") as file:
        file.writelines(records)
