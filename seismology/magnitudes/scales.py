"""The magnitude scales: when each applies, its window, and its formula."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files

import numpy as np

from seismology.earth.phases import is_p
from seismology.earth.sphere import Points
from seismology.events import (
    KM_PER_DEG,
    MAGNITUDE_KINDS,
    OUT_OF_RANGE,
    AmplitudeReading,
    Event,
    Magnitude,
    Onset,
    Origin,
    StationMagnitude,
)
from seismology.numerics import Floats
from station.times import SECOND_NS, seconds_to_ns

_RANGES_DEG = {"ML": (0, 9), "mb": (9, 100), "mb120": (20, 100), "Ms": (20, 160)}
TELESEISMIC_DEG = 20
_REGIONAL_Q = "it is from stations within 20°, where Q varies by region: it may be 0.5 off or more"
_HAS_ML = "its stations are within 20°, where ML is the better scale"
_DEEPEST_FOR_MS_KM = 60
# With an ellipse beyond the whole range of ML, nothing says that the event is regional.
_WIDEST_FOR_ML_KM = 1000
_MB_WINDOWS_S = {"mb": 5, "mb120": 120}
# The group velocities at which the windows open and close.
_S_TRAIN_KM_S, _RAYLEIGH_KM_S = (4.8, 3.0), (4.0, 2.8)
_AFTER_S_TRAIN_S = 5
# A reading stands as long as its window moves by less than this share of its length.
_SAME_WINDOW = 0.2


@dataclass(frozen=True, slots=True)
class NoReading:
    """Why a window gave no amplitude."""

    kind: str
    reason: str
    at_most: AmplitudeReading | None = field(default=None, compare=False)
    """The largest motion in a window whose waves could not be told from the noise."""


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
    return [
        kind
        for kind, (nearest, farthest) in _ranges_deg(origin).items()
        if nearest <= distance_deg <= farthest and not _why_ruled_out(kind, origin)
    ]


def _ranges_deg(origin: Origin) -> dict[str, tuple[int, int]]:
    # P from below the crust is the same wave at any distance.
    return _RANGES_DEG | ({"mb": (2, 100)} if origin.depth_km > _DEEPEST_FOR_MS_KM else {})


def _why_ruled_out(kind: str, origin: Origin) -> str | None:
    if kind == "ML" and origin.ellipse.major_km > _WIDEST_FOR_ML_KM:
        return f"the place is uncertain by over {_WIDEST_FOR_ML_KM:,} km"
    if kind == "Ms" and origin.depth_km > _DEEPEST_FOR_MS_KM:
        return f"the source is deeper than {_DEEPEST_FOR_MS_KM} km"
    return None


def _why_out_of_range(kind: str, event: Event) -> str | None:
    nearest, farthest = _ranges_deg(event.origin)[kind]
    if not any(nearest <= each.distance_deg <= farthest for each in event.defining):
        return f"{OUT_OF_RANGE} {nearest}° to {farthest}° from the source"
    return None


def why_no_window(kind: str, event: Event) -> str | None:
    """Say why a kind of magnitude does not suit an event, if it does not."""
    return _why_out_of_range(kind, event) or _why_ruled_out(kind, event.origin)


def _why_missing(kind: str, event: Event, failures: Sequence[NoReading]) -> str:
    if why := _why_out_of_range(kind, event):
        return why
    if reasons := dict.fromkeys(each.reason for each in failures if each.kind == kind):
        return ", or ".join(reasons)
    earlier = dict(event.missing_magnitudes).get(kind)
    return _why_ruled_out(kind, event.origin) or earlier or "no station in its range has a P"


def readings_of(event: Event) -> list[AmplitudeReading]:
    """Return the amplitude readings behind all of an event's magnitudes."""
    return [each.reading for magnitude in event.magnitudes for each in magnitude.stations]


def with_magnitudes(
    event: Event,
    readings: Iterable[AmplitudeReading | NoReading],
    ml_coefficients: tuple[float, float, float],
) -> Event:
    """Return the event with the magnitudes that these readings give, and why it lacks others."""
    origin, readings = event.origin, list(readings)
    source = Points.of_one(origin)
    onsets = {each.onset.station.name: each.onset for each in event.arrivals}
    by_kind: dict[str, list[StationMagnitude]] = {kind: [] for kind in MAGNITUDE_KINDS}
    regional_mbs: list[StationMagnitude] = []
    measured = (each for each in readings if isinstance(each, AmplitudeReading))
    for reading in sorted(measured, key=lambda each: each.station):
        onset = onsets[reading.station]
        distance_deg = float(source.towards(Points.of_one(onset.station))[0])
        if reading.kind in _kinds_at(distance_deg, origin):
            value = station_value(reading, distance_deg, origin.depth_km, ml_coefficients)
            value -= onset.magnitude_term(reading.kind)
            is_regional = reading.kind == "mb" and distance_deg < TELESEISMIC_DEG
            own = regional_mbs if is_regional else by_kind[reading.kind]
            own.append(StationMagnitude(reading, round(value, 2)))
    found = {kind: _of_network(kind, each) for kind, each in by_kind.items() if each}
    if regional_mbs and not found.keys() & {"ML", "mb"}:
        found = {"mb": replace(_of_network("mb", regional_mbs), caution=_REGIONAL_Q)} | found
    failures = [each for each in readings if isinstance(each, NoReading)]
    failures += [NoReading("mb", _HAS_ML)] * bool(regional_mbs)
    missing = ((k, _why_missing(k, event, failures)) for k in MAGNITUDE_KINDS if k not in found)
    return replace(event, magnitudes=tuple(found.values()), missing_magnitudes=tuple(missing))


def station_value(
    reading: AmplitudeReading, distance_deg: float, depth_km: float, ml: tuple[float, float, float]
) -> float:
    """Return the magnitude that a reading gives, without the station's term."""
    if reading.kind == "ML":
        way_km = max(math.hypot(distance_deg * KM_PER_DEG, depth_km), 1)
        return (
            math.log10(reading.amplitude_nm) + ml[0] * math.log10(way_km) + ml[1] * way_km + ml[2]
        )
    speed = math.log10(reading.amplitude_nm / reading.period_s)
    if reading.kind == "Ms":
        return speed + 1.66 * math.log10(distance_deg) + 0.3
    return speed + float(mb_distance_term(distance_deg, depth_km))


def mb_distance_term(distance_deg: Floats | float, depth_km: float) -> Floats:
    """Return Veith and Clawson's Q. Beyond the ends of their table it stays as it is there."""
    depths_km, table = _q_table()
    weights = [np.interp(depth_km, depths_km, each) for each in np.eye(len(depths_km))]
    return np.asarray(np.interp(distance_deg, table[0], np.array(weights) @ table[1:]))


@cache
def _q_table() -> tuple[list[float], Floats]:
    """Return the depths of the table of Q, and its columns, of which the first is the distance."""
    _, headings, *rows = (files(__package__) / "veith-clawson.csv").read_text().splitlines()
    depths_km = [float(each.removesuffix("_km")) for each in headings.split(",")[1:]]
    return depths_km, np.loadtxt(rows, delimiter=",").T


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
