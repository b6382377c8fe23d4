"""The filter bank: each channel in each band, scaled to its own noise.

The scaling gives every channel the same say in a beam, whatever its gain or its site's noise.
A channel that is broken, or not yet settled after a break, gives zeros and is not live.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.beams.grid import Grid, RollingArray
from seismology.beams.recipe import Band
from seismology.compiled import compiled, inlined
from seismology.numerics import Floats

Traces = NDArray[np.float32]

SHORT_BREAK_S = 20
"""The noise is taken to be the same after a break of this length as before it."""

_SETTLING_S = 3.5
_SETTLING_CYCLES = 1.75
_FIRST_LEVEL_S = 1.5
_LEVEL_MEMORY_S = 120.0
# Limiting what a loud moment adds keeps a signal from turning its own channel down.
_LEVEL_RISE = 2.5
# Channels are filtered side by side. The compiler vectorises that only if the offsets of their
# memories are constant: two for each of three sections, then a sum, a level and a gain.
_LANES, _PIECE_SAMPLES = 32, 80
_A1, _A2, _B1, _B2, _C1, _C2, _SUM, _LEVEL, _GAIN = range(0, 9 * _LANES, _LANES)
# So many samples pass through a lane while its memories stay in registers.
_RUN_SAMPLES = 5


class FilterBank:
    """Band-pass filters every channel in every band, and keeps the recent output."""

    def __init__(
        self, bands: Sequence[Band], channels: int, grid: Grid, first_tick: int, depth_ticks: int
    ) -> None:
        self._tick = tick = grid.samples_per_tick
        self._designs = np.array([_butterworth(band, float(grid.rate_hz)) for band in bands])
        settled = grid.ticks(max(_SETTLING_S, _SETTLING_CYCLES / min(bands).low_hz))
        self._spans = settled, settled + grid.ticks(_FIRST_LEVEL_S), grid.ticks(_LEVEL_MEMORY_S)
        self._memory = np.zeros((-(-channels // _LANES), len(bands), 9 * _LANES))
        self._ages = np.zeros((channels, 3), np.int64)
        self._short_break_ticks = grid.ticks(SHORT_BREAK_S)
        rows = (len(bands), channels)
        self.traces = RollingArray(rows, depth_ticks * tick, first_tick * tick, np.float32)
        self.amplitudes = RollingArray(rows, depth_ticks, first_tick, np.float32)
        """Each tick's mean size, which is about 1 in noise."""
        self.noise_counts = RollingArray(rows, depth_ticks, first_tick, np.float32)
        """The noise level, in counts, that each tick was divided by."""
        self.live = RollingArray((channels,), depth_ticks, first_tick, np.bool_)

    def advance(self, steps: Floats, whole: NDArray[np.bool_]) -> None:
        """Filter the cleaner's next differences, and append the results."""
        ticks = whole.shape[1]
        ages = np.empty(whole.shape, np.int64)
        _count_ages(whole, self._spans[0], self._short_break_ticks, self._ages, ages)
        self.live.extend(ages > self._spans[1])
        self.noise_counts.grow(ticks)
        places = self.traces.grow(ticks * self._tick), self.amplitudes.grow(ticks)
        results = self.traces.buffer, self.amplitudes.buffer, self.noise_counts.buffer
        _filter(steps, ages, self._designs, self._spans, self._memory, results, places)


def filter_gain(band: Band, frequency_hz: float, rate_hz: float) -> float:
    """Return the gain of a band's filter at one frequency."""
    low, high, at = np.tan(np.pi * np.array([band.low_hz, band.high_hz, frequency_hz]) / rate_hz)
    return float((1 + ((at**2 - low * high) / (at * (high - low))) ** 6) ** -0.5)


@lru_cache(maxsize=256)
def _butterworth(band: Band, rate_hz: float) -> Floats:
    """Design a third-order band-pass, and return its gain and its sections' pole coefficients.

    Each section has a zero at 0 and one at half the rate.
    """
    corners_hz = band.low_hz, band.high_hz
    sections = scipy.signal.butter(3, corners_hz, "bandpass", output="sos", fs=rate_hz)
    return np.array([sections[:, 0].prod(), *sections[:, 4:].ravel()])


@compiled
def _count_ages(
    whole: NDArray[np.bool_],
    settled_age: int,
    short_break: int,
    state: NDArray[np.int64],
    ages: NDArray[np.int64],
) -> None:
    """Count the ticks since each channel's last break, into `ages`.

    Once a channel has settled after a short break, its count goes on from before the break.
    """
    for channel in range(len(whole)):
        age, earlier_age, away = state[channel]
        for step in range(whole.shape[1]):
            if age > settled_age:
                earlier_age, away = age, 0
            age, away = age + 1 if whole[channel, step] else 0, away + 1
            if age == settled_age + 1 and away <= short_break + settled_age:
                age = max(age, earlier_age + 1)
            ages[channel, step] = age
        state[channel] = age, earlier_age, away


