"""P waves that cross an array, and their directions by f-k analysis of the verticals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fieldkit.checks.excerpts import (
    ENVELOPE_STEP_S,
    REGIONAL,
    TELESEISMIC,
    WaveBand,
    envelopes,
    excerpts,
    median_of_present,
)
from fieldkit.checks.responses import Complexes, Floats
from fieldkit.checks.survey import Instrument
from station.metadata.geometry import aperture_km, offsets_km
from station.times import SECOND_NS, seconds_to_ns

_LINK_KM = 12.0
_LEAST_SITES = 4
_SMALL_ARRAY_KM = 4.0
_LEAST_SNR = 4.0
_NOISE_S, _SEPARATION_S = 8.0, 12.0
_MOST_TRIGGERS = 40
_SLOWEST_P_S_KM, _GRID_S_KM = 0.175, 0.36
_SURFACE_P_KM_S = 4.5
_LEAST_RELATIVE_POWER = 0.6
_GREATEST_SIDE_LOBE = 0.85
# With less phase than this across the array, the direction is lost in the sites' own delays.
_LEAST_CYCLES_ACROSS = 0.15


@dataclass(frozen=True, slots=True)
class PWave:
    band: WaveBand
    backazimuth_deg: float | None
    """None if the wave comes too steeply for this array to tell."""
    onsets_ns: dict[Instrument, int]
    agreement: dict[Instrument, float]
    """Each vertical's correlation with the beam of the others."""


def find_arrivals(instruments: Sequence[Instrument]) -> list[PWave]:
    arrivals = []
    for array in _arrays([each for each in instruments if each.has_up]):
        size_km = aperture_km([each.sensor for each in array])
        rate_hz = float(np.median([each.traces[0].rate_hz for each in array]))
        bands = [REGIONAL, TELESEISMIC] if size_km < _SMALL_ARRAY_KM else [TELESEISMIC]
        triggers = [t for b in bands if rate_hz >= 2 * b.high_hz for t in _triggers(array, b)]
        taken_ns: list[int] = []
        for _, time_ns, band in sorted(triggers, key=lambda t: -t[0])[:_MOST_TRIGGERS]:
            is_new = all(abs(time_ns - other) > _SEPARATION_S * SECOND_NS for other in taken_ns)
            if is_new and (arrival := _analyse(array, time_ns, band)):
                arrivals.append(arrival)
                taken_ns.append(time_ns)
    return arrivals


def _arrays(instruments: list[Instrument]) -> list[list[Instrument]]:
    groups: list[list[Instrument]] = []
    for new in instruments:
        near = [
            group
            for group in groups
            if any(new.is_comparable(old) and new.distance_km(old) < _LINK_KM for old in group)
        ]
        groups = [group for group in groups if group not in near]
        groups.append([*(old for group in near for old in group), new])
    return [group for group in groups if len({each.site for each in group}) >= _LEAST_SITES]


