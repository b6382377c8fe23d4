"""From a simulated site's condition to the NDC's status and archive."""

import io
from pathlib import Path

import numpy as np
import obspy
import pytest

from station.times import SECOND_NS
from tests.support.worlds import TestWorld, dm24, unit_of

VAULT, BATTERY, GENERATOR = Path("/sys/vault"), Path("/sys/battery"), Path("/sys/generator")
INPUTS = [
    {"file": VAULT, "meaning": "vault_open", "sites": ["A0"], "active_low": True},
    {"file": BATTERY, "meaning": "battery_v", "scale": 1e-6, "low_v": 11.5},
    {"file": GENERATOR, "meaning": "generator"},
]
KINDS = [
    "guralp-serial",
    "guralp-scream",
    "nanometrics-serial",
    "nanometrics-udp",
    "nanometrics-naqs",
    "seedlink",
    "cd11",
]
TWO_FRAMES_S = 20


def site(kind="guralp-serial", **plan):
    units = unit_of(kind, components="ZNE"), dm24("tcp", "B0")
    units[0].status_every_ns = SECOND_NS
    station = {"input": INPUTS, "health_channels": True}
    world = TestWorld(*units, rate=40, stormy=False, station=station, started=False, **plan)
    for path, text in [(VAULT, b"1\n"), (BATTERY, b"12800000\n"), (GENERATOR, b"0\n")]:
        world.station.disk.put(path, text)
    world.start()
    return world


def flags(world):
    return world.intake.status().flags


def archived(world, channel):
    world.ndc.flush()
    files = [data for path, data in world.ndc.disk.files.items() if path.name.startswith(channel)]
    return obspy.read(io.BytesIO(b"".join(files))).merge()[0]


@pytest.mark.parametrize("kind", KINDS)
def test_an_open_vault_a_lost_gps_and_a_low_battery_each_reach_the_ndc_within_two_frames(kind):
    world = site(kind)
    world.run(61)
    assert flags(world) == {}
    world.station.disk.put(VAULT, b"0\n")
    world.run(TWO_FRAMES_S)
    assert flags(world) == {"A0": ["vault open"]}
    world.run(3)
    world.unit.clock.is_locked = False
    world.run(TWO_FRAMES_S)
    assert flags(world) == {"A0": ["vault open", "gps unlocked"]}
    world.run(4)
    world.station.disk.put(BATTERY, b"11000000\n")
    world.run(TWO_FRAMES_S)
    assert all("backup power unstable" in flags(world)[name] for name in ("A0", "B0"))
    world.unit.clock.is_locked = True
    world.station.disk.put(VAULT, b"1\n")
    world.station.disk.put(BATTERY, b"12800000\n")
    world.run(40)
    assert flags(world) == {}


def test_a_vault_opened_for_a_moment_or_with_every_cable_cut_is_still_told():
    world = site()
    world.run(60)
    for cable in world.cables.values():
        cable.cut(silently=True)
    world.run(100)
    world.station.disk.put(VAULT, b"0\n")
    world.run(1.5)
    world.station.disk.put(VAULT, b"1\n")
    seen = [world.run(1) or flags(world) for _ in range(TWO_FRAMES_S)]
    assert {"A0": ["vault open"]} in seen


@pytest.mark.parametrize("kind", ["guralp-serial", "nanometrics-serial", "nanometrics-naqs"])
def test_readings_are_archived_as_slow_channels(kind):
    world = site(kind, step_s=5)
    world.unit.clock.admitted_error_us = 250
    world.run(1300)
    expected = {"VCQ": 100, "VCE": 250, "VEP": 13_000, "VKI": 450, "VMZ": -150, "VME": 200}
    for code, counts in (expected | {"VEB": 12_800, "VEG": 0, "VLE": 0}).items():
        trace = archived(world, f"XX.A0..{code}")
        assert (trace.stats.sampling_rate, set(trace.data)) == (0.1, {counts})
        assert len(trace) > 100
    assert world.intake.status().subframes["verified"] == sum(
        world.intake.status().subframes.values()
    )


@pytest.mark.parametrize("kind", ["guralp-serial", "nanometrics-serial", "seedlink"])
def test_a_digitizers_readings_go_on_after_a_restart(kind):
    world = site(kind)
    world.run(30)
    world.station.kill(power_cut=False)
    world.station.start()
    world.unit.clock.is_locked = False
    world.run(70)
    (status,) = world.station.core.status().digitizers[0].sites
    assert (status.flags, status.readings.get("gps_lock")) == (["gps unlocked"], 0)


def test_a_locked_mass_is_a_dead_channel_and_full_scale_is_clipping():
    world = site()
    world.unit.sensor.lock()
    world.run(40)
    assert flags(world) == {"A0": ["dead channel"]}
    world = site(digitizer={"clip_counts": 500})
    world.run(40)
    assert flags(world) == {"A0": ["clipped"], "B0": ["clipped"]}


def test_the_16_minute_rule():
    world, random, states, dead = site(), np.random.default_rng(1), [], []

    def spoil(data):
        return [
            (
                0,
                data[:-1] + bytes([data[-1] ^ 1])
                if len(data) > 6 and random.random() < 0.25
                else data,
            )
        ]

    world.run(30)
    world.cable.mangle = spoil
    for minute in range(30):
        world.cable.mangle = spoil if minute < 10 else None
        states.append(world.station.core.status().digitizers[0].line_quality)
        dead.append("dead channel" in flags(world).get("A0", []))
        assert "outage" in states[-2:] or not dead[-1]
        world.run(60)
    assert list(dict.fromkeys(states)) == ["good", "degraded", "outage"] and states[-1] == "good"
    assert any(dead)


def test_an_input_that_cannot_be_read_is_named():
    world = site()
    world.station.disk.put(VAULT, b"ajar")
    world.run(5)
    (advice,) = world.station.core.status().advice
    assert advice.startswith("/sys/vault holds no number; vault_open is not watched")
