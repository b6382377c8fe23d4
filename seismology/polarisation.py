"""Events at one three-component station: pairs of detections that move like a P and its S.

The rating is that of NORSAR Scientific Report 2-1997/98, for a watched region.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from seismology.detection.onset import aic_onset
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import wrap_deg
from seismology.earth.travel_times import TravelTimes
from seismology.events import KM_PER_DEG, Onset, Pair, Place
from seismology.numerics import Floats
from seismology.settings import Region
from station.metadata.gains import is_seismometer
from station.metadata.geometry import Sensor
from station.samples import SampleBlock, join
from station.times import MILLISECOND_NS, SECOND_NS, seconds_to_ns

SETTLING_NS = 45 * SECOND_NS
"""With this much data before a P and after its S, more would not change the pair."""

_BANDS_HZ = ((1.0, 3.0), (2.0, 5.0), (3.5, 8.0), (6.0, 14.0))
_LEAST_RATE_HZ = 10
_STA_S, _LTA_S, _SHORTEST_LTA_S = 1.0, 10.0, 2.0
_LEAST_SNR = 2.0
_HALF_TRUST_SNR = 3.0
_APART_S = 2.0
_P_WINDOW_S, _S_WINDOW_S = 1.0, 2.5
_P_TRAIN_S, _S_CODA_S = 12.0, 20.0
_LIKE_P = 0.55
_TRIALS_DEG = np.arange(360.0)
_P_ERROR_S, _S_ERROR_S = 0.2, 0.8
_BACKAZIMUTH_ERROR_DEG = 8.0


@dataclass(frozen=True, slots=True)
class _Detection:
    time_s: float
    snr: float
    band: int


def three_components(sensors: Sequence[Sensor]) -> list[Sensor] | None:
    """Return the channels of the fastest seismometer that records in three directions, or None."""
    groups: dict[object, list[Sensor]] = {}
    for sensor in sorted(sensors, key=lambda each: (-each.rate_hz, each.channel)):
        name = sensor.channel
        is_known = sensor.azimuth_is_listed or name.channel[-1] in "ZNE" or sensor.is_vertical
        if is_known and sensor.rate_hz >= _LEAST_RATE_HZ and is_seismometer(name.channel):
            key = name.site, name.location, name.channel[:-1], sensor.rate_hz
            groups.setdefault(key, []).append(sensor)
    whole = (group for group in groups.values() if len(group) == 3)
    return next((each for each in whole if abs(np.linalg.det([s.axis for s in each])) > 0.5), None)


def reach_ns(region: Region, times: TravelTimes, depth_km: float) -> int:
    """Return how far from a pair's P the samples lie that can change the pair."""
    return SETTLING_NS + seconds_to_ns(_lags_s(region, times, depth_km)[1])


def _lags_s(region: Region, times: TravelTimes, depth_km: float) -> tuple[float, float]:
    """Return the shortest and the longest time from P to S in the region."""
    distances_deg = np.array(region.distance_km) / KM_PER_DEG
    p_s = times.predict(NUMBERS["P"], distances_deg, depth_km).time_s
    s_s = times.predict([NUMBERS["S"], NUMBERS["Lg"]], distances_deg, depth_km).time_s
    return float(s_s[0] - p_s[0]), float(s_s[1] - p_s[1])


def find_pairs(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    place: Place,
    region: Region,
    times: TravelTimes,
    depth_km: float,
) -> list[Pair]:
    """Find the pairs of P and S onsets from a region at one station, in time order.

    `sensors` are the three components. Each stretch in which all have data is searched by itself.
    """
    pairs = []
    for start_ns, motion in _stretches(blocks, sensors):
        record = _Record(motion, float(sensors[0].rate_hz))
        for p, s, backazimuth_deg in record.pairs(region, _lags_s(region, times, depth_km)):
            p_ns, s_ns = (
                (start_ns + seconds_to_ns(each.time_s)) // MILLISECOND_NS * MILLISECOND_NS
                for each in (p, s)
            )
            direction = backazimuth_deg, _BACKAZIMUTH_ERROR_DEG
            s_phase = record.name_of_s(p, s, times, depth_km)
            p_onset = Onset(place, p_ns, "P", _P_ERROR_S, *direction, snr=round(p.snr, 1))
            s_onset = Onset(place, s_ns, s_phase, _S_ERROR_S, snr=round(s.snr, 1))
            pairs.append((p_onset, s_onset))
    return sorted(pairs, key=lambda pair: pair[0].time_ns)


