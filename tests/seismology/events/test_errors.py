"""What the locator corrects for, and what its errors allow for."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.real_data import caucasus
from seismology.earth.ellipticity import ellipticity_s
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.event_text import magnitude_notes
from seismology.events import AmplitudeReading, Event, Place
from seismology.location import locate
from seismology.magnitudes import NoReading, windows, with_magnitudes
from seismology.settings import EventSettings
from station.times import seconds_to_ns
from tests.support.event_builders import T0
from tests.support.networks import LOP_NOR, is_inside, km_off, onset_at

TIMES = travel_times(AK135)


def picks(distances_deg, azimuths_deg, depth_km=0, late_s=0.0):
    ways = zip(*np.broadcast_arrays(distances_deg, azimuths_deg, late_s), strict=True)
    return [
        replace(
            onset_at(
                Place(f"S{n}", *Points.at(*LOP_NOR).moved(*way).coordinates()),
                LOP_NOR,
                "P",
                depth_km,
                late,
            ),
            phase="P",
            snr=None,
        )
        for n, (*way, late) in enumerate(ways)
    ]


@pytest.mark.parametrize(
    ("phase", "distance_deg", "depth_km", "azimuth_deg", "latitude_deg", "traced_s"),
    [
        ("P", 47, 0, 30, 62, -0.70),
        ("P", 83, 550, 200, -20, -0.39),
        ("S", 38, 100, 100, 5, 0.91),
        ("PKPdf", 151, 30, 10, 70, -1.29),
        ("pP", 62, 300, 280, 45, -0.01),
    ],
)
def test_ellipticity_is_what_ellipticipy_traces(
    phase, distance_deg, depth_km, azimuth_deg, latitude_deg, traced_s
):
    path_deg = np.array(distance_deg), np.array(azimuth_deg)
    found_s = ellipticity_s(NUMBERS[phase], Points.at(latitude_deg, 0), depth_km, path_deg)
    assert found_s == pytest.approx(traced_s, abs=0.04)


def test_a_station_on_a_mountain_is_late_by_its_height():
    *others, last = picks(50, np.arange(0, 360, 45))
    high = replace(last.station, elevation_m=4000)
    late = replace(last, station=high, time_ns=last.time_ns + seconds_to_ns(0.63))
    assert locate([*others, late], TIMES).origin.rms_s < 0.02


def test_the_ellipse_stops_shrinking_as_stations_are_added():
    random = np.random.default_rng(1)
    few, many = (
        locate(picks(random.uniform(30, 90, n), random.uniform(0, 360, n)), TIMES).origin.ellipse
        for n in (50, 200)
    )
    assert 0.75 * few.major_km < many.major_km and many.minor_km > 15


def test_a_cluster_of_late_stations_does_not_outvote_the_rest():
    random = np.random.default_rng(1)
    cluster = picks(random.uniform(40, 44, 60), random.uniform(300, 306, 60), late_s=2.0)
    origin = locate([*picks(50, np.arange(0, 360, 60)), *cluster], TIMES).origin
    assert is_inside(origin, LOP_NOR) and km_off(origin, LOP_NOR) < 20


def test_the_errors_cover_a_depth_that_was_fixed_wrongly():
    onsets = picks([30, 45, 60, 85], [250, 290, 330, 10], depth_km=80)
    origin = locate(onsets, TIMES, may_find_depth=False).origin
    assert is_inside(origin, LOP_NOR)
    assert 5e9 < abs(origin.time_ns - T0) < 2e9 * origin.time_error_s


def test_the_caucasus_reference_event_lies_inside_its_ellipse(reference_data):
    off_km, is_held, semi_major_km = caucasus(reference_data)
    assert is_held and off_km < 9.9 and semi_major_km < 25


def sized(distances_deg, read):
    solution = locate(picks(distances_deg, [0, 90, 180, 270]), TIMES)
    event = Event("a", solution.origin, solution.arrivals)
    return with_magnitudes(event, map(read, windows(event)), EventSettings().ml_coefficients)


def reading(window):
    return AmplitudeReading(window.kind, window.onset.station.name, 0, 0, 100, 1)


def test_between_9_and_20_degrees_mb_is_given_as_rough_and_further_stations_replace_it():
    near, far = sized(12, reading), sized([12, 12, 12, 40], reading)
    assert [str(each) for each in near.magnitudes] == ["mb 5.5"]
    assert magnitude_notes(near)[0].startswith("mb is rough: it is from stations within 20°")
    mb = far.magnitudes[0]
    assert (mb.value, mb.caution, len(mb.stations)) == (5.62, None, 1)


def test_each_missing_magnitude_has_its_reason():
    event = sized(50, lambda window: NoReading(window.kind, "it rained"))
    assert event.as_json()["missing_magnitudes"] == {
        "ML": "no station is 0° to 9° from the source",
        **dict.fromkeys(["mb", "mb120", "Ms"], "it rained"),
    }
    assert magnitude_notes(event) == ["No mb or mb120 or Ms: it rained"]
