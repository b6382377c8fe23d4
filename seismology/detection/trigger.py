"""Turning the scores of many beams into one candidate for each arrival."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from seismology.beams.bank import COHERENT_EXPONENT, BeamBank
from seismology.beams.beam_set import BeamSet

CODA_S = 20.0
"""After a score above threshold, a trigger within this time must also stand out from the coda."""
OVER_CODA_PEAK = 1.5
"""An arrival in a coda is at least this many times the coda's highest STA."""

_GATHER_S = 2.5
_REFERENCE_S = (7.0, 2.0)
_RISE_EXPONENT = 0.7
_RETRY_S = 1.0
_SIDE_LOBE = 0.6


@dataclass(frozen=True, slots=True)
class Candidate:
    """A possible arrival that has not been screened yet: its best beam, and when that peaked."""

    beam: int
    snr: float
    threshold: float
    first_tick: int
    """When the first beam passed its threshold."""
    peak_tick: int


class Trigger:
    """Scans the beams' scores for arrivals, passing over the coda of earlier ones."""

    def __init__(self, beam_set: BeamSet, bank: BeamBank) -> None:
        self._set = beam_set
        self._bank = bank
        self._next_tick = bank.scores.stop
        self._last_peak_tick: int | None = None
        self._gather_ticks = gather_ticks(beam_set)
        self._pairs = list(_steered_pairs(beam_set))

    def next_candidate(self, stop_tick: int) -> Candidate | None:
        """Return the next candidate whose beams are all gathered before `stop_tick`, or None."""
        first, stop = self._next_tick, stop_tick - self._gather_ticks
        if stop <= first:
            return None
        above = self._bank.scores.between(first, stop).max(axis=0) >= 1
        for tick in (first + np.flatnonzero(above)).tolist():
            if self._rising(tick, tick + 1).any():
                self._next_tick = tick + self._set.grid.ticks(_RETRY_S)
                return self._best(tick)
        self._next_tick = stop
        return None

    def accept(self, candidate: Candidate) -> None:
        """Record that a candidate passed screening, so that what follows is judged against it."""
        self._last_peak_tick = candidate.peak_tick
        self._next_tick = candidate.peak_tick + self._set.grid.ticks(_RETRY_S)

    def _best(self, tick: int) -> Candidate:
        """Return the candidate of the strongest beam among those that rise from `tick` on."""
        stop = tick + self._gather_ticks
        beams = self._bank.best.between(tick, stop)
        snrs = np.where(self._rising(tick, stop), self._bank.ratios.between(tick, stop), 0)
        amplitudes = self._bank.amplitudes.between(tick, stop)
        for coherent, incoherent, full_coherence in self._pairs:
            # A coherent beam with little of the sensors' amplitude has caught a side lobe.
            least = _SIDE_LOBE * full_coherence * amplitudes[incoherent].max()
            if snrs[incoherent].any():
                snrs[coherent, amplitudes[coherent] < least] = 0
        # Stop at the first peak that stands for a while, since a later one is another arrival.
        highest = snrs.max(axis=0)
        patience = self._set.grid.ticks(_GATHER_S) + self._set.moveout_ticks // 4
        step = int(np.flatnonzero(highest)[0])
        while (ahead := int(highest[step : step + patience].argmax())) > 0:
            step += ahead
        family = snrs[:, step].argmax()
        snr = float(highest[step])
        score = float(self._bank.scores.between(tick, stop)[family, step])
        return Candidate(int(beams[family, step]), snr, snr / score, tick, tick + step)

    def _rising(self, tick: int, stop: int) -> NDArray[np.bool_]:
        """Tell for each family and tick whether it shows something that is new since `tick`."""
        bank, grid = self._bank, self._set.grid
        above = bank.scores.between(tick, stop) >= 1
        if not (bank.scores.between(tick - grid.ticks(CODA_S), tick) >= 1).any():
            return above
        begin, end = (tick - grid.ticks(span_s) for span_s in _REFERENCE_S)
        coda = bank.amplitudes.between(begin, end)
        # A beam with a low threshold is steadier, in a coda as in noise.
        rise = self._set.thresholds[bank.best.between(tick, stop)] ** _RISE_EXPONENT
        mean, peak = coda.mean(axis=1, keepdims=True), coda.max(axis=1, keepdims=True)
        needed = np.maximum(rise * mean, OVER_CODA_PEAK * peak)
        if self._last_peak_tick is not None and self._last_peak_tick >= begin:
            last = bank.amplitudes.between(begin, max(end, self._last_peak_tick + 1))
            needed = rise.max(axis=0) * last.max(axis=1, keepdims=True)
        above &= bank.amplitudes.between(tick, stop) >= needed
        return above


def gather_ticks(beam_set: BeamSet) -> int:
    """Return for how long after a trigger the beams are compared.

    A wrongly steered beam can trigger early by the moveout.
    """
    return beam_set.grid.ticks(_GATHER_S) + beam_set.moveout_ticks


def _steered_pairs(beam_set: BeamSet) -> Iterator[tuple[int, int, float]]:
    """Yield each coherent and incoherent family of one band, if both have several directions.

    With them comes the first's amplitude over the second's, when all traces are alike.
    """
    sizes = np.bincount(beam_set.families)
    steered = [(f, beam_set.beams[b]) for f, b in enumerate(beam_set.first_beams) if sizes[f] > 1]
    for (family, beam), (other_family, other) in permutations(steered, 2):
        is_alike = (beam.band, beam.horizontal) == (other.band, other.horizontal)
        if is_alike and beam.coherent and not other.coherent:
            yield family, other_family, beam_set.rows_of(beam).shape[1] ** (1 - COHERENT_EXPONENT)
