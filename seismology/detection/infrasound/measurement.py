"""A signal's onset, direction and size, from the windows in which it was seen."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from seismology.arrays.array import Array
from seismology.arrays.steering import backazimuth_of
from seismology.detection.infrasound.coherence import f_statistic
from seismology.detection.infrasound.history import PressureHistory
from seismology.detection.infrasound.scan import Sighting
from seismology.detection.model import Detection
from seismology.numerics import Floats
from station.times import span_ns

INFRASOUND_PHASE = "I"

_QUIET_S = 20.0
_SMOOTHING_CELLS = 2.0
_ABOVE_NOISE = 3.0
_BEST_SHARE = 0.5
# Sound comes down at any angle up to about 45 degrees, which on a slope is like another slowness.
_VERTICAL_ERROR_S_KM = 1.0
_WIDEST_ERROR_DEG = 30.0


def find_onset(history: PressureHistory, seen: Sighting, earliest: int) -> tuple[int, float]:
    """Return the index from `earliest` on where a wave's power sets in, and its error in s."""
    quiet, length = history.grid.samples(_QUIET_S), history.grid.samples(seen.band.window_s)
    earliest = min(earliest, seen.stop - 1)
    traces = history.traces(seen.band, earliest - quiet, seen.stop, seen.rows, seen.slowness_s_km)
    traces /= traces[:, -length:].std(axis=1, keepdims=True) + 1e-30
    cell_s = 1 / (seen.band.high_hz - seen.band.low_hz)
    width = history.grid.samples(_SMOOTHING_CELLS * cell_s)
    products = traces.sum(axis=0) ** 2 - (traces**2).sum(axis=0)
    # Each value is the mean of those before it, so a strong wave does not seem to come early.
    shared = scipy.signal.lfilter(np.ones(width) / width, 1, products)
    before = np.abs(shared[:-length])
    # Where there was no data there is no noise to measure.
    noise = float(np.median(before[before > 1e-4 * before.max()])) if before.any() else 0.0
    signal = max(float(shared[-length:].mean()), 1e-30)
    level = min(max(_ABOVE_NOISE * noise, 1e-3 * signal), signal / 2)
    # The sum falls in noise and rises in the wave. The cap keeps a gust from outweighing a lull.
    peak = len(shared) - length + int(shared[-length:].argmax())
    total = np.cumsum(np.clip(shared[quiet : max(peak, quiet) + 1] / level, -1, 3) - 1)
    onset = int(total.argmin())
    spread_s = float(np.ptp(np.flatnonzero(total < total[onset] + width))) / history.rate_hz
    # A weak wave has been growing unseen for part of a window.
    unseen_s = seen.band.window_s * level / signal / 2
    is_cut = onset < width
    error_s = math.hypot(cell_s, spread_s / 2, seen.band.window_s if is_cut else unseen_s)
    return earliest + onset, error_s


def measure_signal(
    array: Array, history: PressureHistory, sightings: Sequence[Sighting], earliest: int
) -> Detection:
    """Make one detection of a signal's sightings, with its onset no sooner than `earliest`."""
    sure = [each for each in sightings if not each.is_ambiguous]
    strongest = max(sightings, key=lambda each: each.surprise)
    sure = [each for each in sure if each.surprise >= _BEST_SHARE * strongest.surprise]
    best = max(sure or sightings, key=lambda each: each.surprise)
    first = next(each for each in sightings if each.band is best.band)
    onset, time_error_s = find_onset(history, first, earliest)
    traces = history.traces(
        best.band, onset, history.stop - history.margin, best.rows, best.slowness_s_km
    )
    # The median is the beam that one loud or wrongly scaled sensor cannot rule.
    amplitude_counts, period_s = _largest_swing(np.median(traces, axis=0), history.rate_hz)
    backazimuth_deg = backazimuth_error_deg = slowness_s_km = slowness_error_s_km = None
    if sure:
        vector, covariance = _mean_slowness(sure)
        covariance = covariance + _slope_covariance(array.offsets_km[best.rows])
        size = math.hypot(*vector)
        along, across = vector / size, np.array([vector[1], -vector[0]]) / size
        error_deg = math.degrees(math.sqrt(across @ covariance @ across) / size)
        slowness_s_km = round(size, 4)
        slowness_error_s_km = round(math.sqrt(along @ covariance @ along), 4)
        if error_deg <= _WIDEST_ERROR_DEG:
            backazimuth_deg = backazimuth_of(*vector)
            backazimuth_error_deg = max(round(error_deg, 1), 0.1)
    return Detection(
        time_ns=round(span_ns(onset, array.rate_hz), -6),
        snr=round(math.sqrt(f_statistic(best.relative_power, len(best.rows))), 1),
        beam=best.band.name,
        backazimuth_deg=backazimuth_deg,
        slowness_s_km=slowness_s_km,
        relative_power=round(best.relative_power, 3),
        phase=INFRASOUND_PHASE,
        time_error_s=round(time_error_s, 2),
        backazimuth_error_deg=backazimuth_error_deg,
        slowness_error_s_km=slowness_error_s_km,
        period_s=period_s,
        amplitude_counts=amplitude_counts,
    )


def _mean_slowness(sightings: Sequence[Sighting]) -> tuple[Floats, Floats]:
    """Return the weighted mean slowness and its covariance.

    The windows overlap, so the mean is no surer than the best of them, and their scatter adds.
    """
    vectors = np.array([each.slowness_s_km for each in sightings])
    weights = [1 / np.trace(each.covariance) for each in sightings]
    mean = np.average(vectors, axis=0, weights=weights)
    scatter = np.cov(vectors.T, aweights=weights, bias=True)
    return mean, sightings[int(np.argmax(weights))].covariance + scatter


def _slope_covariance(offsets_km: Floats) -> Floats:
    """Return the covariance that the sensors' heights add."""
    centred_km = offsets_km - offsets_km.mean(axis=0)
    slope = np.linalg.lstsq(centred_km[:, :2], centred_km[:, 2], rcond=1e-6)[0]
    return np.asarray(_VERTICAL_ERROR_S_KM**2 * np.outer(slope, slope))


def _largest_swing(trace: Floats, rate_hz: float) -> tuple[float | None, float | None]:
    """Return half of the largest step between neighbouring half cycles, and their period."""
    crossings = np.flatnonzero(np.diff(trace > 0)) + 1
    if len(crossings) < 3:
        return None, None
    heights = np.maximum.reduceat(np.abs(trace), crossings)[:-1]
    largest = int((heights[:-1] + heights[1:]).argmax())
    times = crossings - trace[crossings] / (trace[crossings] - trace[crossings - 1])
    period_s = float(times[largest + 2] - times[largest]) / rate_hz
    return float(f"{heights[largest : largest + 2].mean():.3g}"), round(period_s, 3)
