"""The faults of the soak. Each is a generator that yields how many seconds to wait.

A stream of faults runs on each line, clock, host and route, all at once. Only what no system could
survive is ruled out: a frame's last copy is never destroyed.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from random import Random

from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_scream import ScreamDm24
from sim.virtual.disk import VirtualDisk
from sim.virtual.machines import Machine
from sim.virtual.network import Circuit
from sim.virtual.world import World
from station.times import DAY_NS, GPS_ROLLOVER_NS, MILLISECOND_NS, SECOND_NS, seconds_to_ns

Fault = Iterator[float]
FaultKinds = dict[str, Callable[[], Fault]]


class Faults:
    """Schedules streams of faults in a world, and counts them, until healing begins."""

    def __init__(self, world: World, random: Random, first_kinds: Collection[str] = ()) -> None:
        """Begin each stream with any of `first_kinds` that it has, three times each."""
        self._first_kinds = first_kinds
        self.world = world
        self.random = random
        self.counts: Counter[str] = Counter()
        self.is_healing = False
        self.under_way = 0
        self.station_disks_lost = self.ndc_disks_lost = 0
        """How often each host has been given an empty disk or an old one."""
        self.on_start: Callable[[str], None] = lambda name: None

    def stream(
        self,
        groups: Sequence[FaultKinds],
        pause_s: float,
        label: str = "",
        random: Random | None = None,
    ) -> None:
        """Run every fault of the groups in random order, again and again, about `pause_s` apart."""
        draw = random or self.random

        def forever() -> Fault:
            choices = [choice for kinds in groups for choice in kinds.items()]
            first = [each for each in choices if each[0] in self._first_kinds] * 3
            while True:
                for kind, fault in first or draw.sample(choices, len(choices)):
                    yield draw.uniform(60, 120) if first else draw.expovariate(1 / pause_s)
                    if self.is_healing:
                        return
                    self.under_way += 1
                    self.counts[kind] += 1
                    self.on_start(f"{label} {kind}".strip())
                    yield from fault()
                    self.under_way -= 1
                first = []

        self._advance(forever())

    def _advance(self, fault: Fault) -> None:
        if (wait_s := next(fault, None)) is not None:
            self.world.scheduler.after(seconds_to_ns(wait_s), partial(self._advance, fault))

    def seconds(self, least: float, most: float) -> float:
        """Draw a duration between two limits, evenly on a logarithmic scale."""
        return float(least * (most / least) ** self.random.random())


def line_faults(faults: Faults, unit: Digitizer) -> FaultKinds:
    """Return the faults of a digitizer's line, such as noise, loss, unplugging and reboots."""
    random, cable = faults.random, faults.world.cables[unit]
    is_serial, is_scream = "port" in unit.services(), isinstance(unit, ScreamDm24)

    def mangling(change: Callable[[bytes], list[tuple[int, bytes]]]) -> Fault:
        share = random.uniform(0.05, 0.5)
        cable.mangle = lambda data: change(data) if random.random() < share else [(0, data)]
        yield faults.seconds(20, 200)
        cable.mangle = None

    def noise(data: bytes) -> list[tuple[int, bytes]]:
        # Nothing in a datagram guards its header, so that is left to UDP's own checksum.
        at = random.randrange(len(data)) if is_serial else random.randrange(20, 40)
        changed = bytes([byte ^ random.randrange(1, 256) for byte in data[at : at + 1]])
        is_text = not is_serial and data[13:14] == b"\0"
        return [(0, data if is_text else data[:at] + changed + data[at + 1 :])]

    def cut_bytes(data: bytes) -> list[tuple[int, bytes]]:
        at = random.randrange(len(data))
        return [(0, data[:at] + data[at + random.randint(1, 100) :])]

    def garbage(data: bytes) -> list[tuple[int, bytes]]:
        return [(0, b"G" + random.randbytes(random.randint(1, 60))), (0, data)]

    def late(data: bytes) -> list[tuple[int, bytes]]:
        return [(random.randrange(12_000) * MILLISECOND_NS, data)]

    def unplug(longest_s: float) -> Fault:
        cable.cut(silently=random.random() < 0.6)
        yield faults.seconds(longest_s / 8, longest_s)
        cable.restore()

    def reboot() -> Fault:
        unit.reboot()
        yield from unplug(20)

    kinds: FaultKinds = {
        "line_noise": partial(mangling, noise),
        "line_garbage": partial(mangling, garbage),
        "line_loss": partial(mangling, lambda data: []),
        "line_repeats": partial(mangling, lambda data: [(0, data), (0, data)]),
        "line_unplugged": partial(unplug, 200),
        "line_unplugged_for_long": partial(unplug, 1500),
        "digitizer_reboot": reboot,
    }
    if not is_serial and not is_scream:
        # UDP's checksum turns noise into loss, and TCP repairs both.
        del kinds["line_noise"]
    if is_serial:
        return kinds | {"line_cut_bytes": partial(mangling, cut_bytes)}
    return kinds | {"line_disorder": partial(mangling, late)}


