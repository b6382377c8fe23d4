"""The Güralp Compressed Format: one block of at most 1024 bytes.

A 16-byte header, then either text, or the first sample, differences of 8, 16 or 32 bits, and
the last sample again as the block's only check.
"""

import struct
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from station.errors import FormatError
from station.samples import Counts
from station.times import DAY_NS, SECOND_NS, iso, span_ns

SLOT_BYTES = 1024
HEADER_BYTES = 16
MAX_RECORDS = 250
EPOCH_NS = 627_264_000 * SECOND_NS
END_OF_TIME_NS = EPOCH_NS + 2**15 * DAY_NS
LAST_SECOND = 86_401

DIFFERENCE_TYPES = {1: "i4", 2: "i2", 4: "i1"}
"""NumPy's type for each compression code, which is the number of differences in four bytes."""

# code: the rate, and into how many parts a second is divided for the start time
_SPECIAL_RATES: dict[int, tuple[Fraction | int, int]] = {
    157: (Fraction(1, 10), 1), 161: (Fraction(1, 8), 1), 162: (Fraction(1, 5), 1),
    164: (Fraction(1, 4), 1), 167: (Fraction(1, 2), 1),
    171: (400, 8), 174: (500, 2), 175: (800, 16), 176: (1000, 4), 179: (2000, 8),
    181: (4000, 16), 182: (625, 5), 191: (1250, 5), 193: (2500, 10), 194: (5000, 20),
}  # fmt: skip
RATES = {code: (Fraction(code), 1) for code in range(1, 251)}
RATES |= {code: (Fraction(rate), parts) for code, (rate, parts) in _SPECIAL_RATES.items()}
RATE_CODES = {rate_hz: code for code, (rate_hz, _) in RATES.items()}

_HEADER = {order: struct.Struct(order + "IIIBBBB") for order in "<>"}
_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_EXTENDED, _DOUBLE_EXTENDED = 0x8000_0000, 0x4000_0000


@dataclass(frozen=True, slots=True, eq=False)
class GcfBlock:
    """A decoded GCF block: one stream's samples, or a payload of status."""

    system_word: int
    stream_word: int
    start_ns: int
    rate_hz: Fraction
    """Zero in a block that holds status instead of samples."""
    samples: Counts
    payload: bytes = b""
    in_leap_second: bool = False

    @property
    def system_id(self) -> str:
        """The digitizer's name, of up to six characters."""
        return system_id(self.system_word)

    @property
    def stream_id(self) -> str:
        """The stream's name, such as SPA0Z2: the unit, the component and the tap."""
        return to_base36(self.stream_word)

    @property
    def end_ns(self) -> int:
        """The time of the sample after the last; for a status block, its start."""
        return self.start_ns + (span_ns(len(self.samples), self.rate_hz) if self.rate_hz else 0)


