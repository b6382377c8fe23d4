"""Whether the channels agree that a peak is a repeat, and not a like wave from somewhere else.

NORSAR's limits were tuned for nine sensors in 1 km and a band of 3 Hz. Here they are carried over
to other arrays by what a true repeat at the detection threshold would give there.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from seismology.arrays.array import FEWEST_SENSORS, LINE_WIDTH_PER_LENGTH
from seismology.arrays.fk import best_plane_wave
from seismology.arrays.steering import radius_km, spread_km
from seismology.beams.recipe import Band
from seismology.numerics import Floats

WINDOW_S = 1.5

_SLOWNESS_S_KM, _RELATIVE_POWER, _PEAK_SHARE = 0.04, 0.39, 0.58
_TUNED_CHANNELS, _TUNED_WIDTH_HZ, _TUNED_CENTRE_HZ, _TUNED_APERTURE_KM = 9, 3.0, 4.5, 1.0
_THRESHOLD_SIGMAS = 6.0
# Sources within a wavelength of each other can still differ by this much.
_LEAST_SLOWNESS_S_KM = 0.005
# No plane wave is coherent across more, so an unrelated one cannot pass for a repeat.
_WIDEST_KM = 30.0
_SEARCH_PER_LIMIT = 8


@dataclass(frozen=True, slots=True)
class Screening:
    """The measures by which a peak was screened, and the tests that it failed, if any."""

    peak_share: float
    relative_power: float | None
    slowness_s_km: float | None
    rejected_for: str | None


def screen(traces: Floats, band: Band, rate_hz: float, offsets_km: Floats | None) -> Screening:
    """Test a peak by its slowness, its relative power and its share of the channels' own peaks.

    `traces` are each channel's coefficients, with the peak in the middle.
    """
    count = len(traces)
    peak_share = _peak_share(traces)
    power = float((traces.mean(axis=0) ** 2).sum() / (traces**2).mean(axis=0).sum())
    slowness_s_km, limit_s_km = None, math.inf
    if offsets_km is not None and _is_compact_array(offsets_km):
        limit_s_km = _slowness_limit_s_km(band, 2 * radius_km(offsets_km))
        slowness_s_km = _slowness_s_km(traces, band, rate_hz, offsets_km, limit_s_km)
    least_share = _PEAK_SHARE * _usual_share(count) / _usual_share(_TUNED_CHANNELS)
    failures = {
        "slowness": slowness_s_km is not None and slowness_s_km > limit_s_km,
        "relative power": count > 1 and power < _least_power(count, band),
        "peak share": peak_share < least_share,
    }
    return Screening(
        round(peak_share, 2),
        round(power, 3) if count > 1 else None,
        None if slowness_s_km is None else round(slowness_s_km, 4),
        ", ".join(name for name, has_failed in failures.items() if has_failed) or None,
    )


def _peak_share(traces: Floats) -> float:
    middle, peaks = traces.shape[1] // 2, []
    for trace in traces:
        tops = scipy.signal.argrelmax(trace)[0]
        peaks.append(trace[tops[np.abs(tops - middle).argmin()]] if len(tops) else trace.max())
    return float(traces[:, middle].mean() / max(np.mean(peaks), traces[:, middle].mean()))


def _usual_share(count: int) -> float:
    """Return the peak share to expect of a true repeat at the threshold, on `count` channels.

    Noise lifts each channel's own peak, by more the less of the sum one channel holds.
    """
    own_sigmas = _THRESHOLD_SIGMAS / math.sqrt(count)
    return own_sigmas / math.sqrt(own_sigmas**2 + math.pi / 2)


def _least_power(count: int, band: Band) -> float:
    """Return the lowest relative power that a repeat on `count` channels may have.

    The limit is carried over as the beam's power over the rest's, per channel, because that does
    not depend on the count.
    """
    tuned = _RELATIVE_POWER / (1 - _RELATIVE_POWER) * (_TUNED_CHANNELS - 1)
    ratio = 1 + (tuned - 1) * min(1, _TUNED_WIDTH_HZ / (band.high_hz - band.low_hz))
    return min(ratio / (ratio + count - 1), 0.5)


def _is_compact_array(offsets_km: Floats) -> bool:
    if len(np.unique(offsets_km.round(3), axis=0)) < FEWEST_SENSORS:
        return False
    narrowest_km, widest_km = spread_km(offsets_km)
    is_small = 2 * radius_km(offsets_km) < _WIDEST_KM
    return is_small and narrowest_km > LINE_WIDTH_PER_LENGTH * widest_km


def _slowness_limit_s_km(band: Band, aperture_km: float) -> float:
    """Scale the tuned slowness limit so that it is the same share of this array's resolution."""
    centre_hz = (band.low_hz + band.high_hz) / 2
    scale = _TUNED_APERTURE_KM / aperture_km * _TUNED_CENTRE_HZ / centre_hz
    return max(_SLOWNESS_S_KM * scale, _LEAST_SLOWNESS_S_KM)


def _slowness_s_km(
    traces: Floats, band: Band, rate_hz: float, offsets_km: Floats, limit_s_km: float
) -> float:
    length = traces.shape[1]
    spectra = np.fft.rfft(traces * scipy.signal.windows.tukey(length, 0.3), 2 * length)
    frequencies_hz = np.arange(spectra.shape[1]) * (rate_hz / (2 * length))
    step_hz = frequencies_hz[1]
    low_hz, high_hz = max(band.low_hz - step_hz, 0), band.high_hz + step_hz
    kept = (frequencies_hz > low_hz) & (frequencies_hz < high_hz)
    # Elevation delays the template and the data alike.
    level_km = offsets_km * [1, 1, 0]
    reach_s_km = _SEARCH_PER_LIMIT * limit_s_km
    wave = best_plane_wave(spectra.T[kept], frequencies_hz[kept], level_km, np.zeros(2), reach_s_km)
    return float(np.linalg.norm(wave.slowness_s_km))
