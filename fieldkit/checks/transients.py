"""Pings, pulses and ringing: what one sensor records for a moment, and its neighbours do not."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fieldkit.checks.excerpts import ENVELOPE_STEP_S, WaveBand, envelopes, median_of_present
from fieldkit.checks.findings import Finding
from seismology.numerics import Floats
from seismology.sensors.microseisms import neighbours
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import USABLE_SHARE_OF_RATE, Times, Trace, frequencies, window_starts
from station.times import SECOND_NS

_PING_BAND = WaveBand(2, 16, 1.0)
_LEAST_PING = 8.0
_PING_OVER_NEIGHBOURS = 5.0
_LONGEST_PING_S = 3.0
_LEAST_PINGS, _LEAST_PINGS_H = 3, 3.0
_PULSE_STEP_NS = 10 * SECOND_NS
_PULSE_BASELINE_STEPS = 61
_LEAST_PULSE = 8.0
_NEAR_KM = 15.0
_RING_WINDOW_S, _RING_TOP_HZ = 5.0, 40.0
_LOUD = 10.0
# The farther apart two sites are, the more their own ground shapes a signal's spectrum.
_LEAST_RING_DB, _RING_DB_KM, _GREATEST_RING_DB = 11.5, 2.0, 20.0


def find_pings(instruments: Sequence[Instrument]) -> list[Finding]:
    """Report channels with repeated short bursts that no other site felt."""
    traces = [trace for each in instruments for trace in each.traces if trace.is_usable]
    if not traces:
        return []
    times_ns, levels = envelopes(traces, traces, _PING_BAND)
    if not len(times_ns):
        return []
    ratios = dict(zip(traces, levels / (median_of_present(levels.T)[:, None] + 1e-30), strict=True))
    findings = []
    for instrument in instruments:
        others = _near(instrument, instruments)
        theirs = [ratios[trace] for other in others for trace in other.traces if trace.is_usable]
        if not theirs:
            continue
        reach = 3 + round(instrument.distance_km(others[-1]) / 3 / ENVELOPE_STEP_S)
        usual = np.nan_to_num(median_of_present(np.array(theirs)), nan=np.inf)
        around = ndimage.maximum_filter1d(usual, 2 * reach + 1)
        for trace in (each for each in instrument.traces if each.is_usable):
            own = np.nan_to_num(ratios[trace])
            tops = (own > _LEAST_PING) & (own == ndimage.maximum_filter1d(own, 9))
            peaks = [
                peak
                for peak in np.flatnonzero(tops)
                # During a signal, one site may well be louder than the rest.
                if around[peak] < min(own[peak] / _PING_OVER_NEIGHBOURS, 3)
                and (own[max(peak - 10, 0) : peak + 11] > own[peak] / 4).sum()
                <= _LONGEST_PING_S / ENVELOPE_STEP_S
            ]
            hours = (own > 0).sum() * ENVELOPE_STEP_S / 3600
            if len(peaks) >= max(_LEAST_PINGS, _LEAST_PINGS_H * hours):
                largest = max(peaks, key=lambda peak: own[peak])
                findings.append(
                    Finding(
                        "pings",
                        (trace.channel,),
                        f"{len(peaks)} short bursts, up to {own[largest]:.0f} times the noise, "
                        "that no other site felt.",
                        "They fade as an installation settles. If not, reseat the sensor and "
                        "slacken its cable.",
                        len(peaks),
                        unit="pings",
                        alternatives=("footsteps, ice or machinery right beside the sensor",),
                        time_ns=int(times_ns[largest]),
                    )
                )
    return findings


def find_pulses(instruments: Sequence[Instrument]) -> list[Finding]:
    """Report channels with slow pulses that no other site felt.

    A pulse is a broadband sensor's response to a sudden tilt or slip of its mass.
    """
    slow = {t: _slow_swings(t) for each in instruments for t in each.traces if t.is_usable}
    findings = []
    for instrument in instruments:
        theirs = [slow[t] for o in _near(instrument, instruments) for t in o.traces if t in slow]
        for trace in (each for each in instrument.traces if each in slow):
            times_ns, sizes = slow[trace]
            if not len(sizes):
                continue
            tops = (sizes > _LEAST_PULSE) & (sizes == ndimage.maximum_filter1d(sizes, 31))
            peaks = []
            for peak in np.flatnonzero(tops):
                around = [s[abs(t - times_ns[peak]) <= 6 * _PULSE_STEP_NS] for t, s in theirs]
                felt = [each.max() for each in around if len(each)]
                if felt and np.median(felt) < 4 and max(felt) < sizes[peak] / 2:
                    peaks.append(peak)
            if peaks:
                largest = max(peaks, key=lambda peak: sizes[peak])
                findings.append(
                    Finding(
                        "pulses",
                        (trace.channel,),
                        f"{len(peaks)} slow pulse{'s' * (len(peaks) > 1)}, up to "
                        f"{sizes[largest]:.0f} times the noise, that no other site felt.",
                        "They fade as an installation settles. If not, reseat and insulate it.",
                        len(peaks),
                        unit="pulses",
                        alternatives=("a person or a vehicle tilts the ground beside it",),
                        time_ns=int(times_ns[largest]),
                    )
                )
    return findings


def _slow_swings(trace: Trace) -> tuple[Times, Floats]:
    """Return the times of ten-second means, and each one's distance from its baseline.

    The distance is in units of the channel's usual noise.
    """
    width = max(round(_PULSE_STEP_NS / SECOND_NS * trace.rate_hz), 2)
    times_ns, sizes = [np.zeros(0, np.int64)], [np.zeros(0)]
    for block, samples in zip(trace.blocks, trace.cleaned, strict=True):
        pieces = samples[: len(samples) // width * width].reshape(-1, width)
        if len(pieces) < _PULSE_BASELINE_STEPS or not np.ptp(pieces, axis=1).all():
            continue
        means = pieces.mean(axis=1)
        swings = abs(means - ndimage.median_filter(means, _PULSE_BASELINE_STEPS, mode="nearest"))
        usual = math.hypot(1.48 * np.median(swings), np.median(pieces.std(axis=1)))
        times_ns.append(block.start_ns + np.arange(len(means)) * _PULSE_STEP_NS)
        sizes.append(swings / usual)
    return np.concatenate(times_ns), np.concatenate(sizes)


def find_ringing(instruments: Sequence[Instrument]) -> list[Finding]:
    """Report channels that ring at one frequency when a signal arrives.

    Ringing is a narrow peak over the neighbours' spectrum that grows with the signal, as a hum does
    not.
    """
    traces = [trace for each in instruments for trace in each.traces if trace.is_usable]
    starts_ns = window_starts(traces, _RING_WINDOW_S, 3000)
    if len(starts_ns) < 10:
        return []
    f = frequencies(_RING_WINDOW_S, _RING_TOP_HZ)
    powers = {
        trace: (abs(trace.spectra(starts_ns, _RING_WINDOW_S, _RING_TOP_HZ)) ** 2).astype(np.float32)
        for trace in traces
    }
    energies = {trace: powers[trace][:, f > 1].sum(axis=1, dtype=np.float64) for trace in traces}
    findings = []
    for instrument in instruments:
        for trace in (each for each in instrument.traces if each.is_usable):
            peers = [
                each
                for other in _near(instrument, instruments)
                for each in other.traces
                if each.is_usable and each.sensor.is_vertical == trace.sensor.is_vertical
            ]
            if len(peers) < 2:
                continue
            level = median_of_present(np.array([energies[each] for each in peers]))
            present = np.isfinite(level + energies[trace])
            if not present.any():
                continue
            level /= np.median(level[present]) + 1e-30
            loud, quiet = present & (level > _LOUD), present & (level <= 1)
            top_hz = USABLE_SHARE_OF_RATE * min(each.rate_hz for each in [trace, *peers])
            band = (f > 1) & (f < top_hz)
            if loud.sum() < 2 or band.sum() < 20:
                continue
            own = powers[trace][loud].mean(axis=0)[band]
            by_peer = [np.nan_to_num(powers[each][loud]).mean(axis=0)[band] for each in peers]
            theirs = median_of_present(np.array(by_peer))
            excess_db = 10 * np.log10((own + 1e-30) / (theirs + 1e-30))
            excess_db -= ndimage.median_filter(excess_db, 21, mode="mirror")
            excess_db[own < _LOUD * np.median(powers[trace][quiet], axis=0)[band]] = 0
            peak = int(np.argmax(excess_db))
            nearest_km = instrument.distance_km(_near(instrument, instruments)[0])
            if excess_db[peak] >= min(_LEAST_RING_DB + _RING_DB_KM * nearest_km, _GREATEST_RING_DB):
                loudest = np.argmax(np.where(loud, powers[trace][:, band][:, peak], 0))
                findings.append(
                    Finding(
                        "ringing",
                        (trace.channel,),
                        f"Signals make it ring at {f[band][peak]:.1f} ± {f[1]:.1f} Hz, "
                        f"{excess_db[peak]:.0f} dB above its neighbours.",
                        "Check that the sensor is firmly clamped or sanded in, then calibrate it.",
                        float(f[band][peak]),
                        float(f[1]),
                        "Hz",
                        ("a resonance of the ground or the vault",),
                        int(starts_ns[loudest]),
                    )
                )
    return findings


def _near(instrument: Instrument, instruments: Sequence[Instrument]) -> list[Instrument]:
    others = [each for each in instruments if each.site != instrument.site and each.is_placed]
    return [e for e in neighbours(instrument, others) if instrument.distance_km(e) < _NEAR_KM]
