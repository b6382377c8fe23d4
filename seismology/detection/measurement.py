"""A candidate's onset, direction, phase and size."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS, LINE_WIDTH_PER_LENGTH
from seismology.arrays.fk import PlaneWave
from seismology.arrays.steering import backazimuth_of, spread_km
from seismology.detection.amplitude import measure_swing
from seismology.detection.direction import AFTER_ONSET_S, find_direction
from seismology.detection.excerpt import Excerpt
from seismology.detection.model import UNKNOWN_PHASE, Detection, phase_for
from seismology.detection.onset import filter_delay_s, find_onset, onset_error_s, unbroken_samples
from seismology.detection.screening import in_step, is_clipped
from seismology.detection.trigger import Candidate
from station.times import seconds_to_ns, span_ns

_NO_DIRECTION_S_KM = 0.002
_COHERENT_POWER = 0.3
# A wave that is there when the filters have settled after a break may have begun this much earlier.
_BLIND_S = 6.0
_SHORTEST_FOR_DIRECTION_S = 0.75


class TooSoonError(Exception):
    """The samples that a measurement needs have not all come."""


def measure(
    candidate: Candidate, excerpt: Excerpt, after_ns: int | None, stop_tick: int
) -> Detection | None:
    """Measure the arrival that begins after `after_ns`; None if none does, or it is too slow.

    Raises TooSoonError if it needs samples beyond `stop_tick`.
    """
    steered = excerpt.beams.slowness_s_km[candidate.beam]
    onset = find_onset(candidate, excerpt, [steered], after_ns)
    if onset is None:
        return None
    grid = excerpt.beams.grid
    if (
        onset + grid.samples(AFTER_ONSET_S) > stop_tick * grid.samples_per_tick
        or candidate.peak_tick + grid.ticks(AFTER_ONSET_S / 2) > stop_tick
    ):
        raise TooSoonError
    wave = direction(candidate, excerpt, onset, AFTER_ONSET_S)
    if wave:
        # A beam that is a little off lets the nearest sensors in early.
        onset = find_onset(candidate, excerpt, [steered, wave.slowness_s_km], after_ns)
    return None if onset is None else describe(candidate, excerpt, onset, wave)


def direction(
    candidate: Candidate, excerpt: Excerpt, onset: int, after_s: float
) -> PlaneWave | None:
    """Fit a plane wave, without clipped or out-of-step sites; None if the sites cannot tell one."""
    beams = excerpt.beams
    if beams.array.why_no_direction or not _can_steer(excerpt):
        return None
    # All traces stop at once where the data does, which would look like a wave from below.
    if (after_s := _unbroken_s(candidate, excerpt, onset, after_s)) < _SHORTEST_FOR_DIRECTION_S:
        return None
    span = onset, onset + beams.grid.samples(after_s)
    excerpt = _without(excerpt, is_clipped(excerpt.raw(*span, beams.slowness_s_km[candidate.beam])))
    wave = find_direction(excerpt, candidate.beam, onset, after_s)
    traces = excerpt.aligned(int(beams.band_rows[candidate.beam]), *span, wave.slowness_s_km)
    fewer = _without(excerpt, ~in_step(np.concatenate(traces, axis=-1)))
    if fewer.site_count < excerpt.site_count:
        return find_direction(fewer, candidate.beam, onset, after_s)
    return wave


def _unbroken_s(candidate: Candidate, excerpt: Excerpt, onset: int, after_s: float) -> float:
    """Return for how much of `after_s` from an onset over three quarters of the sites are live."""
    grid, along = excerpt.beams.grid, excerpt.beams.slowness_s_km[candidate.beam]
    first, stop = (each // grid.samples_per_tick for each in (onset, onset + grid.samples(after_s)))
    is_live = excerpt.by_tick(excerpt.filters.live, (), first, stop, along).mean(axis=(0, 1)) > 0.75
    if is_live.all():
        return after_s
    return float(((first + int(is_live.argmin())) * grid.samples_per_tick - onset) / grid.rate_hz)


def describe(
    candidate: Candidate, excerpt: Excerpt, onset: int, wave: PlaneWave | None
) -> Detection | None:
    """Build the detection for an onset and its wave; None if the wave is too slow to be seismic."""
    beams, grid = excerpt.beams, excerpt.beams.grid
    beam, tick = beams.beams[candidate.beam], grid.samples_per_tick
    along = wave.slowness_s_km if wave else beams.slowness_s_km[candidate.beam]
    first_tick, stop_tick = onset // tick, candidate.peak_tick + grid.ticks(AFTER_ONSET_S / 2)
    clipped = is_clipped(excerpt.raw(first_tick * tick, stop_tick * tick, along))
    # Clipped sites give a lower bound, which is better than nothing.
    sized = excerpt if clipped.all() else excerpt.only(~clipped)
    is_coherent = wave.relative_power >= _COHERENT_POWER if wave else beam.coherent
    swing = measure_swing(sized, candidate.beam, first_tick, stop_tick, along, is_coherent)
    is_after_break = unbroken_samples(candidate, excerpt) < grid.samples(_BLIND_S / 2)
    skew_ns = seconds_to_ns(float(excerpt.skews_s[excerpt.rows].mean()))
    delay_ns = seconds_to_ns(filter_delay_s(candidate.snr, beam))
    detection = Detection(
        time_ns=round(span_ns(onset, grid.rate_hz) + skew_ns - delay_ns, -6),
        snr=round(candidate.snr, 2),
        beam=beam.name,
        backazimuth_deg=None,
        slowness_s_km=None,
        relative_power=None,
        phase=UNKNOWN_PHASE,
        time_error_s=round(max(onset_error_s(candidate.snr, beam), _BLIND_S * is_after_break), 2),
        amplitude_nm=swing.amplitude_nm,
        period_s=swing.period_s,
        amplitude_counts=swing.amplitude_counts,
        is_clipped=bool(clipped.any()),
    )
    return _with_direction(detection, wave) if wave else detection


def _with_direction(detection: Detection, wave: PlaneWave) -> Detection | None:
    east, north = wave.slowness_s_km
    size_s_km = math.hypot(east, north)
    radial = np.array([east, north]) / size_s_km if size_s_km else np.array([1.0, 0.0])
    across = np.array([radial[1], -radial[0]])
    along_s_km = math.sqrt(radial @ wave.covariance @ radial)
    across_s_km = math.sqrt(across @ wave.covariance @ across)
    slowness_s_km = round(size_s_km, 4) if size_s_km >= _NO_DIRECTION_S_KM else 0.0
    if (phase := phase_for(slowness_s_km)) is None:
        return None
    detection = replace(
        detection,
        slowness_s_km=slowness_s_km,
        slowness_error_s_km=float(f"{along_s_km:.2g}"),
        relative_power=round(wave.relative_power, 3),
        phase=phase,
    )
    # Within half an error of zero, the wave may come from any side.
    if slowness_s_km <= along_s_km / 2:
        return detection
    return replace(
        detection,
        backazimuth_deg=backazimuth_of(east, north),
        backazimuth_error_deg=float(f"{min(math.degrees(across_s_km / size_s_km), 180):.2g}"),
    )


def _without(excerpt: Excerpt, bad: NDArray[np.bool_]) -> Excerpt:
    """Drop the `bad` sites, unless they are so many that the rest would do worse."""
    rest = excerpt.only(~bad)
    return rest if 3 * bad.sum() <= len(bad) and _can_steer(rest, FEWEST_SENSORS + 1) else excerpt


def _can_steer(excerpt: Excerpt, fewest: int = FEWEST_SENSORS) -> bool:
    if excerpt.site_count < fewest:
        return False
    narrowest_km, widest_km = spread_km(excerpt.offsets_km)
    return narrowest_km > LINE_WIDTH_PER_LENGTH * widest_km
