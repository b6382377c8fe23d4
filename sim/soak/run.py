"""One seed of the soak: a small station with every kind of line, two routes and an NDC."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from random import Random
from typing import Any, Literal

from fieldkit.scaffold import gcf_streams
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.kinds import DigitizerKind, make_digitizer
from sim.digitizers.nanometrics import DirectInstrument, Model
from sim.links import RADIO, VSAT
from sim.noise import SeededNoise
from sim.soak.checker import SampleCounts, check_archive
from sim.soak.data_loss_faults import DataLossFaults
from sim.soak.faults import Faults, clock_faults, disk_of, line_faults, link_faults
from sim.soak.sample_recorder import FAIR_CHANCE_S, SampleRecorder
from sim.virtual.machines import NdcMachine
from sim.virtual.world import World, WorldPlan
from station.cd11.frame import Frame
from station.channels import ChannelId
from station.runtime.logs import logger
from station.times import HOUR_NS, SECOND_NS, from_datetime, iso

# An hour before New Year, so that the day and the year both change.
START_NS = from_datetime(datetime(2025, 12, 31, 23, tzinfo=UTC))
_RATE_HZ = Fraction(20)
_BUDGET_BYTES_PER_HOUR = 7_000_000
_LONGEST_HEALING_NS = 6 * HOUR_NS


@dataclass
class Outcome:
    """The result of one seed: the count of the samples, and how often each fault struck."""

    seed: int
    totals: SampleCounts
    faults: dict[str, int]

    @property
    def passed(self) -> bool:
        """Whether every sample owed was archived exactly once, and no promise was broken."""
        return self.totals.passed

    @property
    def violations(self) -> list[str]:
        """The broken promises, in words."""
        return self.totals.violations

    def as_json(self) -> dict[str, Any]:
        """Return the seed, the counts and the faults as one JSON object."""
        return {"seed": self.seed, **asdict(self.totals), "faults": self.faults}


def run_soak(seed: int, hours: float, ack_before_sync: bool = False) -> Outcome:
    """Run hours of faults in virtual time, let them heal, and check the archive.

    `ack_before_sync` plants a bug that the check must catch: the NDC only pretends to sync frames.
    """
    random = Random(seed)
    world = World(_plan(seed, hours, random), random)
    if ack_before_sync:
        disk_of(world.ndc).pretends_to_sync = lambda path: path.suffix == ".frames"
    recorders = {unit: SampleRecorder(unit) for unit in world.plan.digitizers}
    faults = Faults(world, random)
    faults.on_start = lambda name: logger.info("%s: fault: %s", iso(world.scheduler.now_ns), name)
    for unit in world.plan.digitizers:
        faults.stream([line_faults(faults, unit)], 400, unit.name)
        faults.stream([clock_faults(faults, unit)], 900, unit.name)
    for address, link in world.routes.items():
        faults.stream([link_faults(faults, link)], 500, str(address))
    data_loss_faults = DataLossFaults(faults)
    numbers = _SequenceChecker()

    def observe() -> None:
        disk = disk_of(world.station)
        is_sound = world.station.is_running and not (
            disk.is_read_only or disk.free_bytes is not None or disk.failing_syncs
        )
        for unit, recorder in recorders.items():
            cable = world.cables[unit]
            recorder.record(is_sound and cable.is_up and cable.mangle is None)
        data_loss_faults.check_acknowledgements()

    world.scheduler.every(SECOND_NS, observe)
    world.ndc.on_frame = numbers.check
    world.start()
    world.run(hours * 3600)

    faults.is_healing = True
    deadline_ns = world.scheduler.now_ns + _LONGEST_HEALING_NS
    while faults.under_way and world.scheduler.now_ns < deadline_ns:
        world.run(10)
    # Some faults show only in the next block.
    world.run(2 * FAIR_CHANCE_S)
    is_complete = not faults.under_way and world.drain()

    produced = (each for recorder in recorders.values() for each in recorder.produced())
    totals = check_archive(produced, day_files(world.ndc))
    totals.violations += data_loss_faults.violations + numbers.violations
    if not is_complete:
        totals.violations.append("the station and the NDC did not settle after the faults healed")
    return Outcome(seed, totals, dict(sorted(faults.counts.items())))


def day_files(ndc: NdcMachine) -> Iterator[tuple[Path, bytes]]:
    """Yield the path and bytes of each day file of digitizers' samples on a virtual NDC's disk."""
    for path, data in disk_of(ndc).files.items():
        # The slow channels of health come from the concentrator, not from a digitizer.
        if path.parent.name.endswith(".D") and not path.parent.name.startswith("V"):
            yield path, bytes(data)


def _digitizers(random: Random) -> list[Digitizer]:
    """Make a digitizer for every driver. The seed picks their transports, models and versions."""

    def channels(site: str, components: str = "Z") -> list[ChannelId]:
        return [ChannelId("XX", site, "", f"BH{each}") for each in components]

    serial = SerialDm24("A0", gcf_streams(0, channels("A0", "ZN")), block_s=random.choice([5, 7]))
    serial.rewind_repeats_later_blocks = random.random() < 0.7
    live: Literal["udp", "tcp"] = random.choice(["udp", "tcp"])
    scream = ScreamDm24("A1", gcf_streams(0, channels("A1")), random.choice([5, 12]), live)
    scream.next_number = 2**16 - random.randrange(300)
    scream.packet_version = random.choice([31, 40, 45])
    direct = [
        DirectInstrument(
            site, channels(site), 153, random.choice(list(Model)), over_udp, resend_requests=True
        )
        for site, over_udp in [("B0", False), ("B1", True)]
    ]
    for instrument in direct:
        instrument.next_numbers = [random.choice([0, 48_353_370])]
    kinds = [
        DigitizerKind.NANOMETRICS_NAQS,
        DigitizerKind.NANOMETRICS_NP,
        DigitizerKind.SEEDLINK,
        DigitizerKind.CD11,
    ]
    others = [
        make_digitizer(kind, f"C{n}", channels(f"C{n}"), random.randrange(6))
        for n, kind in enumerate(kinds)
    ]
    return [serial, scream, *direct, *others]


def _plan(seed: int, hours: float, random: Random) -> WorldPlan:
    digitizers = _digitizers(random)
    rates_hz = {channel: _RATE_HZ for unit in digitizers for channel in unit.channels}
    noise = SeededNoise(rates_hz, seed, stormy=True)
    # Room for any outage of the soak, and little enough that long runs expire frames.
    budget = {"budget": min(max(2, round(hours)), 8) * _BUDGET_BYTES_PER_HOUR}
    backfill = {"backfill": random.choice(["newest-first", "oldest-first"])}
    return WorldPlan(
        digitizers,
        noise.blocks,
        START_NS,
        (RADIO, VSAT),
        step_s=5,
        station=budget | {"health_channels": True},
        destination=backfill,
        at_the_ndc=budget,
    )


class _SequenceChecker:
    """Checks that a sequence number stands for one frame only."""

    def __init__(self) -> None:
        self.violations: list[str] = []
        self._crcs: dict[int, int] = {}

    def check(self, frame: Frame) -> None:
        if self._crcs.setdefault(frame.sequence, frame.crc) != frame.crc:
            self.violations.append(f"sequence number {frame.sequence} was used twice")
