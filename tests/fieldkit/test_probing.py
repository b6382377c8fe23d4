"""The probe on virtual lines, in virtual time."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from drivers.settings import DigitizerSettings
from fieldkit import listening, probing
from sim.digitizers.kinds import SINGLE_KINDS
from sim.virtual.network import Host
from station import InputError
from station.runtime.conversation import Socket
from station.times import SECOND_NS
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

    def probe(unit):
        unit.status_every_ns = 5 * SECOND_NS
        world = world_of_known_samples(unit, rate=40)
        clock = SimpleNamespace(monotonic=lambda: world.scheduler.now_ns / SECOND_NS)
        monkeypatch.setattr(listening, "IoLoop", lambda tick_s: VirtualIoLoop(world, tick_s))
        monkeypatch.setattr(listening, "time", clock)
        monkeypatch.setattr(probing, "time", clock)
        monkeypatch.setattr(probing, "_PORT_CLOSES_WITHIN_S", 0)
        (table,) = world.station.settings.digitizers
        if table.port:
            return probing.probe_line(table.port, WAIT_S, print), table
        if table.listen:
            return probing.probe_callers(table.listen, WAIT_S, print), table
        # At a port that tells nothing of the protocol.
        for endpoint, service in list(world.network.ports.items()):
            if isinstance(endpoint, Socket) and endpoint.port == table.address.port:
                world.network.ports[replace(endpoint, host="127.0.0.1", port=4001)] = service
        return probing.probe_host("127.0.0.1", 4001, WAIT_S, print), table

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
        "import arraystation.cli.calibrate, arraystation.cli.decode"
    )
