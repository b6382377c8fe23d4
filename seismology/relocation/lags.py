"""Differential times by correlation with the master's windows, to a fraction of a sample.

Each ray's peak must stand out from the noise, and from the cycles beside it, by itself. Sought
near where the other rays put it, a peak of noise would always seem to agree with them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from seismology.correlation.filtering import memory_s
from seismology.correlation.peaks import interpolate_peak
from seismology.correlation.search import Reader
from seismology.numerics import Floats
from seismology.relocation.differences import DifferentialTime, EventTimes
from seismology.relocation.windows import RayWindows, filtered_samples, sound_runs
from station.samples import SampleBlock
from station.times import SECOND_NS, seconds_to_ns

ROUGH_S = 15.0
"""By how much an event's rough origin time may be wrong."""

# How far a ray's lag may be from the one that they share, for an offset or a wrong clock.
_REACH_S, _REACH_CYCLES = 2.0, 2.5
_CHANCE = 0.003
_LEAST_LOG_ODDS = 3.0
# No two events have quite the same wave, and interpolation is not perfect.
_LEAST_ERROR_CYCLES = 0.005
_STEP_S = 0.05
_REVERSED = "the station matches best with its sign reversed"


@dataclass(frozen=True)
class CorrelationTrace:
    """A ray's stacked coefficients against the lag, with NaN where there is no data."""

    windows: RayWindows
    lags_s: Floats
    """After the rough lag."""
    coefficients: Floats
    channels: int

    @property
    def noise(self) -> float:
        """The standard deviation of the coefficients where nothing matches."""
        return max(1.4826 * float(np.nanmedian(abs(self.coefficients))), 1e-3)

    @property
    def reach_s(self) -> float:
        """How far from the lag that the rays share its own peak is sought."""
        return max(_REACH_S, _REACH_CYCLES / self.windows.band.low_hz)


def correlation_times(
    name: str, rays: Sequence[RayWindows], read: Reader, rough_ns: int, within_s: float = ROUGH_S
) -> EventTimes:
    """Measure an event that follows the master by about `rough_ns`, give or take `within_s`."""
    traces, left_out = [], {}
    runs: dict[str, list[SampleBlock]] = {}
    for own in rays:
        if (station := own.ray.station.name) not in runs:
            beside = [each for each in rays if each.ray.station.name == station]
            runs[station] = _read_for(beside, read, rough_ns)
        if trace := correlation_trace(own, runs[station], rough_ns):
            traces.append(trace)
        else:
            left_out[str(own.ray)] = "no sound waveform"
    if not traces:
        return EventTimes(name, [], left_out, "the waveforms have no sound data for it")
    shared_s, times = _shared_lag_s(traces, within_s), []
    peaks = {each.windows.ray: peak_time(each, shared_s, rough_ns) for each in traces}
    # On a reversed sensor, a weaker phase may pass for a match half a cycle away.
    reversed_at = {ray.station.name for ray, found in peaks.items() if found == _REVERSED}
    for ray, found in peaks.items():
        if ray.station.name in reversed_at:
            left_out[str(ray)] = _REVERSED
        elif isinstance(found, str):
            left_out[str(ray)] = found
        else:
            times.append(found)
    return EventTimes(name, times, left_out)


def _span_s(own: RayWindows) -> float:
    """Return how far to either side a trace goes, which is enough to measure its noise."""
    return ROUGH_S + _REACH_S + 2 * _REACH_CYCLES / own.band.low_hz


def _read_for(rays: Sequence[RayWindows], read: Reader, rough_ns: int) -> list[SampleBlock]:
    starts_ns = [window.start_ns + rough_ns for own in rays for window in own.windows]
    margin_ns = seconds_to_ns(max(_span_s(own) + 4 * memory_s(own.band) + 10 for own in rays))
    channels = {window.channel.site for own in rays for window in own.windows}
    blocks = read(min(starts_ns) - margin_ns, max(starts_ns) + margin_ns)
    return sound_runs(each for each in blocks if each.channel.site in channels)


