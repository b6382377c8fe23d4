"""The channel subframe: one channel's samples for one interval, signed where they were taken."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache

import numpy as np

from station.cd11 import canadian
from station.cd11.fields import (
    INT32,
    FieldReader,
    decode_name,
    decode_time,
    encode_text,
    encode_time,
    pad4,
    sized,
)
from station.cd11.frame import authentication
from station.channels import ChannelId
from station.errors import FormatError
from station.keys.ring import Signer
from station.samples import Counts, SampleBlock
from station.status import UNKNOWN_STATUS, ChannelStatus, Flag
from station.times import MILLISECOND_NS

_SIGNED_FROM = 8
_DESCRIPTION = struct.Struct(">BBBB5s3s2s2sff20sii")
_STATUS = struct.Struct(">BI3x20si")
_COUNT_AND_KEY = struct.Struct(">ii")
_STATUS_FORMAT = 1
_KNOWN_FLAGS = sum(Flag)
_CD1_SIGNATURE_BYTES = 40
_CD1_HEAD = struct.Struct(">dii")
# That i4 and i2 are little-endian is CSS 3.0 from memory; no real frame shows it.
_SAMPLE_TYPES = {"s4": ">i4", "s2": ">i2", "i4": "<i4", "i2": "<i2"}
_USUAL_RATES_HZ = (20, 40, 50, 80, 100, 120, 125, 200, 250, 400, 500, 625, 800, 1000, 1250, 2000)
_SAMPLES_AT_ONCE = 30_000

SENSOR_TYPES = {"seismic": 0, "hydroacoustic": 1, "infrasound": 2, "weather": 3}
NOT_A_SENSOR = 4


def sensor_type_of(code: str) -> int:
    """Return the sensor type that a SEED channel code stands for."""
    instrument, orientation = code[1:2].upper(), code[2:3].upper()
    if instrument == "D":
        kind = {"H": "hydroacoustic", "O": "weather", "I": "weather"}.get(orientation, "infrasound")
    else:
        # Temperature, wind, humidity and rain.
        kind = "weather" if instrument in ("K", "W", "I", "R") else "seismic"
    return SENSOR_TYPES[kind]


class Transformation(IntEnum):
    """How a subframe's data is compressed, and whether it was signed before or after that."""

    NONE = 0
    CANADIAN_THEN_SIGNED = 1
    SIGNED_THEN_CANADIAN = 2
    STEIM_THEN_SIGNED = 3
    SIGNED_THEN_STEIM = 4


_CANADIAN = {Transformation.CANADIAN_THEN_SIGNED, Transformation.SIGNED_THEN_CANADIAN}


