"""Inverting channels, the schedule and the maintenance log."""

import io
import json
from dataclasses import replace
from random import Random

import numpy as np
import obspy
import pytest

from concentrator.maintenance import MaintenanceLog
from fieldkit.sources import read_buffer
from sim.demo.motion import earthquakes
from sim.digitizers.kinds import DigitizerKind, fit_digitizers
from sim.ground import GroundMotion
from sim.soak.run import START_NS, day_files
from sim.virtual.world import World, WorldPlan
from station import InputError
from station.metadata.spits import spits_sensors
from station.samples import join
from station.times import SECOND_NS
from tests.support.field_builders import check_polarity
from tests.support.worlds import TestWorld, dm24, unit_of


def archived(world):
    assert world.drain()
    return obspy.read(io.BytesIO(b"".join(data for _, data in day_files(world.ndc)))).merge()


def log_of(world):
    return list(MaintenanceLog(world.station.disk, world.station.settings.store).read())


@pytest.mark.slow
def test_the_spitsbergen_case():
    """Every north component is reversed: found from the buffer, inverted, and right at the NDC."""
    sensors, coming = spits_sensors(), earthquakes(START_NS + 60 * SECOND_NS)
    ground = GroundMotion(sensors, 1, [next(coming) for _ in range(12)])

    def reversed_norths(start_ns, end_ns):
        blocks = ground.blocks(start_ns, end_ns)
        return [replace(b, samples=-b.samples) if b.channel.channel == "HHN" else b for b in blocks]

    def reversed_channels(minutes):
        blocks = read_buffer(world.station.settings, minutes, world.station.disk)
        verdicts = {str(each.channel): each.verdict for each in check_polarity(blocks, sensors)}
        assert "undetermined" not in verdicts.values()
        return [name for name, verdict in verdicts.items() if verdict == "reversed"]

    units = fit_digitizers(
        DigitizerKind.GURALP_SERIAL, {each.channel: each.rate_hz for each in sensors}
    )
    world = World(WorldPlan(units, reversed_norths, START_NS, step_s=5), Random(1))
    world.start()
    world.run(602)
    found = reversed_channels(10)
    assert sorted(found) == [str(s.channel) for s in sensors if s.channel.channel == "HHN"]

    corrected_ns = START_NS + 623 * SECOND_NS
    world.station.core.acquisition.invert(found, corrected_ns, True, "engineer")
    world.run(640)
    assert reversed_channels(60) == []
    with pytest.raises(InputError, match="inverted already"):
        world.station.core.acquisition.invert(found, None, True, "engineer")
    traces = archived(world)
    for true in ground.blocks(START_NS, START_NS + 1240 * SECOND_NS):
        expected = true.samples.copy()
        if true.channel.channel == "HHN":
            expected[: true.index_from(corrected_ns)] *= -1
        assert np.array_equal(traces.select(id=str(true.channel))[0].data, expected)
    subframes = world.ndc.core.status().stations[0].subframes
    assert subframes["verified"] == sum(subframes.values())
    assert "NO.SPB5..HHN: inverted from 2025-12-31T23:10:23" in log_of(world)[0]["text"]


def test_an_inversion_goes_by_the_datas_time_across_resends_and_restarts():
    world = TestWorld()
    world.run(50)
    for second, is_inverted in [(100, True), (171.3, False)]:
        time_ns = START_NS + round(second * SECOND_NS)
        world.station.core.acquisition.invert(["XX.A0..BHZ"], time_ns, is_inverted, "engineer")
    world.station.kill(power_cut=True)
    world.run(200)
    world.station.start()
    world.run(100)
    (trace,), (expected,) = archived(world), join(block for block, _ in world.produced)
    expected.samples[2000:3426] *= -1
    assert np.array_equal(trace.data, expected.samples)


def test_an_inversion_that_cannot_be_stored_is_a_problem_of_the_disk():
    world = TestWorld()
    world.run(50)
    world.station.disk.is_read_only = True
    with pytest.raises(InputError, match="nothing was changed: it cannot be stored"):
        world.station.core.acquisition.invert(["XX.A0..BHZ"], None, True, "engineer")
    assert "an inversion was refused" in world.station.core.status().latest_problem


@pytest.mark.parametrize(
    ("kind", "from_s", "cause"),
    [("guralp-serial", 20, "give a later time"), ("cd11", 100, "signed by its own unit")],
)
def test_what_is_signed_cannot_be_inverted(kind, from_s, cause):
    world = TestWorld(unit_of(kind))
    world.run(50)
    with pytest.raises(InputError, match=cause):
        world.station.core.acquisition.invert(
            ["XX.A0..BHZ"], START_NS + from_s * SECOND_NS, True, "engineer"
        )
    assert log_of(world) == []


def test_an_undo_with_nothing_to_undo_is_said():
    world = TestWorld()
    with pytest.raises(InputError, match="not inverted"):
        world.station.core.acquisition.invert(["XX.A0..BHZ"], None, False, "engineer")


def test_scheduled_calibrations_take_turns_and_run_once_across_a_restart():
    entries = [
        {"digitizer": "A0", "action": action, "every_days": 1, "at": "23:05", "minutes": 1}
        for action in ("sine", "random")
    ]
    world = TestWorld(dm24(), station={"calibration": entries})
    world.run(290)
    assert log_of(world) == []
    world.run(400)
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(400)
    commands = [entry for entry in log_of(world) if entry["kind"] == "command"]
    assert [(entry["user"], entry["text"].split()[1]) for entry in commands] == [
        ("schedule", "sine"),
        ("schedule", "random"),
    ]
    assert commands[1]["time"][11:16] >= "23:08" and world.is_complete()


def test_a_note_stays_text_and_a_torn_line_costs_only_itself(cli, tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(
        'station = "X"\n[[digitizer]]\nname = "A"\n'
        'driver = "seedlink"\naddress = "127.0.0.1:1"\nstreams = ["XX.A..BHZ"]'
    )
    cli("log", config, "--note", "first")
    with (tmp_path / "buffer/maintenance.log").open("a") as file:
        file.write('{"format": 1, "ti')
    assert "Bjørn\\nreset \\x1b[2J" in cli("log", config, "--note", "Bjørn\nreset \x1b[2J").stdout
    entries = json.loads(cli("log", config, "--json").stdout)["entries"]
    assert [entry["text"] for entry in entries] == ["first", "Bjørn\nreset \x1b[2J"]
