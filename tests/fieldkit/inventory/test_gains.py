"""Gains and signs through changes, and the responses that `check` and `make` object to."""

import math

import obspy
import pytest


@pytest.fixture
def edited(make):
    """Makes the usual file, and lets a function change its channel A1 SHZ or its site A0."""

    def run(edit):
        document = obspy.read_inventory(path := make())
        edit(document[0][1][0].response, document[0][0])
        document.write(str(path), "STATIONXML")
        return path

    return run


@pytest.mark.parametrize(("unit", "factor"), [("nm/s", 1e-9), ("CM/S", 1e-2), ("M", math.tau)])
def test_a_sensor_gain_is_in_si_units_whatever_the_files(cli, edited, epochs, unit, factor):
    def convert(response, _):
        first, stated = response.response_stages[0], response.instrument_sensitivity
        first.input_units = stated.input_units = unit
        first.stage_gain, stated.value = first.stage_gain * factor, stated.value * factor
        if unit == "M":
            first.zeros = [0j] * 3
            first.normalization_factor /= math.tau

    path = edited(convert)
    command = "inventory", "gain", path, "A1", "--from", "2022-01-01"
    assert "says that already" in cli(*command, "--sensor-gain", "2000", status=2).stderr
    cli(*command, "--sensor-gain", "4000")
    assert epochs(path, "A1", "nm_per_count")[1][1] == pytest.approx(0.017779 / 2, rel=1e-4)


def test_only_the_rate_changes(cli, make, epochs):
    cli("inventory", "swap", path := make(), "A1", "--from", "2022-01-01", "--rate", "80")
    assert epochs(path, "A1", "sample_rate_hz", "nm_per_count")[1] == ("2022-01-01", 80, 0.017779)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--uv-per-count", "1.7e-6", "microvolts, not volts"),
        ("--preamp-gain", "1e6", "cannot be true"),
        ("--nm-per-count", "1e8", "cannot be true"),
    ],
)
def test_an_impossible_gain_is_refused(cli, make, option, value, cause):
    command = "inventory", "gain", make(), "A1", "--from", "2022-01-01"
    assert cause in cli(*command, option, value, status=2).stderr


def test_a_backdated_change_stops_at_a_measured_gain(cli, make, epochs):
    path = make()
    command = "inventory", "gain", path, "A1", "--from"
    cli(*command, "2023-01-01", "--nm-per-count", "0.05")
    cli(*command, "2022-01-01", "--preamp-gain", "8")
    gains = [gain for _, gain in epochs(path, "A1", "nm_per_count")]
    assert gains == pytest.approx([0.017779, 0.017779 / 8, 0.05], rel=1e-4)


@pytest.mark.parametrize("holder", ["stage_gain", "normalization_factor", None])
@pytest.mark.parametrize("new", [("--sensor", "STS-2"), ("--digitizer", "DM24")])
def test_a_swap_keeps_a_reversal_that_a_sign_holds(cli, edited, epochs, holder, new):
    def negate(response, _):
        response.instrument_sensitivity.value *= -1
        if holder:
            first = response.response_stages[0]
            setattr(first, holder, -getattr(first, holder))

    cli("inventory", "swap", path := edited(negate), "A1", "--from", "2022-01-01", *new)
    assert epochs(path, "A1", "dip_deg") == [("2020-01-01", 90), ("2022-01-01", 90)]


def test_check_finds_unstable_poles_a_wrong_factor_and_skew_horizontals(cli, edited):
    def spoil(response, site):
        first = response.response_stages[0]
        first.poles = [-complex(pole) for pole in first.poles]
        first.normalization_factor *= 30
        site.select(channel="??E")[0].azimuth = 70

    said = cli("inventory", "check", edited(spoil), status=1).stdout
    assert "unstable" in said and "is 30 times" in said and "is 70 degrees from" in said


def test_make_refuses_a_level_vertical_and_names_its_table_in_a_doubt(cli, make, tmp_path):
    head = "site,lat,lon,sensor,digitizer,dip\n"
    assert "line 2: dip is '0'" in make(head + "A0,60,10,STS-2,DM24,0\n", status=2)
    rows = [f"A{n},{latitude},10,STS-2,DM24,\n" for n, latitude in enumerate([60, 60.01, -60])]
    (table := tmp_path / "sites.csv").write_text(head + "".join(rows))
    said = cli("inventory", "make", table, "-o", tmp_path / "new.xml").stderr
    assert "sites.csv: XX.A2..BHZ: it is far from all other sites" in said
    assert "fails 'inventory check'" in said
