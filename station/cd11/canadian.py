"""Canadian compression: second differences, in groups of four that share a bit width.

The stream is one 16-bit index word per block of 20 values, the first sample, then the groups.
An index word holds a scale bit and five 3-bit width codes.
"""

from collections.abc import Sequence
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
    samples: Counts = decode_all([data], sample_count)[0]
    return samples


def decode_all(streams: Sequence[bytes], sample_count: int) -> Counts:
    """Expand several streams of as many samples each, one to a row, in half the time."""
    block_count = -(-sample_count // BLOCK_SAMPLES)
    groups_offset = 2 * block_count + 4
    sizes = np.array([len(each) for each in streams])
    if sample_count <= 0 or sizes.min() < groups_offset:
        raise FormatError(f"{sizes.min()} compressed bytes cannot hold {sample_count} samples")
    heads = np.frombuffer(b"".join(each[:groups_offset] for each in streams), ">u2")
    heads = heads.reshape(len(streams), -1)
    group_widths = _group_widths().take(heads[:, :-2], axis=0).reshape(len(streams), -1)
    widths = group_widths.repeat(4, axis=1)[:, :sample_count].astype(np.int64)
    starts = widths.cumsum(axis=1)
    if (groups_offset * 8 + starts[:, -1] > sizes * 8).any():
        raise FormatError(f"the compressed data ends before sample {sample_count}")

    # Take the 64 bits from each value's first byte on, then shift the neighbours out.
    data = b"".join(streams) + bytes(8)
    starts -= widths
    starts += 8 * (sizes.cumsum() - sizes + groups_offset)[:, None]
    values = np.ndarray((len(data) - 7,), ">i8", data, 0, (1,))[starts >> 3].astype(np.int64)
    values <<= starts & 7
    values >>= 64 - widths

    # Sums wrap around in 32 bits, as the differences did.
    steps = np.empty(values.shape, np.int32)
    steps[:, 0] = np.ascontiguousarray(heads[:, -2:]).view(">i4")[:, 0]
    values[:, :-1].astype(np.int32).cumsum(axis=1, dtype=np.int32, out=steps[:, 1:])
    return steps.cumsum(axis=1, dtype=np.int32)


@cache
def _group_widths() -> NDArray[np.uint8]:
    """Return the five bit widths of every index word. Built on demand: only a receiver needs it."""
    words = np.arange(2**16, dtype=np.uint16)[:, None]
    codes = words >> _CODE_SHIFTS.astype(np.uint16) & 7
    return np.asarray(4 + (codes << (1 + (words >> 15))), np.uint8)
