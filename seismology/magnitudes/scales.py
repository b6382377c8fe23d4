"""The magnitude scales: when each applies, its window, and its formula."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seismology.earth.phases import is_p
from seismology.earth.sphere import Points
from seismology.events import (
    KM_PER_DEG,
    MAGNITUDE_KINDS,
    AmplitudeReading,
    Event,
    Magnitude,
    Onset,
    Origin,
    StationMagnitude,
)
from station.times import SECOND_NS, seconds_to_ns

_RANGES_DEG = {"ML": (0, 9), "mb": (20, 100), "mb120": (20, 100), "Ms": (20, 160)}
_DEEPEST_FOR_MS_KM = 60
# With an ellipse beyond the whole range of ML, nothing says that the event is regional.
_WIDEST_FOR_ML_KM = 1000
_MB_WINDOWS_S = {"mb": 5, "mb120": 120}
# The group velocities at which the windows open and close.
_S_TRAIN_KM_S, _RAYLEIGH_KM_S = (4.8, 3.0), (4.0, 2.8)
_AFTER_S_TRAIN_S = 5
# A reading stands as long as its window moves by less than this share of its length.
_SAME_WINDOW = 0.2

# Veith and Clawson (1972), as tabulated in HYPOSAT: a row for each depth.
_Q_DEPTHS_KM = (15, 40, 100)
_Q_DEG = (20, 22, 24, 26, 28, *range(30, 86, 5), 88, 90, 92, 94, 96, 98, 100)
_Q = (
    (3.01, 3.12, 3.29, 3.49, 3.63, 3.63, 3.56, 3.54, 3.55, 3.58, 3.61, 3.64,
     3.67, 3.70, 3.73, 3.75, 3.81, 3.88, 3.96, 4.05, 4.19, 4.35, 4.51, 4.67),
    (2.92, 3.01, 3.17, 3.36, 3.48, 3.50, 3.45, 3.41, 3.41, 3.44, 3.48, 3.50,
     3.53, 3.56, 3.58, 3.61, 3.66, 3.74, 3.82, 3.91, 4.05, 4.21, 4.37, 4.53),
    (2.78, 2.91, 3.08, 3.27, 3.37, 3.38, 3.33, 3.29, 3.30, 3.33, 3.36, 3.40,
     3.43, 3.46, 3.48, 3.50, 3.57, 3.64, 3.72, 3.81, 3.95, 4.11, 4.27, 4.43),
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class MagnitudeWindow:
    """The span of time in which one station is measured for one kind of magnitude."""

    kind: str
    onset: Onset
    """The station's first defining onset."""
    start_ns: int
    end_ns: int

    def is_met_by(self, reading: AmplitudeReading) -> bool:
        """Tell whether an earlier reading was taken in nearly this window, and so still holds."""
        moved_ns = max(abs(reading.start_ns - self.start_ns), abs(reading.end_ns - self.end_ns))
        is_alike = (reading.kind, reading.station) == (self.kind, self.onset.station.name)
        return is_alike and moved_ns <= _SAME_WINDOW * (self.end_ns - self.start_ns)


def windows(event: Event) -> Iterator[MagnitudeWindow]:
    """Yield the window for each defining station and each magnitude that suits its distance."""
    firsts = {each.onset.station.name: each for each in reversed(event.defining)}
    for arrival in firsts.values():
        onset, distance_km = arrival.onset, arrival.distance_deg * KM_PER_DEG
        for kind in _kinds_at(arrival.distance_deg, event.origin):
            if kind in _MB_WINDOWS_S:
                if is_p(arrival.phase):
                    end_ns = onset.time_ns + _MB_WINDOWS_S[kind] * SECOND_NS
                    yield MagnitudeWindow(kind, onset, onset.time_ns, end_ns)
                continue
            way_km = math.hypot(distance_km, event.origin.depth_km)
            start_ns, end_ns = (
                event.origin.time_ns + seconds_to_ns(way_km / speed_km_s)
                for speed_km_s in (_S_TRAIN_KM_S if kind == "ML" else _RAYLEIGH_KM_S)
            )
            yield MagnitudeWindow(kind, onset, start_ns, end_ns + _AFTER_S_TRAIN_S * SECOND_NS)


def _kinds_at(distance_deg: float, origin: Origin) -> list[str]:
    is_ruled_out = {
        "ML": origin.ellipse.major_km > _WIDEST_FOR_ML_KM,
        "Ms": origin.depth_km > _DEEPEST_FOR_MS_KM,
    }
    return [
        kind
        for kind, (nearest, farthest) in _RANGES_DEG.items()
        if nearest <= distance_deg <= farthest and not is_ruled_out.get(kind)
    ]


def readings_of(event: Event) -> list[AmplitudeReading]:
    """Return the amplitude readings behind all of an event's magnitudes."""
    return [each.reading for magnitude in event.magnitudes for each in magnitude.stations]


def with_magnitudes(
    event: Event, readings: Iterable[AmplitudeReading], ml_coefficients: tuple[float, float, float]
) -> Event:
    """Return the event with the magnitudes that these readings give for its origin."""
    origin = event.origin
    source = Points.of_one(origin)
    onsets = {each.onset.station.name: each.onset for each in event.arrivals}
    by_kind: dict[str, list[StationMagnitude]] = {kind: [] for kind in MAGNITUDE_KINDS}
    for reading in sorted(readings, key=lambda each: each.station):
        onset = onsets[reading.station]
        distance_deg = float(source.towards(Points.of_one(onset.station))[0])
        if reading.kind in _kinds_at(distance_deg, origin):
            value = _value(reading, distance_deg, origin.depth_km, ml_coefficients)
            value -= onset.magnitude_term(reading.kind)
            by_kind[reading.kind].append(StationMagnitude(reading, round(value, 2)))
    magnitudes = (_of_network(kind, found) for kind, found in by_kind.items() if found)
    return replace(event, magnitudes=tuple(magnitudes))


def _value(
    reading: AmplitudeReading, distance_deg: float, depth_km: float, ml: tuple[float, float, float]
) -> float:
    if reading.kind == "ML":
        way_km = max(math.hypot(distance_deg * KM_PER_DEG, depth_km), 1)
        return (
            math.log10(reading.amplitude_nm) + ml[0] * math.log10(way_km) + ml[1] * way_km + ml[2]
        )
    speed = math.log10(reading.amplitude_nm / reading.period_s)
    if reading.kind == "Ms":
        return speed + 1.66 * math.log10(distance_deg) + 0.3
    by_depth = [np.interp(distance_deg, _Q_DEG, row) for row in _Q]
    return speed + float(np.interp(depth_km, _Q_DEPTHS_KM, by_depth))


def _of_network(kind: str, stations: Sequence[StationMagnitude]) -> Magnitude:
    """Combine station magnitudes by their median.

    A clipped station may raise the median, which makes it a lower bound, but never lowers it.
    """
    value = statistics.median(each.value for each in stations)
    sound = [each.value for each in stations if not each.reading.clipped_channels]
    if sound and statistics.median(sound) >= value:
        return Magnitude(kind, round(statistics.median(sound), 2), False, tuple(stations))
    middle = statistics.median_high(each.value for each in stations)
    is_bound = any(each.reading.clipped_channels and each.value <= middle for each in stations)
    return Magnitude(kind, round(value, 2), is_bound, tuple(stations))
