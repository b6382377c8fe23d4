"""A candidate's onset, direction, phase and size."""

import math
from dataclasses import replace

import numpy as np

from seismology.arrays.fk import PlaneWave
from seismology.arrays.steering import backazimuth_of, delays_s
from seismology.detection.amplitude import measure_swing
from seismology.detection.direction import AFTER_ONSET_S
from seismology.detection.excerpt import Excerpt
from seismology.detection.first_arrival import WaveOnset, find_first_arrival
from seismology.detection.model import UNKNOWN_PHASE, Detection, phase_for
from seismology.detection.onset import filter_delay_s, find_onset, onset_error_s, unbroken_samples
from seismology.detection.screening import is_clipped
from seismology.detection.sound_sites import direction
from seismology.detection.trigger import Candidate
from seismology.numerics import Floats
from station.times import seconds_to_ns, span_ns

_NO_DIRECTION_S_KM = 0.002
# A wave that is there when the filters have settled after a break may have begun this much earlier.
_BLIND_S = 6.0
_OTHER_WAVE_S = 0.5
_SURELY_SEISMIC = 2.0


class TooSoonError(Exception):
    """The samples that a measurement needs have not all come."""


def measure(
    candidate: Candidate, excerpt: Excerpt, after_ns: int | None, stop_tick: int
) -> list[Detection]:
    """Measure the arrival that begins after `after_ns`, unless none does or it is too slow.

    A stronger wave just after it that cannot be its sequel is a second detection.
    Raises TooSoonError if it needs samples beyond `stop_tick`.
    """
    steered = excerpt.beams.slowness_s_km[candidate.beam]
    onset = find_onset(candidate, excerpt, [steered], after_ns)
    if onset is None:
        return []
    grid = excerpt.beams.grid
    if (
        onset + grid.samples(AFTER_ONSET_S) > stop_tick * grid.samples_per_tick
        or candidate.peak_tick + grid.ticks(AFTER_ONSET_S / 2) > stop_tick
    ):
        raise TooSoonError
    wave = direction(candidate.beam, excerpt, onset, AFTER_ONSET_S)
    if wave:
        onset = find_onset(candidate, excerpt, _for_picking(candidate, excerpt, wave), after_ns)
    if onset is None:
        return []
    if wave is None or wave.is_aliased or excerpt.beams.beams[candidate.beam].horizontal:
        found = [describe(candidate, excerpt, onset, wave)]
    else:
        strongest = WaveOnset(onset, wave, candidate.beam, candidate.snr)
        waves = find_first_arrival(candidate, excerpt, strongest, after_ns)
        found = _describe_pair(candidate, excerpt, *waves)
    return [each for each in found if each]


def _for_picking(candidate: Candidate, excerpt: Excerpt, wave: PlaneWave) -> list[Floats]:
    """Return the slownesses of the beams on which a wave's onset may be picked.

    A beam that is a little off lets the nearest sensors in early, so the wave's own is tried too.
    One that is far off is a side lobe, or is steered at another wave.
    """
    steered = excerpt.beams.slowness_s_km[candidate.beam]
    is_far = np.ptp(delays_s(excerpt.offsets_km, steered - wave.slowness_s_km)) > _OTHER_WAVE_S
    if is_far and excerpt.beams.coherent[candidate.beam] and wave.beats_chance(excerpt.site_count):
        return [wave.slowness_s_km]
    return [steered, wave.slowness_s_km]


def _describe_pair(
    candidate: Candidate, excerpt: Excerpt, first: WaveOnset, strongest: WaveOnset
) -> list[Detection | None]:
    """Build one detection for a wave and its scattered sequel, or two for unrelated waves."""
    if first.leads(strongest):
        return [describe(candidate, excerpt, first.onset, first.wave, first)]
    # The first wave's size must be read before the second begins.
    grid = excerpt.beams.grid
    peak_tick = strongest.onset // grid.samples_per_tick - grid.ticks(AFTER_ONSET_S / 2)
    weak = replace(candidate, beam=first.beam, snr=first.snr, peak_tick=peak_tick)
    return [
        describe(weak, excerpt, first.onset, first.wave),
        describe(candidate, excerpt, strongest.onset, strongest.wave),
    ]


def describe(
    candidate: Candidate,
    excerpt: Excerpt,
    onset: int,
    wave: PlaneWave | None,
    picked: WaveOnset | None = None,
) -> Detection | None:
    """Build the detection for an onset and its wave; None if the wave is too slow to be seismic.

    `picked` tells on what beam the onset was picked, if not on the candidate's.
    """
    beams, grid = excerpt.beams, excerpt.beams.grid
    beam, tick = beams.beams[candidate.beam], grid.samples_per_tick
    along = wave.slowness_s_km if wave else beams.slowness_s_km[candidate.beam]
    first_tick, stop_tick = onset // tick, candidate.peak_tick + grid.ticks(AFTER_ONSET_S / 2)
    clipped = is_clipped(excerpt.raw(first_tick * tick, stop_tick * tick, along))
    # Clipped sites give a lower bound, which is better than nothing.
    sized = excerpt if clipped.all() else excerpt.only(~clipped)
    is_coherent = wave.is_coherent if wave else beam.coherent
    swing = measure_swing(sized, candidate.beam, first_tick, stop_tick, along, is_coherent)
    is_after_break = unbroken_samples(candidate, excerpt) < grid.samples(_BLIND_S / 2)
    skew_ns = seconds_to_ns(float(excerpt.skews_s[excerpt.rows].mean()))
    pick = (picked.snr, beams.beams[picked.beam]) if picked else (candidate.snr, beam)
    delay_ns = seconds_to_ns(filter_delay_s(*pick))
    detection = Detection(
        time_ns=round(span_ns(onset, grid.rate_hz) + skew_ns - delay_ns, -6),
        snr=round(candidate.snr, 2),
        beam=beam.name,
        backazimuth_deg=None,
        slowness_s_km=None,
        relative_power=None,
        phase=UNKNOWN_PHASE,
        time_error_s=round(max(onset_error_s(*pick), _BLIND_S * is_after_break), 2),
        amplitude_nm=swing.amplitude_nm,
        period_s=swing.period_s,
        amplitude_counts=swing.amplitude_counts,
        is_clipped=bool(clipped.any()),
    )
    if wave is None:
        return detection
    if not wave.is_aliased:
        return _with_direction(detection, wave)
    # A weak trigger that fits best as a slow wave is most likely noise.
    is_weak = candidate.snr < _SURELY_SEISMIC * candidate.threshold
    if is_weak and phase_for(math.hypot(*wave.slowness_s_km)) is None:
        return None
    return replace(detection, relative_power=round(wave.relative_power, 3))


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
