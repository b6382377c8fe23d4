"""The services' production cores, each on a virtual machine that can be killed and restarted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from random import Random

from concentrator.core import Concentrator
from concentrator.remote.orders import OrderOrigin
from concentrator.settings import ConcentratorSettings
from ndc.archive.archiver import Archiver
from ndc.receiver.core import Ndc
from ndc.settings import NdcSettings
from ndc.workers.restarting import RestartingTask, Task
from sim.virtual.disk import Crash, VirtualDisk
from sim.virtual.network import Circuit, Host, Network
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.keys.ring import KeyRing
from station.runtime.conversation import Every, Socket
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import MILLISECOND_NS, SECOND_NS

# The tick of the real I/O loop, for runs in which the pacing of back-fill depends on it.
FINE_TICK_NS = 200 * MILLISECOND_NS


class _Process(Host):
    def __init__(self, machine: "Machine") -> None:
        super().__init__(machine.network, machine.step, machine.tick_ns)
        self._machine = machine

    def run(self, action: Callable[[], object]) -> None:
        try:
            super().run(action)
        except Crash:
            self._machine.on_crash()


class Machine(ABC):
    """A computer with a disk and a wall clock, which outlive the process that runs on it."""

    def __init__(self, network: Network, disk: Disk) -> None:
        self.network = network
        self.disk = disk
        self.tick_ns = SECOND_NS
        self.clock_error_ns = 0
        self.on_crash: Callable[[], None] = partial(self.kill, power_cut=False)
        """Is called when the disk's `writes_until_crash` has run out."""
        self.on_kill: Callable[[bool], None] = lambda power_cut: None
        self.host: Host | None = None

    @abstractmethod
    def boot(self, host: Host) -> None:
        """Build the service from what is on the disk, and attach its lines to a new process."""

    @abstractmethod
    def step(self, now_ns: int) -> None:
        """Run one pass of the service's main loop."""

    @property
    def is_running(self) -> bool:
        """Whether its process has been started and not killed since."""
        return self.host is not None and self.host.is_running

    def wall_clock(self) -> int:
        """Return the time in nanoseconds by the machine's own clock, which may be wrong."""
        return self.network.scheduler.now_ns + self.clock_error_ns

    def start(self) -> None:
        """Start the service in a new process, unless it is running."""
        if not self.is_running:
            self.host = host = _Process(self)
            host.run(partial(self.boot, host))

    def kill(self, power_cut: bool) -> None:
        """Stop the process at once. A power cut also tears a virtual disk's unsynced data."""
        self.on_kill(power_cut)
        if self.host is not None:
            self.host.stop(silently=power_cut)
        if isinstance(self.disk, VirtualDisk):
            self.disk.writes_until_crash = None
            if power_cut:
                self.disk.cut_power()


class StationMachine(Machine):
    """A machine that runs the concentrator."""

    core: Concentrator

    def __init__(
        self,
        network: Network,
        disk: Disk,
        settings: ConcentratorSettings,
        keys: KeyRing,
        random: Random,
    ) -> None:
        super().__init__(network, disk)
        self.settings = settings
        self.cables: dict[Socket, Circuit] = {}
        """The cables of the digitizers that connect to us, by the address that they connect to."""
        self.on_samples: Callable[[SampleBlock], None] = lambda block: None
        """Sees each block that a driver has got, before the rest of the concentrator does."""
        self.on_order: Callable[[OrderOrigin], None] = lambda origin: None
        """Sees each order from the link as it is carried out."""
        self._keys = keys
        self._random = random

    def boot(self, host: Host) -> None:
        """Build the concentrator, and open its drivers' ports and its outgoing lines."""
        self.core = Concentrator(
            self.settings, self._keys, self.disk, self._random, self.wall_clock, host.now_ns()
        )
        self.core.remote.orders.on_order = self.on_order
        for driver in self.core.drivers:
            for address, answer in driver.listeners:
                host.listen(address, self.cables[address], answer)
        for line in self.core.lines:
            host.add_caller(line)

    def step(self, now_ns: int) -> None:
        """Run one step of the concentrator."""
        for driver in self.core.drivers:
            for block in driver.blocks + [each.to_block(c.network) for c, each in driver.signed]:
                self.on_samples(block)
        self.core.step(now_ns)


class NdcMachine(Machine):
    """A machine that runs the NDC's receiver and archivers in one process, so they die together."""

    core: Ndc
    tasks: list[RestartingTask]

    def __init__(
        self,
        network: Network,
        disk: Disk,
        settings: NdcSettings,
        trust: Trust,
        routes: Mapping[Socket, Circuit],
    ) -> None:
        super().__init__(network, disk)
        self.settings = settings
        self.trust = trust
        self.on_frame: Callable[[Frame], None] = lambda frame: None
        """Sees each data frame as it arrives."""
        self.routes = dict(routes)
        self.more_tasks: dict[str, Callable[[Problems], Task]] = {}
        """What makes each task that is to run beside the archivers, by name."""
        self._reading_timer = Every(SECOND_NS)

    def boot(self, host: Host) -> None:
        """Listen on every route, and build the receiver and each station's archiver."""
        for address, circuit in self.routes.items():
            host.listen(address, circuit, lambda peer, local: self.core.answer(peer, local))
        self.core = Ndc(self.settings, self.trust, self.disk, self.wall_clock)
        for intake in self.core.intakes.values():
            intake.take = partial(self._observe, intake.take)  # type: ignore[method-assign]
        self.tasks = [
            RestartingTask(
                f"{station.name} archive", partial(Archiver, self.settings, station, self.disk)
            )
            for station in self.settings.stations
        ]
        self.tasks += [RestartingTask(name, make) for name, make in self.more_tasks.items()]
        self._reading_timer = Every(3 * SECOND_NS)
        for line in self.core.lines:
            host.add_caller(line)

    def _observe(self, take: Callable[..., bool], frame: Frame, *more: object) -> bool:
        self.on_frame(frame)
        return take(frame, *more)

    def step(self, now_ns: int) -> None:
        """Run the archivers if they are due, and then the receiver."""
        # First, as a reader in another process can: it may see frames that are not yet synced.
        if self._reading_timer.is_due(now_ns):
            for task in self.tasks:
                task.step(now_ns)
        self.core.step(now_ns)

    def flush(self) -> None:
        """Run the tasks until they have finished and saved all that is stored."""
        assert self.host is not None
        for task in self.tasks:
            while task.step(self.host.now_ns(), flush=True):
                pass
