"""The last two minutes of an array's cleaned samples, from which windows are cut."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.array import Array, Rows
from seismology.arrays.fk import Spectra
from seismology.arrays.steering import radius_km
from seismology.beams.alignment import BlockAligner
from seismology.beams.cleaning import FLAT_S, Cleaner
from seismology.beams.grid import Grid, RollingArray
from seismology.detection.infrasound.bands import MOST_SLOWNESS_S_KM, ScanBand
from seismology.numerics import Floats

DEPTH_S = 120.0

_TAPERED_SHARE = 0.3
_SETTLING_CYCLES = 2.0


@dataclass(frozen=True, slots=True)
class WindowSpectra:
    """One window's spectra within a band, by frequency and sensor."""

    spectra: Spectra
    frequencies_hz: Floats


class PressureHistory:
    """Holds the recent differences between samples, without spikes, and cuts windows from them."""

    def __init__(self, array: Array, first: int) -> None:
        self.grid = Grid(array.rate_hz)
        self.rate_hz = float(array.rate_hz)
        # Sound's slowness upwards is unknown, so heights only widen the errors.
        self.level_km = array.offsets_km * [1, 1, 0]
        self.margin = math.ceil(radius_km(self.level_km) * MOST_SLOWNESS_S_KM * self.rate_hz)
        """The most samples by which sound reaches a sensor before or after the centre."""
        self._cleaner = Cleaner(array, self.grid)
        shape, depth = (len(array.sensors),), self.grid.samples(DEPTH_S) + 2 * self.margin
        self._steps = RollingArray(shape, depth, first, np.float64)
        self._whole = RollingArray(shape, depth, first, np.bool_)
        self._skews_s = RollingArray(shape, depth, first, np.float32)

    @property
    def stop(self) -> int:
        """The index after the newest sample."""
        return self._steps.stop

    def advance(self, aligner: BlockAligner, ticks: int) -> None:
        """Read and clean the next `ticks` of data."""
        tick = self.grid.samples_per_tick
        stretch = aligner.read(self.stop, self.stop + ticks * tick + self.grid.samples(FLAT_S))
        steps, whole = self._cleaner.clean(stretch.counts, ticks)
        self._steps.extend(steps)
        self._whole.extend(whole.repeat(tick, axis=1))
        self._skews_s.extend(stretch.skews_s[:, : ticks * tick])

    def is_whole(self, band: ScanBand, stop: int) -> NDArray[np.bool_]:
        """Tell which sensors are unbroken in the window that ends at `stop`, however steered."""
        first = stop - self.grid.samples(band.window_s)
        return np.asarray(self._whole.between(first - self.margin, stop + self.margin).all(axis=1))

    def window(
        self, band: ScanBand, stop: int, rows: Rows, along_s_km: Floats, padding: int = 1
    ) -> WindowSpectra:
        """Return the spectra of the window that ends at `stop`, with a wave's delays taken out."""
        length = self.grid.samples(band.window_s)
        steps, late_s = self._cut(stop - length, stop, rows, along_s_km)
        steps -= steps.mean(axis=1, keepdims=True)
        frequencies_hz = np.asarray(np.fft.rfftfreq(padding * length, 1 / self.rate_hz), np.float64)
        kept = (band.low_hz <= frequencies_hz) & (frequencies_hz <= band.high_hz)
        spectra = np.fft.rfft(steps * _taper(length), padding * length).T[kept]
        turns = np.exp(-1j * math.tau * np.outer(frequencies_hz[kept], late_s))
        return WindowSpectra(spectra * turns, frequencies_hz[kept])

    def traces(
        self, band: ScanBand, first: int, stop: int, rows: Rows, along_s_km: Floats
    ) -> Floats:
        """Return band-passed counts from `first` up to `stop`, with a wave's delays taken out."""
        lead = self.grid.samples(_SETTLING_CYCLES / band.low_hz)
        steps, late_s = self._cut(first - lead, stop, rows, along_s_km)
        # A causal filter puts nothing before an onset.
        corners_hz = band.low_hz, band.high_hz
        sections = scipy.signal.butter(3, corners_hz, "bandpass", output="sos", fs=self.rate_hz)
        counts = scipy.signal.sosfilt(sections, steps.cumsum(axis=1))
        size = scipy.fft.next_fast_len(counts.shape[1] + lead)
        turns = np.exp(-1j * math.tau * np.outer(late_s, np.fft.rfftfreq(size, 1 / self.rate_hz)))
        return np.fft.irfft(np.fft.rfft(counts, size) * turns, size)[:, lead : counts.shape[1]]

    def _cut(self, first: int, stop: int, rows: Rows, along_s_km: Floats) -> tuple[Floats, Floats]:
        """Return samples shifted by whole steps along a wave, and how late each row still is."""
        delays_s = -self.level_km[rows, :2] @ along_s_km
        shifts = np.rint(delays_s * self.rate_hz).clip(-self.margin, self.margin).astype(np.intp)
        steps = [
            self._steps.between(first + shift, stop + shift)[row]
            for row, shift in zip(rows.tolist(), shifts.tolist(), strict=True)
        ]
        skews_s = self._skews_s.between(stop - 1, stop)[rows, 0]
        return np.array(steps), shifts / self.rate_hz + skews_s - delays_s


@lru_cache(maxsize=16)
def _taper(length: int) -> Floats:
    return np.asarray(scipy.signal.windows.tukey(length, _TAPERED_SHARE))
