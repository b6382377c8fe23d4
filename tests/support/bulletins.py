"""Events of a known place and size at a small network, whose first station is an array."""

import math

from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import (
    KM_PER_DEG,
    AmplitudeReading,
    Arrival,
    Ellipse,
    Event,
    Onset,
    Origin,
    Place,
)
from seismology.location.misfit import Misfit, TrialSource
from seismology.magnitudes import with_magnitudes
from seismology.settings import EventSettings
from station.times import parse_time_ns, seconds_to_ns

NETWORK = [
    Place("ARR", 69.5, 25.5),
    Place("B", 60.4, 5.3),
    Place("C", 58.0, 16.0),
    Place("D", 66.0, 9.0),
    Place("E", 30.0, 30.0),
]


def write_stations(folder):
    rows = [f"{each.name},{each.latitude_deg},{each.longitude_deg}" for each in NETWORK]
    (path := folder / "stations.csv").write_text("\n".join(["station,latitude,longitude", *rows]))
    return path


def shaken(name, time, latitude_deg, longitude_deg, delays_s=None, gains=None, bias_s_km=(0, 0)):
    """Every station reads mb 5 times its gain, and the first P as late as its delay."""
    time_ns, source, times = (
        parse_time_ns(time),
        Points.at(latitude_deg, longitude_deg),
        travel_times(AK135),
    )
    origin = Origin(
        time_ns, latitude_deg, longitude_deg, 0, None, 1, Ellipse(20, 10, 30), 0.5, "ak135"
    )
    arrivals = []
    for place in NETWORK:
        misfit = Misfit([Onset(place, time_ns, "P")], [{"P": 0}], ["T"], times)
        travel_s = -misfit.fit(TrialSource(source, 0, 0)).residuals[0, 0]
        distance_deg, backazimuth_deg = map(float, Points.of_one(place).towards(source))
        if math.isnan(travel_s):
            continue
        direction = {}
        if place.name == "ARR":
            size = float(times.predict(NUMBERS["P"], distance_deg, 0).slowness_s_deg) / KM_PER_DEG
            east = size * math.sin(math.radians(backazimuth_deg)) + bias_s_km[0]
            north = size * math.cos(math.radians(backazimuth_deg)) + bias_s_km[1]
            direction = {
                "backazimuth_deg": math.degrees(math.atan2(east, north)) % 360,
                "slowness_s_km": math.hypot(east, north),
            }
        late_ns = seconds_to_ns(travel_s + (delays_s or {}).get(place.name, 0))
        onset = Onset(place, time_ns + late_ns, "P", **direction)
        arrivals.append(Arrival(onset, "P", distance_deg, 0, defining="TAS" if direction else "T"))

    def sized(amplitudes_nm):
        readings = [AmplitudeReading("mb", code, 0, 0, nm, 1) for code, nm in amplitudes_nm.items()]
        event = Event(name, origin, tuple(arrivals))
        return with_magnitudes(event, readings, EventSettings().ml_coefficients)

    unit = sized({each.onset.station.name: 1 for each in arrivals}).magnitude
    values = {each.reading.station: each.value for each in (unit.stations if unit else ())}
    return sized(
        {code: 10 ** (5 - value) * (gains or {}).get(code, 1) for code, value in values.items()}
    )