def correlation_trace(
    own: RayWindows, runs: Sequence[SampleBlock], rough_ns: int
) -> CorrelationTrace | None:
    """Stack a ray's channels' coefficients around a rough lag, or return None without any data."""
    rate_hz = float(own.rate_hz)
    half = round(_span_s(own) * rate_hz)
    rows, weights = [], []
    for window in own.windows:
        known, start_ns = window.samples, window.start_ns + rough_ns - seconds_to_ns(half / rate_hz)
        found = filtered_samples(runs, window.channel, own.band, start_ns, len(known) + 2 * half)
        energies = np.convolve(found**2, np.ones(len(known)), "valid") * (known @ known)
        # With less, the coefficients would not tell how large noise makes them.
        if (energies > 0).sum() > half / 2:
            rows.append(np.correlate(found, known) / np.sqrt(energies + 1e-300))
            weights.append(window.weight)
    if not rows:
        return None
    totals = np.array(weights) @ np.isfinite(rows)
    # A few channels' mean is noisier than that of all, and would make false peaks.
    totals[totals < 0.7 * totals.max()] = np.nan
    stack = np.array(weights) @ np.nan_to_num(rows) / totals
    return CorrelationTrace(own, np.arange(-half, half + 1) / rate_hz, stack, len(rows))


def _shared_lag_s(traces: Sequence[CorrelationTrace], within_s: float) -> float:
    """Return the lag near which most rays have a high peak."""
    trials_s = np.arange(-within_s, within_s + _STEP_S, _STEP_S)
    score = np.zeros(len(trials_s))
    for trace in traces:
        deviations = np.arctanh(np.nan_to_num(trace.coefficients).clip(0, 0.999)) / trace.noise
        # The votes are capped, so that one station with a wrong clock cannot draw the others away.
        votes = np.log1p(np.maximum(deviations - 2, 0) ** 2)
        for width_s in trace.reach_s / 4, trace.reach_s:
            width = 2 * round(width_s * float(trace.windows.rate_hz)) + 1
            score += np.interp(trials_s, trace.lags_s, scipy.ndimage.maximum_filter1d(votes, width))
    return float(np.median(trials_s[score == score.max()]))


def peak_time(trace: CorrelationTrace, near_s: float, rough_ns: int) -> DifferentialTime | str:
    """Return the time of a trace's highest peak near a lag, or the reason why it gives none."""
    values, rate_hz = trace.coefficients, float(trace.windows.rate_hz)
    is_near = abs(trace.lags_s - near_s) <= trace.reach_s
    tops = [
        each for each in scipy.signal.argrelmax(values)[0] if is_near[each] and values[each] > 0
    ]
    if not tops:
        return "no sound waveform"
    top, *others = sorted(tops, key=lambda each: -values[each])
    offset, height = interpolate_peak(*values[top - 1 : top + 2].tolist())
    height, noise = min(height, 0.9999), trace.noise
    cosine = (values[top - 1] + values[top + 1]) / (2 * values[top])
    cycle_hz = math.acos(min(max(cosine, -1), 0.9999)) * rate_hz / math.tau

    def log_odds(coefficient: float) -> float:
        """Return how much likelier the waveforms are as a match than as noise."""
        return -math.log1p(-(min(coefficient, 0.9999) ** 2)) / (2 * noise**2)

    trough = -float(np.nanmin(values[is_near]))
    if log_odds(max(height, trough)) < math.log(2 * trace.reach_s * cycle_hz / _CHANCE):
        return f"its best coefficient, {height:.2f}, is no more than noise gives"
    if log_odds(trough) > log_odds(height) + _LEAST_LOG_ODDS:
        return _REVERSED
    if others and log_odds(height) - log_odds(values[others[0]]) < _LEAST_LOG_ODDS:
        return "another cycle matches about as well"
    error_cycles = noise * math.sqrt(1 - height**2) / (math.tau * height)
    return DifferentialTime(
        trace.windows.ray,
        rough_ns + round((trace.lags_s[top] + offset / rate_hz) * SECOND_NS),
        math.hypot(error_cycles, _LEAST_ERROR_CYCLES) / cycle_hz,
        round(height, 3),
        trace.channels,
    )
