"""Files as users bring them, each against its known answer."""

import json

import obspy
import pytest

import arraystation

pytestmark = pytest.mark.slow


@pytest.fixture
def odd(reference_data):
    return lambda name: (folder := reference_data / "odd_files" / name, folder / "stations.xml")


@pytest.mark.parametrize(
    "name", ["two_odd_rates", "slow_clocks", "filled_gap", "no_network_code", "miniseed3"]
)
def test_the_p_wave_is_found(odd, name):
    (found,) = arraystation.detect(*odd(name))
    onset_s = 1800 if name == "slow_clocks" else 70
    assert found.time - obspy.UTCDateTime("2021-03-04T05") == pytest.approx(onset_s, abs=0.05)
    assert found.backazimuth_deg == pytest.approx(120, abs=0.5)
    assert found.slowness_s_km == pytest.approx(0.125, abs=0.001)
    assert found.amplitude_nm == pytest.approx(55.9, abs=0.5)


def test_a_filled_gap_is_a_gap_with_a_note(odd):
    result = arraystation.check(*odd("filled_gap"))
    assert [each.level_db for each in result.noise] == pytest.approx(9 * [-150.7], abs=1.2)
    assert [(each.fault, each.value) for each in result.faults if each.check == "channels"] == [
        ("gaps", 2)
    ]
    assert "XA.A2..BHZ holds the fill value -2147483648 in 80 samples" in result.notes[0]


def test_check_accepts_sac_without_a_network_code(odd):
    result = arraystation.check(*odd("no_network_code"))
    assert [each.id for each in result.channels] == [f"XA.A{n}..BHZ" for n in range(9)]
    assert ".A0..BHZ as XA.A0..BHZ" in result.notes[0]


def test_a_slow_clock_with_true_stamps_is_no_fault(odd):
    result = arraystation.check(*odd("slow_clocks"))
    assert [each for each in result.faults if each.check == "channels"] == []
    assert "XA.A5..BHZ, XA.A6..BHZ drift" in result.notes[0]


def test_noise_is_undetermined_where_the_gain_is_in_doubt(odd, cli):
    folder, inventory = odd("wrong_sensitivity")
    result = json.loads(cli("check", "noise", folder, "--inventory", inventory, "--json").stdout)
    assert {each["verdict"] for each in result["channels"]} == {"undetermined"}
    assert "XA.A8..BHZ: the overall sensitivity is 0.0333 times" in result["notes"][0]