def _stretches(
    blocks: Sequence[SampleBlock], sensors: Sequence[Sensor]
) -> Iterator[tuple[int, Floats]]:
    """Yield the start and the east, north and up motion of each stretch that all three cover."""
    runs = [join(each for each in blocks if each.channel == s.channel) for s in sensors]
    gains = [sensor.nm_per_count or 0 for sensor in sensors]
    to_ground = np.linalg.inv([s.axis for s in sensors])[[1, 0, 2]] * (gains if all(gains) else 1)
    for first in runs[0]:
        others = [
            [b for b in run if b.start_ns < first.end_ns and first.start_ns < b.end_ns]
            for run in runs[1:]
        ]
        for trio in product([first], *others):
            span_ns = max(b.start_ns for b in trio), min(b.end_ns for b in trio)
            parts = [block.between(*span_ns) for block in trio]
            length = min(map(len, parts))
            if length > _LTA_S * sensors[0].rate_hz and len({b.rate_hz for b in trio}) == 1:
                yield parts[0].start_ns, to_ground @ [part.samples[:length] for part in parts]


class _Record:
    """One unbroken stretch of three-component motion, filtered in each band."""

    def __init__(self, motion: Floats, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._bands = []
        for band_hz in (each for each in _BANDS_HZ if each[1] < 0.45 * rate_hz):
            sections = scipy.signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos")
            self._bands.append(scipy.signal.sosfilt(sections, motion - motion[:, :1]))

    def _count(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)

    def _window(self, found: _Detection, length_s: float, delay_s: float = 0) -> Floats:
        first = self._count(found.time_s + delay_s)
        return np.asarray(self._bands[found.band][:, first : first + self._count(length_s)])

    def _ratio(self, size: Floats) -> Floats:
        """Return the STA from each sample on, over the LTA up to it."""
        sums, short = np.r_[0, size.cumsum()], self._count(_STA_S)
        at = np.arange(len(size) - self._count(_S_WINDOW_S))
        since = np.maximum(at - self._count(_LTA_S), 0)
        lta = (sums[at] - sums[since]) / np.maximum(at - since, 1)
        # Flat data before it is a gap that was filled, not a quiet time.
        is_known = (at >= self._count(_SHORTEST_LTA_S)) & (lta > 1e-6 * sums[-1] / len(size))
        sta = (sums[at + short] - sums[at]) / short
        return np.asarray(np.divide(sta, lta, np.zeros(len(at)), where=is_known))

    def detections(self) -> list[_Detection]:
        """Return the STA/LTA peaks of vertical or horizontal motion, each in its best band."""
        vertical = [self._ratio(abs(up)) for _, _, up in self._bands]
        horizontal = [self._ratio(np.hypot(east, north)) for east, north, _ in self._bands]
        ratios = np.maximum(vertical, horizontal)
        apart = self._count(_APART_S)
        peaks = scipy.signal.find_peaks(ratios.max(axis=0), _LEAST_SNR, distance=apart)[0]
        found = []
        for peak in peaks:
            band = int(ratios[:, peak].argmax())
            first = max(peak - self._count(1.5), 0)
            power = (self._bands[band][:, first : peak + self._count(_STA_S)] ** 2).sum(axis=0)
            time_s = (first + aic_onset(power, 2, len(power) - 3)) / self._rate_hz
            found.append(_Detection(time_s, float(ratios[band, peak]), band))
        return found

    def pairs(
        self, region: Region, lag_s: tuple[float, float]
    ) -> Iterator[tuple[_Detection, _Detection, float]]:
        """Yield the best-rated pairs that do not overlap, each with the back-azimuth of its P."""
        found = self.detections()
        as_p = [_likeness(self._window(each, _P_WINDOW_S))[0] for each in found]
        as_s = [s * (1 - p) for p, s in (_likeness(self._window(d, _S_WINDOW_S)) for d in found)]
        trust = [-math.expm1(-each.snr / _HALF_TRUST_SNR) for each in found]
        first_deg, last_deg = region.backazimuth_deg
        is_watched = (_TRIALS_DEG - first_deg) % 360 <= ((last_deg - first_deg) % 360 or 360)
        rated = []
        for a, p in enumerate(found):
            if self._is_second(a, found, as_p):
                continue
            for b in range(a + 1, len(found)):
                if found[b].time_s - p.time_s > lag_s[1]:
                    break
                rating = trust[a] * trust[b] * (as_p[a] * as_s[b]).max()
                is_inside = found[b].time_s - p.time_s >= lag_s[0] and is_watched[as_p[a].argmax()]
                if is_inside and rating >= region.least_rating:
                    rated.append((rating, a, b))
        busy: list[tuple[float, float]] = []
        for _, a, b in sorted(rated, reverse=True):
            p, s = found[a], found[b]
            if not any(p.time_s <= end_s and start_s <= s.time_s for start_s, end_s in busy):
                busy.append((p.time_s, s.time_s + _S_CODA_S))
                yield p, s, float(_TRIALS_DEG[as_p[a].argmax()])

    @staticmethod
    def _is_second(index: int, found: list[_Detection], as_p: list[Floats]) -> bool:
        """Tell whether a P from the same direction has come just before, as Pn does before Pg."""
        for earlier in range(index - 1, -1, -1):
            if found[index].time_s - found[earlier].time_s > _P_TRAIN_S:
                break
            is_alike = abs(wrap_deg(float(as_p[index].argmax() - as_p[earlier].argmax()))) < 30
            if is_alike and as_p[earlier].max() > _LIKE_P and found[earlier].snr > _HALF_TRUST_SNR:
                return True
        return False

    def name_of_s(self, p: _Detection, s: _Detection, times: TravelTimes, depth_km: float) -> str:
        """Name a pair's S wave: S if a larger wave follows when Lg is due, and otherwise Lg."""
        phases = np.array([[NUMBERS[name]] for name in ("P", "S", "Lg")])
        p_s, s_s, lg_s = times.predict(phases, np.geomspace(0.05, 15, 200), depth_km).time_s
        delay_s = float(np.interp(s.time_s - p.time_s, s_s - p_s, lg_s - s_s))
        length_s = min(max(delay_s, 1), 4)
        now, then = self._window(s, length_s), self._window(s, length_s, delay_s)
        return "S" if then.size and abs(then).mean() >= abs(now).mean() else "Lg"


def _likeness(motion: Floats) -> tuple[Floats, Floats]:
    """Rate from 0 to 1 how much motion is like a P, and like an S, from each back-azimuth."""
    # In a P wave the ground goes up as it goes away from the source.
    angles = np.radians(_TRIALS_DEG)
    away = -np.column_stack([np.sin(angles), np.cos(angles)]) @ motion[:2]
    along = abs(away).sum(axis=1)
    across = np.roll(along, -90)
    radial = (along - across) / (along + across + 1e-30)
    with_up = away @ motion[2] / (np.linalg.norm(away, axis=1) * np.linalg.norm(motion[2]) + 1e-30)
    return (1 + radial) * (1 + with_up) / 4, (1 - radial) * (1 - abs(np.roll(with_up, -90))) / 2
