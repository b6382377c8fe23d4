"""Putting samples on an even grid where a clock drifts, or a rate is not quite the round one.

A record's time stamp is taken as right. A channel whose stamps leave the grid of its round rate
is resampled to UTC multiples of the interval, so that no method has to know of it.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from seismology.beams.resampling import interpolate
from station.channels import ChannelId
from station.recordings.rates import LARGEST_DRIFT, round_rate
from station.runtime.logs import some_names, warn
from station.samples import Extent, SampleBlock, group_runs, join
from station.times import MICROSECOND_NS, MINUTE_NS, SECOND_NS, nearest_sample, span_ns

MARGIN_NS = 5 * MINUTE_NS
"""How far beyond a span `on_even_grid` needs samples."""

_Span = TypeVar("_Span", Extent, SampleBlock)

# In samples. A larger step between two records is a gap or an overlap.
_LARGEST_STEP = 0.75
_HARMLESS_DRIFT = 0.1
_STAMP_ROUNDING_NS = 200 * MICROSECOND_NS
# A step has built up over the record before it, but a long run was on time until near its end.
_BUILD_UP_NS = 2 * MINUTE_NS
_PADDING = 16


def chains(spans: Iterable[_Span]) -> list[list[_Span]]:
    """Group the spans between which no sample is missing, however their clock drifts."""
    return group_runs(spans, _goes_on)


def _goes_on(chain: Sequence[_Span], later: _Span) -> bool:
    return abs(_step(chain[-1], later)) < _LARGEST_STEP and (
        round_rate(chain[-1].rate_hz) == round_rate(later.rate_hz)
    )


def _step(earlier: _Span, later: _Span) -> float:
    """Return by how many samples a span starts later than the one before it ends."""
    return (later.start_ns - earlier.end_ns) * float(later.rate_hz) / SECOND_NS


def merge_extents(extents: Iterable[Extent]) -> tuple[list[Extent], set[ChannelId]]:
    """Return one extent for each chain, at its round rate, and the channels that drift."""
    merged, drifting = [], set()
    for chain in chains(extents):
        first, count = chain[0], 0
        rate_hz = round_rate(first.rate_hz)
        harmless_ns = max(_HARMLESS_DRIFT * span_ns(1, rate_hz), _STAMP_ROUNDING_NS)
        for each in chain:
            early_ns = each.start_ns - first.start_ns - span_ns(count, rate_hz)
            count += nearest_sample(each.end_ns - each.start_ns, each.rate_hz)
            late_ns = each.end_ns - first.start_ns - span_ns(count, rate_hz)
            if max(abs(early_ns), abs(late_ns)) > harmless_ns:
                drifting.add(first.channel)
                break
        merged.append(Extent(first.channel, rate_hz, first.start_ns, chain[-1].end_ns))
    return merged, drifting


def tell_of_drift(drifting: Collection[ChannelId]) -> None:
    """Note the channels that are resampled."""
    if drifting:
        warn(
            f"The time stamps or stated rates of {some_names(sorted(map(str, drifting)))} drift "
            "from the round rate; the samples are resampled to the times that the files give"
        )


def tell_of_slips(extents: Iterable[Extent]) -> None:
    """Warn of channels whose long pieces each end a little off the start of the next.

    It may be drift, but lost samples would look the same, so nothing is corrected.
    """
    slips_ns: dict[ChannelId, list[int]] = {}
    for earlier, later in pairwise(sorted(extents, key=lambda e: (e.channel, e.start_ns))):
        if (earlier.channel, earlier.rate_hz) != (later.channel, later.rate_hz):
            continue
        step, slip_ns = _step(earlier, later), later.start_ns - earlier.end_ns
        # Files that were cut from one steady clock differ by whole samples.
        is_fraction = abs(step - round(step)) > _HARMLESS_DRIFT / 2
        is_small = abs(slip_ns) < LARGEST_DRIFT * (earlier.end_ns - earlier.start_ns)
        if is_small and (is_fraction or abs(step) > 2.5):
            slips_ns.setdefault(later.channel, []).append(slip_ns)
    steady = {
        channel: max(map(abs, own))
        for channel, own in slips_ns.items()
        if len(own) > 1 and all(0.8 < each / own[0] < 1.25 for each in own)
    }
    if steady:
        warn(
            f"Piece after piece of {some_names(sorted(map(str, steady)))} ends up to "
            f"{max(steady.values()) / SECOND_NS:.3f} s off the start of the next; if the clock "
            "drifts, times late in each piece are wrong by as much"
        )


def on_even_grid(
    blocks: Iterable[SampleBlock], drifting: Collection[ChannelId], start_ns: int, end_ns: int
) -> list[SampleBlock]:
    """Return the samples in a span as joined runs at round rates, resampling those `drifting`.

    Only blocks with the same flags are joined.
    """
    return [
        run
        for alike in by_flags(list(blocks))
        for run in _on_even_grid(alike, drifting, start_ns, end_ns)
    ]


def on_round_rates(blocks: Sequence[SampleBlock], start_ns: int, end_ns: int) -> list[SampleBlock]:
    """Do as `on_even_grid`, for a short span in which the blocks themselves show any drift."""
    extents = (Extent(each.channel, each.rate_hz, each.start_ns, each.end_ns) for each in blocks)
    return on_even_grid(blocks, merge_extents(extents)[1], start_ns, end_ns)


def by_flags(blocks: Sequence[SampleBlock]) -> Iterator[list[SampleBlock]]:
    """Yield the blocks of each set of status flags."""
    for flags in sorted({block.status.flags for block in blocks}):
        yield [block for block in blocks if block.status.flags == flags]


def _on_even_grid(
    blocks: Iterable[SampleBlock], drifting: Collection[ChannelId], start_ns: int, end_ns: int
) -> list[SampleBlock]:
    even, uneven = [], []
    for block in blocks:
        if block.channel in drifting:
            uneven.append(block.between(start_ns - MARGIN_NS, end_ns + MARGIN_NS))
        else:
            part = block.between(start_ns, end_ns)
            even.append(replace(part, rate_hz=round_rate(part.rate_hz)))
    for chain in chains(filter(len, uneven)):
        even += _resampled(chain, start_ns, end_ns)
    return join(filter(len, even))


def _resampled(chain: list[SampleBlock], start_ns: int, end_ns: int) -> Iterator[SampleBlock]:
    rate_hz = round_rate(chain[0].rate_hz)
    first, stop = (math.ceil(time_ns * rate_hz / SECOND_NS) for time_ns in (start_ns, end_ns))
    first = max(first, nearest_sample(chain[0].start_ns, rate_hz))
    stop = min(stop, nearest_sample(chain[-1].end_ns, rate_hz))
    if first >= stop:
        return
    zero_ns, interval_ns = span_ns(first, rate_hz), SECOND_NS / float(rate_hz)
    indices, times_ns, count = [-1], [chain[0].time_of(-1) - zero_ns], 0
    for block in chain:
        for index in sorted(
            {0, min(block.index_from(block.end_ns - _BUILD_UP_NS), len(block) - 1)}
        ):
            indices.append(count + index)
            times_ns.append(block.time_of(index) - zero_ns)
        count += len(block)
    indices.append(count)
    times_ns.append(chain[-1].end_ns - zero_ns)
    places = np.interp(np.arange(stop - first) * interval_ns, times_ns, indices)
    samples = np.concatenate([block.samples for block in chain]).astype(np.float64)
    # A point mirror goes on with the same value and slope, so the ends do not ring.
    padded = np.pad(samples, _PADDING, "reflect", reflect_type="odd")
    values = np.rint(interpolate(padded, places + _PADDING, 1.0)).clip(-(2**31), 2**31 - 1)
    yield replace(chain[0], start_ns=zero_ns, rate_hz=rate_hz, samples=values.astype(np.int32))
