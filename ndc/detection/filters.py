"""The filter bank: each channel in each band, scaled to its own noise.

The scaling gives every channel the same say in a beam, whatever its gain or its site's noise.
A channel that is missing, flat, or not yet settled after a break gives zeros and is not live.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter

from ndc.detection.compiled import compiled
from ndc.detection.grid import Grid, History
from ndc.detection.recipe import Band
from ndc.detection.steering import Floats

Traces = NDArray[np.float32]

FLAT_S = 1.0
"""A channel that holds one value for this long is dead. The bank looks this far ahead."""

_SECTIONS = 3
_SETTLING_S = 3.5
_SETTLING_CYCLES = 1.75
_FIRST_LEVEL_S = 1.5
_LEVEL_MEMORY_S = 120.0
# Limiting what a loud moment adds keeps a signal from turning its own channel down.
_LEVEL_RISE = 2.5


class FilterBank:
    def __init__(
        self, bands: Sequence[Band], channels: int, grid: Grid, first_tick: int, depth_ticks: int
    ) -> None:
        self._grid = grid
        self._sections = np.array([_butterworth(band, float(grid.rate_hz)) for band in bands])
        settling_s = max(_SETTLING_S, _SETTLING_CYCLES / min(bands).low_hz)
        self._settled_age = grid.ticks(settling_s)
        self._live_age = self._settled_age + grid.ticks(_FIRST_LEVEL_S)
        self._memory = np.zeros((channels, _SECTIONS, 2, len(bands)))
        self._levels = np.zeros((channels, len(bands)))
        self._offsets = np.zeros(channels)
        self._previous = np.full(channels, np.nan)
        self._flat_runs = np.zeros(channels, np.int64)
        self._ages = np.zeros(channels, np.int64)
        tick = grid.samples_per_tick
        rows = (len(bands), channels)
        self.traces = History(rows, depth_ticks * tick, first_tick * tick, np.float32)
        self.live = History((channels,), depth_ticks, first_tick, np.bool_)

    def advance(self, counts: Floats, ticks: int) -> None:
        """Filter the next `ticks` of `counts`, which go on for `FLAT_S` beyond them."""
        tick = self._grid.samples_per_tick
        whole = np.ones((len(counts), ticks), np.bool_)
        _mark_breaks(counts, tick, self._previous, self._flat_runs, whole)
        traces = np.zeros((len(self._sections), len(counts), ticks * tick), np.float32)
        ages = np.zeros(whole.shape, np.int64)
        sections = np.ascontiguousarray(self._sections.transpose(1, 2, 0))
        _filter(counts, whole, sections, self._memory, self._offsets, self._ages, traces, ages)
        memory_ticks = self._grid.ticks(_LEVEL_MEMORY_S)
        _equalise(traces, ages, self._levels, self._settled_age, self._live_age, memory_ticks)
        self.traces.extend(traces)
        self.live.extend(ages > self._live_age)


@lru_cache(maxsize=256)
def _butterworth(band: Band, rate_hz: float) -> Floats:
    corners_hz = [band.low_hz, band.high_hz]
    return np.asarray(butter(_SECTIONS, corners_hz, "bandpass", output="sos", fs=rate_hz))


@compiled
def _mark_breaks(
    counts: Floats, tick: int, previous: Floats, runs: NDArray[np.int64], whole: NDArray[np.bool_]
) -> None:
    """Clear `whole` for each tick that has a missing sample or a part of a flat run."""
    length = whole.shape[1] * tick
    ahead = counts.shape[1] - length
    for channel in range(len(counts)):
        row = counts[channel]
        for index in range(length):
            value = row[index]
            if value != previous[channel]:
                run = 1
                while run < ahead and row[index + run] == value:
                    run += 1
                previous[channel], runs[channel] = value, run
            if runs[channel] == ahead or np.isnan(value):
                whole[channel, index // tick] = False


@compiled
def _filter(
    counts: Floats,
    whole: NDArray[np.bool_],
    sections: Floats,
    memory: Floats,
    offsets: Floats,
    channel_ages: NDArray[np.int64],
    traces: Traces,
    ages: NDArray[np.int64],
) -> None:
    """Fill `traces`, and `ages` with the ticks since each channel's last break.

    The filters work in double precision, since microseisms can be 100 dB above a band's noise.
    """
    bands = len(traces)
    tick = traces.shape[2] // whole.shape[1]
    values = np.empty(bands)
    for channel in range(len(counts)):
        state = memory[channel]
        for step in range(whole.shape[1]):
            if not whole[channel, step]:
                channel_ages[channel] = 0
                continue
            if channel_ages[channel] == 0:
                # Starting from the first value keeps a DC offset from ringing the filters.
                offsets[channel] = counts[channel, step * tick]
                state[:] = 0.0
            channel_ages[channel] += 1
            ages[channel, step] = channel_ages[channel]
            for index in range(step * tick, (step + 1) * tick):
                values[:] = counts[channel, index] - offsets[channel]
                for s in range(_SECTIONS):
                    for b in range(bands):
                        x = values[b]
                        y = sections[s, 0, b] * x + state[s, 0, b]
                        forward = sections[s, 1, b] * x + state[s, 1, b]
                        state[s, 0, b] = forward - sections[s, 4, b] * y
                        state[s, 1, b] = sections[s, 2, b] * x - sections[s, 5, b] * y
                        values[b] = y
                for b in range(bands):
                    traces[b, channel, index] = values[b]


@compiled
def _equalise(
    traces: Traces,
    ages: NDArray[np.int64],
    levels: Floats,
    settled_age: int,
    live_age: int,
    memory_ticks: int,
) -> None:
    """Divide each trace by its long-term mean amplitude, or zero it while it is not live."""
    tick = traces.shape[2] // ages.shape[1]
    for band in range(len(traces)):
        for channel in range(len(ages)):
            level = levels[channel, band]
            for step in range(ages.shape[1]):
                part = traces[band, channel, step * tick : (step + 1) * tick]
                age = ages[channel, step]
                amplitude = 0.0
                for index in range(tick):
                    amplitude += abs(part[index]) / tick
                gain = 0.0
                if age > live_age and level > 0:
                    gain = 1 / level
                    amplitude = min(amplitude, _LEVEL_RISE * level)
                if age <= settled_age:
                    level = 0.0
                else:
                    level += (amplitude - level) / min(age - settled_age, memory_ticks)
                for index in range(tick):
                    part[index] *= gain
            levels[channel, band] = level
