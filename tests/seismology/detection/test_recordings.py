"""Real arrays with default settings, against the values that come with the recordings."""

import json
from dataclasses import replace
from datetime import datetime

import pytest

from seismology.detection.plan import plan_detection
from seismology.waveforms.files import read_waveforms
from seismology.waveforms.recording import InMemory
from station.metadata.inventory import read_sensors
from station.times import SECOND_NS, from_datetime


def detect_recording(blocks, sensors):
    """Each detection with the name of its array."""
    source = InMemory(blocks)
    found = plan_detection(source.extents, sensors).detect(source, -(2**63), 2**63)
    return [(array.name, detection) for array, detection in found]


def load(reference_data, name, file=""):
    folder = reference_data / "arrays" / name
    truth = json.loads((folder / "truth.json").read_text())
    return read_waveforms([folder / file]), read_sensors(folder / "stations.xml"), truth


def time_ns(text):
    return from_datetime(datetime.fromisoformat(text))


def near(findings, text, seconds=1.5):
    """The one detection at that time."""
    wanted_ns = time_ns(text)
    (found,) = [d for _, d in findings if abs(d.time_ns - wanted_ns) <= seconds * SECOND_NS]
    return found


def around(blocks, text, before_s, after_s):
    middle_ns = time_ns(text)
    span_ns = middle_ns - round(before_s * SECOND_NS), middle_ns + after_s * SECOND_NS
    return [block.between(*span_ns) for block in blocks]


@pytest.mark.parametrize(("name", "degrees"), [("yka_2012_okhotsk", 5), ("ilar_2017_dprk", 10)])
@pytest.mark.slow
def test_teleseismic_p_whatever_the_warm_up_and_with_sensors_missing(reference_data, name, degrees):
    blocks, sensors, truth = load(reference_data, name)
    onset = truth["measured"]["p_onset"]["time"]
    for case, before_s in enumerate([400, 20.05, 33.1, 61.15, 95.2, 150]):
        kept = [block for row, block in enumerate(blocks) if not case or row % 5 != case - 1]
        found = near(detect_recording(around(kept, onset, before_s, 30), sensors), onset)
        assert found.phase == "P"
        expected_deg = truth["computed"]["backazimuth_deg"]
        assert found.backazimuth_deg == pytest.approx(expected_deg, abs=degrees)


@pytest.mark.slow
def test_the_listed_signals_at_yka_and_little_else(reference_data):
    blocks, sensors, truth = load(reference_data, "yka_2012_okhotsk")
    findings = detect_recording(blocks, sensors)
    for signal in truth["measured"]["signals"]["list"]:
        if signal["median_sta_lta"] > 7:
            found = near(findings, signal["trigger_time"])
            assert found.slowness_s_km == pytest.approx(signal["fk"]["slowness_s_km"], abs=0.01)
    assert len(findings) < 30


def test_pcp_at_ilar_is_its_own_detection(reference_data):
    blocks, sensors, truth = load(reference_data, "ilar_2017_dprk")
    pcp = truth["computed"]["ak135"]["PcP"]
    found = near(detect_recording(around(blocks, pcp["time"], 200, 30), sensors), pcp["time"], 2)
    assert found.slowness_s_km == pytest.approx(pcp["slowness_s_km"], abs=0.01)


@pytest.mark.parametrize("name", ["geres_2006_dprk", "pdar_2006_dprk"])
def test_weak_p_agrees_with_the_idc(reference_data, name):
    blocks, sensors, truth = load(reference_data, name)
    idc = truth["published"]["arrival"]
    found = near(detect_recording(blocks, sensors), idc["time"])
    error_deg = min(idc["backazimuth_error_deg"], 12)
    assert found.backazimuth_deg == pytest.approx(idc["backazimuth_deg"], abs=error_deg)
    assert found.slowness_s_km == pytest.approx(idc["slowness_s_km"], abs=0.015)


def test_two_arrays_in_one_file(reference_data):
    blocks, sensors, truth = load(reference_data, "ktk_mor_1988_novaya_zemlya")
    findings = detect_recording(blocks, sensors)
    for name, array in truth["arrays"].items():
        found = near(findings, array["measured"]["p_onset"]["time"])
        assert (name, found) in findings
        assert found.phase == "P"
        (s,) = [d for own, d in findings if own == name and d.phase == "S"]
        expected_ns = time_ns(array["computed"]["ak135"]["S"]["time"])
        assert s.time_ns == pytest.approx(expected_ns, abs=20 * SECOND_NS)


@pytest.mark.slow
def test_regional_p_and_s_that_are_incoherent_across_noa(reference_data):
    blocks, sensors, _ = load(reference_data, "noa_2021_bitdalsvatnet", "window_1740.mseed")
    findings = detect_recording(around(blocks, "2021-01-05T17:42:17Z", 60, 60), sensors)
    arrays = plan_detection(InMemory(blocks).extents, sensors).arrays
    (noa,) = [array for array in arrays if not array.why_no_direction]
    assert len(noa.verticals) == 35
    findings = [each for each in findings if each[0] == noa.name]
    # The subarrays see this event between 226 and 241 degrees.
    for phase, time in [("P", "2021-01-05T17:42:17Z"), ("S", "2021-01-05T17:42:44Z")]:
        found = near(findings, time, 2)
        assert (found.phase, found.backazimuth_deg) == (phase, pytest.approx(233, abs=8))


def test_a_quiet_quarter_of_an_hour_at_pilbara(reference_data):
    blocks, sensors, _ = load(reference_data, "psar_2013_noise_orientation", "vertical.mseed")
    findings = detect_recording(around(blocks, "2013-01-01T00:00:00Z", 0, 900), sensors)
    assert len(findings) <= 4


def test_each_epoch_has_its_own_metadata(reference_data):
    blocks, sensors, truth = load(reference_data, "pdar_2006_dprk")
    onset = truth["published"]["arrival"]["time"]
    change_ns = time_ns(onset) - 40 * SECOND_NS
    mirrored = [replace(s, latitude_deg=-s.latitude_deg, end_ns=change_ns) for s in sensors]
    epochs = mirrored + [replace(sensor, start_ns=change_ns) for sensor in sensors]
    expected_deg = near(detect_recording(blocks, sensors), onset).backazimuth_deg
    found = near(detect_recording(blocks, epochs), onset)
    assert found.backazimuth_deg == pytest.approx(expected_deg, abs=10)
