"""Decoding many of our own records at once, which is forty times as fast as one by one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MiniSEEDError, MS3TraceList

from ndc.archive.reading import Records
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import unpack
from station.samples import Counts, Extent, SampleBlock
from station.status import Flag
from station.times import MICROSECOND_NS

# The quality, the rate, the three bytes of flags, the encoding and the timing quality.
_ALIKE_AT = [6, 32, 33, 34, 35, 36, 37, 38, 52, 60]
_COUNT_AT, _DATA_OFFSET_AT, _QUALITY_FLAGS_AT, _ENCODING_AT = 30, 44, 38, 52
_CLIPPING_BIT = 0x02
_LARGEST_DRIFT_NS = 100 * MICROSECOND_NS


def blocks_of(records: Records, channel: ChannelId) -> Iterator[SampleBlock]:
    """Yield a block for each run of records that follow each other and have the same flags.

    A damaged record leaves a gap.
    """
    for first, stop in _runs(records):
        run = records.rows[first:stop]
        if len(run) > 1 and (samples := _samples(run)) is not None:
            yield from (replace(each, samples=samples) for each in _one(run[0], channel))
        else:
            yield from (each for row in run for each in _one(row, channel))


def extents_of(records: Records, channel: ChannelId) -> Iterator[Extent]:
    """Yield the times and the rate of each run of records, without decoding them all."""
    for first, stop in _runs(records):
        sound = (each for row in records.rows[first:stop] for each in _one(row, channel))
        if (block := next(sound, None)) is not None:
            yield Extent(channel, block.rate_hz, block.start_ns, int(records.ends_ns[stop - 1]))


def _runs(records: Records) -> Iterator[tuple[int, int]]:
    rows = records.rows
    drifts_ns = np.cumsum(np.append(0, records.starts_ns[1:] - records.ends_ns[:-1]))
    is_break = np.diff((drifts_ns + _LARGEST_DRIFT_NS // 2) // _LARGEST_DRIFT_NS) != 0
    is_break |= (rows[1:, _ALIKE_AT] != rows[:-1, _ALIKE_AT]).any(axis=1)
    return pairwise([0, *(np.flatnonzero(is_break) + 1).tolist(), len(rows)])


def _one(row: NDArray[np.uint8], channel: ChannelId) -> Iterator[SampleBlock]:
    with suppress(FormatError):
        block = unpack(row.tobytes(), channel)[0]
        if row[_QUALITY_FLAGS_AT] & _CLIPPING_BIT:
            status = replace(block.status, flags=block.status.flags | Flag.CLIPPED)
            block = replace(block, status=status)
        yield block


def _samples(run: NDArray[np.uint8]) -> Counts | None:
    """Return the samples of a run of records, or None unless all of them are sound."""
    try:
        traces = MS3TraceList.from_buffer(run.tobytes(), unpack_data=True)
    except MiniSEEDError:
        return None
    segments = [segment for trace in traces for segment in trace]
    ends = _numbers(run, _COUNT_AT, ">u2").cumsum()
    if len(segments) != 1 or segments[0].sampletype != "i" or segments[0].numsamples != ends[-1]:
        return None
    samples = np.array(segments[0].np_datasamples, np.int32)
    if run[0, _ENCODING_AT] == DataEncoding.INT32:
        return samples
    # libmseed only warns when the samples do not end on the value that a record states.
    offset = int(_numbers(run, _DATA_OFFSET_AT, ">u2")[0])
    is_sound = offset + 12 <= run.shape[1] and np.array_equal(
        samples[ends - 1], _numbers(run, offset + 8, ">i4")
    )
    return samples if is_sound else None


def _numbers(run: NDArray[np.uint8], offset: int, form: str) -> NDArray[np.int64]:
    field = np.ascontiguousarray(run[:, offset : offset + np.dtype(form).itemsize])
    return field.view(form)[:, 0].astype(np.int64)
