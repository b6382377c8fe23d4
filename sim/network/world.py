"""Several arrays, each with its digitizers, concentrator and VSAT link, and a whole NDC.

It runs in virtual time. The NDC's files are real, so that the commands work on them afterwards.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from random import Random
from typing import Self

from fieldkit.scaffold import NDC_FILE
from ndc.alerts import Message, Outbox
from ndc.alerts.sender import AlertSender
from ndc.catalogue.events import EventStore
from ndc.settings import NdcSettings
from ndc.worker_setup import worker_specs
from seismology.events import Event
from sim.ground import GroundMotion
from sim.links import VSAT
from sim.network.arrays import network_arrays, network_digitizers, network_toml
from sim.network.sources import SimulatedSource, trains
from sim.virtual.clock import Scheduler
from sim.virtual.machines import FINE_TICK_NS, NdcMachine
from sim.virtual.network import Circuit, Host, Network
from sim.virtual.world import SimulatedStation, WorldPlan, make_keys
from station.cd11.trust import Trust
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.runtime.conversation import Socket
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from station.times import seconds_to_ns


class _WholeNdc(NdcMachine):
    """An NDC with all its workers and alert senders, which run as often as the real ones do."""

    def boot(self, host: Host) -> None:
        super().boot(host)
        self.tasks = []
        self.workers = [
            task
            for spec in worker_specs(self.settings, self.disk, self.wall_clock)
            for task in spec.tasks().values()
        ]
        self.outbox = Outbox(self.settings.alerts, self.wall_clock)
        destinations = self.settings.alerts.destinations
        self._senders = [
            AlertSender(self.outbox, each, self.settings.name) for each in destinations
        ]
        self._work_due_ns = host.now_ns()

    def step(self, now_ns: int) -> None:
        if now_ns >= self._work_due_ns:
            self._work_due_ns = now_ns + FINE_TICK_NS
            # Downstream first, so that each hand-over costs a tick, as between real processes.
            for sender in self._senders:
                while sender.step(now_ns):
                    pass
            for worker in reversed(self.workers):
                while worker.step(now_ns):
                    pass
        self.core.step(now_ns)


class NetworkWorld:
    """Arrays that record the same sources and send to one NDC, whose files lie in a folder."""

    def __init__(
        self,
        folder: Path,
        start_ns: int,
        sources: Sequence[SimulatedSource],
        arrays: Mapping[str, Sequence[Sensor]] | None = None,
        seed: int = 1,
        more_settings: str = "",
    ) -> None:
        """Set up and start everything. `more_settings` is TOML to append to the NDC's file."""
        self.scheduler = Scheduler(start_ns)
        self.links: dict[str, Circuit] = {}
        network, random, routes = Network(self.scheduler), Random(seed), {}
        arrays, self._stations = arrays or network_arrays(), list[SimulatedStation]()
        (folder / "trust").mkdir(parents=True)
        for number, (name, sensors) in enumerate(arrays.items()):
            write_sensors(sensors, folder / f"{name}.xml", flat_to_acceleration=True)
            units = network_digitizers(name, sensors)
            waves = [train for source in sources for train in trains(source, sensors)]
            ground = GroundMotion(sensors, 10 * seed + number, trains=waves)
            address = Socket(f"192.0.2.{number + 1}", 8041)
            self.links[name] = routes[address] = Circuit(self.scheduler, VSAT)
            plan = WorldPlan(units, ground.blocks, start_ns, station={"station": name})
            keys = make_keys(name, units, folder / "trust")
            own_route = {address: routes[address]}
            self._stations.append(
                SimulatedStation(plan, random, network, keys, own_route, 50 * number)
            )
        (folder / NDC_FILE).write_text(network_toml(arrays, "{}.xml") + more_settings, "utf-8")
        self.settings = load_settings(folder / NDC_FILE, NdcSettings)
        self.ndc = _WholeNdc(network, Disk(), self.settings, Trust.load(folder / "trust"), routes)
        self.ndc.tick_ns = FINE_TICK_NS
        self.ndc.start()
        for station in self._stations:
            station.station.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.ndc.workers:
            worker.close()
        self.ndc.outbox.close()
        self.ndc.core.close()

    def run(self, seconds: float) -> None:
        """Let some seconds of virtual time pass."""
        self.scheduler.run_for(seconds_to_ns(seconds))

    def interrupt(self, name: str, after_s: float, outage_s: float) -> None:
        """Schedule an outage of one array's link."""
        link = self.links[name]
        self.scheduler.after(seconds_to_ns(after_s), partial(link.cut, False))
        self.scheduler.after(seconds_to_ns(after_s + outage_s), link.restore)

    def restart_ndc(self) -> None:
        """Kill the NDC, so that it saves nothing, and start it again."""
        self.ndc.kill(power_cut=False)
        self.ndc.start()

    def alerts(self) -> list[Message]:
        """Return the messages in the NDC's outbox, in the order of posting."""
        return self.ndc.outbox.messages(newest=10_000)

    def events(self) -> list[Event]:
        """Return the NDC's events, in time order."""
        with EventStore(self.settings.events.file, read_only=True) as store:
            return store.events()
