"""Canadian compression: second differences, in groups of four that share a bit width.

The stream is one 16-bit index word per block of 20 values, the first sample, then the groups.
An index word holds a scale bit and five 3-bit width codes.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from station.errors import FormatError
from station.samples import Counts

BLOCK_SAMPLES = 20

_CODE_SHIFTS = np.array([12, 9, 6, 3, 0])
_WIDE = 0x8000
_WIDEST_NARROW_BITS = 18
_POWERS_OF_TWO = 1 << np.arange(32)
_BIT_PLACES = np.arange(32)


def encode(samples: Counts, closing_value: int | None = None) -> bytes:
    """Compress samples that fill whole blocks of 20.

    By default the closing value, which follows the last sample, extends the last slope.
    """
    if len(samples) == 0 or len(samples) % BLOCK_SAMPLES:
        raise ValueError(f"{len(samples)} samples are not whole blocks of {BLOCK_SAMPLES}")
    if closing_value is None:
        closing_value = 2 * int(samples[-1]) - int(samples[-2])
    slopes = np.diff(samples.astype(np.int64), append=closing_value)
    values = np.diff(slopes, prepend=0).astype(np.int32)

    magnitudes = (values ^ (values >> 31)).reshape(-1, 5, 4).max(axis=2)
    needed_bits = np.searchsorted(_POWERS_OF_TWO, magnitudes, side="right") + 1
    wide = needed_bits.max(axis=1, keepdims=True) > _WIDEST_NARROW_BITS
    step_bits = np.where(wide, 4, 2)
    codes = np.maximum(0, -((4 - needed_bits) // step_bits))
    index = (codes << _CODE_SHIFTS).sum(axis=1) + wide[:, 0] * _WIDE

    widths = np.repeat((4 + codes * step_bits).ravel(), 4)
    bits = np.unpackbits(values.astype(">i4").view(np.uint8)).reshape(-1, 32)
    packed = np.packbits(bits[widths[:, None] + _BIT_PLACES >= 32])
    return b"".join(
        part.tobytes() for part in (index.astype(">u2"), samples[:1].astype(">i4"), packed)
    )


def decode(data: bytes, sample_count: int) -> Counts:
    """Expand `sample_count` samples. Padding after the last group is ignored."""
    block_count = -(-sample_count // BLOCK_SAMPLES)
    groups_offset = 2 * block_count + 4
    if sample_count <= 0 or len(data) < groups_offset:
        raise FormatError(f"{len(data)} compressed bytes cannot hold {sample_count} samples")
    index = np.frombuffer(data, ">u2", block_count)
    widths = _group_widths().take(index, axis=0).astype(np.int64).repeat(4)[:sample_count]
    ends = widths.cumsum()
    if groups_offset * 8 + ends[-1] > len(data) * 8:
        raise FormatError(f"the compressed data ends before sample {sample_count}")

    # Take the 64 bits from each value's first byte on, then shift the neighbours out.
    starts = ends - widths
    windows = np.ndarray((len(data) - groups_offset,), ">i8", data + bytes(8), groups_offset, (1,))
    values = (windows[starts >> 3] << (starts & 7)) >> (64 - widths)

    steps = np.empty(sample_count, np.int64)
    steps[0] = int.from_bytes(data[groups_offset - 4 : groups_offset], signed=True)
    values[:-1].cumsum(out=steps[1:])
    return steps.cumsum().astype(np.int32)


@cache
def _group_widths() -> NDArray[np.uint8]:
    """Return the five bit widths of every index word. Built on demand: only a receiver needs it."""
    words = np.arange(2**16, dtype=np.uint16)[:, None]
    codes = words >> _CODE_SHIFTS.astype(np.uint16) & 7
    return np.asarray(4 + (codes << (1 + (words >> 15))), np.uint8)
