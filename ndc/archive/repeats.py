"""Telling samples that were sent twice from other samples with the same time."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import MILLISECOND_NS, nearest_sample, span_ns

# CD-1.1 states times to the millisecond, so one sample may come with two times that far apart.
SAME_TIME_NS = MILLISECOND_NS
# A record states an odd rate only nearly.
_SAME_RATE = Fraction(1, 10_000)
# After a clock step one record can hold the end of one run and the start of another. Where only
# a part of it agrees with a block, that part must be too long to be chance.
_BEYOND_CHANCE_SAMPLES, _BEYOND_CHANCE_BITS = 12, 16


def without_repeats(block: SampleBlock, records: Iterable[SampleBlock]) -> list[SampleBlock]:
    """Return the parts of `block` that none of the records holds."""
    agrees, is_repeat = np.zeros((2, len(block)), bool)
    for held in records:
        if (
            held.rate_hz != block.rate_hz
            and abs(held.rate_hz - block.rate_hz) > _SAME_RATE * block.rate_hz
        ):
            continue
        shift = nearest_sample(held.start_ns - block.start_ns, block.rate_hz)
        first, stop = max(shift, 0), min(shift + len(held), len(block))
        if first < stop and abs(block.time_of(shift) - held.start_ns) <= SAME_TIME_NS:
            known = held.samples[first - shift : stop - shift]
            equal = block.samples[first:stop] == known
            agrees[first:stop] |= equal
            is_repeat[first:stop] |= equal.all()
    if not is_repeat.all():
        enough = _beyond_chance(block)
        for first, stop in _stretches(agrees):
            is_repeat[first:stop] |= stop - first >= enough
    return [block.part(first, stop) for first, stop in _stretches(~is_repeat)]


def outside(block: SampleBlock, covered_ns: RangeSet) -> list[SampleBlock]:
    """Return the parts of `block` whose samples have no place in the spans that others cover."""
    free_ns = RangeSet([(block.start_ns, block.end_ns)]) - covered_ns.shifted(
        -span_ns(1, block.rate_hz) // 2
    )
    return list(filter(len, (block.between(*span) for span in free_ns)))


def _beyond_chance(block: SampleBlock) -> float:
    """Return how many samples in a row must agree before that cannot be chance.

    The larger the usual step between two samples, the less often another run meets it.
    """
    steps = np.abs(np.diff(block.samples.astype(np.int64)))
    bits = np.log2(1 + 2 * np.median(steps)) if len(steps) else 0
    return float(_BEYOND_CHANCE_BITS / max(bits, _BEYOND_CHANCE_BITS / _BEYOND_CHANCE_SAMPLES))


def _stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
