"""When and from where a bulletin's P waves reach an array, and which detections they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seismology.arrays.array import Array
from seismology.arrays.steering import slowness_vector
from seismology.bulletins.reported import ReportedEvent
from seismology.detection.model import Detection
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG
from seismology.numerics import Floats
from seismology.reporting_station import ReportingStation, slowness_bias_s_km
from station.times import SECOND_NS, seconds_to_ns

# Diffracted P fades beyond this, and the wave through the core is the first to be seen.
_CORE_DEG = 116
_USUAL_DEPTH_KM, _DEEPEST_KM = 10.0, 700.0
_ORIGIN_ERROR_S, _WIDEST_SEARCH_S = 3.0, 30.0
_REGIONAL_DEG = 20
# Pg is this much slower than Pn, and may be the wave that is seen.
_SCATTER_S_KM, _REGIONAL_SCATTER_S_KM = 0.03, 0.06


@dataclass(frozen=True, slots=True, eq=False)
class PredictedArrival:
    """An event's first P at the centre of an array, by ak135."""

    event: str
    distance_deg: float
    backazimuth_deg: float
    time_ns: int
    slowness_s_km: Floats
    search_ns: int
    """How far from that time the onset may be."""
    until_s_wave_s: float
    tolerance_s_km: float
    """How far from that slowness the array may measure it."""


class UnusableEventError(Exception):
    """An event cannot serve for tuning. The message says why."""


def predict_arrival(event: ReportedEvent, station: ReportingStation) -> PredictedArrival:
    """Predict an event's first P. Raises UnusableEventError if it has none."""
    if (origin := event.origin) is None:
        raise UnusableEventError("it has no origin")
    source = Points.at(origin.latitude_deg, origin.longitude_deg)
    distance_deg, azimuth_deg = map(float, Points.of_one(station.place).towards(source))
    depth_km = _USUAL_DEPTH_KM if origin.depth_km is None else origin.depth_km
    times, phase = travel_times(AK135), NUMBERS["P" if distance_deg < _CORE_DEG else "PKPdf"]
    found = times.predict([phase, NUMBERS["S"]], distance_deg, min(max(depth_km, 0), _DEEPEST_KM))
    (p_s, s_s), slowness_s_km = found.time_s, float(found.slowness_s_deg[0]) / KM_PER_DEG
    if not math.isfinite(p_s):
        raise UnusableEventError("it is in the shadow of the core")
    search_s = _ORIGIN_ERROR_S + 3 * float(times.error_s(phase, p_s))
    search_s += origin.ellipse.major_km * slowness_s_km if origin.ellipse else 0
    scatter_s_km = _REGIONAL_SCATTER_S_KM if distance_deg < _REGIONAL_DEG else _SCATTER_S_KM
    return PredictedArrival(
        event.id,
        distance_deg,
        azimuth_deg,
        origin.time_ns + seconds_to_ns(float(p_s)),
        np.array(slowness_vector(slowness_s_km, azimuth_deg)),
        seconds_to_ns(min(search_s, _WIDEST_SEARCH_S)),
        float(s_s - p_s) if math.isfinite(s_s) else math.inf,
        scatter_s_km + 2 * slowness_bias_s_km(station.aperture_km),
    )


def slowness_range_s_km(distance_deg: tuple[float, float], array: Array) -> tuple[float, float]:
    """Return the least and greatest slowness at which an array may see P from some distances."""
    distances_deg = np.linspace(*distance_deg, 50)
    phases = np.where(distances_deg < _CORE_DEG, NUMBERS["P"], NUMBERS["PKPdf"])
    predicted = travel_times(AK135).predict(phases, distances_deg, 0).slowness_s_deg / KM_PER_DEG
    predicted = np.nan_to_num(predicted)
    station = ReportingStation.of(array.name, array.verticals)
    margin_s_km = 2 * slowness_bias_s_km(station.aperture_km)
    return max(float(predicted.min()) - margin_s_km, 0), float(predicted.max()) + margin_s_km


def measured_slowness(arrival: PredictedArrival, detection: Detection) -> Floats:
    """Return a detection's slowness vector, or the predicted one if it has none."""
    if detection.slowness_s_km is None:
        return arrival.slowness_s_km
    if detection.backazimuth_deg is None:
        return np.zeros(2)
    return np.array(slowness_vector(detection.slowness_s_km, detection.backazimuth_deg))


def detection_of(arrival: PredictedArrival, detections: Sequence[Detection]) -> Detection:
    """Return the first detection that fits an arrival, or raise UnusableEventError."""
    late_ns = min(arrival.search_ns, max(0.7 * arrival.until_s_wave_s, 1) * SECOND_NS)
    timely = [d for d in detections if -arrival.search_ns <= d.time_ns - arrival.time_ns <= late_ns]
    for each in timely:
        off_s_km = math.dist(measured_slowness(arrival, each), arrival.slowness_s_km)
        if off_s_km <= arrival.tolerance_s_km:
            return each
    if timely:
        raise UnusableEventError("the wave at the time of its P comes from another direction")
    raise UnusableEventError(
        "it is too weak, or at another depth: nothing is detected at the time of its P"
    )
