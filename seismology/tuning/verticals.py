"""An array's vertical channels as the detector cleans them, and which of them are outliers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS, Array
from seismology.beams.alignment import BlockAligner
from seismology.beams.cleaning import FLAT_S, Cleaner
from seismology.beams.grid import Grid
from seismology.numerics import Floats
from seismology.responses import Knowledge
from seismology.spectra import NOISY_DB, OUTLIER_SHARE, counts_per_m_s2, outlier_points
from station.samples import SampleBlock

# The outlier rule alone would drop a channel of a uniform array for a fraction of a decibel.
_LEAST_OUTLIER_DB = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class VerticalWindow:
    """The samples of a window, by channel."""

    counts: Floats
    """As recorded, with NaN where one is missing."""
    motion: Floats
    """Upward and without spikes, in the counts of a channel with the median gain."""
    is_whole: NDArray[np.bool_]
    skews_s: Floats
    """How long after the grid each channel samples."""


class VerticalReader:
    """Lays the samples of an array's verticals side by side, with their gains made equal."""

    def __init__(self, array: Array) -> None:
        self.array, self.grid = replace(array, horizontals=()), Grid(array.rate_hz)
        self.names = [str(each.channel) for each in array.verticals]
        gains = np.array([abs(each.nm_per_count or 0) for each in array.verticals])
        self._scales = gains / np.median(gains) if gains.all() else np.ones(len(gains))

    def read(self, blocks: Iterable[SampleBlock], first_tick: int, ticks: int) -> VerticalWindow:
        """Cut a window from some blocks, which must go on for a second beyond it."""
        aligner, tick = BlockAligner(self.array), self.grid.samples_per_tick
        for block in blocks:
            aligner.add(block)
        first, length = first_tick * tick, ticks * tick
        stretch = aligner.read(first, first + length + self.grid.samples(FLAT_S))
        steps, whole = Cleaner(self.array, self.grid).clean(stretch.counts, ticks)
        return VerticalWindow(
            stretch.counts[:, :length],
            steps.cumsum(axis=1) * self._scales[:, None],
            whole.repeat(tick, axis=1),
            stretch.skews_s[:, length // 2].astype(np.float64),
        )

    @cached_property
    def has_responses(self) -> bool:
        """Whether every channel's gain is known at all frequencies."""
        shapes = [self.array.shapes.get(each.channel) for each in self.array.verticals]
        return all(each and each.knowledge > Knowledge.ONE_FREQUENCY for each in shapes) and all(
            each.nm_per_count for each in self.array.verticals
        )

    def gains_db(self, frequencies_hz: Floats) -> Floats:
        """Return each channel's gain from m/s² to `motion`; zeros unless all are known."""
        gains_db = np.zeros((len(self.names), len(frequencies_hz)))
        equalisers = self.array.equalisers
        for row, sensor in enumerate(self.array.verticals if self.has_responses else ()):
            own = equalisers.common if row in equalisers.taps else self.array.shapes[sensor.channel]
            assert own and sensor.nm_per_count
            gains = counts_per_m_s2(own, sensor.nm_per_count, frequencies_hz) * self._scales[row]
            gains_db[row] = 20 * np.log10(gains + 1e-30)
        return gains_db


def outlier_channels(levels_db: Floats) -> NDArray[np.bool_]:
    """Tell for each row of log spectra whether it is too unlike the others to be averaged."""
    if len(levels_db) < FEWEST_SENSORS:
        return np.zeros(len(levels_db), np.bool_)
    # Of an even number, the median is one of them, so that two halves cannot both be dropped.
    middle_db = np.quantile(levels_db, 0.5, axis=0, method="lower")
    apart_db = abs(np.median(levels_db - middle_db, axis=1))
    is_outlier = outlier_points(levels_db).mean(axis=1) > OUTLIER_SHARE
    dropped = (is_outlier & (apart_db >= _LEAST_OUTLIER_DB)) | (apart_db >= NOISY_DB)
    return np.asarray(dropped & (apart_db > apart_db.min()))
