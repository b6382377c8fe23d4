"""f-k analysis of any window and band that an analyst chooses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.arrays.fk import (
    PlaneWave,
    Spectra,
    best_plane_wave,
    power_map,
    search_steps,
    steer,
)
from seismology.arrays.steering import backazimuth_of, delays_s, radius_km, spread_km
from seismology.epochs import Span
from seismology.numerics import Floats, load_scipy
from seismology.review.samples import CLIPPED, SampleCache
from seismology.review.stations import ReviewStation
from seismology.review.traces import FilteredChannel, filtered_channels, fit_to_sum
from seismology.waveforms.passband import Passband
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import SECOND_NS, seconds_to_ns

LONGEST_WINDOW_S = 300

_REACH_S_KM, _INFRASOUND_REACH_S_KM = 0.5, 4.0
# On an array that a slow wave takes longer than this to reach the middle of, the windows follow
# the beam, and the search stays near it.
_MISALIGNMENT_S = 4.0
_LEAST_REACH_S_KM = 0.12
_MOST_FREQUENCIES, _PADDING, _MAP_POINTS = 96, 2, 121
_CHOSEN_WITHIN, _STEPS_SHOWN = 0.06, 10


@dataclass(frozen=True)
class WindowDirection:
    """The plane wave in a window, its standard errors, and the map of power that it is from."""

    backazimuth_deg: float
    backazimuth_error_deg: float
    slowness_s_km: float
    slowness_error_s_km: float
    relative_power: float
    sites: int
    band_hz: tuple[float, float]
    cautions: list[str]
    centre_s_km: tuple[float, float]
    reach_s_km: float
    power: NDArray[np.float32]
    """East by north, over `reach_s_km` to each side of the centre."""


def window_direction(
    station: ReviewStation,
    cache: SampleCache,
    span: Span,
    band: Passband,
    steered_s_km: tuple[float, float],
    near_s_km: tuple[float, float] | None = None,
) -> WindowDirection:
    """Find the best plane wave in a window, or the peak `near_s_km`. Raises InputError."""
    array, length_s = station.array, (span[1] - span[0]) / SECOND_NS
    if why := array.why_no_direction:
        raise InputError(f"{station.name} cannot tell a direction: {why}")
    rate_hz = float(array.rate_hz)
    band_hz = band.low_hz or 1 / length_s, min(band.high_hz or math.inf, 0.45 * rate_hz)
    if band_hz[0] >= band_hz[1]:
        raise InputError(f"{station.name} has nothing above {band_hz[1]:g} Hz; lower the band")
    if not 1 / band_hz[1] <= length_s <= LONGEST_WINDOW_S:
        raise InputError(f"the window must last from {1 / band_hz[1]:.2g} to {LONGEST_WINDOW_S} s")
    offsets_km = station.offsets_km[: len(array.verticals)]
    widest_s_km = _INFRASOUND_REACH_S_KM if array.is_infrasound else _REACH_S_KM
    reach_s_km = max(_MISALIGNMENT_S / radius_km(offsets_km), _LEAST_REACH_S_KM)
    centre = np.array(steered_s_km if reach_s_km < widest_s_km else (0.0, 0.0))
    reach_s_km = min(reach_s_km, widest_s_km)
    margin_ns = seconds_to_ns(2 * radius_km(offsets_km) * (reach_s_km + math.hypot(*centre)) + 1)
    wide = span[0] - margin_ns, span[1] + margin_ns
    channels = filtered_channels(station, cache, array.verticals, wide, band)
    are_fit = np.array([fit_to_sum(station, each, span) for each in channels])
    window = _SiteWindows(channels, offsets_km, are_fit, span, rate_hz, band_hz)

    spectra, frequencies_hz, used_km, _ = window.spectra(centre)
    weights = (abs(spectra) ** 2).sum(axis=1)
    typical_hz = math.sqrt(np.average(frequencies_hz**2, weights=weights))
    *_, inner_s_km, reach_s_km = search_steps(typical_hz, used_km, reach_s_km).tolist()
    start, within_s_km = centre, reach_s_km
    if near_s_km is not None:
        start, within_s_km = np.array(near_s_km), _CHOSEN_WITHIN * reach_s_km
    first = best_plane_wave(spectra, frequencies_hz, used_km, start, within_s_km, _PADDING)
    # Windows cut along the first answer hold the same part of the wave at every site.
    spectra, frequencies_hz, used_km, is_used = window.spectra(first.slowness_s_km)
    within_s_km = min(within_s_km, reach_s_km / 8)
    wave = best_plane_wave(
        spectra, frequencies_hz, used_km, first.slowness_s_km, within_s_km, _PADDING
    )
    levelled = steer(spectra, frequencies_hz, used_km * [0, 0, 1], wave.slowness_s_km)
    # A wide array's peak would be a dot on a map of all that was searched.
    off_s_km = float(abs(wave.slowness_s_km - centre).max())
    shown_s_km = min(max(_STEPS_SHOWN * (reach_s_km - inner_s_km), 1.5 * off_s_km), reach_s_km)
    shown_s_km = (
        reach_s_km if first.is_aliased or not first.is_coherent or near_s_km else shown_s_km
    )
    steps_s_km = np.linspace(-shown_s_km, shown_s_km, _MAP_POINTS)
    centred = steer(levelled, frequencies_hz, used_km * [1, 1, 0], centre)
    power = power_map(centred, frequencies_hz, used_km, steps_s_km)
    size_s_km = max(math.hypot(*wave.slowness_s_km), 1e-6)
    along = wave.slowness_s_km / size_s_km
    across, covariance = along[::-1] * [1, -1], max(first.covariance, wave.covariance, key=np.trace)
    is_at_edge = off_s_km > 0.97 * reach_s_km
    return WindowDirection(
        backazimuth_of(*wave.slowness_s_km),
        round(min(math.degrees(math.sqrt(across @ covariance @ across) / size_s_km), 180), 1),
        round(size_s_km, 4),
        round(min(math.sqrt(along @ covariance @ along), widest_s_km), 4),
        round(wave.relative_power, 2),
        len(used_km),
        band_hz,
        _cautions(first, wave, is_at_edge, channels, is_used, span),
        (float(centre[0]), float(centre[1])),
        shown_s_km,
        power,
    )


def warm_up() -> None:
    """Load the compiled kernel and the parts of SciPy that a first analysis would wait for."""
    load_scipy()
    offsets_km, frequencies_hz = np.eye(3), np.arange(1.0, 4)
    best_plane_wave(np.ones((3, 3), np.complex128), frequencies_hz, offsets_km, np.zeros(2), 0.1)


@dataclass(frozen=True)
class _SiteWindows:
    channels: Sequence[FilteredChannel]
    offsets_km: Floats
    are_fit: NDArray[np.bool_]
    span: Span
    rate_hz: float
    band_hz: tuple[float, float]

    def spectra(self, along: Floats) -> tuple[Spectra, Floats, Floats, NDArray[np.bool_]]:
        """Return the spectra and frequencies, and the offsets and mask of the sites with data."""
        count = max(round((self.span[1] - self.span[0]) / SECOND_NS * self.rate_hz), 4)
        wanted_s = (self.span[0] - self.channels[0].zero_ns) / SECOND_NS
        shifted = zip(self.channels, wanted_s + delays_s(self.offsets_km, along), strict=True)
        starts_s = np.array([each.nearest_sample_s(time_s) for each, time_s in shifted])
        times_s = starts_s[:, None] + np.arange(count) / self.rate_hz
        rows = np.array([each.at(own) for each, own in zip(self.channels, times_s, strict=True)])
        is_used = self.are_fit & (np.nan_to_num(rows.std(axis=1)) > 0)
        used_km = self.offsets_km[is_used]
        if is_used.sum() < 3 or spread_km(used_km)[0] < 0.02 * spread_km(used_km)[1]:
            raise InputError(
                f"{is_used.sum()} sites have unbroken, well-timed data in this window, and f-k "
                "needs three that are not in a line"
            )
        rows = rows[is_used] * scipy.signal.windows.tukey(count + 2, 0.3)[1:-1]
        spectra = np.fft.rfft(rows, _PADDING * count).T
        frequencies_hz = (
            np.arange(len(spectra), dtype=np.float64) * self.rate_hz / (_PADDING * count)
        )
        slack_hz = frequencies_hz[1] / 2
        low_hz, high_hz = max(self.band_hz[0] - slack_hz, slack_hz), self.band_hz[1] + slack_hz
        kept = np.flatnonzero((low_hz <= frequencies_hz) & (frequencies_hz <= high_hz))
        # Each site counts alike, whatever its gain.
        spectra /= np.linalg.norm(spectra[kept], axis=0)
        kept = np.sort(kept[np.argsort(-(abs(spectra[kept]) ** 2).sum(axis=1))[:_MOST_FREQUENCIES]])
        turns = np.outer(frequencies_hz[kept], starts_s[is_used] - wanted_s)
        return (
            spectra[kept] * np.exp(-1j * math.tau * turns),
            frequencies_hz[kept],
            used_km,
            is_used,
        )


def _cautions(
    first: PlaneWave,
    wave: PlaneWave,
    is_at_edge: bool,
    channels: Sequence[FilteredChannel],
    is_used: NDArray[np.bool_],
    span: Span,
) -> list[str]:
    sites = np.array([each.sensor.channel.site for each in channels])
    is_clipped = np.array([each.marked.has([CLIPPED], span) for each in channels]) & is_used
    found = {
        "Another peak fits about as well.": first.is_aliased or wave.is_aliased,
        "Noise can be as coherent as this.": not (
            wave.is_aliased or wave.beats_chance(is_used.sum())
        ),
        "Three sites fit some plane wave whatever they record.": is_used.sum() == 3,
        "The peak is at the edge, so the true one may lie beyond.": is_at_edge,
        f"Clipped: {some_names(sites[is_clipped].tolist())}.": is_clipped.any(),
        f"Left out as broken or faulty: {some_names(sites[~is_used].tolist())}.": not is_used.all(),
    }
    return [text for text, holds in found.items() if holds]
