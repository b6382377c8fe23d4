"""Turning down a channel that is suddenly far louder than its neighbours, before it is summed."""

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.arrays.steering import MAX_BEAM_SLOWNESS_S_KM
from seismology.beams.filters import FilterBank, Traces
from seismology.beams.grid import TICKS_PER_STA, Grid
from seismology.compiled import compiled

_NEIGHBOURS = 4
_LONGEST_WAIT_S = 3.0
_TOO_LOUD = 3.0


class ChannelDownweighter:
    """Scales a channel down to its quietest neighbour's level while it alone is loud."""

    def __init__(self, array: Array, grid: Grid) -> None:
        self._tick = grid.samples_per_tick
        # A horizontal is compared with its own kind: an S wave may move only north or only east.
        kinds = [rows for kind in (False, True) for rows in array.rows(kind) if len(rows)]
        count = min(_NEIGHBOURS, min(map(len, kinds)) - 1)
        self._neighbours = np.zeros((len(array.sensors), count), np.int32)
        farthest_km = 0.0
        for rows in kinds:
            places_km = array.offsets_km[rows]
            apart_km = np.linalg.norm(places_km[:, None] - places_km, axis=2) - np.eye(len(rows))
            self._neighbours[rows] = rows[apart_km.argsort(axis=1, stable=True)[:, 1 : count + 1]]
            farthest_km = max(farthest_km, np.sort(apart_km)[:, (count + 1) // 2].max())
        self.wait_ticks = 1 + grid.ticks(min(farthest_km * MAX_BEAM_SLOWNESS_S_KM, _LONGEST_WAIT_S))
        """How long a wave may take to reach the neighbours."""

    def downweight(self, bank: FilterBank, ticks: int) -> None:
        """Scale, in place, the `ticks` of the traces that end `wait_ticks` before the newest."""
        if self._neighbours.shape[1] < 2:
            return
        first = bank.live.stop - self.wait_ticks - ticks
        places = first * self._tick - bank.traces.first, first - bank.amplitudes.first
        spans = self._tick, ticks, self.wait_ticks
        _downweight(bank.traces.buffer, bank.amplitudes.buffer, places, spans, self._neighbours)


@compiled
def _downweight(
    traces: Traces,
    amplitudes: Traces,
    places: tuple[int, int],
    spans: tuple[int, int, int],
    neighbours: NDArray[np.int32],
) -> None:
    tick, ticks, wait = spans
    for band in range(len(traces)):
        for channel in range(len(neighbours)):
            for step in range(ticks):
                now = places[1] + step
                own = amplitudes[band, channel, now]
                if own <= _TOO_LOUD:
                    continue
                live, loud, quietest = 0, 0, own
                for other in neighbours[channel]:
                    peak = np.float32(0)
                    for then in range(now - wait - TICKS_PER_STA, now + wait + 1):
                        peak = max(peak, amplitudes[band, other, then])
                    if peak > 0:
                        live, quietest = live + 1, min(quietest, peak)
                        loud += peak * _TOO_LOUD > own
                # Two loud neighbours bear it out; one may share its fault.
                if loud < min(2, live - 1):
                    for index in range(places[0] + step * tick, places[0] + (step + 1) * tick):
                        traces[band, channel, index] *= quietest / own
