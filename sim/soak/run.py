"""One seed of the soak: a small station with every kind of line, two routes and an NDC.

The NDC also receives a foreign station, forwards to foreign consumers, and is called by strangers.
An operator gives the station commands throughout.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from fractions import Fraction
from itertools import chain
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, Literal

from fieldkit.scaffold import gcf_streams
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.kinds import DigitizerKind, make_digitizer
from sim.digitizers.nanometrics import DirectInstrument, Model
from sim.links import RADIO, VSAT
from sim.noise import SeededNoise
from sim.soak.checker import Fate, SampleCounts, check_archive
from sim.soak.commands import SoakOperator, operator_table
from sim.soak.data_loss_faults import DataLossFaults
from sim.soak.detection import SoakDetector, with_signals
from sim.soak.faults import Faults, clock_faults, disk_of, line_faults, link_faults
from sim.soak.other_programs import FORWARDING_OURS, FORWARDING_THEIRS, OtherPrograms
from sim.soak.planted import PLANTED_BUGS
from sim.soak.sample_recorder import FAIR_CHANCE_S, SampleRecorder, StationRisks
from sim.soak.strangers import Strangers
from sim.virtual.machines import NdcMachine
from sim.virtual.world import World, WorldPlan
from station.channels import ChannelId
from station.runtime.logs import logger
from station.samples import SampleBlock
from station.times import HOUR_NS, SECOND_NS, from_datetime, iso

# An hour before New Year, so that the day and the year both change.
START_NS = from_datetime(datetime(2025, 12, 31, 23, tzinfo=UTC))
_RATE_HZ = Fraction(20)
_BUDGET_BYTES_PER_HOUR = 7_000_000
# About half an hour, so that frames expire at the NDC in short runs too.
_SMALL_BUDGET_BYTES = 1_500_000
_LONGEST_HEALING_NS = 3 * HOUR_NS
_DETECTOR_EVERY = 5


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


def run_soak(seed: int, hours: float, planted: str | None = None) -> Outcome:
    """Run hours of faults in virtual time, let them heal, and check the archive.

    `planted` names one of `PLANTED_BUGS`, which the check must catch. The faults that show it then
    come first.
    """
    random, bug = Random(seed), PLANTED_BUGS[planted] if planted else None
    has_detector = bug.needs_detector if bug else seed % _DETECTOR_EVERY == 0
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(TemporaryDirectory()))
        world = World(_plan(seed, hours, random, has_detector, operator_table(folder)), random)
        faults = Faults(world, random, bug.shown_by if bug else ())
        faults.on_start = lambda name: logger.info(
            "%s: fault: %s", iso(world.scheduler.now_ns), name
        )
        operator = SoakOperator(faults, folder, seed)
        if bug is not None:
            cleanup.enter_context(bug.plant(world))
        detector = None
        if has_detector:
            channels = [channel for unit in world.plan.digitizers for channel in unit.channels]
            detector = SoakDetector(world, channels, _RATE_HZ, folder)
        totals = _run_faults(faults, hours)
        totals.violations += operator.violations()
        if detector is not None:
            totals.violations += detector.violations(day_files(world.ndc))
    return Outcome(seed, totals, dict(sorted(faults.counts.items())))


def _run_faults(faults: Faults, hours: float) -> SampleCounts:
    world = faults.world
    risks = StationRisks(world)
    recorders = {unit: SampleRecorder(unit, risks) for unit in world.plan.digitizers}
    for unit in world.plan.digitizers:
        faults.stream([line_faults(faults, unit)], 400, unit.name)
        faults.stream([clock_faults(faults, unit)], 900, unit.name)
    for address, link in world.routes.items():
        faults.stream([link_faults(faults, link)], 500, str(address))
    others, strangers = OtherPrograms(faults), Strangers(faults)
    data_loss_faults = DataLossFaults(faults, others, risks)
    failed_tasks: set[str] = set()

    def observe() -> None:
        risks.observe_disk()
        for unit, recorder in recorders.items():
            cable = world.cables[unit]
            is_sound = world.station.is_running and cable.is_up and cable.mangle is None
            recorder.record(is_sound, world.scheduler.now_ns)
        data_loss_faults.check_acknowledgements()
        problems = (task.problems for task in world.ndc.tasks)
        failed_tasks.update(each.where for each in problems if "internal" in each.counts)

    world.scheduler.every(SECOND_NS, observe)
    world.start()
    world.run(hours * 3600)

    faults.is_healing = True
    deadline_ns = world.scheduler.now_ns + _LONGEST_HEALING_NS
    while faults.under_way and world.scheduler.now_ns < deadline_ns:
        world.run(10)
    # Some faults show only in the next block.
    world.run(2 * FAIR_CHANCE_S)
    is_complete = not faults.under_way and world.drain()
    while is_complete and not others.is_settled:
        world.run(60)
        world.ndc.flush()
        is_complete = world.scheduler.now_ns < deadline_ns

    produced: Iterator[tuple[SampleBlock, Any]] = chain(
        (each for recorder in recorders.values() for each in recorder.produced()),
        ((block, Fate.LOST) for block in others.site.produced),
    )
    totals = check_archive(produced, day_files(world.ndc))
    totals.violations += data_loss_faults.violations + strangers.violations
    totals.violations += others.violations(day_files(world.ndc))
    totals.violations += [f"{name}: an internal error" for name in sorted(failed_tasks)]
    if not is_complete:
        totals.violations.append("the stations and the NDC did not settle after the faults healed")
    return totals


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


def _plan(
    seed: int, hours: float, random: Random, has_detector: bool, operator: dict[str, Any]
) -> WorldPlan:
    digitizers = _digitizers(random)
    rates_hz = {channel: _RATE_HZ for unit in digitizers for channel in unit.channels}
    noise = SeededNoise(rates_hz, seed, stormy=not has_detector)
    # Room for any outage of the soak, and little enough that long runs expire frames.
    budget = {"budget": min(max(2, round(hours)), 8) * _BUDGET_BYTES_PER_HOUR}
    backfill = {"backfill": random.choice(["newest-first", "oldest-first"])}
    at_the_ndc = {
        "budget": random.choice([budget["budget"], _SMALL_BUDGET_BYTES]),
        "accept": random.choice([[], ["unsigned"]]),
        "diagnosis": True,
    }
    return WorldPlan(
        digitizers,
        with_signals(noise.blocks) if has_detector else noise.blocks,
        START_NS,
        (RADIO, VSAT),
        step_s=5,
        station=budget | {"health_channels": True, "operator": [operator]},
        destination=backfill,
        at_the_ndc=at_the_ndc | FORWARDING_OURS,
        foreign_at_the_ndc=FORWARDING_THEIRS,
    )
