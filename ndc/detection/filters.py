"""The filter bank: each channel in each band, scaled to its own noise.

The scaling gives every channel the same say in a beam, whatever its gain or its site's noise.
A channel that is broken, or not yet settled after a break, gives zeros and is not live.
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

_SETTLING_S = 3.5
_SETTLING_CYCLES = 1.75
_FIRST_LEVEL_S = 1.5
_LEVEL_MEMORY_S = 120.0
# Limiting what a loud moment adds keeps a signal from turning its own channel down.
_LEVEL_RISE = 2.5
# Channels are filtered side by side. The compiler vectorises that only if the offsets of their
# memories are constants: two for each of three sections, and the tick's sum of amplitudes.
_LANES = 32
_A1, _A2, _B1, _B2, _C1, _C2, _SUM = range(0, 7 * _LANES, _LANES)


class FilterBank:
    def __init__(
        self, bands: Sequence[Band], channels: int, grid: Grid, first_tick: int, depth_ticks: int
    ) -> None:
        self._tick = tick = grid.samples_per_tick
        self._designs = np.array([_butterworth(band, float(grid.rate_hz)) for band in bands])
        settled = grid.ticks(max(_SETTLING_S, _SETTLING_CYCLES / min(bands).low_hz))
        self._spans = settled, settled + grid.ticks(_FIRST_LEVEL_S), grid.ticks(_LEVEL_MEMORY_S)
        self._memory = np.zeros((-(-channels // _LANES), len(bands), 7 * _LANES))
        self._levels = np.zeros((len(bands), channels))
        self._ages = np.zeros(channels, np.int64)
        rows = (len(bands), channels)
        self.traces = History(rows, depth_ticks * tick, first_tick * tick, np.float32)
        self.amplitudes = History(rows, depth_ticks, first_tick, np.float32)
        """Each tick's mean size, which is about 1 in noise."""
        self.noise_counts = History(rows, depth_ticks, first_tick, np.float32)
        """What each tick was divided by."""
        self.live = History((channels,), depth_ticks, first_tick, np.bool_)

    def advance(self, steps: Floats, whole: NDArray[np.bool_]) -> None:
        """Take the cleaner's differences."""
        ticks = whole.shape[1]
        ages = np.empty(whole.shape, np.int64)
        _count_ages(whole, self._ages, ages)
        self.live.extend(ages > self._spans[1])
        self.noise_counts.grow(ticks)
        places = self.traces.grow(ticks * self._tick), self.amplitudes.grow(ticks)
        results = self.traces.buffer, self.amplitudes.buffer, self.noise_counts.buffer
        _filter(
            steps, ages, self._designs, self._spans, self._memory, self._levels, results, places
        )


def filter_gain(band: Band, frequency_hz: float, rate_hz: float) -> float:
    low, high, at = np.tan(np.pi * np.array([band.low_hz, band.high_hz, frequency_hz]) / rate_hz)
    return float((1 + ((at**2 - low * high) / (at * (high - low))) ** 6) ** -0.5)


@lru_cache(maxsize=256)
def _butterworth(band: Band, rate_hz: float) -> Floats:
    """The third order's gain and its sections' poles. Each has a zero at 0 and at half the rate."""
    sections = butter(3, [band.low_hz, band.high_hz], "bandpass", output="sos", fs=rate_hz)
    return np.array([sections[:, 0].prod(), *sections[:, 4:].ravel()])


@compiled
def _count_ages(whole: NDArray[np.bool_], last: NDArray[np.int64], ages: NDArray[np.int64]) -> None:
    """The ticks since each channel's last break."""
    for channel in range(len(whole)):
        for step in range(whole.shape[1]):
            last[channel] = last[channel] + 1 if whole[channel, step] else 0
            ages[channel, step] = last[channel]


@compiled
def _filter(
    steps: Floats,
    ages: NDArray[np.int64],
    designs: Floats,
    spans: tuple[int, int, int],
    memory: Floats,
    levels: Floats,
    results: tuple[Traces, Traces, Traces],
    places: tuple[int, int],
) -> None:
    """In double precision, since microseisms can be 100 dB above a band's noise."""
    traces, amplitudes, noise_counts = results
    settled_age, live_age, memory_ticks = spans
    tick = steps.shape[1] // ages.shape[1]
    inputs, outputs = np.zeros((2, tick, _LANES))
    for group in range(len(memory)):
        first = group * _LANES
        count = min(_LANES, len(steps) - first)
        for step in range(ages.shape[1]):
            for lane in range(count):
                is_whole = ages[first + lane, step] > 0
                for index in range(tick):
                    inputs[index, lane] = steps[first + lane, step * tick + index] * is_whole
                if not is_whole:
                    memory[group, :, lane::_LANES] = 0
            start = np.uint64(places[0] + step * tick)
            for band in range(len(designs)):
                _run_sections(
                    inputs, designs[band], memory[group, band], outputs, count + -count % 8
                )
                for lane in range(count):
                    channel = first + lane
                    age, level = ages[channel, step], levels[band, channel]
                    amplitude = memory[group, band, _SUM + lane] / tick
                    gain = 1 / level if age > live_age and level > 0 else 0.0
                    amplitudes[band, channel, places[1] + step] = amplitude * gain
                    noise_counts[band, channel, places[1] + step] = level
                    for index in range(tick):
                        traces[band, channel, start + np.uint64(index)] = (
                            outputs[index, lane] * gain
                        )
                    if gain:
                        amplitude = min(amplitude, _LEVEL_RISE * level)
                    level += (amplitude - level) / min(max(age - settled_age, 1), memory_ticks)
                    levels[band, channel] = level


@compiled
def _run_sections(
    inputs: Floats, design: Floats, memory: Floats, outputs: Floats, lanes: int
) -> None:
    gain, a1, a2, b1, b2, c1, c2 = design
    memory[_SUM:] = 0
    for index in range(len(inputs)):
        for lane in range(lanes):
            a, b, c = memory[_A1 + lane], memory[_B1 + lane], memory[_C1 + lane]
            older_b, older_c = memory[_B2 + lane], memory[_C2 + lane]
            new_a = gain * inputs[index, lane] - a1 * a - a2 * memory[_A2 + lane]
            # The inputs are differences, so the first section has only its zero at half the rate.
            new_b = new_a + a - b1 * b - b2 * older_b
            new_c = new_b - older_b - c1 * c - c2 * older_c
            memory[_A1 + lane], memory[_B1 + lane], memory[_C1 + lane] = new_a, new_b, new_c
            memory[_A2 + lane], memory[_B2 + lane], memory[_C2 + lane] = a, b, c
            outputs[index, lane] = new_c - older_c
            memory[_SUM + lane] += abs(new_c - older_c)