def _triggers(array: list[Instrument], band: WaveBand) -> list[tuple[float, int, WaveBand]]:
    traces = [trace for each in array for trace in each.traces]
    times_ns, levels = envelopes([each.up for each in array if each.up], traces, band)
    before = round(_NOISE_S / ENVELOPE_STEP_S)
    if len(times_ns) <= 2 * before:
        return []
    level = median_of_present(levels / (median_of_present(levels.T)[:, None] + 1e-30))
    # The two steps of margin keep the filter's precursor out of the noise.
    noise = np.lib.stride_tricks.sliding_window_view(level, before).mean(axis=1)
    level, times_ns = level[before + 1 :], times_ns[before + 1 :]
    ratio = np.nan_to_num(level / (noise[: len(level)] + 1e-30))
    triggers: list[tuple[float, int, WaveBand]] = []
    for index in np.flatnonzero(ratio > _LEAST_SNR):
        if index and ratio[max(index - before // 2, 0) : index].max() > _LEAST_SNR:
            continue
        rise = ratio[index : index + 4]
        onset = index + int(np.argmax(rise > 0.25 * rise.max()))
        triggers.append((float(rise.max()), int(times_ns[onset]), band))
    return triggers


def _analyse(array: list[Instrument], time_ns: int, band: WaveBand) -> PWave | None:
    moveout_s = 0.05 * aperture_km([each.sensor for each in array])
    lead_s = 0.4 * band.p_window_s + moveout_s
    length_s = math.ceil(2 * band.p_window_s + 2 * moveout_s)
    start_ns = np.array([time_ns - seconds_to_ns(lead_s)])
    cut = {e: e.up_sign * excerpts(e.up, start_ns, length_s, band)[0] for e in array if e.up}
    array = [each for each, row in cut.items() if np.isfinite(row).all() and row.any()]
    if len({each.site for each in array}) < _LEAST_SITES:
        return None
    samples = np.array([cut[each] / np.linalg.norm(cut[each]) for each in array])
    f = fft.rfftfreq(samples.shape[1], 1 / band.rate_hz)
    inside = (f >= 0.8 * band.low_hz) & (f <= 1.2 * band.high_hz)
    spectra, f = fft.rfft(samples)[:, inside], f[inside]
    places_km = offsets_km([each.sensor for each in array])
    slowness = _best_slowness(spectra, f, places_km)
    if slowness is None or np.linalg.norm(slowness) > _SLOWEST_P_S_KM:
        return None
    delays_s = _delays_s(slowness[None], places_km)[0]
    aligned = spectra * np.exp(1j * math.tau * np.outer(delays_s, f))
    others = aligned.sum(axis=0) - aligned
    sizes = np.linalg.norm(aligned, axis=1) * np.linalg.norm(others, axis=1)
    agreement = (aligned * others.conj()).real.sum(axis=1) / sizes
    narrowest_km = 3 * float(np.linalg.svd(places_km[:, :2])[1][1]) / math.sqrt(len(array))
    usual_hz = np.average(f, weights=(abs(spectra) ** 2).sum(axis=0))
    has_direction = np.linalg.norm(slowness) * narrowest_km * usual_hz > _LEAST_CYCLES_ACROSS
    return PWave(
        band,
        math.degrees(math.atan2(-slowness[0], -slowness[1])) % 360 if has_direction else None,
        {each: time_ns + seconds_to_ns(d) for each, d in zip(array, delays_s, strict=True)},
        dict(zip(array, agreement.tolist(), strict=True)),
    )


def _best_slowness(spectra: Complexes, f: Floats, places_km: Floats) -> Floats | None:
    """East and north, along the wave's travel. None unless one plane wave stands out."""
    size_km = 2 * float(np.linalg.norm(places_km[:, :2], axis=1).max())
    half = int(np.clip(3 * _GRID_S_KM * size_km * f[-1], 12, 50))
    step = _GRID_S_KM / half
    grid = _grid(half) * step
    power = _relative_power(spectra, f, _delays_s(grid, places_km))
    square = power.reshape(2 * half + 1, -1)
    peaks = np.sort(square[square == ndimage.maximum_filter(square, 3)])
    best: Floats = grid[np.argmax(power)]
    for _ in range(3):
        step /= 4
        grid = best + _grid(4) * step
        power = _relative_power(spectra, f, _delays_s(grid, places_km))
        best = grid[np.argmax(power)]
    is_aliased = len(peaks) > 1 and peaks[-2] > _GREATEST_SIDE_LOBE * power.max()
    return None if is_aliased or power.max() < _LEAST_RELATIVE_POWER else best


def _grid(half: int) -> Floats:
    return np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1).T.astype(np.float64)


def _delays_s(slowness: Floats, places_km: Floats) -> Floats:
    upward = np.sqrt(np.maximum(_SURFACE_P_KM_S**-2 - (slowness**2).sum(axis=1), 0))
    return np.column_stack([slowness, upward]) @ places_km.T


def _relative_power(spectra: Complexes, f: Floats, delays_s: Floats) -> Floats:
    # The frequencies are evenly spaced, so one multiplication steers from each to the next.
    steering = np.exp(1j * math.tau * f[0] * delays_s)
    advance = np.exp(1j * math.tau * (f[1] - f[0]) * delays_s)
    power = np.zeros(len(delays_s))
    for column in spectra.T:
        power += abs(np.einsum("gs,s->g", steering, column)) ** 2
        steering *= advance
    return np.asarray(power / (len(spectra) * (abs(spectra) ** 2).sum()))
