"""The filtered traces around a candidate, on the channels that are fit to judge it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ndc.detection.beams import BeamSet
from ndc.detection.grid import History
from ndc.detection.steering import Floats, delays_s


@dataclass(frozen=True, slots=True)
class Excerpt:
    beams: BeamSet
    traces: History[np.float32]
    rows: NDArray[np.intp]
    """The channels in use."""
    skews_s: NDArray[np.float32]
    """How long after the grid each channel of the array samples."""

    @property
    def offsets_km(self) -> Floats:
        return self.beams.offsets_km[self.rows]

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return replace(self, rows=self.rows[kept])

    def aligned(self, band_row: int, first: int, stop: int, slowness_s_km: Floats) -> Floats:
        """Each channel's samples of a wave that passes the centre from `first` to `stop`."""
        places = zip(self.rows.tolist(), self._shifts(slowness_s_km).tolist(), strict=True)
        cuts = [self.traces.between(first + by, stop + by)[band_row, row] for row, by in places]
        return np.array(cuts, np.float64)

    def starts_s(self, slowness_s_km: Floats) -> Floats:
        """When each of the aligned traces truly starts, after the time at the centre."""
        shifts_s = self._shifts(slowness_s_km) / float(self.beams.grid.rate_hz)
        return np.asarray(shifts_s + self.skews_s[self.rows], np.float64)

    def _shifts(self, slowness_s_km: Floats) -> NDArray[np.int64]:
        grid = self.beams.grid
        limit = self.beams.moveout_ticks * grid.samples_per_tick
        shifts = delays_s(self.offsets_km, slowness_s_km) * float(grid.rate_hz)
        return np.rint(shifts).clip(-limit, limit).astype(np.int64)
