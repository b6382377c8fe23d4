"""Faults that destroy one copy of the data, and so wait until there is another."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from sim.soak.faults import Fault, FaultKinds, Faults, crash, damage, disk_of, host_faults
from sim.virtual.machines import Machine
from sim.virtual.world import STATION
from station.ranges import RangeSet


class DataLossFaults:
    """Runs the faults that destroy data, and checks that the NDC keeps what it acknowledged.

    It also runs the hosts' other faults, because none of those may strike while data is destroyed.
    """

    def __init__(self, faults: Faults) -> None:
        self.violations: list[str] = []
        self._faults = faults
        self._world = world = faults.world
        self._random = faults.random
        self._busy: set[Machine] = set()
        self._is_exclusive = False
        self._acknowledged = RangeSet()
        self._damaged_at_ndc = RangeSet()
        for machine, name in [(world.station, "station"), (world.ndc, "ndc")]:
            kinds = host_faults(faults, machine, name)
            faults.stream([{k: partial(self._ordinary, machine, f) for k, f in kinds.items()}], 300)
        data_loss_faults: FaultKinds = {
            "station_file_damaged": self._damage_station,
            "station_replaced": self._replace_station,
            "ndc_file_damaged": self._damage_ndc,
            "ndc_restored": self._restore_ndc,
            "ndc_power_cut_and_station_disk_full": self._leave_one_copy,
        }
        faults.stream([{k: partial(self._exclusive, f) for k, f in data_loss_faults.items()}], 500)

    def _ordinary(self, machine: Machine, fault: Callable[[], Fault]) -> Fault:
        """Run one of a host's ordinary faults, once no data-loss fault is waiting or running."""
        while self._is_exclusive:
            yield 5
        self._busy.add(machine)
        yield from fault()
        self._busy.remove(machine)

    def _exclusive(self, fault: Callable[[], Fault]) -> Fault:
        """Run a data-loss fault, once no host has an ordinary fault."""
        self._is_exclusive = True
        while self._busy:
            yield 5
        yield from fault()
        self._is_exclusive = False

    def _until_delivered(self) -> Fault:
        """Wait until the NDC has synced every frame that the station holds."""
        yield 2
        while not self._is_delivered():
            yield 1

    def _is_delivered(self) -> bool:
        station, intake = self._world.station.core, self._world.ndc.core.intakes[STATION]
        return not (
            station.status().frames_in_memory or station.store.held - intake.numbers.acknowledged()
        )

    def _damage_station(self) -> Fault:
        yield from self._until_delivered()
        self._damage(self._world.station, "segments")

    def _damage_ndc(self) -> Fault:
        """Damage a segment or a cursor at the NDC, after archiving everything.

        Of a frame that is neither archived nor at the station there would be no other copy.
        """
        yield from self._until_delivered()
        self._world.ndc.flush()
        folder = self._random.choice(["segments", "segments", "cursors"])
        path = self._damage(self._world.ndc, folder)
        store = self._world.ndc.core.intakes[STATION].store
        for segment in store.segments:
            if store.layout.segment(segment.number) == path:
                self._damaged_at_ndc |= segment.ids

    def _damage(self, machine: Machine, folder: str) -> Path | None:
        disk = disk_of(machine)
        paths = [path for path, data in disk.files.items() if path.parent.name == folder and data]
        if not paths:
            return None
        damage(self._random, disk, path := self._random.choice(paths))
        return path

    def _replace_station(self) -> Fault:
        """Replace the station's host by one with an empty disk.

        What only the old host's journal held, the new one has to fetch from the digitizers.
        """
        station = self._world.station
        yield from self._until_delivered()
        station.kill(power_cut=True)
        disk_of(station).restore({})
        yield self._faults.seconds(5, 120)
        station.start()

    def _restore_ndc(self) -> Fault:
        ndc = self._world.ndc
        backup = disk_of(ndc).image()
        yield self._faults.seconds(60, 600)
        ndc.kill(power_cut=True)
        disk_of(ndc).restore(backup)
        self._acknowledged = RangeSet()
        yield self._faults.seconds(5, 120)
        ndc.start()
        yield from self._until_delivered()

    def _leave_one_copy(self) -> Fault:
        """Cut the NDC's power, and then fill the station's disk.

        The station gives up all that was acknowledged, so an untrue acknack costs data.
        """
        station_disk = disk_of(self._world.station)
        yield from self._until_delivered()
        yield from crash(self._faults, self._world.ndc, power_cut=True)
        for _ in range(60):
            station_disk.free_bytes = 0
            yield 1
        station_disk.free_bytes = None
        self._world.ndc.start()

    def check_acknowledgements(self) -> None:
        """Note a violation if the NDC no longer holds a frame that it once acknowledged."""
        if not self._world.ndc.is_running:
            return
        acknowledged = self._world.ndc.core.intakes[STATION].numbers.acknowledged()
        if forgotten := self._acknowledged - acknowledged - self._damaged_at_ndc:
            self.violations.append(f"the NDC acknowledged {forgotten.size} frames, and lost them")
        self._acknowledged = acknowledged
