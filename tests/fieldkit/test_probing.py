"""The probe on virtual lines, in virtual time."""

from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.guralp import gcf
from drivers.line import BAUD_RATES
from drivers.settings import DigitizerSettings
from fieldkit import listening, probing
from sim.digitizers.kinds import SINGLE_KINDS
from sim.virtual import network
from sim.virtual.network import Host
from station import InputError
from station.runtime.conversation import Socket
from station.times import SECOND_NS
from tests.support.builders import T0_NS
from tests.support.driver_runs import disconnect, world_of_known_samples
from tests.support.processes import run_python
from tests.support.worlds import unit_of

WAIT_S = 70


class VirtualIoLoop:
    """As much of `IoLoop` as the probe uses."""

    def __init__(self, world, tick_s):
        self._world, self._tick_s = world, tick_s
        self._host = Host(world.network, lambda now_ns: None, round(tick_s * SECOND_NS))
        self.add_caller, self._is_stopped = self._host.add_caller, False

    async def listen(self, address, answer):
        self._host.listen(address, self._world.cable, answer)

    def stop(self):
        self._is_stopped = True

    async def run(self, step):
        while not self._is_stopped:
            self._world.run(0.1)
            step(self._host.now_ns())
        disconnect(self._host)


@pytest.fixture
def probe(monkeypatch):
    """Probes a unit where its own table says that it is. Gives what is found, and that table."""

    def probe(unit, wait_s=WAIT_S, after_s=0):
        unit.status_every_ns = 5 * SECOND_NS
        world = world_of_known_samples(unit, rate=40)
        world.run(after_s)
        clock = SimpleNamespace(monotonic=lambda: world.scheduler.now_ns / SECOND_NS)
        monkeypatch.setattr(listening, "IoLoop", lambda tick_s: VirtualIoLoop(world, tick_s))
        monkeypatch.setattr(listening, "time", clock)
        monkeypatch.setattr(probing, "time", clock)
        monkeypatch.setattr(probing, "hold_port", nullcontext)  # Other tests have this address too.
        monkeypatch.setattr(probing, "_PORT_CLOSES_WITHIN_S", 0)
        (table,) = world.station.settings.digitizers
        if table.port:
            return probing.probe_line(table.port, wait_s, print), table
        if table.listen:
            return probing.probe_callers(table.listen, wait_s, print), table
        # At a port that tells nothing of the protocol.
        for endpoint, service in list(world.network.ports.items()):
            if isinstance(endpoint, Socket) and endpoint.port == table.address.port:
                world.network.ports[replace(endpoint, host="127.0.0.1", port=4001)] = service
        return probing.probe_host("127.0.0.1", 4001, wait_s, print), table

    return probe


@pytest.mark.parametrize(
    ("kind", "number"), [*((kind, 0) for kind in SINGLE_KINDS), ("seedlink", 1)]
)
def test_each_kind_is_found_with_its_streams_and_health(probe, kind, number):
    unit = unit_of(kind, components="ZNE", number=number)
    unit.baud, unit.clock.is_locked = 9600, False
    found, theirs = probe(unit)
    ours = DigitizerSettings.model_validate(found.table)
    coil = {"A0C2": "BCZ"} if "guralp" in kind else {}
    assert (ours.driver, ours.baud, ours.streams.keys()) == (
        theirs.driver,
        theirs.baud,
        theirs.streams.keys() | coil.keys(),
    )
    codes = sorted(channel.channel for channel in ours.streams.values())
    assert codes == [*coil.values(), "BHE", "BHN", "BHZ"]
    assert list(found.rates_hz.values()) == [40] * 3
    (readings,) = found.readings.values()
    assert readings.get("gps_lock") is (None if kind == "nanometrics-np" else False)


def test_a_silent_port_is_named(probe):
    unit = unit_of("guralp-serial")
    unit.sample = list
    with pytest.raises(InputError, match="nothing came in 70 s"):
        probe(unit)


@pytest.mark.slow
def test_the_kit_needs_nothing_that_only_posix_has():
    run_python(
        "import serial, asyncio, subprocess, getpass, sys\n"
        "sys.modules.update(fcntl=None, termios=None, resource=None, pwd=None, tty=None)\n"
        "import arraystation.cli.probe, arraystation.cli.check\n"
        "import arraystation.cli.calibrate, arraystation.cli.decode\n"
        "import arraystation.cli.status, arraystation.cli.control, arraystation.cli.console"
    )


def quickly(probe, unit):
    """Gives what is found without --wait, and after how many seconds of the unit's time."""
    found, _ = probe(unit, wait_s=None, after_s=31)
    return found, probing.time.monotonic() - T0_NS / SECOND_NS - 31


@pytest.mark.parametrize("baud", BAUD_RATES)
def test_a_dm24_is_known_from_its_first_burst_of_frames_at_any_rate(probe, baud):
    unit = unit_of("guralp-serial", components="ZNE")
    unit.baud = baud
    found, taken_s = quickly(probe, unit)
    assert (found.table["baud"], len(found.rates_hz)) == (baud, 3) and taken_s < 10


@pytest.mark.parametrize("kind", ["guralp-scream", "nanometrics-serial", "nanometrics-naqs"])
def test_the_other_kinds_are_known_soon(probe, kind):
    found, taken_s = quickly(probe, unit_of(kind, components="ZNE"))
    assert len(found.table["streams"]) == 3 + (kind == "guralp-scream") and taken_s < 10


def test_a_rate_is_found_though_the_wrong_ones_give_no_hint(probe, monkeypatch):
    monkeypatch.setattr(network, "garbled", lambda data, *rates: Random(data).randbytes(len(data)))
    unit = unit_of("guralp-serial", components="ZNE")
    unit.baud = 4800
    assert quickly(probe, unit)[0].table["baud"] == 4800


def test_a_line_of_noise_is_given_up(probe):
    unit = unit_of("guralp-serial", components="ZNE")
    unit.baud = 31250
    with pytest.raises(InputError, match="in no known protocol at any of 4800"):
        quickly(probe, unit)


def test_a_slow_stream_is_found_by_waiting_or_else_said_to_be_possible(probe):
    def unit_with_a_slow_stream():
        unit = unit_of("guralp-serial", components="ZNE")
        send = unit._send

        def send_with_masses(block):
            send(block)
            if unit.packets_made % 60 == 59:
                send(gcf.encode_block(1, "A0M8", T0_NS, Fraction(4), np.zeros(240, np.int32)))

        unit._send = send_with_masses
        return unit

    hasty, _ = quickly(probe, unit_with_a_slow_stream())
    assert "A0M8" not in hasty.rates_hz and hasty.heard_s < 60
    assert probe(unit_with_a_slow_stream(), wait_s=120)[0].rates_hz["A0M8"] == 4
