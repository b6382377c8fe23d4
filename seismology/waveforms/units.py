"""Whether a trace's values are counts, and the factor that fits other units into 32 bits."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from station.channels import ChannelId
from station.errors import InputError
from station.recordings.runs import RawRun
from station.runtime.logs import some_names, warn

_RESCALED_PEAK_BITS = 30
_LEAST_RESCALED_PEAK = 4
_MOST_SHARED_RATIO = 2**16
_LEAST_ROUNDED_SPREAD = 10


class ValueRange(NamedTuple):
    """What is kept of one trace's values, so that a whole recording can be scaled alike."""

    path: Path
    channel: ChannelId
    lowest: float
    highest: float
    is_whole: bool
    is_counts: bool
    """True also for values that may be filtered counts, and that rounding does not spoil."""

    @classmethod
    def of(cls, path: Path, channel: ChannelId, runs: Sequence[RawRun]) -> "ValueRange":
        """Measure some runs that have no missing samples."""
        values = runs[0].values if len(runs) == 1 else np.concatenate([r.values for r in runs])
        is_whole = values.dtype == np.int32
        if not is_whole:
            values = values.astype(np.float64)
            is_whole = np.array_equal(values, np.rint(values).clip(-(2**31), 2**31 - 1))
        lowest, highest = float(values.min()), float(values.max())
        is_counts = not any(run.is_converted for run in runs) and (
            is_whole
            or (max(-lowest, highest) < 2**31 - 1 and values.std() >= _LEAST_ROUNDED_SPREAD)
        )
        return cls(path, channel, lowest, highest, is_whole, bool(is_counts))

    @property
    def peak(self) -> float:
        """The largest absolute value."""
        return max(-self.lowest, self.highest)


def value_ranges(path: Path, runs: Iterable[tuple[ChannelId, RawRun]]) -> Iterator[ValueRange]:
    """Measure each trace of a file, which its gaps or a drifting clock may have cut into runs."""
    traces: dict[tuple[ChannelId, int], list[RawRun]] = {}
    for channel, run in runs:
        traces.setdefault((channel, run.trace_number), []).append(run)
    return (ValueRange.of(path, channel, own) for (channel, _), own in traces.items())


def choose_scales(ranges: Iterable[ValueRange]) -> dict[ChannelId, float]:
    """Return the factor for each channel that is not in counts.

    The channels share one factor where they can, and so keep their ratios.
    """
    by_channel = _by_channel(ranges)
    scales = {c: _scale(own) for c, own in by_channel.items() if not all(r.is_counts for r in own)}
    rounded = [c for c, own in by_channel.items() if not all(each.is_whole for each in own)]
    if names := [str(channel) for channel in sorted(rounded) if channel not in scales]:
        warn(
            f"The values of {some_names(names)} are not whole, and are taken as filtered counts; "
            "if they are in other units, every amplitude and magnitude is wrong"
        )
    moving = {c: own for c, own in scales.items() if not _is_flat(by_channel[c])}
    shared = min(moving.values(), default=1.0)
    # A channel far below the rest is in other units, and would be rounded away.
    return scales | {c: shared for c, own in moving.items() if own <= shared * _MOST_SHARED_RATIO}


def flat_channels(ranges: Iterable[ValueRange]) -> set[ChannelId]:
    """Return the channels whose samples all have one value."""
    return {channel for channel, own in _by_channel(ranges).items() if _is_flat(own)}


def _is_flat(own: Sequence[ValueRange]) -> bool:
    return min(each.lowest for each in own) == max(each.highest for each in own)


def _by_channel(ranges: Iterable[ValueRange]) -> dict[ChannelId, list[ValueRange]]:
    by_channel: dict[ChannelId, list[ValueRange]] = {}
    for each in ranges:
        by_channel.setdefault(each.channel, []).append(each)
    return by_channel


def _scale(own: Sequence[ValueRange]) -> float:
    """Return the factor that fills 32 bits, unless some of the channel would be rounded away."""
    largest = max(own, key=lambda each: each.peak)
    scale = 2.0 ** (_RESCALED_PEAK_BITS - math.frexp(largest.peak)[1])
    for each in own:
        is_small = 0 < each.peak * scale < _LEAST_RESCALED_PEAK
        if is_small and each.lowest < each.highest:
            raise InputError(
                f"{each.channel} is in two different units: it reaches {largest.peak:.3g} in "
                f"{largest.path}, and only {each.peak:.3g} in {each.path}; give only raw counts"
            )
    return 0.5 if scale == 1 else scale  # A factor of 1 stands for counts.
