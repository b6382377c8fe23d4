"""Quality control of raw counts: breaks are marked, and spikes, steps and tiny gaps are bridged.

What comes out are the differences between samples, of upward, northward and eastward motion.
In that form a spike is two values and a step is one, and an offset is nothing.
"""

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.beams.grid import Grid
from seismology.compiled import compiled
from seismology.numerics import Floats

FLAT_S = 1.0
"""A channel that holds one value for this long is dead. The cleaner looks this far ahead."""

# Ground motion has passed an anti-alias filter, so no few differences stand alone by this factor.
_GLITCH = 6.0
_WIDEST_GLITCH = 4
_PEAK_MEMORY_S = 1.0
# Across more, a straight line would cut enough off a microseism to make a signal.
_TINY_GAPS_IN_A_SECOND = 4
_PREVIOUS, _STEP, _PEAK, _FLAT, _BRIDGING = range(5)


class Cleaner:
    """Turns raw counts into differences without glitches, and marks the ticks that are broken."""

    def __init__(self, array: Array, grid: Grid) -> None:
        self._tick = grid.samples_per_tick
        self._fading = 1 - 1 / grid.samples(_PEAK_MEMORY_S)
        self._state = np.zeros((len(array.sensors), 5))
        self._state[:, _PREVIOUS] = np.nan
        self._downward = [row for row, each in enumerate(array.verticals) if each.dip_deg > 0]
        self._equalisers = array.equalisers
        self._earlier_steps = {
            row: np.zeros(len(taps) - 1) for row, taps in array.equalisers.taps.items()
        }
        self._pairs = array.rows(horizontal=True)
        self._rotations = np.array([_to_north_and_east(array, rows) for rows in self._pairs.T])

    def clean(self, counts: Floats, ticks: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the differences for the next `ticks`, and whether each tick is unbroken.

        `counts` must go on for `FLAT_S` beyond those ticks.
        """
        steps = np.empty((len(counts), ticks * self._tick))
        whole = np.ones((len(counts), ticks), np.bool_)
        _clean(counts, self._fading, self._state, steps, whole)
        for row, taps in self._equalisers.taps.items():
            known = np.concatenate([self._earlier_steps[row], steps[row]])
            steps[row], self._earlier_steps[row] = (
                np.convolve(known, taps, "valid"),
                known[1 - len(taps) :],
            )
        whole[self._equalisers.unmatched + self._equalisers.spared] = False
        if self._downward:
            steps[self._downward] *= -1
        if len(self._rotations):
            first, second = steps[self._pairs]
            for axis, rows in enumerate(self._pairs):
                steps[rows] = (
                    self._rotations[:, axis, :1] * first + self._rotations[:, axis, 1:] * second
                )
            whole[self._pairs] = whole[self._pairs].all(axis=0)
        return steps, whole


def _to_north_and_east(array: Array, rows: NDArray[np.intp]) -> Floats:
    """Return the matrix that rotates a pair to north and east, in counts of its first channel."""
    first, second = (array.sensors[row] for row in rows)
    azimuths = np.radians([first.azimuth_deg, second.azimuth_deg])
    gains = first.nm_per_count, second.nm_per_count
    ratio = gains[1] / gains[0] if gains[0] and gains[1] else 1.0
    axes = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    return np.asarray(np.linalg.inv(axes) * [1, ratio])


@compiled
def _clean(
    counts: Floats, fading: float, state: Floats, steps: Floats, whole: NDArray[np.bool_]
) -> None:
    length = steps.shape[1]
    tick, ahead = length // whole.shape[1], counts.shape[1] - length
    for channel in range(len(counts)):
        row = counts[channel]
        previous, last_step, peak, is_flat, bridging = state[channel]
        for index in range(length):
            value = row[index]
            if np.isnan(value) and not np.isnan(previous):
                value = _across_gap(row, index, previous, ahead // _TINY_GAPS_IN_A_SECOND)
            step = value - previous
            if step != 0:
                is_flat = row[index + 1] == value and _is_flat(row, index, ahead)
            previous = value
            if is_flat or np.isnan(step):
                whole[channel, index // tick] = False
                step = 0.0
            elif bridging:
                step, bridging = last_step, bridging - 1
            elif abs(step) > _GLITCH * max(peak, 1.0):
                width = _glitch_width(row, index, abs(step), ahead // 2)
                if width:
                    step, bridging = last_step, width - 1
            steps[channel, index] = last_step = step
            peak = max(abs(step), peak * fading)
        state[channel] = previous, last_step, peak, is_flat, bridging


@compiled
def _across_gap(row: Floats, index: int, previous: float, longest: int) -> float:
    """Return the next value on a straight line across a gap, or NaN if the gap is too long."""
    for missing in range(1, longest + 1):
        if not np.isnan(row[index + missing]):
            return float(previous + (row[index + missing] - previous) / (missing + 1))
    return np.nan


@compiled
def _is_flat(row: Floats, index: int, length: int) -> bool:
    run = 1
    while run < length and row[index + run] == row[index]:
        run += 1
    return run == length


@compiled
def _glitch_width(row: Floats, index: int, size: float, ahead: int) -> int:
    """Count the differences from `index` on that are far above those after; 0 if they go on."""
    width = 1
    for later in range(1, ahead):
        if abs(row[index + later] - row[index + later - 1]) > size / _GLITCH:
            if later >= _WIDEST_GLITCH:
                return 0
            width = later + 1
    return width if ahead > 2 * _WIDEST_GLITCH else 0
