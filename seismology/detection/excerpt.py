"""The traces around a candidate, on the sites that are fit to judge it."""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Rows
from seismology.arrays.steering import delays_s
from seismology.beams.beam_set import BeamSet
from seismology.beams.filters import FilterBank
from seismology.beams.grid import RollingArray
from seismology.numerics import Floats

_Value = TypeVar("_Value", bound=np.generic)

# A sudden end would be a wave of its own, at every frequency.
_FADE_S = 0.15


@dataclass(frozen=True, slots=True)
class Excerpt:
    """A view of the detector's recent traces on some sites, which can be aligned on any wave.

    Its arrays are by component, site and time, with times as the wave passes the array's centre.
    """

    beams: BeamSet
    filters: FilterBank
    counts: RollingArray[np.float64]
    rows: Rows
    skews_s: NDArray[np.float32]
    """How long after the grid each row of the array samples."""
    ends: NDArray[np.int64] | None = None
    """The sample by which each row's filtered traces have faded to nothing, if they are cut off."""

    @property
    def site_count(self) -> int:
        """The number of sites in the excerpt."""
        return int(self.rows.shape[1])

    @property
    def offsets_km(self) -> Floats:
        """Each site's offset east, north and up from the centre of the array."""
        return np.asarray(self.beams.array.offsets_km[self.rows[0]])

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """Return the excerpt with only the sites that `kept` marks."""
        return replace(self, rows=self.rows[:, kept])

    def until(self, stop: int, slowness_s_km: Floats) -> Self:
        """Return the excerpt without what follows a wave that passes the centre at `stop`."""
        ends = np.zeros(len(self.skews_s), np.int64)
        ends[self.rows] = stop + self._shifts(slowness_s_km)
        return replace(self, ends=ends)

    def is_in(self, beam: int) -> NDArray[np.bool_]:
        """Tell for each site whether a beam sums it."""
        return np.isin(self.rows[0], self.beams.rows_of(self.beams.beams[beam])[0])

    def aligned(self, band_row: int, first: int, stop: int, slowness_s_km: Floats) -> Floats:
        """Return one band's samples aligned on a slowness, in units of each channel's noise."""
        traces, shifts = self.filters.traces, self._shifts(slowness_s_km)
        values = self._cut(traces, (band_row,), first, stop, shifts).astype(np.float64)
        if self.ends is not None:
            left = (self.ends[self.rows] - shifts)[..., None] - np.arange(first, stop)
            values *= np.clip(left / float(_FADE_S * self.beams.grid.rate_hz), 0, 1)
        return values

    def raw(self, first: int, stop: int, slowness_s_km: Floats) -> Floats:
        """Return the unfiltered counts, aligned on a slowness."""
        return self._cut(self.counts, (), first, stop, self._shifts(slowness_s_km))

    def by_tick(
        self,
        history: RollingArray[_Value],
        band: tuple[int, ...],
        first: int,
        stop: int,
        along: Floats,
    ) -> NDArray[_Value]:
        """Return the values of a quantity that is kept by tick, aligned on the slowness `along`."""
        shifts = self._shifts(along) // self.beams.grid.samples_per_tick
        return self._cut(history, band, first, stop, shifts)

    def starts_s(self, slowness_s_km: Floats) -> Floats:
        """Return when each site's aligned traces truly start, after the time at the centre."""
        shifts_s = self._shifts(slowness_s_km) / float(self.beams.grid.rate_hz)
        return np.asarray(shifts_s + self.skews_s[self.rows[0]], np.float64)

    def _cut(
        self,
        history: RollingArray[_Value],
        band: tuple[int, ...],
        first: int,
        stop: int,
        shifts: NDArray[np.int64],
    ) -> NDArray[_Value]:
        values = history.between(first + shifts.min(), stop + shifts.max())[band]
        columns = (shifts - shifts.min())[:, None] + np.arange(stop - first)
        return np.asarray(values[self.rows[..., None], columns])

    def _shifts(self, slowness_s_km: Floats) -> NDArray[np.int64]:
        grid = self.beams.grid
        limit = self.beams.moveout_ticks * grid.samples_per_tick
        shifts = delays_s(self.offsets_km, slowness_s_km) * float(grid.rate_hz)
        return np.rint(shifts).clip(-limit, limit).astype(np.int64)
