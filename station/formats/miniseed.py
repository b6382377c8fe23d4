"""miniSEED records: written in version 2, which every tool reads, and read in any form."""

import json
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pymseed import DataEncoding, MiniSEEDError, MS3Record, sourceid2nslc
from pymseed.clib import clibmseed, ffi

from station.channels import ChannelId
from station.errors import FormatError
from station.samples import SampleBlock
from station.status import ChannelStatus, Flag
from station.times import HOUR_NS, exact_rate

RECORD_BYTES = 512
"""The length that clients of SeedLink 3 need."""

_UNKNOWN_QUALITY = 85  # Nothing says that the clock is locked, or that it is not.
_STEIM2_LIMIT = 2**29
_VERIFIED_VERSION, _UNVERIFIED_VERSION = 2, 1  # libmseed writes these as quality D and R
_CALIBRATING_BIT, _QUESTIONABLE_TIME_BIT, _CLOCK_LOCKED_BIT = 1, 2, 4
# Makers differ, and no source was found. 90 is commonly a coarse or duty-cycled lock.
_LEAST_QUALITY_WHEN_LOCKED = 90
_NOT_LOCKED = int(Flag.GPS_UNLOCKED | Flag.GPS_OFF)


class RecordQuality(NamedTuple):
    """What a record's header says about its samples, besides their time."""

    is_verified: bool
    timing_quality: int
    is_calibrating: bool = False
    is_clipped: bool = False

    @classmethod
    def of(cls, block: SampleBlock, is_verified: bool) -> "RecordQuality":
        """Work out a block's timing quality and flags from its status."""
        flags = int(block.status.flags)
        if not flags:
            return cls(is_verified, 100 if block.status.last_gps_sync_ns else _UNKNOWN_QUALITY)
        is_calibrating, is_clipped = bool(flags & Flag.CALIBRATING), bool(flags & Flag.CLIPPED)
        return cls(is_verified, _timing_quality(block), is_calibrating, is_clipped)


def _timing_quality(block: SampleBlock) -> int:
    """Rate a block's clock from 0 to 100.

    It is 100 when locked and 0 when known to be wrong. When unlocked it falls from 80 to 10, by a
    point an hour.
    """
    status = block.status
    if status.flags & Flag.CLOCK_DIFFERENTIAL:
        return 0
    if not status.flags & _NOT_LOCKED:
        return 100 if status.last_gps_sync_ns else _UNKNOWN_QUALITY
    return min(80, max(10, 80 - (block.start_ns - (status.last_gps_sync_ns or 0)) // HOUR_NS))


def source_id(channel: ChannelId) -> str:
    """Return a channel's FDSN source identifier, such as `FDSN:NO_SPA0__H_H_Z`."""
    codes = [channel.network, channel.site, channel.location, *channel.channel.ljust(3)]
    # An underscore separates the codes, so it cannot stand in one.
    return "FDSN:" + "_".join(code.replace("_", "-") for code in codes)


def pack(
    block: SampleBlock, quality: RecordQuality | None, record_bytes: int = RECORD_BYTES
) -> bytes:
    """Write a block as records. Without `quality` they say nothing of its signature or clock."""
    samples = block.samples
    fits_steim2 = (
        int(samples.max()) - int(samples.min()) < _STEIM2_LIMIT
        or np.abs(np.diff(samples.astype(np.int64))).max() < _STEIM2_LIMIT
    )
    template = _template(block.channel, block.rate_hz, quality, bool(fits_steim2), record_bytes)
    template.starttime = block.start_ns
    return b"".join(template.generate(np.ascontiguousarray(samples), "i"))


@lru_cache(maxsize=16384)
def _template(
    channel: ChannelId,
    rate_hz: Fraction,
    quality: RecordQuality | None,
    steim2: bool,
    record_bytes: int,
) -> MS3Record:
    record = MS3Record()
    record.sourceid = source_id(channel)
    record.formatversion = 2
    record.reclen = record_bytes
    record.encoding = DataEncoding.STEIM2 if steim2 else DataEncoding.INT32
    record.samprate = float(rate_hz)
    if quality is None:
        return record
    record.pubversion = _VERIFIED_VERSION if quality.is_verified else _UNVERIFIED_VERSION
    record.flags = (
        _CALIBRATING_BIT * quality.is_calibrating
        | _QUESTIONABLE_TIME_BIT * (quality.timing_quality == 0)
        | _CLOCK_LOCKED_BIT * (quality.timing_quality == 100)
    )
    clipped = {"Flags": {"DigitizerClipping": True}} if quality.is_clipped else {}
    record.extra = json.dumps({"FDSN": {"Time": {"Quality": quality.timing_quality}} | clipped})
    return record


def stated_length(head: bytes) -> int | None:
    """Return the length in bytes that the beginning of a record states, if it states one."""
    # libmseed may look a few bytes past the end of a header that is cut short.
    length = clibmseed.ms3_detect(head + bytes(8), len(head), ffi.new("uint8_t *"))
    return int(length) if length > 0 else None


def unpack(data: bytes, channel: ChannelId | None = None) -> tuple[SampleBlock, int]:
    """Decode the record at the start of `data`, and return its block and its length in bytes.

    `channel` overrides the record's own.
    """
    try:
        record = MS3Record.parse(data, unpack_data=True)
        channel = channel or ChannelId(*sourceid2nslc(record.sourceid))
    except (MiniSEEDError, ValueError):
        raise FormatError("not a readable miniSEED record") from None
    if record.sampletype != "i" or not record.numsamples or not 1e-5 <= record.samprate <= 1e6:
        raise FormatError(f"a record of {channel} holds no integer samples")
    samples = np.array(record.np_datasamples, np.int32)
    if record.encoding in (DataEncoding.STEIM1, DataEncoding.STEIM2):
        # libmseed only warns when the samples do not end on the value that the record states.
        stated = data[record.reclen - record.datalength + 8 :][:4]
        if samples[-1].tobytes() not in (stated, stated[::-1]):
            raise FormatError(f"a record of {channel} failed its end-value check")
    rate_hz = exact_rate(record.samprate)
    quality = record.get_extra_header("/FDSN/Time/Quality") if record.extralength else None
    status = record_status(record.flags, quality, record.starttime)
    return SampleBlock(channel, record.starttime, rate_hz, samples, status), record.reclen


def record_status(bits: int, quality: object, start_ns: int) -> ChannelStatus:
    """Return the status that a record's flag bits and timing quality stand for."""
    is_unlocked = isinstance(quality, int) and quality < _LEAST_QUALITY_WHEN_LOCKED
    flags = (
        Flag.CALIBRATING * bool(bits & _CALIBRATING_BIT)
        | Flag.CLOCK_DIFFERENTIAL * bool(bits & _QUESTIONABLE_TIME_BIT)
        | Flag.GPS_UNLOCKED * is_unlocked
    )
    is_locked = not is_unlocked and (quality is not None or bits & _CLOCK_LOCKED_BIT)
    return ChannelStatus(Flag(flags), start_ns if is_locked else None)
