"""A station's mean noise spectrum, its peaks, and how much of it a beam suppresses."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.numerics import Floats
from seismology.tuning.estimates import SampleMean
from seismology.tuning.verticals import VerticalReader, VerticalWindow, outlier_channels

SUPPRESSION_ABOVE_HZ = 2.0

_SEGMENT_S, _FEWEST_SEGMENTS = 40.0, 3
_LOWEST_HZ, _HIGHEST_SHARE_OF_RATE = 0.1, 0.4
# Below this, the microseism is alike at all sites and has a peak of its own.
_SHORT_PERIOD_HZ = 0.6
_LOUD_SEGMENT_DB = 4.0
_PEAK_DB, _PEAK_ERRORS, _BACKGROUND_HZ = 4.0, 5.0, 2.0


@dataclass(frozen=True, slots=True, eq=False)
class SpectrumPiece:
    """The noise of a few minutes, averaged over the channels that are no outliers."""

    frequencies_hz: Floats
    mean_db: Floats
    suppression_db: Floats
    segments: int
    channel_count: int
    outliers: list[str]
    is_ground_motion: bool


@dataclass(frozen=True, slots=True)
class NoisePeak:
    """A line or a hump in the mean spectrum."""

    frequency_hz: float
    width_hz: float
    """At half of its height in dB. The frequency is known to about half of this."""
    height_db: SampleMean


@dataclass(frozen=True, slots=True, eq=False)
class NoiseSpectrum:
    """The mean of the pieces' spectra."""

    frequencies_hz: Floats
    mean_db: Floats
    """In dB of (m/s²)²/Hz if `is_ground_motion`, and otherwise of counts²/Hz."""
    scatter_db: Floats | None
    suppression_db: Floats
    """How far the beam without delays is below the mean channel."""
    piece_count: int
    is_ground_motion: bool
    peaks: list[NoisePeak]
    outliers: dict[str, int]
    """From how many pieces each channel was dropped."""
    high_suppression_db: SampleMean | None
    """Above 2 Hz. None for a single site, or if the rate is too low."""
    independent_db: float
    """The suppression that independent noise would give, which is 10 log N."""


def spectrum_piece(
    reader: VerticalReader, window: VerticalWindow, is_quiet: NDArray[np.bool_]
) -> SpectrumPiece | None:
    """Measure the quiet samples of a window, or return None if they are too few."""
    rate_hz, length = float(reader.grid.rate_hz), reader.grid.samples(_SEGMENT_S)
    if len(is_quiet) < length:
        return None

    def segments(values: NDArray[np.generic]) -> NDArray[np.generic]:
        return np.lib.stride_tricks.sliding_window_view(values, length, -1)[..., :: length // 2, :]

    is_sound = np.asarray(segments(window.is_whole & is_quiet).all(axis=-1))
    counts = is_sound.sum(axis=1)
    # A channel with many gaps would take its segments from all the others.
    rows = np.flatnonzero(counts >= max(0.8 * np.quantile(counts, 0.75), _FEWEST_SEGMENTS))
    if not len(rows) or (shared := is_sound[rows].all(axis=0)).sum() < _FEWEST_SEGMENTS:
        return None
    taper = scipy.signal.windows.hann(length, sym=False)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float64)
    kept = (frequencies_hz >= _LOWEST_HZ) & (frequencies_hz <= _HIGHEST_SHARE_OF_RATE * rate_hz)
    frequencies_hz = frequencies_hz[kept]
    cut = scipy.signal.detrend(segments(window.motion[rows])[:, shared]) * taper
    spectra = np.fft.rfft(cut)[..., kept] * math.sqrt(2 / (rate_hz * (taper**2).sum()))
    spectra /= 10 ** (reader.gains_db(frequencies_hz)[rows, None] / 20)
    is_short = frequencies_hz >= _SHORT_PERIOD_HZ
    loudness_db = _db(abs(spectra[..., is_short]) ** 2).mean(axis=(0, 2))
    spectra = spectra[:, loudness_db <= np.median(loudness_db) + _LOUD_SEGMENT_DB]
    levels_db = _density_db(spectra)
    is_outlier = outlier_channels(scipy.ndimage.uniform_filter1d(levels_db[:, is_short], 7))
    mean_db = levels_db[~is_outlier].mean(axis=0)
    return SpectrumPiece(
        frequencies_hz,
        mean_db,
        mean_db - _density_db(spectra[~is_outlier].mean(axis=0)),
        spectra.shape[1],
        int((~is_outlier).sum()),
        [reader.names[row] for row in rows[is_outlier]],
        reader.has_responses,
    )


def mean_spectrum(pieces: Sequence[SpectrumPiece]) -> NoiseSpectrum:
    """Average one or more pieces. If only some are of ground motion, the commoner kind is taken."""
    is_ground_motion = 2 * sum(each.is_ground_motion for each in pieces) >= len(pieces)
    pieces = [each for each in pieces if each.is_ground_motion == is_ground_motion]
    frequencies_hz, levels_db = pieces[0].frequencies_hz, np.array([p.mean_db for p in pieces])
    suppressions_db = np.array([each.suppression_db for each in pieces])
    is_high = frequencies_hz > SUPPRESSION_ABOVE_HZ
    channel_counts = np.array([each.channel_count for each in pieces])
    is_beam = is_high.any() and channel_counts.max() > 1
    return NoiseSpectrum(
        frequencies_hz,
        levels_db.mean(axis=0),
        levels_db.std(axis=0, ddof=1) if len(pieces) > 1 else None,
        suppressions_db.mean(axis=0),
        len(pieces),
        is_ground_motion,
        _peaks(frequencies_hz, levels_db, sum(each.segments for each in pieces)),
        dict(Counter(name for each in pieces for name in each.outliers).most_common()),
        SampleMean.of(suppressions_db[:, is_high].mean(axis=1)) if is_beam else None,
        float(10 * np.log10(channel_counts).mean()),
    )


def _db(powers: NDArray[np.floating]) -> Floats:
    return np.asarray(10 * np.log10(powers + 1e-300))


def _density_db(spectra: NDArray[np.complex128]) -> Floats:
    return _db((abs(spectra) ** 2).mean(axis=-2))


def _peaks(frequencies_hz: Floats, levels_db: Floats, segments: int) -> list[NoisePeak]:
    """Find what stands above the running median by more than chance would raise it."""
    step_hz = float(frequencies_hz[1] - frequencies_hz[0])
    mean_db, span = levels_db.mean(axis=0), round(_BACKGROUND_HZ / step_hz) | 1
    # Near the ends the span shrinks, since a median keeps a slope only if it is centred.
    bins = np.arange(len(mean_db))
    reaches = np.minimum(span // 2, np.minimum(bins // 2, bins[::-1]))
    background_db = [np.median(mean_db[i - r : i + r + 1]) for i, r in enumerate(reaches)]
    heights_db = mean_db - background_db
    least_db = max(_PEAK_DB, _PEAK_ERRORS * 10 / math.log(10) / math.sqrt(segments))
    found, shapes = scipy.signal.find_peaks(heights_db, least_db, prominence=least_db, width=0)
    peaks = []
    for at, width in zip(found, shapes["widths"], strict=True):
        around = slice(at - reaches[at], at + reaches[at] + 1)
        own_db = SampleMean.of(levels_db[:, at] - np.median(levels_db[:, around], axis=1))
        if frequencies_hz[at] >= _SHORT_PERIOD_HZ:
            frequency_hz = round(float(frequencies_hz[at]), 3)
            peaks.append(NoisePeak(frequency_hz, round(float(width) * step_hz, 3), own_db))
    return peaks
