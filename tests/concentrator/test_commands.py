"""Commands through the DM24's console, and captures."""

import numpy as np
import pytest

from concentrator.capture import replay
from concentrator.maintenance import MaintenanceLog
from drivers.commands import Command, CommandJob
from drivers.guralp.console import Console, console_line
from sim.digitizers.kinds import SINGLE_KINDS
from sim.digitizers.seismometer import COIL_COUNTS
from station.cd11.data import DataBody
from station.samples import join
from station.status import Flag
from tests.support.worlds import TestWorld, dm24, unit_of


@pytest.fixture
def world():
    world = TestWorld(dm24(components="ZNE"), stormy=False)
    world.run(60)
    return world


def give(world, seconds=30, **keys):
    commands = world.station.core.acquisition.commands
    number = commands.start("A0", Command(**keys), "operator")
    world.run(seconds)
    return commands.job(number)


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        (
            {"action": "sine", "component": "N", "frequency_hz": 4, "minutes": 5},
            "N/S 4 HZ 5 MINUTE 100 %AMPLITUDE SINEWAVE",
        ),
        ({"action": "sine", "frequency_hz": 0.1}, "ALL 10 SECOND 2 MINUTE 100 %AMPLITUDE SINEWAVE"),
        (
            {"action": "random", "component": "Z", "minutes": 3, "amplitude_percent": 50},
            "Z 3 MINUTE 50 %AMPLITUDE RANDOMCAL",
        ),
        ({"action": "reboot"}, "RE-BOOT"),
    ],
)
def test_the_words_are_the_manuals(keys, line):
    assert console_line(Command(**keys)) == line


def test_masses_lock_unlock_and_centre_and_no_block_is_lost(world):
    sensor = world.unit.sensor
    sensor.masses["N"] = 0.8
    job = give(world, action="centre")
    assert (job["state"], abs(sensor.masses["N"]) < 0.03) == ("done", True)
    assert job["transcript"][-1].endswith("ok_A0")
    assert give(world, action="lock")["state"] == "done" and sensor.is_locked
    assert give(world, action="unlock")["state"] == "done" and abs(sensor.masses["Z"]) < 0.03
    assert world.is_complete()
    log = [
        entry["text"]
        for entry in MaintenanceLog(world.station.disk, world.station.settings.store).read()
    ]
    assert (
        log[:2] == ["A0: centre", "A0: centre: done: the digitizer took the command"]
        and len(log) == 6
    )


@pytest.mark.parametrize(("action", "peak"), [("sine", 0.5), ("random", 0.5), ("step", 1.0)])
def test_a_calibration_moves_the_mass_and_is_flagged_throughout(world, action, peak):
    job = give(world, 320, action=action, component="N", minutes=1, amplitude_percent=50)
    assert job["state"] == "done" and world.is_complete()
    vertical, north = (
        np.concatenate([b.samples for b, _ in world.produced if b.channel.channel == c])
        for c in ("BHZ", "BHN")
    )
    assert abs(vertical).max() < 600
    assert abs(north).max() == pytest.approx(peak * COIL_COUNTS, rel=0.12)
    subframes = [
        each for _, frame in world.arrivals for each in DataBody.decode(frame.body).readable()
    ]
    flagged = [each for each in subframes if Flag.CALIBRATING in each.status.flags]
    loud = [each for each in subframes if np.ptp(each.samples()) > 100_000]
    assert loud and all(each in flagged for each in loud)
    assert {each.channel for each in flagged} == {"BHN"} and subframes[-2] not in flagged


def test_a_reboot_is_confirmed_and_data_flows_again(world):
    assert give(world, 200, action="reboot")["state"] == "done"
    assert world.unit.oldest_held > 0 and world.intake.status().delay_s < 8


def test_a_console_that_does_not_answer_fails_the_command_and_costs_no_data(world):
    world.cable.mangle = lambda data: [] if data.startswith(b"\x13") else [(0, data)]
    assert give(world, 40, action="lock")["outcome"].endswith("nothing was done")
    assert world.is_complete()


def test_a_concentrator_killed_with_the_console_open_loses_nothing(world):
    give(world, 4, action="lock")
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(200)
    assert world.is_complete()


def test_a_second_command_waits_its_turn(world):
    give(world, 1, action="lock")
    assert "still busy with lock" in give(world, action="centre")["outcome"]


@pytest.mark.parametrize("kind", SINGLE_KINDS)
def test_a_capture_replays_to_the_same_samples(kind):
    world = TestWorld(unit_of(kind, components="ZN"), digitizer={"capture": "A0.capture"})
    for _ in range(2):
        world.run(100)
        world.interrupt(world.cable, 30, silently=False)
        world.run(100)
        world.station.kill(power_cut=False)
        world.station.start()
    taken = world.sample_counts().samples_archived
    data = world.station.disk.read(world.station.settings.digitizers[0].capture)
    assert b"secret" not in data
    blocks = [
        each
        for driver in replay(data)
        for each in driver.take_blocks() + [s.to_block("XX") for _, s in driver.take_signed()]
    ]
    assert sum(map(len, join({(b.channel, b.fingerprint()): b for b in blocks}.values()))) == taken


def test_a_second_prompt_is_not_taken_for_success():
    console = Console(CommandJob(Command(action="lock")))
    console.poll(0)
    sent = console.receive(b"Command Mode\r\n9 blocks free\r\n ok\r\n", 0) + console.poll(0)
    sent += console.receive(b" ok\r\n", 10**8) + console.poll(2 * 10**9)
    console.receive(b"LOCK undefined\r\n", 2 * 10**9)
    assert (sent, console.job.state) == (b"\rLOCK\r", "failed")
