"""Checks a candidate, and measures its onset, direction and phase."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from ndc.detection.arrival import Detection, phase_for
from ndc.detection.beams import BeamSet
from ndc.detection.filters import FilterBank
from ndc.detection.fk import PlaneWave, Spectra, best_plane_wave
from ndc.detection.grid import TICKS_PER_STA, History
from ndc.detection.onset import aic_onset
from ndc.detection.selection import FEWEST_SENSORS
from ndc.detection.steering import Floats, backazimuth_of, delays_s, radius_km, spread_km
from ndc.detection.trigger import Candidate
from station.times import seconds_to_ns, span_ns

BEFORE_S = 14.0
"""How much data before a trigger is needed, apart from the moveout."""
AFTER_S = 2.5
"""How much data after a candidate's peak is needed, apart from the moveout."""

_ONSET_NOISE_S = 7.0
_ONSET_EARLIEST_S = 4.0
_FK_LEAD_S = 0.5
_FK_WINDOW_S = 3.0
_NOISE_WINDOWS = 3
_FK_REACH_S_KM = 0.5
# The windows follow the beam, so they hold the same part of a wave only this far off its delays.
_FK_MISALIGNMENT_S = 2.0
_FK_BAND_STRETCH = 1.5
_ENVELOPE_BAND_HZ = (0.1, 1.0)
_ENVELOPE_SPREAD_KM = 2.0
_COHERENT_POWER = 0.3
_LOCAL_DISTURBANCE = 4.0
_NO_DIRECTION_S_KM = 0.002

Shifts = NDArray[np.int64]


