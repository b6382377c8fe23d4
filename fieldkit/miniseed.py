"""Writing traces as miniSEED 2, which every seismological tool reads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MiniSEEDError, MS3Record

from station.errors import InputError, reason
from station.formats.miniseed import source_id
from station.samples import SampleBlock

_RECORD_BYTES = 4096
_STEIM2_STEP_LIMIT = 2**29
_RAW_SUFFIXES = (".gcf", ".cd11", ".bin", ".capture")


def check_target(target: Path, inputs: Sequence[Path]) -> None:
    """Refuse to write over a raw recording, which may be the only copy."""
    if not target.exists():
        return
    if any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"{target}: is also an input, and is left as it is; name another output")
    # `-o *.gcf` makes the first recording the output.
    if target.suffix.lower() in _RAW_SUFFIXES:
        raise InputError(f"{target}: is a raw recording, and is left as it is; name another output")


def write_miniseed(traces: Sequence[SampleBlock], target: Path) -> None:
    records = [record for trace in traces for record in _records(trace)]
    try:
        with target.open("wb") as file:
            file.writelines(records)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {reason(error)}") from None


def _records(trace: SampleBlock) -> list[bytes]:
    name = trace.channel
    steps = np.abs(np.diff(trace.samples.astype(np.int64)))
    fits_steim2 = steps.max(initial=0) < _STEIM2_STEP_LIMIT
    record = MS3Record()
    record.formatversion = 2
    record.reclen = _RECORD_BYTES
    record.encoding = DataEncoding.STEIM2 if fits_steim2 else DataEncoding.INT32
    record.sourceid = source_id(name)
    record.samprate = float(trace.rate_hz)
    record.starttime = trace.start_ns
    try:
        return list(record.generate(np.ascontiguousarray(trace.samples), "i"))
    except MiniSEEDError as error:
        raise InputError(f"{name} cannot be written as miniSEED: {error}") from None
