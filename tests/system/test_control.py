"""Commands from the command line, to a real concentrator and a simulated DM24."""

import json
import time
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from arraystation.cli import calibrate
from fieldkit.calibration import live
from fieldkit.visit.logbook import Logbook
from tests.support.processes import ARRAYSTATION, run
from tests.support.worlds import unit_of


@pytest.fixture
def config(station):
    unit = unit_of("guralp-serial", components="ZN")
    unit.records_the_coil, unit.sensor.period_s, unit.sensor.damping = True, 10, 0.55
    station.plug_in("A0", unit=unit)
    # Frames wait for this silent channel for longer than any test here runs.
    station.tables["A0"]["streams"]["A0E2"] = "XX.A0..BHE"
    station.configure("A0", more="wait_s = 300")
    station.start("concentrator")
    station.record(20)
    return station.config


def test_a_risky_command_asks_first_and_is_logged(cli, config, logbook):
    command = *ARRAYSTATION, "control", config, "A0", "centre", "--wait", "0"
    assert "spoils some minutes of data. Go on?" in run(*command, input="\n", status=2).stderr
    assert "centre" not in cli("log", config).stdout
    run(*command, input="y\n")
    assert "A0: centre: done" in cli("log", config).stdout
    (entry,) = (each for each in Logbook("", True).entries() if each.kind == "command")
    assert entry.sites == ("A0",) and entry.lines[-1].endswith("ok_A0")
    assert "the concentrator has the line" in cli("console", config, status=2).stderr


def test_a_calibration_is_run_and_finds_the_wrong_damping(
    cli, station, config, monkeypatch, logbook
):
    """In this process, so that ten seconds are recorded whenever the command pauses for more."""
    clock = SimpleNamespace(**vars(time) | {"sleep": lambda seconds: station.record(10)})
    monkeypatch.setattr(live, "time", clock)
    nominal = "--period-s 10 --damping 0.707 --gain 1 --flat-to acceleration"
    words = ["run", str(config), *f"random --component Z {nominal} -y --json".split()]
    done = CliRunner().invoke(calibrate.command, words, catch_exceptions=False)
    (result,) = json.loads(done.stdout)["channels"]
    assert (done.exit_code, result["id"]) == (1, "XX.A0..BHZ")
    assert (result["verdict"], result["wrong"]) == ("out of tolerance", ["damping"])
    assert [result[key] for key in ("gain", "period_s", "damping")] == pytest.approx(
        [1, 10, 0.55], rel=0.02
    )
    assert "XX.A0..BHZ: out of tolerance" in cli("log", config).stdout
    assert Logbook("", True).entries()[-1].results[0].verdict == "mend this"


def test_a_channel_is_inverted_without_a_restart(cli, station, config):
    since = json.loads(cli("invert", config, "*N", "--yes", "--json").stdout)["from"]
    channels = station.status()["digitizers"][0]["channels"]
    assert [each["inverted_from"] for each in channels] == [None, since, None, None]
    refused = cli("invert", config, "*Z", "--from", "2001-01-01", "-y", status=2)
    assert "give a later time" in refused.stderr