class Measurement:
    """The data around one candidate, on the channels that are fit to judge it."""

    def __init__(
        self, candidate: Candidate, beams: BeamSet, bank: FilterBank, skews_s: History[np.float32]
    ) -> None:
        self._candidate, self._beams, self._bank = candidate, beams, bank
        self._grid = beams.grid
        self._beam = beams.beams[candidate.beam]
        self._band_row = int(beams.band_rows[candidate.beam])
        self._shifts: Shifts = beams.shifts[candidate.beam].astype(np.int64)
        tick = self._grid.samples_per_tick
        self._trigger = candidate.first_tick * tick
        self._peak = (candidate.peak_tick + 1) * tick
        self._sta_length = TICKS_PER_STA * tick
        self._skews_s = skews_s.between(candidate.peak_tick, candidate.peak_tick + 1)[:, 0]
        self._rows = self._live_rows()

    def detection(self, earliest_sample: int | None) -> Detection | None:
        """None if a few channels alone caused the trigger, or if the wave is too slow."""
        if len(self._rows) < FEWEST_SENSORS or not self._survives_screening():
            return None
        onset = self._onset(earliest_sample)
        if onset is None:
            return None
        wave = self._plane_wave(onset)
        slowness_s_km = round(float(np.linalg.norm(wave.slowness_s_km)), 4)
        if slowness_s_km < _NO_DIRECTION_S_KM:
            slowness_s_km = 0.0
        phase = phase_for(slowness_s_km)
        if phase is None:
            return None
        time_ns = span_ns(onset, self._grid.rate_hz)
        time_ns += seconds_to_ns(float(self._skews_s[self._rows].mean()))
        return Detection(
            round(time_ns, -6),
            round(self._candidate.snr, 2),
            self._beam.name,
            backazimuth_of(*wave.slowness_s_km) if slowness_s_km else None,
            slowness_s_km,
            round(wave.relative_power, 3),
            phase,
        )

    def _live_rows(self) -> NDArray[np.intp]:
        tick = self._grid.samples_per_tick
        firsts = (self._trigger - 2 * self._sta_length + self._shifts) // tick
        lasts = (self._peak - self._sta_length // 2 + self._shifts) // tick
        live = self._bank.live
        spans = enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True))
        return np.flatnonzero([live.between(a, b + 1)[row].all() for row, (a, b) in spans])

    def _aligned(self, band_row: int, first: int, stop: int, shifts: Shifts) -> Floats:
        traces = self._bank.traces
        rows = zip(self._rows.tolist(), shifts[self._rows].tolist(), strict=True)
        return np.array(
            [traces.between(first + by, stop + by)[band_row, row] for row, by in rows], np.float64
        )

    def _survives_screening(self) -> bool:
        """Drop channels that are far louder than the rest. Is the beam still above threshold?"""
        traces = self._aligned(
            self._band_row, self._peak - self._sta_length, self._peak, self._shifts
        )
        amplitudes = np.abs(traces).mean(axis=1)
        typical = np.quantile(amplitudes, 0.5, method="lower")
        calm = amplitudes <= _LOCAL_DISTURBANCE * typical
        used = self._beams.uses[self._candidate.beam, self._rows]
        self._rows = self._rows[calm]
        if len(self._rows) < FEWEST_SENSORS or not (used & calm).any():
            return False
        if not self._beam.coherent:
            traces = np.abs(traces)
        whole, rest = (np.abs(traces[rows].mean(axis=0)).mean() for rows in (used, used & calm))
        return bool(calm.all() or self._candidate.snr * rest >= self._beam.threshold * whole)

    def _onset(self, earliest_sample: int | None) -> int | None:
        first = self._trigger - self._grid.samples(_ONSET_NOISE_S)
        earliest = self._trigger - self._grid.samples(_ONSET_EARLIEST_S)
        latest = self._peak - self._sta_length // 2
        if earliest_sample is not None:
            first = max(first, earliest_sample - self._sta_length)
            earliest = max(earliest, earliest_sample)
        if earliest > latest:
            return None
        traces = self._aligned(self._band_row, first, self._peak, self._shifts)
        power = traces.mean(axis=0) ** 2 if self._beam.coherent else np.mean(traces**2, axis=0)
        return first + aic_onset(power, earliest - first, latest - first)

    def _plane_wave(self, onset: int) -> PlaneWave:
        offsets_km = self._beams.offsets_km[self._rows]
        steered = self._beams.slowness_s_km[self._candidate.beam]
        reach_s_km = _FK_MISALIGNMENT_S / radius_km(self._beams.offsets_km)
        first = onset - self._grid.samples(_FK_LEAD_S)
        start = steered if reach_s_km < _FK_REACH_S_KM else np.zeros(2)
        reach_s_km = min(reach_s_km, _FK_REACH_S_KM)
        wave = best_plane_wave(*self._spectra(first, self._shifts), offsets_km, start, reach_s_km)
        # Windows cut along the first answer hold the same part of the wave on every sensor.
        spectra = self._spectra(first, self._shifts_for(wave.slowness_s_km))
        wave = best_plane_wave(*spectra, offsets_km, wave.slowness_s_km, reach_s_km / 8)
        is_wide = spread_km(offsets_km)[0] > _ENVELOPE_SPREAD_KM
        if is_wide and not self._beam.coherent and wave.relative_power < _COHERENT_POWER:
            # The waveforms differ from site to site, but their envelopes still cross the array.
            envelopes = best_plane_wave(*self._envelopes(onset), offsets_km, steered, reach_s_km)
            return PlaneWave(envelopes.slowness_s_km, wave.relative_power)
        return wave

    def _shifts_for(self, slowness_s_km: Floats) -> Shifts:
        limit = self._beams.moveout_ticks * self._grid.samples_per_tick
        shifts = delays_s(self._beams.offsets_km, slowness_s_km) * float(self._grid.rate_hz)
        return np.rint(shifts).clip(-limit, limit).astype(np.int64)

    def _spectra(self, first: int, shifts: Shifts) -> tuple[Spectra, Floats]:
        """Spectra in which each frequency counts by how far it stands above the noise."""
        length = self._grid.samples(_FK_WINDOW_S)
        traces = self._aligned(-1, first - _NOISE_WINDOWS * length, first + length, shifts)
        windows = traces.reshape(len(traces), -1, length) * tukey(length, 0.3)
        frequencies_hz = self._frequencies_hz(length)
        band, wide = self._beam.band, self._beams.bands[-1]
        low_hz = max(band.low_hz / _FK_BAND_STRETCH, 0.9 * wide.low_hz)
        high_hz = max(min(band.high_hz * _FK_BAND_STRETCH, wide.high_hz), low_hz + 1)
        kept = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        spectra = np.fft.rfft(windows)[..., kept]
        spectra /= np.linalg.norm(spectra[:, -1], axis=1)[:, None, None] + 1e-30
        power = np.median(np.abs(spectra) ** 2, axis=0) + 1e-30
        signal_share = np.maximum(1 - power[:-1].mean(axis=0) / power[-1], 0.05)
        whitening = 1 / np.linalg.norm(spectra[:, -1], axis=0)
        signal = (spectra[:, -1] * signal_share * whitening).T
        return self._unshifted(signal, frequencies_hz[kept], shifts), frequencies_hz[kept]

    def _envelopes(self, onset: int) -> tuple[Spectra, Floats]:
        half = self._grid.samples(AFTER_S)
        traces = self._aligned(self._band_row, onset - half, onset + half, self._shifts)
        # The change in a compressed envelope marks the onset alike on loud and quiet sites.
        slopes = np.diff(np.log1p(np.abs(traces)), axis=1) * tukey(2 * half - 1, 0.5)
        frequencies_hz = self._frequencies_hz(2 * half)
        kept = (frequencies_hz >= _ENVELOPE_BAND_HZ[0]) & (frequencies_hz <= _ENVELOPE_BAND_HZ[1])
        spectra = np.fft.rfft(slopes, 2 * half)[:, kept].T
        return self._unshifted(spectra, frequencies_hz[kept], self._shifts), frequencies_hz[kept]

    def _frequencies_hz(self, length: int) -> Floats:
        return np.linspace(0, length // 2 * float(self._grid.rate_hz) / length, length // 2 + 1)

    def _unshifted(self, spectra: Spectra, frequencies_hz: Floats, shifts: Shifts) -> Spectra:
        """Refer the phases of windows that start at different times to one time."""
        starts_s = (shifts / float(self._grid.rate_hz) + self._skews_s)[self._rows]
        turns: Spectra = np.exp(-1j * math.tau * np.outer(frequencies_hz, starts_s))
        return spectra * turns
