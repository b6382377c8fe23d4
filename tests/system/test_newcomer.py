"""From a table of five sites to a right amplitude at the NDC, with the manual's six commands."""

import fcntl
import json
import os
import re
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from drivers.settings import DRIVER_KEYS
from ndc.catalogue.detections import Catalogue
from sim.bench import free_address
from sim.known_arrivals import EVERY_S
from station.runtime import control
from station.runtime.settings import parse_address
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import is_listening, until

MANUAL = Path(__file__).parents[2] / "docs/station/setup.md"


@contextmanager
def simulating_from_just_after_a_wave(config):
    """A wave in the first seconds of data is taken for the noise level.

    The data begins when the simulator has said that it is ready, and a full pipe holds that up.
    """
    reading, writing = os.pipe()
    os.write(writing, b" " * fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ))
    last_line = re.findall(r"socket://([^\"]+)", config.read_text())[-1]
    with (
        os.fdopen(reading, "rb") as printed,
        started(*ARRAYSTATION, "sim", "station", config, stdout=writing),
    ):
        os.close(writing)
        until(lambda: is_listening(parse_address(last_line)))
        until(lambda: 2 <= time.time() % EVERY_S < 5)
        assert printed.readline().lstrip().startswith(b"Simulating")
        yield


@pytest.mark.slow
def test_six_commands(cli, tmp_path):
    (table := tmp_path / "sites.csv").write_text(
        re.findall(r"```csv\n([^`]*)", MANUAL.read_text())[0]
    )
    site = tmp_path / "rehearsal"
    station, ndc = site / "concentrator.toml", site / "ndc.toml"
    cli("init", site, "--inventory", table, "--simulated", "--ndc", free_address())
    with ExitStack() as stack:
        stack.enter_context(started(*ARRAYSTATION, "ndc", ndc))
        stack.enter_context(simulating_from_just_after_a_wave(station))
        stack.enter_context(started(*ARRAYSTATION, "concentrator", station))
        until((site / "catalogue.sqlite").exists)
        until(lambda: list(site.glob("archive/*/XX/*/SHZ.D/*")))
        catalogue = Catalogue(site / "catalogue.sqlite")
        stack.callback(catalogue.close)
        live = until(catalogue.detections, every_s=0.5)[0].detection
        status = json.loads(cli("status", ndc, "--json").stdout)
    assert status["stations"][0]["frames_held_back"] == 0
    assert live.amplitude_nm == pytest.approx(100, rel=0.08)
    assert live.backazimuth_deg == pytest.approx(120, abs=3)
    found = cli("detect", site / "archive", "--inventory", site / "stations.xml", "--json")
    assert json.loads(found.stdout)["detections"][0]["amplitude_nm"] == pytest.approx(100, rel=0.08)


def test_every_driver_gets_its_streams(cli, tmp_path):
    rows = [f"A{n},60,10.0{n},100,STS-2,DM24,ZNE,{driver}" for n, driver in enumerate(DRIVER_KEYS)]
    table = tmp_path / "sites.csv"
    table.write_text("\n".join(["site,lat,lon,elev,sensor,digitizer,channels,driver", *rows]))
    cli("init", tmp_path, "--inventory", table, "--simulated", "--ndc", free_address())
    config = tmp_path / "concentrator.toml"

    def has_every_channel():
        units = control.ask(tmp_path / "buffer", "status")["digitizers"]
        return all(each["latest_time"] for unit in units for each in unit["channels"])

    with (
        started(*ARRAYSTATION, "sim", "station", config),
        started(*ARRAYSTATION, "concentrator", config),
    ):
        assert until(has_every_channel, every_s=0.5)


def test_a_coils_stream_is_simulated_too(cli, tmp_path):
    rows = [
        f"A{n},60,10.0{n},100,STS-2,DM24,Z,guralp-{d}" for n, d in enumerate(["serial", "scream"])
    ]
    table = tmp_path / "sites.csv"
    table.write_text("\n".join(["site,lat,lon,elev,sensor,digitizer,channels,driver", *rows]))
    cli("init", tmp_path, "--inventory", table, "--simulated", "--ndc", free_address())
    config = tmp_path / "concentrator.toml"
    config.write_text(re.sub(r"(A\d)Z2 = .*", r'\g<0>\n\1C2 = "XX.\1..BCZ"', config.read_text()))

    def heard():
        units = control.ask(tmp_path / "buffer", "status")["digitizers"]
        return [c["id"][-3:] for unit in units for c in unit["channels"] if c["latest_time"]]

    with (
        started(*ARRAYSTATION, "sim", "station", config),
        started(*ARRAYSTATION, "concentrator", config),
    ):
        until(lambda: heard() == ["BHZ", "BHZ"], every_s=0.5)
        cli("control", config, "A0", "sine", "--yes")
        assert until(lambda: "BCZ" in heard(), every_s=0.5)


def test_a_real_line_is_refused(cli, spits):
    assert (
        "is not on loopback" in cli("sim", "station", spits / "concentrator.toml", status=2).stderr
    )
