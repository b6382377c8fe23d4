"""Where an arrival comes from: the windows and frequencies that the f-k analysis is given."""

import math
from dataclasses import replace

import numpy as np
import scipy

from seismology.arrays.fk import (
    COHERENT_POWER,
    FEW_SITES,
    SURE_POWER,
    PlaneWave,
    Spectra,
    best_plane_wave,
)
from seismology.arrays.steering import delays_s, radius_km, spread_km
from seismology.detection.bands import reconcile_bands
from seismology.detection.excerpt import Excerpt
from seismology.numerics import Floats

AFTER_ONSET_S = 2.5
NOISE_S = 9.0

_LEAD_S = 0.5
_REACH_S_KM = 0.5
# The windows follow the beam, so they hold the same part of a wave only this far off its delays.
_MISALIGNMENT_S = 2.0
_BAND_STRETCH = 1.5
# Signals lose coherence once the array's spread times the frequency passes about this.
_COHERENCE_KM_HZ = 4.0
_CLEAR_ON_BEAM, _LEAST_IN_BAND = 20.0, 0.1
_ENVELOPE_BAND_HZ = (0.1, 1.0)
_ENVELOPE_SPREAD_KM = 1.5
_ENVELOPE_RISE = 1.5
_AS_GOOD = 0.9
# On a few sites, some slowness lines up unrelated envelopes nearly this well.
_ALIKE_ENVELOPES = 0.75
_ENVELOPE_MISFIT_S, _CONTRARY_ERRORS = 0.5, 3.0


def find_direction(excerpt: Excerpt, beam: int, onset: int, after_s: float) -> PlaneWave:
    """Fit a plane wave to the first `after_s` of an arrival, or to its envelopes if in doubt."""
    offsets_km, steered = excerpt.offsets_km, excerpt.beams.slowness_s_km[beam]
    grid, reach_s_km = excerpt.beams.grid, _MISALIGNMENT_S / radius_km(offsets_km)
    start = steered if reach_s_km < _REACH_S_KM else np.zeros(2)
    reach_s_km = min(reach_s_km, _REACH_S_KM)

    def fit(along: Floats, padding: int = 1) -> PlaneWave:
        spectra = weighted_spectra(excerpt, beam, onset, after_s, along, padding)
        first = best_plane_wave(*spectra, offsets_km, start, reach_s_km, padding)
        # Windows cut along the first answer hold the same part of the wave on every sensor.
        spectra = weighted_spectra(excerpt, beam, onset, after_s, first.slowness_s_km)
        finer = best_plane_wave(*spectra, offsets_km, first.slowness_s_km, reach_s_km / 8)
        covariance = max(first.covariance, finer.covariance, key=np.trace)
        return replace(
            finer, covariance=covariance, is_aliased=first.is_aliased or finer.is_aliased
        )

    wave = fit(steered)
    # Without padding, a spectrum cannot tell a delay from one that is a whole window longer. With
    # few sites such delays make another plane wave, far from the beam.
    off_s = delays_s(offsets_km, wave.slowness_s_km) - delays_s(offsets_km, steered)
    if np.ptp(off_s) > (_LEAD_S + after_s) / 2:
        wave = max(wave, fit(steered, padding=3), key=lambda each: each.relative_power)
    # Whitening lifts the windows' edges, which follow the beam even if that is a side lobe.
    if COHERENT_POWER <= wave.relative_power < SURE_POWER:
        span = onset - grid.samples(_LEAD_S), onset + grid.samples(after_s)
        plain = plain_spectra(excerpt, beam, *span, steered)
        rival = fit(best_plane_wave(*plain, offsets_km, start, reach_s_km).slowness_s_km)
        if 1 - rival.relative_power < (1 - wave.relative_power) / 2:
            wave = rival
    if wave.is_coherent:
        signal = _signal_spectra(excerpt, beam, onset, after_s, wave.slowness_s_km)
        wave = reconcile_bands(wave, *signal, offsets_km, reach_s_km / 4)
    is_sure = wave.is_coherent and excerpt.site_count > FEW_SITES
    if is_sure or spread_km(offsets_km)[1] < _ENVELOPE_SPREAD_KM:
        return wave
    # The waveforms may differ from site to site or repeat themselves, but their envelopes still
    # cross a wide array, and only once.
    envelope = _envelope_wave(excerpt, beam, onset, steered, reach_s_km)
    if envelope is None or envelope.is_aliased:
        return wave
    spectra = weighted_spectra(excerpt, beam, onset, after_s, envelope.slowness_s_km)
    return _settle(wave, envelope, *spectra, offsets_km)


