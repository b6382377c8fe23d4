"""Faults that destroy one copy of the data, and so wait until there is another."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from framestore import FrameReader
from framestore.frame_ids import in_any_run
from sim.soak.faults import Fault, FaultKinds, Faults, crash, damage, disk_of, host_faults
from sim.soak.other_programs import OtherPrograms
from sim.soak.sample_recorder import StationRisks
from sim.virtual.machines import Machine
from sim.virtual.world import FOREIGN_STATION, STATION
from station.ranges import RangeSet


class DataLossFaults:
    """Runs the faults that destroy data, and checks that the NDC keeps what it acknowledged.

    It also runs the hosts' other faults, because none of those may strike while data is destroyed.
    """

    def __init__(self, faults: Faults, others: OtherPrograms, risks: StationRisks) -> None:
        self.violations: list[str] = []
        self._faults, self._others, self._risks = faults, others, risks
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
            "station_open_segment_zeroed": self._zero_open_segment,
            "station_replaced": partial(self._restore_station, is_empty=True),
            "station_restored": partial(self._restore_station, is_empty=False),
            "ndc_file_damaged": self._damage_ndc,
            "ndc_restored": partial(self._restore_ndc, is_file_by_file=False),
            "ndc_restored_file_by_file": partial(self._restore_ndc, is_file_by_file=True),
            "ndc_power_cut_and_station_disk_full": self._leave_one_copy,
            "foreign_station_restart": self._restart_foreign_station,
        }
        faults.stream([{k: partial(self._exclusive, f) for k, f in data_loss_faults.items()}], 150)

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

    def _until_forwarded(self) -> Fault:
        """Wait until the NDC has passed on every frame that it holds now."""
        intakes = self._world.ndc.core.intakes.values()
        for backlog in [s.backlog for each in intakes for s in each.destinations.senders]:
            waiting = backlog.unacknowledged()
            while waiting & backlog.unacknowledged():
                yield 2

    def _damage_station(self) -> Fault:
        yield from self._until_delivered()
        self._damage(self._world.station, "segments")

    def _damage_ndc(self) -> Fault:
        """Damage a segment or a cursor at the NDC, after archiving everything.

        Of a frame that is neither archived nor at the station there would be no other copy.
        """
        yield from self._until_forwarded()
        yield from self._until_delivered()
        self._world.ndc.flush()
        folder = self._random.choice(["segments", "segments", "cursors"])
        path = self._damage(self._world.ndc, folder)
        store = self._world.ndc.core.intakes[STATION].store
        for segment in store.segments:
            if store.layout.segment(segment.number) == path:
                self._damaged_at_ndc |= in_any_run(segment.ids)

    def _damage(self, machine: Machine, folder: str) -> Path | None:
        disk = disk_of(machine)
        paths = [path for path, data in disk.files.items() if path.parent.name == folder and data]
        if not paths:
            return None
        damage(self._random, disk, path := self._random.choice(paths))
        return path

    def _zero_open_segment(self) -> Fault:
        station = self._world.station
        yield from self._until_delivered()
        station.kill(power_cut=False)
        if segments := station.core.store.segments:
            data = disk_of(station).files[station.core.store.layout.segment(segments[-1].number)]
            first = self._random.randrange(len(data) + 1)
            data[first : first + 4096] = bytes(len(data[first : first + 4096]))
        yield 2
        station.start()

    def _restore_station(self, is_empty: bool) -> Fault:
        """Give the station an empty disk or an old one, and start it while its links are down.

        What only the lost journal held, it has to fetch from the digitizers.
        """
        station = self._world.station
        image = {} if is_empty else disk_of(station).image()
        image_ns = self._world.scheduler.now_ns
        # Long enough to frame what the journal has brought over a restart.
        yield self._faults.seconds(60, 100 if is_empty else 300)
        yield from self._until_delivered()
        station.kill(power_cut=True)
        self._risks.note_lost_journal(image_ns)
        disk_of(station).restore(image)
        self._faults.station_disks_lost += 1
        yield self._faults.seconds(5, 120)
        station.start()
        for _ in range(self._random.randrange(120)):
            for link in self._world.routes.values():
                link.cut(silently=False)
            yield 1
        for link in self._world.routes.values():
            link.restore()

    def _restore_ndc(self, is_file_by_file: bool) -> Fault:
        """Restore the NDC, from one image or from files that were copied at different times."""
        ndc, images = self._world.ndc, [disk_of(self._world.ndc).image()]
        for _ in range(3 * is_file_by_file):
            yield self._faults.seconds(5, 100)
            if self._random.random() < 0.5:
                ndc.flush()
            images.append(disk_of(ndc).image())
        yield self._faults.seconds(30, 300)
        ndc.kill(power_cut=True)
        paths = sorted({path for image in images for path in image})
        copies = [(path, self._random.choice(images).get(path)) for path in paths]
        disk_of(ndc).restore({path: data for path, data in copies if data is not None})
        self._acknowledged = RangeSet()
        self._faults.ndc_disks_lost += 1
        yield self._faults.seconds(5, 120)
        ndc.start()
        yield from self._until_delivered()

    def _restart_foreign_station(self) -> Fault:
        """Let the foreign station forget its frames and count from 1, perhaps during an outage."""
        site, intake = self._others.site, self._world.ndc.core.intakes[FOREIGN_STATION]
        while site.sender.unacknowledged or not site.sender.is_streaming:
            yield 1
        # It keeps no second copy, so what the NDC has lost to damage must be found by now.
        for _ in intake.store.segments[:]:
            if not intake.maintain():
                site.link.cut(silently=False)
                site.link.restore()
                return
        # Scrubbing leaves out the open segment.
        reader = FrameReader(disk_of(self._world.ndc), intake.store.layout.folder)
        if intake.store.held - RangeSet((each.id, each.id + 1) for each in reader):
            return
        site.sender.restart()
        site.link.cut(silently=False)
        yield self._faults.seconds(1, 400)
        site.link.restore()
        yield from self._until_forwarded()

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
        store = self._world.ndc.core.intakes[STATION].store
        acknowledged = in_any_run(store.held | store.expired)
        if forgotten := self._acknowledged - acknowledged - self._damaged_at_ndc:
            self.violations.append(f"the NDC acknowledged {forgotten.size} frames, and lost them")
        self._acknowledged = acknowledged