@dataclass(slots=True)
class Subframe:
    """A subframe's bytes, `raw`, and the fields that were parsed from them.

    Times and samples are decoded on demand, so that a subframe which we cannot read can still be
    verified, stored and forwarded.
    """

    raw: bytes
    authenticated: int
    transformation: int
    sensor_type: int
    has_calibration: int
    site: str
    channel: str
    location: str
    data_type: str
    nm_per_count: float
    calibration_period_s: float
    time_field: bytes
    duration_ms: int
    sample_count: int
    status_field: bytes
    data: bytes
    digitizer_count: int
    signed_end: int
    key_id: int
    signature: bytes

    @classmethod
    def build(
        cls,
        block: SampleBlock,
        signer: Signer | None,
        nm_per_count: float | None = None,
        sensor_type: int | None = None,
    ) -> "Subframe":
        """Make a subframe of a block, compressed if its length allows.

        It is marked as unsigned if there is no signer, or if the signer's token fails. By default
        the sensor type follows from the channel's code.
        """
        # Receivers disagree on how to compress part of a block, and all read plain samples.
        compress = len(block) % canadian.BLOCK_SAMPLES == 0
        data = canadian.encode(block.samples) if compress else block.samples.astype(">i4").tobytes()
        description = _DESCRIPTION.pack(
            signer is not None,
            Transformation.CANADIAN_THEN_SIGNED if compress else Transformation.NONE,
            sensor_type_of(block.channel.channel) if sensor_type is None else sensor_type,
            nm_per_count is not None,
            encode_text(block.channel.site),
            encode_text(block.channel.channel),
            encode_text(block.channel.location),
            b"s4",
            nm_per_count or 0.0,
            0.0 if nm_per_count is None else 1.0,
            encode_time(block.start_ns),
            max(1, round((block.end_ns - block.start_ns) / MILLISECOND_NS)),
            len(block),
        )
        signed = description + sized(encode_status(block.status)) + sized(data) + INT32.pack(0)
        rest = INT32.pack(_SIGNED_FROM + len(signed)) + signed + authentication(signed, signer)
        built = cls.parse(sized(rest))
        if signer is not None and not built.signature:
            return cls.build(block, None, nm_per_count, sensor_type)
        return built

    @classmethod
    def parse(cls, raw: bytes) -> "Subframe":
        """Split one subframe into its fields, without decoding its time or samples."""
        # Stations disagree on the authentication offset, so we skip it and walk the sizes.
        try:
            (
                authenticated, transformation, sensor_type, has_calibration,
                site, channel, location, data_type,
                calibration, period_s, time, duration_ms, sample_count,
            ) = _DESCRIPTION.unpack_from(raw, _SIGNED_FROM)  # fmt: skip
            status, offset = _padded_field(raw, _SIGNED_FROM + _DESCRIPTION.size)
            data, offset = _padded_field(raw, offset)
            digitizer_count, key_id = _COUNT_AND_KEY.unpack_from(raw, offset)
            signed_end = offset + INT32.size
            signature, offset = _padded_field(raw, signed_end + INT32.size)
        except struct.error:
            raise FormatError("the subframe ends inside a field") from None
        if offset < len(raw) and not signature:
            raise FormatError("the subframe's sizes do not add up to its length")
        return cls(
            raw, authenticated, transformation, sensor_type, has_calibration,
            decode_name(site), decode_name(channel), decode_name(location), decode_name(data_type),
            calibration, period_s, time, duration_ms, sample_count,
            status, data, digitizer_count, signed_end, key_id, signature,
        )  # fmt: skip

    @property
    def start_ns(self) -> int:
        """The time of the first sample. An unreadable one raises FormatError."""
        return decode_time(self.time_field)

    @property
    def end_ns(self) -> int:
        """The start time plus the stated duration."""
        return self.start_ns + self.duration_ms * MILLISECOND_NS

    @property
    def rate_hz(self) -> Fraction:
        """The sample rate. A count or a duration that gives none raises FormatError."""
        return _rate_hz(self.sample_count, self.duration_ms)

    @property
    def status(self) -> ChannelStatus:
        """The channel's decoded status, or `UNKNOWN_STATUS` if it is in another format."""
        return decode_status(self.status_field)

    @property
    def codes(self) -> tuple[str, str, str]:
        """The site, location and channel codes, in the order of `cd11_codes`."""
        return self.site, self.location, self.channel

    @property
    def channel_string(self) -> bytes:
        """The ten bytes of site, channel and location by which a data frame lists the subframe."""
        return self.raw[12:22]

    def to_block(self, network: str, samples: Counts | None = None) -> SampleBlock:
        """Decode the samples, time and status into a block.

        CD-1.1 has no network code, so the caller supplies one. It may have the samples already.
        """
        counts = self.samples() if samples is None else samples
        channel = _channel_id(network, self.site, self.location, self.channel)
        return SampleBlock(channel, self.start_ns, self.rate_hz, counts, self.status)

    def samples(self) -> Counts:
        """Decode the samples, whether plain or Canadian-compressed, also from wrapped CD-1."""
        data, data_type = self.data, self.data_type
        if data_type == "CD":
            fields = FieldReader(data, INT32.size + _CD1_SIGNATURE_BYTES * bool(self.authenticated))
            fields.unpack(_CD1_HEAD)
            data, data_type = fields.take(fields.remaining), "s4"
        match self.transformation:
            case Transformation.NONE:
                return _decode_plain(data, data_type, self.sample_count)
            case Transformation.CANADIAN_THEN_SIGNED | Transformation.SIGNED_THEN_CANADIAN:
                return canadian.decode(data, self.sample_count)
            case Transformation.STEIM_THEN_SIGNED | Transformation.SIGNED_THEN_STEIM:
                raise FormatError("the data is Steim-compressed, and CD-1.1's layout is unknown")
        raise FormatError(f"transformation {self.transformation} is not defined")

    def signed_forms(self) -> Iterator[bytes]:
        """Yield each form of the bytes that the signature may cover.

        Only this method knows those forms. Unverified, for want of a real station's public key:
        that padding is signed, and how a subframe looked when it was signed before compression.
        Both readings of that are tried.
        """
        if self.transformation != Transformation.SIGNED_THEN_CANADIAN:
            yield self.raw[_SIGNED_FROM : self.signed_end]
            return
        try:
            plain = _encode_plain(self.samples(), self.data_type)
        except FormatError:
            return
        data_offset = self.signed_end - INT32.size - pad4(len(self.data)) - INT32.size
        tail = self.raw[10:data_offset] + sized(plain) + INT32.pack(self.digitizer_count)
        for transformation in (Transformation.SIGNED_THEN_CANADIAN, Transformation.NONE):
            yield bytes([self.authenticated, transformation]) + tail