def _settle(
    wave: PlaneWave,
    envelope: PlaneWave,
    spectra: Spectra,
    frequencies_hz: Floats,
    offsets_km: Floats,
) -> PlaneWave:
    """Choose between the fits of the waveforms and of the envelopes, or call the wave aliased."""
    sites = len(offsets_km)
    if wave.is_coherent:
        off_s = delays_s(offsets_km, wave.slowness_s_km - envelope.slowness_s_km)
        agree = np.ptp(off_s) < _ENVELOPE_MISFIT_S or envelope.errors_from(wave) < _CONTRARY_ERRORS
        if agree or (wave.beats_chance(sites) and wave.relative_power > envelope.relative_power):
            return wave
        wave = replace(wave, is_aliased=True)
    if sites <= FEW_SITES and envelope.relative_power < _ALIKE_ENVELOPES:
        return replace(wave, is_aliased=True)
    # The envelopes are coarse, but can tell which of the waveforms' peaks is the true one.
    reach_s_km = _CONTRARY_ERRORS * math.sqrt(np.linalg.eigvalsh(envelope.covariance)[-1])
    peak = best_plane_wave(spectra, frequencies_hz, offsets_km, envelope.slowness_s_km, reach_s_km)
    if peak.beats_chance(sites) and peak.relative_power >= _AS_GOOD * wave.relative_power:
        return peak
    if spread_km(offsets_km)[0] < _ENVELOPE_SPREAD_KM:
        return wave
    return replace(envelope, relative_power=wave.relative_power, is_of_envelopes=True)


def _envelope_wave(
    excerpt: Excerpt, beam: int, onset: int, along: Floats, reach_s_km: float
) -> PlaneWave | None:
    """Fit a plane wave to the rise in amplitude, or return None if single sensors show none."""
    for _ in range(2):
        if (envelopes := _envelopes(excerpt, beam, onset, along)) is None:
            return None
        found = best_plane_wave(*envelopes, excerpt.offsets_km, along, reach_s_km)
        along = found.slowness_s_km
    return found


def weighted_spectra(
    excerpt: Excerpt, beam: int, onset: int, after_s: float, along: Floats, padding: int = 1
) -> tuple[Spectra, Floats]:
    """Return an arrival's whitened spectra and their frequencies, for f-k analysis.

    Each frequency is weighted by how far it stands above the noise. Zeros make each window
    `padding` times as long.
    """
    signal, frequencies_hz, shares = _signal_spectra(excerpt, beam, onset, after_s, along, padding)
    band = excerpt.beams.beams[beam].band
    in_band = (frequencies_hz >= band.low_hz) & (frequencies_hz <= band.high_hz)
    # The beam has shown a signal in its own band; any other frequency has to show one.
    weights = np.maximum(shares, _LEAST_IN_BAND * in_band)
    widest_km = spread_km(excerpt.offsets_km)[1]
    weights /= np.hypot(1, frequencies_hz * widest_km / _COHERENCE_KM_HZ) ** 0.5
    signal *= ((weights + 1e-3) / (np.linalg.norm(signal, axis=1) + 1e-30))[:, None]
    signal /= np.linalg.norm(signal, axis=0) + 1e-30
    return signal, frequencies_hz


