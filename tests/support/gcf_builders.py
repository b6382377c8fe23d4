"""GCF blocks and files for tests."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from drivers.guralp.gcf import SLOT_BYTES, encode_block, extended_system_word
from tests.support.builders import at


def noise(count, bits=12, seed=0):
    limit = 2 ** (bits - 1)
    return np.random.default_rng(seed).integers(-limit, limit, count).astype(np.int32)


def gcf_block(start_s=0, samples=None, stream="6018Z2", system="UNIT", rate=100):
    samples = noise(100, seed=start_s) if samples is None else np.asarray(samples, np.int32)
    return encode_block(extended_system_word(system), stream, at(start_s), Fraction(rate), samples)


def in_slots(blocks, padding=b"\0"):
    return b"".join(block + (padding * SLOT_BYTES)[len(block) : SLOT_BYTES] for block in blocks)


def flipped(data, offset, mask=0xFF):
    return data[:offset] + bytes([data[offset] ^ mask]) + data[offset + 1 :]


def any_samples(most_bits=32):
    return st.builds(noise, st.integers(1, 250), st.integers(1, most_bits), st.integers(0, 999))


def any_blocks(most_bits=32):
    blocks = st.builds(gcf_block, st.integers(0, 999), any_samples(most_bits))
    return st.lists(blocks, min_size=1, max_size=5)
