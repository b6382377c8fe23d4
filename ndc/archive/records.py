"""The archive's miniSEED 2 records: 512 bytes, as SeedLink clients need, with timing quality."""

import json
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MiniSEEDError, MS3Record, nslc2sourceid

from station.channels import ChannelId
from station.samples import SampleBlock
from station.status import Flag
from station.times import DAY_NS, HOUR_NS, MICROSECOND_NS, SECOND_NS, exact_rate

RECORD_BYTES = 512
MOST_SAMPLES_IN_A_RECORD = 7 * 15 * 7

_STEIM2_LIMIT = 2**29
_VERIFIED_VERSION, _UNVERIFIED_VERSION = 2, 1  # libmseed writes these as quality D and R
_CALIBRATING_BIT, _QUESTIONABLE_TIME_BIT, _CLOCK_LOCKED_BIT = 1, 2, 4
_NOT_LOCKED = int(Flag.GPS_UNLOCKED | Flag.GPS_OFF)
_HEADER = np.dtype(
    {
        "names": [
            "quality", "year", "day", "hour", "minute", "second", "tenth_ms", "count",
            "factor", "multiplier", "first_blockette", "length_power", "second_blockette", "us",
        ],
        "formats": [
            "S1", ">u2", ">u2", "u1", "u1", "u1", ">u2", ">u2",
            ">i2", ">i2", ">u2", "u1", ">u2", "i1",
        ],
        "offsets": [6, 20, 22, 24, 25, 26, 28, 30, 32, 34, 48, 54, 56, 61],
        "itemsize": RECORD_BYTES,
    }
)  # fmt: skip


class Marks(NamedTuple):
    """What a record's header says about its samples, besides their time."""

    is_verified: bool
    timing_quality: int
    is_calibrating: bool = False
    is_clipped: bool = False

    @classmethod
    def of(cls, block: SampleBlock, is_verified: bool) -> "Marks":
        flags = int(block.status.flags)
        if not flags:
            return cls(is_verified, 100)
        return cls(
            is_verified,
            _timing_quality(block),
            bool(flags & Flag.CALIBRATING),
            bool(flags & Flag.CLIPPED),
        )


def _timing_quality(block: SampleBlock) -> int:
    """100 when locked; from 80 down to 10, a point an hour, when not; 0 when known to be wrong."""
    status = block.status
    if status.flags & Flag.CLOCK_DIFFERENTIAL:
        return 0
    if not status.flags & _NOT_LOCKED:
        return 100
    return min(80, max(10, 80 - (block.start_ns - (status.last_gps_sync_ns or 0)) // HOUR_NS))


def pack(block: SampleBlock, marks: Marks) -> bytes:
    samples = block.samples
    fits_steim2 = int(samples.max()) - int(samples.min()) < _STEIM2_LIMIT
    template = _template(block.channel, block.rate_hz, marks, fits_steim2)
    template.starttime = block.start_ns
    return b"".join(template.generate(np.ascontiguousarray(samples), "i"))


@lru_cache(maxsize=16384)
def _template(channel: ChannelId, rate_hz: Fraction, marks: Marks, steim2: bool) -> MS3Record:
    record = MS3Record()
    # SEED pads a short channel code with spaces; libmseed wants its three parts.
    record.sourceid = nslc2sourceid(
        channel.network, channel.site, channel.location, channel.channel.ljust(3)
    )
    record.formatversion = 2
    record.reclen = RECORD_BYTES
    record.encoding = DataEncoding.STEIM2 if steim2 else DataEncoding.INT32
    record.samprate = float(rate_hz)
    record.pubversion = _VERIFIED_VERSION if marks.is_verified else _UNVERIFIED_VERSION
    record.flags = (
        _CALIBRATING_BIT * marks.is_calibrating
        | _QUESTIONABLE_TIME_BIT * (marks.timing_quality == 0)
        | _CLOCK_LOCKED_BIT * (marks.timing_quality == 100)
    )
    clipped = {"Flags": {"DigitizerClipping": True}} if marks.is_clipped else {}
    record.extra = json.dumps({"FDSN": {"Time": {"Quality": marks.timing_quality}} | clipped})
    return record


def unpack(data: bytes, channel: ChannelId) -> tuple[SampleBlock, int] | None:
    """The record at the start of `data` and its length. None unless it holds sound counts."""
    try:
        record = MS3Record.parse(data, unpack_data=True)
    except MiniSEEDError:
        return None
    if record.sampletype != "i" or not record.numsamples or record.samprate <= 0:
        return None
    samples = np.array(record.np_datasamples, np.int32)
    if record.formatversion == 2 and record.encoding == DataEncoding.STEIM2:
        # libmseed only warns when the samples do not end on the value that the record states.
        last_at = record.reclen - record.datalength + 8
        if samples[-1].tobytes() not in (data[last_at:][:4], data[last_at:][:4][::-1]):
            return None
    block = SampleBlock(channel, record.starttime, exact_rate(record.samprate), samples)
    return block, record.reclen


def count_samples(day_file: bytes) -> int:
    return int(np.frombuffer(day_file, _HEADER, len(day_file) // RECORD_BYTES)["count"].sum())


@dataclass(frozen=True, slots=True)
class Headers:
    """The times of many records, read at once."""

    starts_ns: NDArray[np.int64]
    ends_ns: NDArray[np.int64]

    @classmethod
    def read(cls, data: bytes) -> "Headers | None":
        """None unless `data` is whole records with headers such as `pack` writes."""
        if len(data) % RECORD_BYTES:
            return None
        table = np.frombuffer(data, _HEADER)
        header = {name: table[name].astype(np.int64) for name in (_HEADER.names or ())[1:]}
        factor, multiplier = header["factor"], header["multiplier"]
        is_ours = (
            np.isin(table["quality"], [b"D", b"R"])
            & (header["first_blockette"] == 1000)
            & (header["second_blockette"] == 1001)
            & (2 ** header["length_power"].clip(0, 16) == RECORD_BYTES)
            & (factor * multiplier != 0)
            & (header["year"] >= 1900)
            & (header["year"] < 2262)
        )
        if not is_ours.all():
            return None
        new_years = (header["year"] - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        seconds = (header["hour"] * 60 + header["minute"]) * 60 + header["second"]
        starts_ns = (
            (new_years.astype(np.int64) + header["day"] - 1) * DAY_NS
            + seconds * SECOND_NS
            + (header["tenth_ms"] * 100 + header["us"]) * MICROSECOND_NS
        )
        # In SEED a negative factor or multiplier divides.
        rates_hz = np.abs(factor * 1.0) ** np.sign(factor) * np.abs(multiplier * 1.0) ** np.sign(
            multiplier
        )
        lengths_ns = np.rint(header["count"] * SECOND_NS / rates_hz).astype(np.int64)
        return cls(starts_ns, starts_ns + lengths_ns)
