"""Each channel's size, minute by minute: when it fell silent, and when the ground was loudest."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fieldkit.checks.defects import CHECK_SENSOR
from fieldkit.checks.excerpts import median_of_present
from fieldkit.checks.findings import Finding
from seismology.numerics import Floats
from seismology.sensors.traces import Times, Trace
from station.channels import ChannelId
from station.ranges import RangeSet
from station.times import MINUTE_NS, SECOND_NS, iso

_MOST_STEPS = 20_000
_LEAST_SECONDS = 30
_SILENT_STEPS = 5
# Alone, a site's own calm has to be told from death, and storms raise the microseisms tenfold.
_DEAD_RATIO, _DEAD_RATIO_ALONE, _FALLEN_RATIO = 0.1, 0.03, 0.3
_FLAT_COUNTS, _LIVELY_COUNTS = 2, 20
_LOUD = 9.0


@dataclass(frozen=True, slots=True)
class _Steps:
    """One channel's figures for each step of time, with NaN where it has no samples."""

    lows: Floats
    highs: Floats
    slow: Floats
    """The RMS change from one second's mean to the next, which is mostly microseisms."""
    fast: Floats
    """The greatest power, in any second, of the change from sample to sample."""


class SpanLevels:
    """Keeps a few figures of each channel for each minute, or longer step if there are many."""

    def __init__(self, times_ns: RangeSet) -> None:
        self.step_ns = step_ns = (times_ns.size // (_MOST_STEPS * MINUTE_NS) + 1) * MINUTE_NS
        numbers = [
            np.arange(first // step_ns, (stop - 1) // step_ns + 1) for first, stop in times_ns
        ]
        self.starts_ns = np.unique(np.concatenate(numbers)) * step_ns
        self._channels: dict[ChannelId, _Steps] = {}

    def add(self, trace: Trace) -> None:
        """Take in some of a channel's samples, which are to begin and end with whole steps."""
        if trace.channel not in self._channels:
            self._channels[trace.channel] = _Steps(*np.full((4, len(self.starts_ns)), np.nan))
        own, width = self._channels[trace.channel], max(round(trace.rate_hz), 1)
        for block, samples in zip(trace.blocks, trace.cleaned, strict=True):
            seconds = samples[: len(samples) // width * width].reshape(-1, width)
            if len(seconds) < 2:
                continue
            after_ns = np.arange(len(seconds)) * round(width / trace.rate_hz * SECOND_NS)
            at = np.searchsorted(self.starts_ns, block.start_ns + after_ns, "right") - 1
            np.fmin.at(own.lows, at, seconds.min(axis=1))
            np.fmax.at(own.highs, at, seconds.max(axis=1))
            np.fmax.at(own.fast, at, (np.diff(seconds) ** 2).sum(axis=1))
            steps, firsts, counts = np.unique(at[1:], return_index=True, return_counts=True)
            slow = np.sqrt(np.add.reduceat(np.diff(seconds.mean(axis=1)) ** 2, firsts) / counts)
            is_long = counts * width >= _LEAST_SECONDS * trace.rate_hz
            np.fmax.at(own.slow, steps[is_long], slow[is_long])

    def outline(self, channel: ChannelId) -> tuple[Times, Floats]:
        """Return the times and counts of a line through each step's lowest and highest sample."""
        if (own := self._channels.get(channel)) is None:
            return np.zeros(0, np.int64), np.zeros(0)
        values = np.column_stack([own.lows, own.highs]).ravel()
        breaks = 2 * np.flatnonzero(np.diff(self.starts_ns) > self.step_ns) + 2
        times_ns = np.repeat(self.starts_ns, 2)
        return np.insert(times_ns, breaks, times_ns[breaks]), np.insert(values, breaks, np.nan)

    def loudest_ns(self) -> list[int]:
        """Return the starts of the steps in which most channels felt a signal, loudest first."""
        if not self._channels:
            return []
        fast = np.array([each.fast for each in self._channels.values()])
        ratios = np.nan_to_num(median_of_present(fast / (median_of_present(fast.T)[:, None] + 1)))
        peaks = np.flatnonzero((ratios > _LOUD) & (ratios == ndimage.maximum_filter1d(ratios, 7)))
        return [int(each) for each in self.starts_ns[peaks[np.argsort(-ratios[peaks])]]]

    def silence(self, channel: ChannelId) -> Finding | None:
        """Report the stretches in which a channel is flat, or far below its own usual size."""
        own = self._channels.get(channel)
        if own is None or not (present := np.isfinite(own.slow)).any():
            return None
        swings, slow = (own.highs - own.lows)[present], own.slow[present]
        is_flat = (swings <= _FLAT_COUNTS) & (np.quantile(swings, 0.95) > _LIVELY_COUNTS)
        is_low = ndimage.binary_opening(self._is_low(channel)[present], np.ones(_SILENT_STEPS))
        starts_ns = self.starts_ns[present][is_flat | is_low]
        if not len(starts_ns):
            return None
        times_ns = RangeSet((int(each), int(each) + self.step_ns) for each in starts_ns)
        first_ns, last_ns = max(times_ns, key=lambda span: span[1] - span[0])
        share = np.median(slow[is_flat | is_low]) / (np.quantile(slow, 0.95) + 1e-30)
        state = "a flat line" if is_flat.sum() >= is_low.sum() else f"at {share:.1%} of its size"
        minutes, count = times_ns.size / MINUTE_NS, times_ns.range_count
        longest = f"in {count} stretches, the longest " * (count > 1)
        why = (
            f"It is {state} for {minutes:,.0f} minute{'s' * (minutes > 1)}, "
            f"{longest}from {iso(first_ns)[:16]}Z to {iso(last_ns)[:16]}Z."
        )
        causes = ("its gain was far lower",) * (state != "a flat line")
        return Finding(
            "dead", (channel,), why, CHECK_SENSOR, minutes, None, "min", causes, first_ns
        )

    def _is_low(self, channel: ChannelId) -> np.ndarray:
        slow = self._channels[channel].slow
        others = [
            each.slow / (median_of_present(each.slow) + 1e-30)
            for name, each in self._channels.items()
            if name.site != channel.site
        ]
        common = median_of_present(np.array(others).reshape(-1, len(slow)))
        ratios = slow / np.where(common > 0, common, np.nan)
        is_low = slow < _DEAD_RATIO_ALONE * np.nanquantile(slow, 0.75)
        if not (is_known := np.isfinite(ratios)).any():
            return np.asarray(is_low)
        # It must have fallen itself, since the others may be loud for a cause of their own.
        has_fallen = slow < _FALLEN_RATIO * np.nanquantile(slow, 0.9)
        has_fallen &= ratios < _DEAD_RATIO * np.nanquantile(ratios, 0.9)
        return np.asarray(has_fallen | (is_low & ~(is_known & (ratios > np.nanmedian(ratios) / 2))))