@lru_cache(maxsize=1024)
def to_base36(number: int) -> str:
    """Write a number in the digits and capital letters that GCF uses for its ids."""
    return (to_base36(number // 36) if number >= 36 else "") + _DIGITS[number % 36]


def system_id(word: int) -> str:
    """Decode the system id from a header's first word.

    The extended forms give up characters for the gain and the type of digitizer.
    """
    if not word & _EXTENDED:
        return to_base36(word)
    return to_base36(word & (0x001F_FFFF if word & _DOUBLE_EXTENDED else 0x03FF_FFFF))


def digitizer_model(word: int) -> str:
    """Name the kind of digitizer that the form of a header's first word suggests."""
    if not word & _EXTENDED:
        return "DM24 Mk2"
    models = ("Affinity", "Minimus") if word & _DOUBLE_EXTENDED else ("DM24 Mk3", "CD24")
    return models[word >> 26 & 1]


def extended_system_word(name: str) -> int:
    """Encode a system id in the form in which a DM24 Mk3 without variable gain names itself."""
    return _EXTENDED | int(name, 36)


def decode_date(code: int) -> int:
    """Convert a GCF date code to a time. A leap second falls on the next day's first second."""
    return EPOCH_NS + (code >> 17) * DAY_NS + (code & 0x1FFFF) * SECOND_NS


def encode_date(time_ns: int) -> int:
    """Convert a time to a GCF date code, dropping any fraction of a second."""
    if not EPOCH_NS <= time_ns < END_OF_TIME_NS:
        raise ValueError(f"GCF has no date for {iso(time_ns)}")
    day, rest_ns = divmod(time_ns - EPOCH_NS, DAY_NS)
    return day << 17 | rest_ns // SECOND_NS


def block_size(header: bytes | bytearray) -> int:
    """Return the size in bytes that the first 16 bytes of a block announce."""
    return HEADER_BYTES + 4 * header[15] + (8 if header[13] else 0)


def decode_block(data: bytes, order: str = ">") -> GcfBlock:
    """Decode the block at the start of `data`. Slot padding after it is ignored."""
    if len(data) < HEADER_BYTES:
        raise FormatError(f"{len(data)} bytes are too few for a GCF header")
    system, stream, date, _, rate_code, form, records = _HEADER[order].unpack_from(data)
    if stream >> 31 or date & 0x1FFFF > LAST_SECOND:
        raise FormatError("the header has no valid stream id and time")
    start_ns = decode_date(date)
    size = block_size(data)
    if size > min(len(data), SLOT_BYTES):
        raise _bad(stream, start_ns, f"announces {size} bytes but has {min(len(data), SLOT_BYTES)}")
    if rate_code == 0:
        payload = data[HEADER_BYTES:size]
        return GcfBlock(system, stream, start_ns, Fraction(0), np.empty(0, np.int32), payload)

    compression = form & 7
    if rate_code not in RATES or compression not in DIFFERENCE_TYPES or records == 0:
        codes = f"rate code {rate_code}, compression code {compression} and {records} records"
        raise _bad(stream, start_ns, f"cannot have {codes}")
    rate_hz, parts = RATES[rate_code]
    if parts > 1:
        numerator = form >> 4 | (form & 8) << 1
        if numerator >= parts:
            raise _bad(stream, start_ns, f"starts {numerator}/{parts} into its second")
        start_ns += numerator * SECOND_NS // parts

    difference_type = order + DIFFERENCE_TYPES[compression]
    differences = np.frombuffer(data, difference_type, records * compression, 20)
    samples = differences.cumsum(dtype=np.int32)
    samples += struct.unpack_from(order + "i", data, HEADER_BYTES)[0]
    if samples[-1] != struct.unpack_from(order + "i", data, size - 4)[0]:
        raise _bad(stream, start_ns, "failed its end-value check")
    return GcfBlock(system, stream, start_ns, rate_hz, samples, b"", date & 0x1FFFF >= 86_400)


def _bad(stream_word: int, start_ns: int, fault: str) -> FormatError:
    return FormatError(f"block {to_base36(stream_word)} at {iso(start_ns)} {fault}")


def tightest_compression(samples: Counts) -> int:
    """Return the most differences per record that these samples allow, whatever their number."""
    steps = np.diff(samples)
    low, high = (int(steps.min()), int(steps.max())) if len(steps) else (0, 0)
    return 4 if low >= -128 and high < 128 else 2 if low >= -32768 and high < 32768 else 1


def encode_block(
    system_word: int, stream_id: str, start_ns: int, rate_hz: Fraction, samples: Counts
) -> bytes:
    """Encode samples as one big-endian block, as tightly as they and their number allow."""
    compression = tightest_compression(samples)
    while len(samples) % compression:
        compression //= 2
    rate_code = RATE_CODES[rate_hz]
    numerator, off_grid = divmod(start_ns % SECOND_NS * RATES[rate_code][1], SECOND_NS)
    records = len(samples) // compression
    if off_grid or not 0 < records <= MAX_RECORDS:
        raise ValueError(f"{len(samples)} samples from {iso(start_ns)} do not make a GCF block")
    form = (numerator & 15) << 4 | (numerator & 16) >> 1 | compression
    words = system_word, int(stream_id, 36), encode_date(start_ns)
    header = _HEADER[">"].pack(*words, 0, rate_code, form, records)
    differences = np.diff(samples, prepend=samples[:1]).astype(">" + DIFFERENCE_TYPES[compression])
    first, last = struct.pack(">i", samples[0]), struct.pack(">i", samples[-1])
    return header + first + differences.tobytes() + last


def encode_status_block(system_word: int, stream_id: str, time_ns: int, payload: bytes) -> bytes:
    """Encode a status block, with its payload padded by spaces to whole records."""
    payload += b" " * (-len(payload) % 4)
    words = system_word, int(stream_id, 36), encode_date(time_ns)
    return _HEADER[">"].pack(*words, 0, 0, 4, len(payload) // 4) + payload
