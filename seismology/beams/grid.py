"""The detector's time base, and the recent past of a quantity on it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_Value = TypeVar("_Value", bound=np.generic)

TICKS_PER_STA = 4


@dataclass(frozen=True)
class Grid:
    """Samples, and ticks of about a quarter of a second, both counted from 1970.

    Every step of the detector is tied to these counts, so it cannot matter how data is cut.
    """

    rate_hz: Fraction

    @cached_property
    def _rate_hz(self) -> float:
        return float(self.rate_hz)

    @cached_property
    def samples_per_tick(self) -> int:
        """The whole number of samples that is nearest to a quarter of a second, and at least 1."""
        return max(1, round(self._rate_hz / TICKS_PER_STA))

    def samples(self, duration_s: float) -> int:
        """Convert a duration to the nearest number of samples."""
        return round(duration_s * self._rate_hz)

    def ticks(self, duration_s: float) -> int:
        """Convert a duration to ticks, rounding up."""
        return math.ceil(self.samples(duration_s) / self.samples_per_tick)


class RollingArray(Generic[_Value]):
    """The newest stretch of an array whose last axis is time, and `depth` values before it."""

    def __init__(self, rows: tuple[int, ...], depth: int, stop: int, dtype: type[_Value]) -> None:
        self.buffer: NDArray[_Value] = np.zeros((*rows, depth), dtype)
        """The storage, for compiled code. Room beyond `stop` means the past is seldom moved."""
        self.first, self.stop = stop - depth, stop
        self._depth = depth

    def grow(self, count: int) -> int:
        """Make room for `count` more values, and return their index in the buffer."""
        size = self.buffer.shape[-1]
        if self.stop + count - self.first > size:
            past = self.between(self.stop - self._depth, self.stop)
            if size < self._depth + 2 * count:
                self.buffer = np.zeros((*past.shape[:-1], self._depth + 3 * count), past.dtype)
            self.buffer[..., : self._depth] = past
            self.first = self.stop - self._depth
        self.stop += count
        return self.stop - count - self.first

    def extend(self, newest: NDArray[_Value]) -> None:
        """Append values along the time axis."""
        index = self.grow(newest.shape[-1])
        self.buffer[..., index : self.stop - self.first] = newest

    def between(self, first: int, stop: int) -> NDArray[_Value]:
        """Return a view of the values from `first` up to `stop`, or raise IndexError."""
        if first < self.first or stop > self.stop:
            raise IndexError(f"{first} to {stop} is not within {self.first} to {self.stop}")
        return self.buffer[..., first - self.first : stop - self.first]
