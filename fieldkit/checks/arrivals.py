"""P waves that cross an array, as the detector and f-k analysis find them on the verticals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fieldkit.checks.excerpts import REGIONAL, TELESEISMIC, WaveBand, excerpts
from seismology.arrays.fk import best_plane_wave, side_lobe_ratio
from seismology.arrays.steering import backazimuth_of, delays_s
from seismology.detection.detector import Detector
from seismology.detection.model import Detection
from seismology.sensors.survey import Instrument
from station.errors import InputError
from station.metadata.geometry import aperture_km, offsets_km
from station.samples import SampleBlock
from station.times import SECOND_NS, seconds_to_ns

_LINK_KM = 12.0
_LEAST_SITES = 4
_SMALL_ARRAY_KM = 4.0
_SEPARATION_NS = 12 * SECOND_NS
_MOST_DETECTIONS = 40
_SLOWEST_P_S_KM, _GRID_S_KM = 0.175, 0.36
_LEAST_RELATIVE_POWER = 0.6
_GREATEST_SIDE_LOBE = 0.85
# With less phase than this across the array, the direction is lost in the sites' own delays.
_LEAST_CYCLES_ACROSS = 0.15


@dataclass(frozen=True, slots=True)
class PWave:
    """A P wave that crossed an array: its direction, and its onset at each instrument."""

    band: WaveBand
    backazimuth_deg: float | None
    """None if the wave comes too steeply for this array to tell."""
    onsets_ns: dict[Instrument, int]
    agreement: dict[Instrument, float]
    """Each vertical's correlation with the beam of the others."""


def find_arrivals(instruments: Sequence[Instrument]) -> list[PWave]:
    """Find the strongest P waves at each array, each in the band that suits its period."""
    arrivals = []
    for array in _arrays([each for each in instruments if each.has_up and each.is_placed]):
        size_km = aperture_km([each.sensor for each in array])
        rate_hz = float(np.median([each.traces[0].rate_hz for each in array]))
        bands = [REGIONAL, TELESEISMIC] if size_km < _SMALL_ARRAY_KM else [TELESEISMIC]
        bands = [band for band in bands if rate_hz >= 2 * band.high_hz]
        detections = sorted(_detect(array) if bands else [], key=lambda each: -each.snr)
        taken_ns: list[int] = []
        for found in detections[:_MOST_DETECTIONS]:
            is_slow = (found.period_s or 0) * REGIONAL.low_hz > 1
            for band in bands[::-1] if is_slow else bands:
                is_new = all(abs(found.time_ns - other) > _SEPARATION_NS for other in taken_ns)
                if is_new and (arrival := _analyse(array, found.time_ns, band)):
                    arrivals.append(arrival)
                    taken_ns.append(found.time_ns)
    return arrivals


def _arrays(instruments: list[Instrument]) -> list[list[Instrument]]:
    """Group comparable instruments that stand near each other, and keep groups of enough sites."""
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


def _detect(array: list[Instrument]) -> list[Detection]:
    """Run the NDC's detector on the verticals, with the faults found so far taken out."""
    sensors, blocks = [], []
    for instrument in array:
        assert instrument.up is not None
        weight, trace = max(instrument.up.parts, key=lambda part: abs(part[0]))
        sign = np.sign(weight * instrument.up_sign)
        sensors.append(replace(trace.sensor, dip_deg=-90.0, rate_hz=trace.blocks[0].rate_hz))
        for block, samples in zip(trace.blocks, trace.cleaned, strict=True):
            upward = np.minimum(sign * samples, 2**31 - 1).astype(np.int32)
            start_ns = block.start_ns - trace.clock_offset_ns
            blocks.append(SampleBlock(trace.channel, start_ns, block.rate_hz, upward))
    try:
        detector = Detector(sensors)
    except InputError:  # They are not seismometers, or too slow for any beam.
        return []
    return detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()


def _analyse(array: list[Instrument], time_ns: int, band: WaveBand) -> PWave | None:
    """Run f-k analysis on a detection in one band; None unless it is a clear P wave."""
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
    wave = best_plane_wave(spectra.T, f, places_km, np.zeros(2), _GRID_S_KM)
    slowness = wave.slowness_s_km
    if wave.relative_power < _LEAST_RELATIVE_POWER or np.linalg.norm(slowness) > _SLOWEST_P_S_KM:
        return None
    if side_lobe_ratio(wave, spectra.T, f, places_km, _GRID_S_KM) > _GREATEST_SIDE_LOBE:
        return None
    lags_s = delays_s(places_km, slowness)
    aligned = spectra * np.exp(1j * math.tau * np.outer(lags_s, f))
    others = aligned.sum(axis=0) - aligned
    sizes = np.linalg.norm(aligned, axis=1) * np.linalg.norm(others, axis=1)
    agreement = (aligned * others.conj()).real.sum(axis=1) / sizes
    narrowest_km = 3 * float(np.linalg.svd(places_km[:, :2])[1][1]) / math.sqrt(len(array))
    usual_hz = np.average(f, weights=(abs(spectra) ** 2).sum(axis=0))
    has_direction = np.linalg.norm(slowness) * narrowest_km * usual_hz > _LEAST_CYCLES_ACROSS
    return PWave(
        band,
        backazimuth_of(*slowness) if has_direction else None,
        {each: time_ns + seconds_to_ns(d) for each, d in zip(array, lags_s, strict=True)},
        dict(zip(array, agreement.tolist(), strict=True)),
    )