@compiled
def _filter(
    steps: Floats,
    ages: NDArray[np.int64],
    designs: Floats,
    spans: tuple[int, int, int],
    memory: Floats,
    results: tuple[Traces, Traces, Traces],
    places: tuple[int, int],
) -> None:
    """Filter and scale all channels in all bands, `_LANES` channels at a time.

    The samples are transposed so that time runs down, and transposed back in pieces that stay in
    the processor's cache.
    """
    ticks = ages.shape[1]
    tick = steps.shape[1] // ticks
    most = max(1, _PIECE_SAMPLES // tick)
    inputs, own_ages = np.empty(ticks * tick * _LANES), np.empty(ticks * _LANES)
    outputs = np.empty(most * tick * _LANES, np.float32)
    sizes, levels = np.empty(ticks * _LANES, np.float32), np.empty(ticks * _LANES, np.float32)
    for group in range(len(memory)):
        first = group * _LANES
        stop = min(first + _LANES, len(steps))
        lanes = stop - first + (first - stop) % 8
        _to_lanes(steps[first:stop], lanes, inputs)
        _to_lanes(ages[first:stop], lanes, own_ages)
        for band in range(len(designs)):
            state, design, traces = memory[group, band], designs[band], results[0][band, first:stop]
            for begin in range(0, ticks, most):
                length = min(most, ticks - begin)
                for step in range(begin, begin + length):
                    _set_gains(state, own_ages, step, spans[1], lanes)
                    source, target = step * tick, (step - begin) * tick
                    _run_tick(inputs, source, outputs, target, tick, design, state, lanes)
                    _follow_levels(state, own_ages, step, tick, spans, sizes, levels, lanes)
                _to_rows(outputs, length * tick, traces, places[0] + begin * tick)
            _to_rows(sizes, ticks, results[1][band, first:stop], places[1])
            _to_rows(levels, ticks, results[2][band, first:stop], places[1])


@compiled
def _to_lanes(rows: Floats | NDArray[np.int64], lanes: int, transposed: Floats) -> None:
    for index in range(np.uint64(rows.shape[1])):
        at = index * np.uint64(_LANES)
        for lane in range(np.uint64(len(rows))):
            transposed[at + lane] = rows[lane, index]
        for lane in range(np.uint64(len(rows)), np.uint64(lanes)):
            transposed[at + lane] = 0


@compiled
def _to_rows(transposed: Traces, length: int, rows: Traces, start: int) -> None:
    for lane in range(np.uint64(len(rows))):
        for index in range(np.uint64(length)):
            rows[lane, np.uint64(start) + index] = transposed[index * np.uint64(_LANES) + lane]


@compiled
def _set_gains(memory: Floats, ages: Floats, step: int, live_age: int, lanes: int) -> None:
    """Set each channel's gain to one over its long-term mean size, or zero while it is not live."""
    for lane in range(lanes):
        age, level = ages[np.uint64(step * _LANES + lane)], memory[_LEVEL + lane]
        memory[_GAIN + lane] = 1 / level if (age > live_age) & (level > 0) else 0.0


@compiled
def _follow_levels(
    memory: Floats,
    ages: Floats,
    step: int,
    tick: int,
    spans: tuple[int, int, int],
    sizes: Traces,
    levels: Traces,
    lanes: int,
) -> None:
    """Take the tick into the long-term mean size, and clear the filter of a broken channel."""
    settled_age, _, memory_ticks = spans
    for lane in range(lanes):
        at = np.uint64(step * _LANES + lane)
        age, level, gain = ages[at], memory[_LEVEL + lane], memory[_GAIN + lane]
        size = memory[_SUM + lane] / tick
        sizes[at], levels[at], memory[_SUM + lane] = size * gain, level, 0
        size = min(size, _LEVEL_RISE * level) if gain > 0 else size
        change = (size - level) / min(max(age - settled_age, 1), memory_ticks)
        memory[_LEVEL + lane] += change if age > settled_age else 0.0
        for offset in range(0, _SUM, _LANES):
            memory[offset + lane] = memory[offset + lane] if age else 0.0


@compiled
def _run_tick(
    inputs: Floats,
    source: int,
    outputs: Traces,
    target: int,
    count: int,
    design: Floats,
    memory: Floats,
    lanes: int,
) -> None:
    terms = design[0], design[1], design[2], design[3], design[4], design[5], design[6]
    in_runs = count - count % _RUN_SAMPLES
    for at in range(0, in_runs, _RUN_SAMPLES):
        _run_sections(inputs, source + at, outputs, target + at, _RUN_SAMPLES, terms, memory, lanes)
    for at in range(in_runs, count):
        _run_sections(inputs, source + at, outputs, target + at, 1, terms, memory, lanes)


@inlined
def _run_sections(
    inputs: Floats,
    source: int,
    outputs: Traces,
    target: int,
    count: int,
    terms: tuple[float, ...],
    memory: Floats,
    lanes: int,
) -> None:
    """Pass `count` samples of each lane through the filter's three sections.

    It works in double precision, since microseisms can be 100 dB above a band's noise.
    """
    gain, a1, a2, b1, b2, c1, c2 = terms
    for lane in range(lanes):
        a, b, c = memory[_A1 + lane], memory[_B1 + lane], memory[_C1 + lane]
        older_a, older_b, older_c = memory[_A2 + lane], memory[_B2 + lane], memory[_C2 + lane]
        total, scale = memory[_SUM + lane], memory[_GAIN + lane]
        for index in range(count):
            # The inputs are differences, which stand for the first section's zero at 0.
            step = inputs[np.uint64((source + index) * _LANES + lane)]
            new_a = gain * step - a2 * older_a - a1 * a
            new_b = new_a + a - b2 * older_b - b1 * b
            new_c = new_b - older_b - c2 * older_c - c1 * c
            outputs[np.uint64((target + index) * _LANES + lane)] = (new_c - older_c) * scale
            total += abs(new_c - older_c)
            older_a, older_b, older_c, a, b, c = a, b, c, new_a, new_b, new_c
        memory[_A1 + lane], memory[_B1 + lane], memory[_C1 + lane] = a, b, c
        memory[_A2 + lane], memory[_B2 + lane], memory[_C2 + lane] = older_a, older_b, older_c
        memory[_SUM + lane] = total
