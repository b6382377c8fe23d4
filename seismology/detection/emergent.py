"""An S wave that grows out of the coda of a strong P too slowly for an STA of one second."""

import math
from dataclasses import replace

import numpy as np

from seismology.beams.bank import BeamBank
from seismology.beams.beam_set import BeamSet
from seismology.detection.excerpt import Excerpt
from seismology.detection.measurement import describe
from seismology.detection.model import UNKNOWN_PHASE, Detection
from seismology.detection.onset import aic_onset, beam_power
from seismology.detection.sound_sites import direction
from seismology.detection.trigger import Candidate
from seismology.earth.sphere import wrap_deg

RISE_S, _CODA_S = 8.0, 20.0

_STRONG_SNR = 10.0
# Sn at 2,500 km, beyond which S has little short-period energy.
_LATEST_S = 260.0
_SIGMAS = 0.75
_SAME_SIDE_DEG = 35.0
_LEAST_POWER = 0.4
_ONSET_ERROR_S = 2.0


class EmergentS:
    """Looks for one emergent S wave after each strong P.

    The wave must be coherent, as slow as S, and from the same side as the P.
    """

    def __init__(self, beams: BeamSet, bank: BeamBank) -> None:
        self._beams, self._bank = beams, bank
        self._rise, self._coda = beams.grid.ticks(RISE_S), beams.grid.ticks(_CODA_S)
        first = [beams.beams[index] for index in beams.first_beams]
        # The mean of a narrow band's envelope is less steady.
        rises = [1 + _SIGMAS / math.sqrt(b.band.high_hz - b.band.low_hz) for b in first]
        self._thresholds = np.where(beams.coherent[beams.first_beams], rises, np.inf)
        self._p: Detection | None = None
        self._next_tick = self._last_tick = 0

    def note(self, detection: Detection, tick: int) -> None:
        """Take note of a detection: a strong P starts the search, and a slower phase ends it."""
        if detection.phase not in ("P", UNKNOWN_PHASE) or tick >= self._last_tick:
            self._p = None
        is_strong = detection.snr >= _STRONG_SNR and detection.backazimuth_deg is not None
        if detection.phase == "P" and is_strong:
            rivals = filter(None, [self._p, detection])
            self._p = min(rivals, key=lambda each: each.backazimuth_error_deg or 0)
            self._last_tick = tick + self._beams.grid.ticks(_LATEST_S)
        self._next_tick = tick + self._coda // 2 + self._rise

    def next_candidate(self, stop_tick: int) -> Candidate | None:
        """Return the next slow rise out of the coda that ends before `stop_tick`, or None."""
        first, stop = self._next_tick, min(stop_tick, self._last_tick)
        if self._p is None or stop <= first:
            return None
        amplitudes = self._bank.amplitudes.between(first - self._rise - self._coda, stop)
        length = self._rise + self._coda + 1
        windows = np.lib.stride_tricks.sliding_window_view(amplitudes, length, axis=1)
        coda = windows[..., : self._coda].mean(axis=2, dtype=np.float64)
        ratios = windows[..., -self._rise :].mean(axis=2, dtype=np.float64) / (coda + 1e-30)
        scores = ratios / self._thresholds[:, None] * (windows.min(axis=2) > 0)
        self._next_tick = stop
        if not len(steps := np.flatnonzero(scores.max(axis=0) >= 1)):
            return None
        tick, family = first + int(steps[0]), int(scores[:, steps[0]].argmax())
        self._next_tick = tick + self._rise // 4
        beam = int(self._bank.best.between(tick, tick + 1)[family, 0])
        snr, threshold = ratios[family, steps[0]], self._thresholds[family]
        return Candidate(beam, snr, threshold, tick - self._rise, tick)

    def measure(self, candidate: Candidate, excerpt: Excerpt) -> Detection | None:
        """Measure a candidate, and return its detection if it is an S from the P wave's side."""
        assert self._p is not None and self._p.backazimuth_deg is not None
        tick = self._beams.grid.samples_per_tick
        rise, stop = candidate.first_tick * tick, candidate.peak_tick * tick
        wave = direction(candidate.beam, excerpt, rise, RISE_S)
        if wave is None or wave.relative_power < _LEAST_POWER:
            return None
        first = rise - self._rise * tick
        power = beam_power(excerpt, candidate.beam, first, stop, wave.slowness_s_km)
        onset = first + aic_onset(power, len(power) // 4, len(power) * 7 // 8)
        found = describe(candidate, excerpt, onset, wave)
        if found is None or found.phase != "S" or found.backazimuth_deg is None:
            return None
        apart_deg = abs(wrap_deg(found.backazimuth_deg - self._p.backazimuth_deg))
        return replace(found, time_error_s=_ONSET_ERROR_S) if apart_deg < _SAME_SIDE_DEG else None
