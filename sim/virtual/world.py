"""Digitizers, a station, its links and an NDC, wired together in virtual time."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random
from typing import Any

from concentrator.settings import ConcentratorSettings
from ndc.settings import NdcSettings
from sim.digitizers.digitizer import Digitizer, answering
from sim.digitizers.kinds import digitize
from sim.links import LAN, VSAT, LinkShape
from sim.virtual.clock import Scheduler
from sim.virtual.disk import VirtualDisk
from sim.virtual.machines import NdcMachine, StationMachine
from sim.virtual.network import Circuit, Host, Network
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.keys.ring import KeyRing, Signer
from station.keys.trust_folder import TrustFolder
from station.runtime.conversation import SerialPort, Socket
from station.runtime.disk import Disk
from station.samples import SampleBlock
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, seconds_to_ns

STATION, FOREIGN_STATION = "XARR", "FRGN"

_CABLE = LinkShape(kbit_s=15.36, round_trip_s=0, header_bytes=0)

Ground = Callable[[int, int], Sequence[SampleBlock]]
"""The samples of all channels from one time up to another."""


@dataclass
class WorldPlan:
    """What to simulate: the digitizers, their ground motion, the links and any further settings."""

    digitizers: Sequence[Digitizer]
    ground: Ground
    start_ns: int
    routes: Sequence[LinkShape] = (VSAT,)
    step_s: int = 1
    """How often the digitizers are handed new samples."""
    folder: Path | None = None
    """Where to use the real disk instead of virtual ones."""
    station: Mapping[str, Any] = field(default_factory=dict)
    digitizer: Mapping[str, Any] = field(default_factory=dict)
    destination: Mapping[str, Any] = field(default_factory=dict)
    at_the_ndc: Mapping[str, Any] = field(default_factory=dict)
    """These four add keys to the configurations."""
    foreign_at_the_ndc: Mapping[str, Any] | None = None
    """The keys of a second station's table at the NDC, if it is to receive a foreign station."""


class SimulatedStation:
    """A station with its digitizers. Several may share a network, if their numbers differ."""

    def __init__(
        self,
        plan: WorldPlan,
        random: Random,
        network: Network,
        keys: KeyRing,
        routes: Mapping[Socket, Circuit],
        first_number: int = 0,
    ) -> None:
        self.plan = plan
        self.scheduler = network.scheduler
        self.network = network
        self.routes = routes
        self.is_recording = True
        self.cables: dict[Digitizer, Circuit] = {}
        self._random = random
        self._sampled_until_ns = plan.start_ns
        self._digitizer_host = Host(self.network, lambda now_ns: None)
        self._called: dict[Socket, Circuit] = {}
        tables = [self._plug_in(n, unit) for n, unit in enumerate(plan.digitizers, first_number)]
        destination = {"name": "NDC", "routes": list(routes), **plan.destination}
        settings = ConcentratorSettings.model_validate(
            {
                "station": STATION,
                "health_channels": False,
                "digitizer": tables,
                "destination": [destination],
                **plan.station,
            },
            context={"folder": (plan.folder or Path("/")) / "station"},
        )
        self.station = StationMachine(self.network, self._make_disk(), settings, keys, random)
        self.station.cables = self._called
        self.scheduler.every(plan.step_s * SECOND_NS, self._generate_motion)

    def _make_disk(self) -> Disk:
        return Disk() if self.plan.folder else VirtualDisk(self._random)

    def _plug_in(self, number: int, unit: Digitizer) -> dict[str, Any]:
        services, lines = unit.services(), {}
        self.cables[unit] = cable = Circuit(self.scheduler, _CABLE if "port" in services else LAN)
        cable.baud = unit.baud
        for port, (key, service) in enumerate(services.items(), 1567):
            address = Socket(f"198.51.100.{number + 1}", port)
            lines[key] = f"/dev/ttyS{number}" if key == "port" else str(address)
            for transport, make in service.items():
                endpoint = (
                    SerialPort(lines[key], 0)
                    if transport == "serial"
                    else replace(address, transport=transport)
                )
                self._digitizer_host.listen(endpoint, cable, answering(make))
        if unit.calls:
            address = Socket("198.51.100.250", 32000 + number, unit.calls)
            cable.caller = replace(cable.caller, host=f"198.51.100.{number + 1}")
            self._called[address], lines["listen"] = cable, str(address)
            self._digitizer_host.add_caller(unit.caller(address))
        return unit.settings(lines) | dict(self.plan.digitizer)

    def _generate_motion(self) -> None:
        start_ns, self._sampled_until_ns = self._sampled_until_ns, self.scheduler.now_ns
        if self.is_recording:
            digitize(self.plan.digitizers, self.plan.ground(start_ns, self._sampled_until_ns))
        elif start_ns // SECOND_NS % 20 < self.plan.step_s:
            for unit in self.plan.digitizers:
                unit.report()
        self._digitizer_host.wake()


