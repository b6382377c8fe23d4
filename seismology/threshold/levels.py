"""Reading a station's beam as a magnitude in each second, as if all of it were signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.steering import delays_s, radius_km
from seismology.compiled import compiled
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes
from seismology.numerics import Floats
from seismology.threshold.paths import (
    FARTHEST_DEG,
    TELESEISMIC_BAND_HZ,
    MonitoredArray,
    PathGroup,
    SourcePlaces,
    paths_to,
)
from seismology.threshold.settings import Target
from seismology.threshold.velocity import NO_RESPONSE, ArraySamples, Marks
from station.samples import SampleBlock

MARGIN_S = 30
"""The data that is wanted on each side of a span, for the filter, the delays and the checks."""

_TOO_SLOW = "its sampling rate is too low"
_TOO_FAR = f"it is over {FARTHEST_DEG}° away"


@dataclass(frozen=True)
class StationLevels:
    """One station's readings for one target, for each second of its data."""

    name: str
    first_s: int
    distance_deg: float
    lead_s: int
    """When the window of an origin time opens, after that time."""
    window_s: int
    scatter: float
    magnitudes: Floats
    """NaN where there is no sound data."""
    is_clipped: Marks
    noise_nm_s: Floats
    """One sensor's noise, in a band that is the same for all stations."""


def station_levels(
    station: MonitoredArray,
    blocks: Sequence[SampleBlock],
    seconds: range,
    targets: Sequence[Target],
    times: TravelTimes,
) -> list[StationLevels | str]:
    """Return a station's readings for each target, or the reason why it has none."""
    margin = range(seconds.start - MARGIN_S, seconds.stop + MARGIN_S)
    samples = ArraySamples(station.array, blocks, margin)
    found: list[StationLevels | str] = []
    for target in targets:
        if isinstance(paths := target_paths(station, target, times), str):
            found.append(paths)
        elif why := samples.velocity(paths.band_hz).why_unusable:
            found.append(why)
        else:
            span = np.array([seconds.start]), len(seconds)
            magnitudes, is_clipped = beam_magnitudes(station, samples, paths, *span)
            found.append(
                StationLevels(
                    station.name,
                    seconds.start,
                    float(paths.distance_deg[0]),
                    int(paths.lead_s[0]),
                    int(paths.window_s[0]),
                    paths.scatter,
                    magnitudes[0],
                    is_clipped[0],
                    noise_nm_s(station, samples)[MARGIN_S:-MARGIN_S],
                )
            )
    return found


def target_paths(station: MonitoredArray, target: Target, times: TravelTimes) -> PathGroup | str:
    """Return the path from a target, or the reason why the station can never be read for it."""
    if not any(station.array.shapes.get(each.channel) for each in station.array.verticals):
        return NO_RESPONSE
    point = Points.at([target.latitude], [target.longitude])
    if groups := paths_to(station, SourcePlaces(point, target.depth_km, target.radius_km), times):
        return groups[0]
    return _TOO_FAR if station.fitted(TELESEISMIC_BAND_HZ) else _TOO_SLOW


def noise_nm_s(station: MonitoredArray, samples: ArraySamples) -> Floats:
    """Return a station's noise in the band by which the stations' gains are compared."""
    return samples.velocity(station.fitted(TELESEISMIC_BAND_HZ) or TELESEISMIC_BAND_HZ).noise_nm_s


def beam_magnitudes(
    station: MonitoredArray,
    samples: ArraySamples,
    paths: PathGroup,
    firsts_s: NDArray[np.int64],
    count: int,
) -> tuple[Floats, Marks]:
    """Read each path's beam from a second of its own on, and mark those that clip.

    Both results have a row for each path. A second without a sound sensor is NaN.
    """
    velocity = samples.velocity(paths.band_hz)
    offsets_km = station.array.offsets_km[: len(station.array.verticals)]
    slowness_s_km, beams = _shared_beams(paths.slowness_s_km, offsets_km, velocity.rate_hz)
    shifts = np.rint(delays_s(offsets_km, slowness_s_km) * velocity.rate_hz).astype(np.int64)
    starts_s, stops_s = np.full(len(shifts), firsts_s.max()), np.full(len(shifts), firsts_s.min())
    # One more second is read first, since each second's swing may begin in the one before.
    np.minimum.at(starts_s, beams, firsts_s - 1)
    np.maximum.at(stops_s, beams, firsts_s + count)
    peaks_nm_s = np.full((len(shifts), (stops_s - starts_s).max()), np.nan)
    is_clipped = np.zeros(peaks_nm_s.shape, np.bool_)
    marks = velocity.is_usable, velocity.is_clipped
    spans = starts_s - velocity.first_s, stops_s - starts_s
    _beam_peaks(velocity.traces_nm_s, *marks, shifts, *spans, peaks_nm_s, is_clipped)
    firsts = beams * peaks_nm_s.shape[1] + firsts_s - starts_s[beams]
    own = firsts[:, None] + np.arange(count)
    magnitudes = np.log10(np.maximum(peaks_nm_s, 1e-6)).take(own) + paths.terms[:, None]
    return magnitudes, is_clipped.take(own)


def _shared_beams(
    slowness_s_km: Floats, offsets_km: Floats, rate_hz: int
) -> tuple[Floats, NDArray[np.intp]]:
    """Return the slownesses to steer to, and which of them serves each path.

    Paths share a beam if their delays differ by less than half a sample.
    """
    steps = np.rint(slowness_s_km * 2 * rate_hz * radius_km(offsets_km))
    _, beams = np.unique(steps @ [1e6, 1], return_inverse=True)
    sums = [np.bincount(beams, part) for part in slowness_s_km.T]
    return np.transpose(sums / np.bincount(beams)), beams


@compiled
def _beam_peaks(
    traces: NDArray[np.float32],
    is_usable: Marks,
    has_clipped: Marks,
    shifts: NDArray[np.int64],
    firsts: NDArray[np.int64],
    counts: NDArray[np.int64],
    peaks: Floats,
    is_clipped: Marks,
) -> None:
    """Find half of each beam's largest swing in each second, from the sensors that are usable."""
    rows, seconds = is_usable.shape
    rate = traces.shape[1] // seconds
    sums = np.empty(peaks.shape[1] * rate, np.float32)
    summed, clipping = np.empty(peaks.shape[1], np.int64), np.empty(peaks.shape[1], np.int64)
    for beam in range(len(shifts)):
        count = counts[beam]
        sums[:], summed[:], clipping[:] = 0, 0, 0
        for row in range(rows):
            start = firsts[beam] * rate + shifts[beam, row]
            early, late = start // rate, (start + rate - 1) // rate
            run = 0
            # Runs of usable seconds are added whole, which is several times as quick.
            for second in range(count + 1):
                one, other = early + second, late + second
                is_inside = second < count and one >= 0 and other < seconds
                if is_inside and is_usable[row, one] and is_usable[row, other]:
                    summed[second] += 1
                    clipping[second] += has_clipped[row, one] or has_clipped[row, other]
                    continue
                if second > run:
                    part = sums[run * rate : second * rate]
                    own = traces[row, start + run * rate : start + second * rate]
                    for index in range(len(part)):
                        part[index] += own[index]
                run = second + 1
        for second in range(count):
            if summed[second]:
                is_joined = second > 0 and summed[second - 1] == summed[second]
                high = low = np.float32(0)
                for value in sums[second * rate - is_joined * rate // 2 : (second + 1) * rate]:
                    high, low = max(high, value), min(low, value)
                peaks[beam, second] = (high - low) / 2 / summed[second]
                is_clipped[beam, second] = 4 * clipping[second] >= summed[second]
