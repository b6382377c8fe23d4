import json
from dataclasses import replace

import obspy
import pytest
from matplotlib.image import imread

from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.times import SECOND_NS


@pytest.fixture
def recording(tmp_path):
    """A minute of SPITS in physical units, with an event from 120 degrees at 30 s."""
    ground = GroundMotion(spits_sensors(), 1, [SimulatedEvent(30 * SECOND_NS, 120, 100)])
    stream = obspy.Stream()
    for block in ground.blocks(0, 60 * SECOND_NS):
        stream += obspy.Trace(block.samples * 7e-10, {"sampling_rate": 80})
        stream[-1].id = str(block.channel)
    stream.write(str(tmp_path / "spits.mseed"), format="MSEED")
    return tmp_path / "spits.mseed"


def test_json_and_what_was_left_out(cli, recording, tmp_path):
    listed = [replace(s, rate_hz=40) for s in spits_sensors() if s.channel.site != "SPA2"]
    write_sensors(listed, tmp_path / "spits.xml")
    result = cli("detect", recording, "--inventory", tmp_path / "spits.xml", "--json")
    p, s = json.loads(result.stdout)["detections"]
    assert p.keys() >= {"time", "snr", "beam", "backazimuth_deg", "slowness_s_km", "phase"}
    assert obspy.UTCDateTime(p["time"]).timestamp == pytest.approx(30, abs=0.3)
    assert (p["phase"], s["phase"], p["backazimuth_deg"]) == ("P", "S", pytest.approx(120, abs=3))
    assert "NO.SPA2..HHZ: no coordinates" in result.stderr


def test_table_with_a_recipe(cli, recording, tmp_path):
    write_sensors(spits_sensors(), tmp_path / "spits.xml")
    recipe = tmp_path / "beams.csv"
    recipe.write_text(
        "beam;velocity_km_s;backazimuth_deg;low_hz;high_hz;threshold;sensors;kind\n"
        "MINE;6,2;120;2;4;4,5;A0B;coherent\n"
    )
    result = cli("detect", recording, "--inventory", tmp_path / "spits.xml", "--recipe", recipe)
    rows = [line.split() for line in result.stdout.splitlines()]
    assert [(row[1], row[-1]) for row in rows] == [("phase", "beam"), ("P", "MINE"), ("S", "MINE")]


def test_an_inventory_of_another_time_is_unusable(cli, recording, tmp_path):
    write_sensors([replace(s, start_ns=10**18) for s in spits_sensors()], tmp_path / "spits.xml")
    result = cli("detect", recording, "--inventory", tmp_path / "spits.xml", "--json", status=2)
    assert result.stdout == ""
    assert "no epoch in the inventory covers the data's time" in result.stderr


@pytest.mark.slow
def test_a_printed_recipe_detects_the_same_and_both_are_drawn(cli, recording, tmp_path):
    write_sensors(spits_sensors(), inventory := tmp_path / "spits.xml")
    printed = cli("recipe", "--inventory", inventory, "--plot", tmp_path / "recipe.png").stdout
    (recipe := tmp_path / "beams.csv").write_text(printed)
    options = "detect", recording, "--inventory", inventory, "--json"
    again = cli(*options, "--recipe", recipe, "--plot", tmp_path / "p.png", "--at", "1970-01-01")
    assert again.stdout == cli(*options).stdout
    assert "at 1970-01-01T00:00:30" in again.stderr.replace("29.9", "30")
    for name in ("recipe.png", "p.png"):
        assert imread(tmp_path / name).std() > 0.1