def clock_faults(faults: Faults, unit: Digitizer) -> FaultKinds:
    """Return the faults of a digitizer's clock: GPS loss, drift and steps of any size."""
    random, clock = faults.random, unit.clock

    def gps_loss(drift_us: int) -> Fault:
        clock.is_locked = False
        for _ in range(random.randint(2, 6)):
            clock.admitted_error_us += drift_us
            yield 60
        clock.is_locked, clock.admitted_error_us = True, 0

    def step(size_ns: Callable[[], int]) -> Fault:
        clock.error_ns = size_ns()
        yield faults.seconds(20, 400)
        clock.error_ns = 0

    return {
        "gps_loss": partial(gps_loss, 0),
        "clock_drift": partial(gps_loss, 700),
        "clock_step_forward": partial(step, lambda: round(faults.seconds(1, 4000)) * SECOND_NS),
        "clock_step_back": partial(step, lambda: -round(faults.seconds(2, 4000)) * SECOND_NS),
        "leap_second": partial(step, lambda: -SECOND_NS),
        "gps_rollover": partial(step, lambda: -GPS_ROLLOVER_NS),
    }


def link_faults(faults: Faults, link: Circuit, longest_s: float = 1800) -> FaultKinds:
    """Return the faults of a link to the NDC: outages, half-open TCP, flapping and loss."""

    def outage(silently: bool, longest_s: float) -> Fault:
        link.cut(silently)
        yield faults.seconds(longest_s / 20, longest_s)
        link.restore()

    def flapping() -> Fault:
        for _ in range(faults.random.randint(3, 12)):
            yield from outage(faults.random.random() < 0.3, 20)
            yield faults.seconds(1, 20)

    def loss() -> Fault:
        for _ in range(faults.random.randint(3, 12)):
            link.stall(seconds_to_ns(faults.seconds(1, 30)))
            yield faults.seconds(5, 40)

    return {
        "link_outage": partial(outage, False, longest_s),
        "link_half_open": partial(outage, True, longest_s / 3),
        "link_flapping": flapping,
        "link_loss": loss,
    }


def disk_of(machine: Machine) -> VirtualDisk:
    """Return a machine's disk, which must be a virtual one."""
    assert isinstance(machine.disk, VirtualDisk)
    return machine.disk


def crash(faults: Faults, machine: Machine, power_cut: bool) -> Fault:
    """Kill a machine between any two writes, or else at some moment of rest, and leave it down."""
    machine.on_crash = partial(machine.kill, power_cut)
    disk_of(machine).writes_until_crash = faults.random.randrange(40)
    for _ in range(faults.random.randint(1, 60)):
        if machine.is_running:
            yield faults.random.random()
    machine.kill(power_cut)


def host_faults(faults: Faults, machine: Machine, name: str) -> FaultKinds:
    """Return the faults of a host: kills, power cuts, a failing disk and steps of its clock."""
    random, disk = faults.random, disk_of(machine)

    def restart(power_cut: bool) -> Fault:
        yield from crash(faults, machine, power_cut)
        yield faults.seconds(1, 300)
        if random.random() < 0.3:
            disk.writes_until_crash = random.randrange(6)
            machine.start()
            yield 2
            machine.kill(power_cut)
        machine.start()

    def disk_fault(setting: str, bad: object, good: object) -> Fault:
        setattr(disk, setting, bad)
        yield faults.seconds(20, 300)
        if random.random() < 0.3:
            yield from restart(power_cut=True)
            yield faults.seconds(5, 60)
        setattr(disk, setting, good)

    def clock_step() -> Fault:
        now_ns = faults.world.scheduler.now_ns
        machine.clock_error_ns = random.choice([-now_ns, 3650 * DAY_NS, -DAY_NS, 3600 * SECOND_NS])
        yield 0

    return {
        f"{name}_kill": partial(restart, False),
        f"{name}_power_cut": partial(restart, True),
        f"{name}_disk_full": lambda: disk_fault("free_bytes", random.randrange(20_000), None),
        f"{name}_disk_read_only": partial(disk_fault, "is_read_only", True, False),
        f"{name}_sync_error": lambda: disk_fault("failing_syncs", random.randint(1, 4), 0),
        f"{name}_clock_step": clock_step,
    }


def damage(random: Random, disk: VirtualDisk, path: Path) -> None:
    """Overwrite a byte, a sector or a page of a file with random bytes."""
    data = disk.files[path]
    first = random.randrange(len(data))
    spoilt = slice(first, first + random.choice([1, 512, 4096]))
    data[spoilt] = random.randbytes(len(data[spoilt]))