def samples_of(subframes: Sequence[Subframe]) -> list[Counts | None]:
    """Decode together those subframes that are compressed alike. The others are given as None."""
    alike: dict[int, list[int]] = {}
    for index, each in enumerate(subframes):
        if each.transformation in _CANADIAN and each.data_type != "CD":
            alike.setdefault(each.sample_count, []).append(index)
    decoded: list[Counts | None] = [None] * len(subframes)
    for sample_count, indices in alike.items():
        # More would no longer fit the processor's cache.
        at_once = max(_SAMPLES_AT_ONCE // max(sample_count, 1), 1)
        for some in (indices[first : first + at_once] for first in range(0, len(indices), at_once)):
            with suppress(FormatError):  # Decoding them singly tells which is damaged.
                rows = canadian.decode_all([subframes[i].data for i in some], sample_count)
                for index, row in zip(some, rows, strict=True):
                    decoded[index] = row
    return decoded


def encode_status(status: ChannelStatus) -> bytes:
    """Encode a status field: the flags, the last GPS synchronisation and the clock offset."""
    # A time of zero means "never": some receivers cannot read a blank one.
    offset_us = min(max(status.clock_offset_us, -(2**31)), 2**31 - 1)
    last_sync = encode_time(status.last_gps_sync_ns or 0)
    return _STATUS.pack(_STATUS_FORMAT, status.flags, last_sync, offset_us)


@lru_cache(maxsize=256)
def decode_status(field: bytes) -> ChannelStatus:
    """Read a status field. One that is short or in another format gives `UNKNOWN_STATUS`."""
    if len(field) < _STATUS.size or field[0] != _STATUS_FORMAT:
        return UNKNOWN_STATUS
    _, flags, last_sync, offset_us = _STATUS.unpack_from(field)
    last_sync_ns = None
    with suppress(FormatError):
        last_sync_ns = decode_time(last_sync) or None
    return ChannelStatus(Flag(flags & _KNOWN_FLAGS), last_sync_ns, offset_us)


def _padded_field(raw: bytes, offset: int) -> tuple[bytes, int]:
    """Return the variable field at `offset`, and where the next field begins.

    This is the NDC's hottest path, so it does without a FieldReader.
    """
    (size,) = INT32.unpack_from(raw, offset)
    end = offset + 4 + (size + 3 & ~3)
    if size < 0 or end > len(raw):
        raise FormatError(f"a field of {size:,} bytes does not fit in its subframe")
    return raw[offset + 4 : offset + 4 + size], end


_channel_id = lru_cache(maxsize=8192)(ChannelId)


@lru_cache(maxsize=256)
def _rate_hz(sample_count: int, duration_ms: int) -> Fraction:
    if sample_count <= 0 or duration_ms <= 0:
        raise FormatError(f"{sample_count} samples in {duration_ms} ms make no sample rate")
    stated = Fraction(sample_count * 1000, duration_ms)
    # The duration is rounded to a millisecond: three samples at 80 Hz are stated as 38 ms.
    if stated not in _USUAL_RATES_HZ:
        for rate_hz in _USUAL_RATES_HZ:
            if abs(sample_count * 1000 / rate_hz - duration_ms) <= 0.5:
                return Fraction(rate_hz)
    return stated


def _decode_plain(data: bytes, data_type: str, sample_count: int) -> Counts:
    if data_type != "s3" and data_type not in _SAMPLE_TYPES:
        raise FormatError(f"data type {data_type!r} is not one of s4, s3, s2, i4, i2 and CD")
    if not 0 <= sample_count * int(data_type[1]) <= len(data):
        raise FormatError(f"{len(data)} bytes cannot hold {sample_count} {data_type} samples")
    if data_type == "s3":
        words = np.ndarray((sample_count,), ">i4", data + b"\0", 0, (3,))
        return np.asarray(words >> 8, np.int32)
    return np.frombuffer(data, _SAMPLE_TYPES[data_type], sample_count).astype(np.int32)


def _encode_plain(samples: Counts, data_type: str) -> bytes:
    if data_type == "s3":
        plain = samples.astype(">i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    else:
        plain = samples.astype(_SAMPLE_TYPES.get(data_type, ">i4")).tobytes()
    # Otherwise high bits could be added to the samples without breaking the signature.
    if not np.array_equal(_decode_plain(plain, data_type, len(samples)), samples):
        raise FormatError(f"the samples do not fit data type {data_type}")
    return plain