class World(SimulatedStation):
    """One station and its NDC. Nothing runs until the machines are started."""

    def __init__(self, plan: WorldPlan, random: Random) -> None:
        self.scheduler = Scheduler(plan.start_ns)
        with tempfile.TemporaryDirectory() as name:
            keys = make_keys(STATION, plan.digitizers, Path(name))
            self.foreign_key = make_keys(FOREIGN_STATION, [], Path(name)).station_key
            self.revoked_key = _revoked_key(Path(name), plan.start_ns - DAY_NS)
            """A key of the station that was revoked a day before the start."""
            self.trust = Trust.load(Path(name))
        routes = self.make_routes("192.0.2", plan.routes)
        super().__init__(plan, random, Network(self.scheduler), keys, routes)
        self.keys = keys
        self.ndc = self.make_ndc("NDC", routes, plan.at_the_ndc, plan.foreign_at_the_ndc)

    def make_routes(self, subnet: str, shapes: Sequence[LinkShape]) -> dict[Socket, Circuit]:
        """Make a link of each shape, keyed by an address in a subnet such as "192.0.2"."""
        return {
            Socket(f"{subnet}.{number}", 8041): Circuit(self.scheduler, shape)
            for number, shape in enumerate(shapes, 1)
        }

    def make_ndc(
        self,
        name: str,
        routes: Mapping[Socket, Circuit],
        station_keys: Mapping[str, Any],
        foreign_keys: Mapping[str, Any] | None = None,
    ) -> NdcMachine:
        """Make an NDC that receives this station, with `station_keys` added to its table there."""
        network = self.plan.digitizers[0].channels[0].network
        tables = [{"name": STATION, "network": network, **station_keys}]
        if foreign_keys is not None:
            tables.append({"name": FOREIGN_STATION, "network": network, **foreign_keys})
        settings = NdcSettings.model_validate(
            {"name": name, "station": tables},
            context={"folder": (self.plan.folder or Path("/")) / name},
        )
        return NdcMachine(self.network, self._make_disk(), settings, self.trust, routes)

    def start(self) -> None:
        """Start the NDC and the station."""
        self.ndc.start()
        self.station.start()

    def run(self, seconds: float) -> None:
        """Let some seconds of virtual time pass."""
        self.scheduler.run_for(seconds_to_ns(seconds))

    @property
    def frames_waiting(self) -> int:
        """The number of frames that are not acknowledged yet, summed over the destinations."""
        return sum(s.backlog.unacknowledged().size for s in self.station.core.destinations.senders)

    def drain(self, patience_ns: int = 60 * MINUTE_NS) -> bool:
        """End the samples and run until all are archived. Return False if that takes too long."""
        self.is_recording = False
        for unit in self.plan.digitizers:
            unit.flush()
        deadline_ns = self.scheduler.now_ns + patience_ns
        taken, calm_minutes = None, 0
        while calm_minutes < 4 and self.scheduler.now_ns < deadline_ns:
            self.run(60)
            status = self.station.core.status()
            is_busy = status.intervals_open or self.frames_waiting
            is_calm = status.samples_taken == taken and not is_busy
            taken, calm_minutes = status.samples_taken, (calm_minutes + 1) * is_calm
        self.ndc.flush()
        return calm_minutes >= 4


def _revoked_key(trust: Path, from_ns: int) -> Signer:
    with tempfile.TemporaryDirectory() as name:
        key_name = generate_key(STATION, STATION, Path(name), trust)
        TrustFolder(trust).revoke(key_name, from_ns)
        return KeyFolder(Path(name), STATION).ring().station_key


def make_keys(station: str, digitizers: Sequence[Digitizer], trust: Path) -> KeyRing:
    """Make keys for a station, its sites and its signing units, with certificates in `trust`."""
    with tempfile.TemporaryDirectory() as name:
        for holder in {station, *(c.site for unit in digitizers for c in unit.channels)}:
            generate_key(station, holder, Path(name), trust)
        for unit in digitizers:
            unit.enrol(station, trust)
        return KeyFolder(Path(name), station).ring()
