"""Commands from the command line, to a real concentrator and a simulated DM24."""

import json
import subprocess
import sys

import pytest

from station import InputError
from station.formats.toml_text import digitizer_toml
from station.keys.certificates import generate_key
from station.runtime import control
from tests.support.benches import running
from tests.support.worlds import unit_of


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder, unit = tmp_path_factory.mktemp("station"), unit_of("guralp-serial", components="ZN")
    unit.records_the_coil, unit.sensor.period_s, unit.sensor.damping = True, 10, 0.55
    generate_key("XARR", "XARR", folder / "keys", folder / "trust")
    with running(unit, folder, speed=40) as table:
        config = folder / "station.toml"
        # Frames wait for this silent channel for longer than any test here runs.
        table["streams"]["A0E2"] = "XX.A0..BHE"
        config.write_text(f'station = "XARR"\nwait_s = 300\n{digitizer_toml(table)}')
        with subprocess.Popen(
            [sys.executable, "-m", "arraystation", "concentrator", config]
        ) as service:
            try:
                while service.poll() is None and not has_samples(folder):
                    pass
                yield config
            finally:
                service.terminate()


def has_samples(folder):
    try:
        return control.ask(folder / "buffer", "status")["samples_taken"]
    except InputError:
        return False


def test_a_risky_command_asks_first_and_is_logged(cli, station):
    command = [sys.executable, "-m", "arraystation", "control", station, "A0", "centre"]
    refused = subprocess.run(command, input="\n", capture_output=True, text=True)
    assert (refused.returncode, "spoils some minutes of data. Go on?" in refused.stderr) == (
        2,
        True,
    )
    assert "centre" not in cli("log", station).stdout
    assert subprocess.run(command, input=b"y\n").returncode == 0
    assert "A0: centre: done" in cli("log", station).stdout


def test_a_calibration_is_run_and_finds_the_wrong_damping(cli, station):
    nominal = "--period-s", 10, "--damping", 0.707, "--gain", 1, "--flat-to", "acceleration"
    run = cli(
        "calibrate",
        "run",
        station,
        "A0",
        "random",
        "--component",
        "Z",
        *nominal,
        "-y",
        "--json",
        status=1,
    )
    (result,) = json.loads(run.stdout)["channels"]
    assert (result["id"], result["verdict"], result["wrong"]) == (
        "XX.A0..BHZ",
        "out of tolerance",
        ["damping"],
    )
    assert [result[key] for key in ("gain", "period_s", "damping")] == pytest.approx(
        [1, 10, 0.55], rel=0.02
    )
    assert "XX.A0..BHZ: out of tolerance" in cli("log", station).stdout


def test_a_channel_is_inverted_without_a_restart(cli, station):
    since = json.loads(cli("invert", station, "*N", "--yes", "--json").stdout)["from"]
    channels = control.ask(station.parent / "buffer", "status")["digitizers"][0]["channels"]
    assert [each["inverted_from"] for each in channels] == [None, since, None, None]
    assert (
        "give a later time"
        in cli("invert", station, "*Z", "--from", "2001-01-01", "-y", status=2).stderr
    )
