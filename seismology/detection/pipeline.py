"""The continuous part of the detector: from raw counts to every beam's STA/LTA."""

import numpy as np

from seismology.beams.alignment import BlockAligner
from seismology.beams.bank import BeamBank
from seismology.beams.beam_set import BeamSet
from seismology.beams.cleaning import FLAT_S, Cleaner
from seismology.beams.downweighting import ChannelDownweighter
from seismology.beams.filters import FilterBank
from seismology.beams.grid import RollingArray
from seismology.detection.excerpt import Excerpt
from seismology.detection.floating_thresholds import FloatingThresholds

# Triggers compare the beams with a longer past than the traces are needed for.
_LONGER_FOR_BEAMS_S = 12.0


class BeamPipeline:
    """Cleans, filters and beamforms an array's samples, and keeps the recent results."""

    def __init__(
        self,
        beams: BeamSet,
        first_tick: int,
        depth_ticks: int,
        false_alarms_per_day: float | None = None,
    ) -> None:
        """Keep enough of the past to align `depth_ticks` before the newest on any direction."""
        grid, channels = beams.grid, len(beams.array.sensors)
        self._beams, tick = beams, grid.samples_per_tick
        self._cleaner = Cleaner(beams.array, grid)
        self._downweighter = ChannelDownweighter(beams.array, grid)
        self._lag_ticks = self._downweighter.wait_ticks + beams.moveout_ticks
        depth = depth_ticks + self._lag_ticks + beams.moveout_ticks
        self._filters = FilterBank(beams.bands, channels, grid, first_tick, depth)
        self._counts = RollingArray((channels,), depth * tick, first_tick * tick, np.float64)
        self._skews_s = RollingArray((channels,), depth, first_tick, np.float32)
        beam_depth = depth_ticks + grid.ticks(_LONGER_FOR_BEAMS_S)
        self.bank = BeamBank(beams, first_tick - self._lag_ticks, beam_depth)
        self._floating = None
        if false_alarms_per_day is not None:
            self._floating = FloatingThresholds(beams, false_alarms_per_day, self.bank.scores.stop)
        self._depth, self._empty_ticks = depth, 0

    @property
    def is_spent(self) -> bool:
        """Whether a gap has lasted so long that nothing of the earlier data is left."""
        return self._empty_ticks > 2 * self._depth

    def room_ticks(self, wanted: int) -> int:
        """Return how many of the `wanted` ticks `advance` can take at once."""
        if self._floating is None:
            return wanted
        return min(wanted, self._floating.next_update_tick - self.bank.scores.stop)

    def advance(self, aligner: BlockAligner, ticks: int) -> None:
        """Read the next `ticks` of samples, and pass them through every stage."""
        grid = self._beams.grid
        first, length = self._counts.stop, ticks * grid.samples_per_tick
        stretch = aligner.read(first, first + length + grid.samples(FLAT_S))
        self._counts.extend(stretch.counts[:, :length])
        self._skews_s.extend(stretch.skews_s[:, : length : grid.samples_per_tick])
        steps, whole = self._cleaner.clean(stretch.counts, ticks)
        has_data = whole.any() or not np.isnan(stretch.counts).all()
        self._empty_ticks = 0 if has_data else self._empty_ticks + ticks
        self._filters.advance(steps, whole)
        self._downweighter.downweight(self._filters, ticks)
        scores = self.bank.advance(self._filters, self._filters.live.stop - self._lag_ticks)
        if self._floating and (thresholds := self._floating.follow(scores)) is not None:
            self.bank.thresholds = thresholds

    def excerpt(self, horizontal: bool, tick: int) -> Excerpt:
        """Return a view of the vertical or horizontal traces, with the sampling skews at `tick`."""
        skews_s = self._skews_s.between(tick, tick + 1)[:, 0]
        rows = self._beams.array.rows(horizontal)
        return Excerpt(self._beams, self._filters, self._counts, rows, skews_s)
