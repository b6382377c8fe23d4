from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from seismology.arrays.selection import find_arrays, sensors_for
from seismology.detection.detector import Detector
from station.errors import InputError
from station.metadata.spits import spits_sensors
from station.samples import SampleBlock

SPITS = spits_sensors()
VERTICALS = [sensor for sensor in SPITS if sensor.is_vertical]
CENTRE = VERTICALS[0]


def renamed(sensor, **codes):
    return replace(sensor, channel=replace(sensor.channel, **codes))


def block(sensor, start_ns):
    return SampleBlock(sensor.channel, start_ns, Fraction(40), np.zeros(1, np.int32))


def test_sensors_take_the_epoch_and_rate_of_the_data():
    old, new = replace(CENTRE, end_ns=10**18), replace(CENTRE, start_ns=10**18, elevation_m=1)
    listed = [old, new, *VERTICALS[1:]]
    assert sensors_for(listed, [block(CENTRE, 0)]) == [replace(old, rate_hz=40)]
    assert sensors_for(listed, [block(CENTRE, 10**18)]) == [replace(new, rate_hz=40)]
    assert sensors_for([old], [block(CENTRE, 10**18)]) == []


def test_another_location_code_stands_in_only_if_it_is_the_only_one():
    listed = [renamed(CENTRE, location=code) for code in ("00", "10")]
    assert sensors_for(listed[:1], [block(CENTRE, 0)]) == [replace(CENTRE, rate_hz=40)]
    assert sensors_for(listed, [block(CENTRE, 0)]) == []


def test_one_vertical_seismometer_per_site_with_its_horizontals():
    others = [
        renamed(CENTRE, channel="EHZ"),
        renamed(CENTRE, channel="HDF"),
        replace(renamed(CENTRE, site="SLOW"), rate_hz=Fraction(20)),
        replace(renamed(CENTRE, site="FAR"), latitude_deg=78.5),
        replace(renamed(CENTRE, site="NULL"), latitude_deg=0, longitude_deg=0),
        *(replace(renamed(s, channel="LHZ"), rate_hz=Fraction(1)) for s in VERTICALS),
    ]
    assert Detector(others + SPITS).channels == {sensor.channel for sensor in [*SPITS, others[2]]}
    selection = find_arrays(others + SPITS)
    assert [each.name for each in selection.arrays[1:]] == ["FAR", "NULL"]
    assert len(selection.left_out) == len(others) - 3


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ([], "vertical"),
        ([sensor for sensor in SPITS if not sensor.is_vertical], "vertical"),
        ([replace(s, rate_hz=Fraction(1)) for s in VERTICALS], "too few"),
    ],
)
def test_unusable_arrays_are_named(sensors, cause):
    with pytest.raises(InputError, match=cause):
        Detector(sensors)


def test_horizontals_of_unknown_azimuth_are_left_out():
    def unlisted(sensor):
        code = {"HHN": "HH1", "HHE": "HH2"}.get(sensor.channel.channel, "HHZ")
        return replace(renamed(sensor, channel=code), azimuth_is_listed=False)

    assert len(find_arrays(SPITS).arrays[0].horizontals) == 6
    assert find_arrays([unlisted(sensor) for sensor in SPITS]).arrays[0].horizontals == ()
