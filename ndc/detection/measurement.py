"""Checks a candidate, and measures its onset, direction and phase."""

import numpy as np

from ndc.detection.arrival import Detection, phase_for
from ndc.detection.direction import find_direction
from ndc.detection.excerpt import Excerpt
from ndc.detection.grid import TICKS_PER_STA, History
from ndc.detection.onset import aic_onset
from ndc.detection.selection import FEWEST_SENSORS
from ndc.detection.steering import Floats, backazimuth_of
from ndc.detection.trigger import Candidate
from station.times import nearest_sample, seconds_to_ns, span_ns

BEFORE_TRIGGER_S = 14.0
"""How much data before a trigger is needed, apart from the moveout."""

_ONSET_NOISE_S = 7.0
_ONSET_EARLIEST_S = 4.0
_LOCAL_DISTURBANCE = 4.0
_NO_DIRECTION_S_KM = 0.002


def screen(candidate: Candidate, excerpt: Excerpt, live: History[np.bool_]) -> Excerpt | None:
    """Drop channels that are broken or far louder than the rest. None if those made the trigger."""
    beams = excerpt.beams
    beam, tick = beams.beams[candidate.beam], beams.grid.samples_per_tick
    first, stop = candidate.first_tick - 2 * TICKS_PER_STA, candidate.peak_tick
    lags = enumerate((beams.shifts[candidate.beam] // tick).tolist())
    excerpt = excerpt.only(
        np.array([live.between(first + by, stop + by)[row].all() for row, by in lags])
    )
    if len(excerpt.rows) < FEWEST_SENSORS:
        return None

    peak = (candidate.peak_tick + 1) * tick
    band_row, steered = int(beams.band_rows[candidate.beam]), beams.slowness_s_km[candidate.beam]
    traces = excerpt.aligned(band_row, peak - TICKS_PER_STA * tick, peak, steered)
    amplitudes = np.abs(traces).mean(axis=1)
    calm = amplitudes <= _LOCAL_DISTURBANCE * np.quantile(amplitudes, 0.5, method="lower")
    used = beams.uses[candidate.beam, excerpt.rows]
    if calm.sum() < FEWEST_SENSORS or not (used & calm).any():
        return None
    if not beam.coherent:
        traces = np.abs(traces)
    whole, rest = (np.abs(traces[rows].mean(axis=0)).mean() for rows in (used, used & calm))
    if not calm.all() and candidate.snr * rest < beam.threshold * whole:
        return None
    return excerpt.only(calm)


def measure(candidate: Candidate, excerpt: Excerpt, after_ns: int | None) -> Detection | None:
    """The arrival that begins after `after_ns`. None if none does, or if it is too slow for one."""
    steered = excerpt.beams.slowness_s_km[candidate.beam]
    onset = _onset(candidate, excerpt, [steered], after_ns)
    if onset is None:
        return None
    wave = find_direction(excerpt, candidate.beam, onset)
    # A beam that is a little off lets the nearest sensors in early.
    onset = _onset(candidate, excerpt, [steered, wave.slowness_s_km], after_ns)
    if onset is None:
        return None
    slowness_s_km = round(float(np.linalg.norm(wave.slowness_s_km)), 4)
    if slowness_s_km < _NO_DIRECTION_S_KM:
        slowness_s_km = 0.0
    phase = phase_for(slowness_s_km)
    if phase is None:
        return None
    skew_ns = seconds_to_ns(float(excerpt.skews_s[excerpt.rows].mean()))
    return Detection(
        round(span_ns(onset, excerpt.beams.grid.rate_hz) + skew_ns, -6),
        round(candidate.snr, 2),
        excerpt.beams.beams[candidate.beam].name,
        backazimuth_of(*wave.slowness_s_km) if slowness_s_km else None,
        slowness_s_km,
        round(wave.relative_power, 3),
        phase,
    )


def _onset(
    candidate: Candidate, excerpt: Excerpt, slownesses: list[Floats], after_ns: int | None
) -> int | None:
    """The onset on the beam along whichever slowness aligns the traces best."""
    beams, grid = excerpt.beams, excerpt.beams.grid
    sta_length = TICKS_PER_STA * grid.samples_per_tick
    trigger = candidate.first_tick * grid.samples_per_tick
    peak = (candidate.peak_tick + 1) * grid.samples_per_tick
    first = trigger - grid.samples(_ONSET_NOISE_S)
    earliest, latest = trigger - grid.samples(_ONSET_EARLIEST_S), peak - sta_length // 2
    bound = first if after_ns is None else nearest_sample(after_ns, grid.rate_hz)
    if bound >= latest:
        return None
    # The search starts before the bound, so that a rise that was already under way is seen as one.
    first = max(first, bound - sta_length * 3 // 2)
    earliest = max(earliest, first + sta_length // 2)
    band_row = int(beams.band_rows[candidate.beam])
    traces = np.array([excerpt.aligned(band_row, first, peak, along) for along in slownesses])
    if beams.coherent[candidate.beam]:
        powers = traces.mean(axis=1) ** 2
    else:
        # The median rises with the array, where a mean would rise with its first sensor.
        powers = np.median(traces**2, axis=1)
    power = powers[powers[:, -sta_length:].sum(axis=1).argmax()]
    onset = first + aic_onset(power, earliest - first, latest - first)
    return onset if onset >= bound else None
