import math
import re
from dataclasses import replace

import obspy
import pytest

from station.errors import InputError
from station.metadata.geometry import place_of
from station.metadata.inventory import read_sensors
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors


@pytest.fixture
def written(tmp_path):
    path = tmp_path / "array[1].xml"
    write_sensors([replace(s, start_ns=10**18) for s in spits_sensors()], path)
    return path


def edited(path, pattern, replacement):
    path.write_text(re.sub(pattern, replacement, path.read_text()))
    return {str(sensor.channel): sensor for sensor in read_sensors(path)}


def test_written_sensors_are_read_back(written):
    expected = sorted(spits_sensors(), key=lambda sensor: sensor.channel)
    for read, sensor in zip(read_sensors(written), expected, strict=True):
        assert read.nm_per_count == pytest.approx(sensor.nm_per_count)
        assert read == replace(sensor, start_ns=10**18, nm_per_count=read.nm_per_count)


def test_missing_orientation_follows_the_channel_code(written):
    sensors = edited(written, r"<(Azimuth|Dip)\b.*", "")
    axes = [sensors[f"NO.SPA0..HH{component}"] for component in "ZNE"]
    assert [(s.azimuth_deg, s.dip_deg) for s in axes] == [(0, -90), (0, 0), (90, 0)]


def test_depth_is_taken_from_an_elevation_that_repeats_the_stations(written):
    assert edited(written, r"0.0</Depth>", "23</Depth>")["NO.SPA0..HHZ"].elevation_m == 300


def test_negative_gain_turns_the_sensor_over(written):
    sensor = edited(written, "<Value>", "<Value>-")["NO.SPA0..HHZ"]
    assert (sensor.dip_deg, sensor.nm_per_count) == (90, pytest.approx(0.019408))


@pytest.mark.parametrize(
    ("units", "factor"), [("m/s", 1 / math.tau), ("M/S**2", math.tau**-2), ("MM", 1e-3)]
)
def test_sensitivity_units(written, units, factor):
    sensor = edited(written, "<Name>M<", f"<Name>{units}<")["NO.SPA0..HHZ"]
    assert sensor.nm_per_count == pytest.approx(0.019408 * factor)


def test_pressure_has_no_displacement_gain(written):
    assert edited(written, "<Name>M<", "<Name>PA<")["NO.SPA0..HHZ"].nm_per_count is None


def test_full_response_is_evaluated_at_1_hz(reference_data):
    path = reference_data / "arrays/yka_2012_okhotsk/stations.xml"
    response = obspy.read_inventory(path)[0][0][0].response
    counts_per_m = abs(response.get_evalresp_response_for_frequencies([1.0], "DISP")[0])
    assert read_sensors(path)[0].nm_per_count == pytest.approx(1e9 / counts_per_m, rel=0.02)


@pytest.mark.parametrize(("declared", "codec"), [("UTF-8", "utf-16"), ("ISO-8859-1", "latin-1")])
def test_other_encodings(written, declared, codec):
    text = written.read_text().replace("UTF-8", declared).replace("arraystation", "Ny-Ålesund")
    written.write_bytes(text.encode(codec))
    assert len(read_sensors(written)) == 21


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        (r"(?s).+", "not StationXML"),
        (r"</Network>", "damaged"),
        (r"(?s)<Channel .*?</Channel>", "channel or response level"),
    ],
)
def test_unusable_files_are_named(written, pattern, cause):
    with pytest.raises(InputError, match=cause):
        edited(written, pattern, "")


def test_a_place_goes_by_network_code_and_date():
    old = replace(spits_sensors()[0], end_ns=100)
    new = replace(old, latitude_deg=70, start_ns=100, end_ns=200)
    foreign = replace(old, channel=replace(old.channel, network="XX"), latitude_deg=10)
    found = [place_of(old.channel, time_ns, [old, new, foreign]) for time_ns in (50, 150, 250)]
    assert found == [old, new, None]
    assert place_of(replace(old.channel, network=""), 50, [old, foreign]) is None


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_sensors(tmp_path / "absent.xml")