def _signal_spectra(
    excerpt: Excerpt, beam: int, onset: int, after_s: float, along: Floats, padding: int = 1
) -> tuple[Spectra, Floats, Floats]:
    """Return an arrival's broadband spectra, their frequencies, and each one's share of signal."""
    beams = excerpt.beams
    stop, length = onset + beams.grid.samples(after_s), beams.grid.samples(_LEAD_S + after_s)
    count = 1 + max(1, round(NOISE_S / (_LEAD_S + after_s)))
    traces = excerpt.aligned(-1, stop - count * length, stop, along)
    taper = scipy.signal.windows.tukey(length, 0.3)
    windows = traces.reshape(*traces.shape[:2], count, length) * taper
    windows = np.pad(windows, [(0, 0)] * 3 + [(0, (padding - 1) * length)])
    band, wide = beams.beams[beam].band, beams.bands[-1]
    low_hz = 0.9 * wide.low_hz
    high_hz = max(min(band.high_hz * _BAND_STRETCH, wide.high_hz), low_hz + 1)
    spectra, frequencies_hz = _spectra(excerpt, windows, along, low_hz, high_hz)
    phasors = np.exp(1j * math.tau * np.outer(delays_s(excerpt.offsets_km, along), frequencies_hz))
    return spectra[:, -1].T, frequencies_hz, _signal_shares(spectra * phasors[:, None])


def plain_spectra(
    excerpt: Excerpt, beam: int, first: int, stop: int, along: Floats
) -> tuple[Spectra, Floats]:
    """Return an arrival's spectra in its beam's band, without whitening, and their frequencies."""
    beams, band = excerpt.beams, excerpt.beams.beams[beam].band
    traces = excerpt.aligned(int(beams.band_rows[beam]), first, stop, along)
    high_hz = max(band.high_hz, band.low_hz + 1)
    spectra, frequencies_hz = _spectra(excerpt, traces[:, :, None], along, band.low_hz, high_hz)
    return spectra[:, 0].T, frequencies_hz


def _signal_shares(steered: Spectra) -> Floats:
    """Estimate the share of the power at each frequency that is signal.

    A weak wave shows only on the beam, and an incoherent one only at the sites.
    """
    on_beam = np.abs(steered.mean(axis=0)) ** 2 + 1e-30
    logs = np.log(on_beam[:-1].mean(axis=0))
    noise = np.exp(scipy.ndimage.uniform_filter1d(logs, 3, mode="nearest"))
    ratios = on_beam[-1] / noise
    at_sites = np.median(np.abs(steered) ** 2, axis=0) + 1e-30
    by_beam = (ratios - 1) / (ratios + _CLEAR_ON_BEAM)
    by_sites = 1 - 3 * at_sites[:-1].mean(axis=0) / at_sites[-1]
    return np.asarray(np.maximum(by_beam, by_sites))


def _envelopes(
    excerpt: Excerpt, beam: int, onset: int, along: Floats
) -> tuple[Spectra, Floats] | None:
    """Return the spectra of the rise in amplitude, or None if single sensors do not show one."""
    # Traces that are cut off have the envelope of the cut.
    if excerpt.ends is not None:
        return None
    half = excerpt.beams.grid.samples(AFTER_ONSET_S)
    band_row = int(excerpt.beams.band_rows[beam])
    rectified = np.abs(excerpt.aligned(band_row, onset - half, onset + half, along)).mean(axis=0)
    if np.median(rectified[:, half:].mean(axis=1)) < _ENVELOPE_RISE:
        return None
    # On a logarithmic scale an onset looks alike at loud and quiet sites.
    slopes = np.diff(np.log1p(rectified), axis=1) * scipy.signal.windows.tukey(2 * half - 1, 0.5)
    spectra, frequencies_hz = _spectra(excerpt, slopes[None, :, None], along, *_ENVELOPE_BAND_HZ)
    return spectra[:, 0].T, frequencies_hz


def _spectra(
    excerpt: Excerpt, windows: Floats, along: Floats, low_hz: float, high_hz: float
) -> tuple[Spectra, Floats]:
    """Return spectra by site, window and frequency, with phases referred to one common time.

    A second component's frequencies follow the first's.
    """
    step_hz = float(excerpt.beams.grid.rate_hz) / windows.shape[-1]
    spectra = np.fft.rfft(windows)
    frequencies_hz = step_hz * np.arange(spectra.shape[-1], dtype=np.float64)
    kept = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
    phasors = np.exp(-1j * math.tau * np.outer(excerpt.starts_s(along), frequencies_hz[kept]))
    shifted = spectra[..., kept] * phasors[:, None]
    return np.concatenate(shifted, axis=-1), np.tile(frequencies_hz[kept], len(shifted))
