"""How well changes of sensors are found and dated, in simulated months and in real recordings.

python -m benchmarks.sensor_changes [SEEDS [FIRST_SEED]]
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from benchmarks.measuring import reference_data
from seismology.responses import Responses
from seismology.sensor_history.changes import Aspect, SensorChange
from seismology.sensor_history.history import SensorHistory
from seismology.sensor_history.recorded import recorded_history
from seismology.waveforms.files import read_waveforms
from seismology.waveforms.recording import InMemory
from sim.long_archive import LongArchive, PlantedChange, PlantedKind
from station.channels import ChannelId
from station.metadata.inventory import read_sensors
from station.metadata.spits import spits_sensors
from station.samples import SampleBlock
from station.times import DAY_NS, MINUTE_NS, parse_time_ns

START_NS = parse_time_ns("2026-03-01T00:00:00Z")
_ASPECTS = {
    "reversed": Aspect.POLARITY,
    "gain": Aspect.GAIN,
    "turned": Aspect.ORIENTATION,
    "late": Aspect.TIMING,
    "noisy": Aspect.NOISE,
}
_SIZES: dict[PlantedKind, list[float]] = {
    "reversed": [180],
    "gain": [1.05, 1.15, 1.3, 2],
    "turned": [3, 7, 15, 90],
    "late": [0.02, 0.05, 0.2, 2],
    "noisy": [5, 10, 20, 15],
}
_DRIFTS: list[tuple[PlantedKind, float]] = [
    ("late", 0.1), ("gain", 0.8), ("late", -1), ("turned", 10), ("late", 0.3), ("late", 5),
]  # fmt: skip
_REAL = "ilar_2017_dprk", "yka_2012_okhotsk", "psar_2013_noise_orientation"


def planted_changes(seed: int) -> list[PlantedChange]:
    """One change of each kind, at five sites and at any minute from the fourth day on."""
    random = np.random.default_rng(seed)
    sites = random.permutation(
        sorted({s.channel.site for s in spits_sensors() if not s.is_vertical})
    )
    planted = []
    for site, (kind, sizes) in zip(sites, _SIZES.items(), strict=False):
        time_ns = START_NS + int(random.integers(3 * 1440, 27 * 1440)) * MINUTE_NS
        components = "ZNE" if kind in ("turned", "late") else str(random.choice(list("ZNE")))
        planted.append(
            PlantedChange(kind, str(site), time_ns, sizes[seed % len(sizes)], components)
        )
    return planted


def _is_planted_in(channel: ChannelId, planted: PlantedChange) -> bool:
    return channel.site == planted.site and channel.channel[-1] in planted.components


def is_found(change: SensorChange, planted: PlantedChange) -> bool:
    """Whether a change names the planted aspect and channels, and no others."""
    is_own = all(_is_planted_in(each, planted) for each in change.channels)
    return is_own and change.aspect is _ASPECTS[planted.kind] and not change.rivals


def outcome(history: SensorHistory, planted: PlantedChange) -> str:
    days = next((each.days for each in history.changes if is_found(each, planted)), None)
    if days is None:
        own = (c for name, c in history.channels.items() if _is_planted_in(name, planted))
        return (
            "could not tell" if any(_ASPECTS[planted.kind] in c.doubts for c in own) else "missed"
        )
    if not days[0] <= planted.start_ns // DAY_NS <= days[1]:
        return "wrong day"
    return "right day" if days[0] == days[1] else "right range"


def simulated(seeds: range) -> None:
    sensors = [replace(each, rate_hz=Fraction(5)) for each in spits_sensors()]
    outcomes: dict[tuple[str, float], Counter[str]] = defaultdict(Counter)
    least, false_alarms = defaultdict(list), 0
    for seed in seeds:
        planted = planted_changes(seed)
        archive = LongArchive(sensors, START_NS, 30, seed, planted).with_mishaps()
        history = recorded_history(archive, sensors)
        for each in planted:
            outcomes[each.kind, each.size][outcome(history, each)] += 1
        for change in history.changes:
            if not any(is_found(change, each) for each in planted):
                false_alarms += 1
                print(f"seed {seed}: false alarm: {change.subject} {change.explanation}")
        for aspect, daily in (pair for c in history.channels.values() for pair in c.daily.items()):
            least[aspect].append(daily.least_size)
    for (kind, size), counts in sorted(outcomes.items()):
        print(f"{kind} {size:g}: {', '.join(f'{n} {word}' for word, n in sorted(counts.items()))}")
    print(f"{false_alarms} false alarms in {len(seeds)} months of {len(sensors)} channels")
    print("median least step:", *(f"{a} {np.median(v):.3g};" for a, v in least.items()))


def drifts(seeds: range) -> None:
    """Let one sensor of each month drift for 5 to 20 days, from any minute of the first ten."""
    for seed in seeds:
        random = np.random.default_rng([seed, 1])
        kind, size = _DRIFTS[seed % len(_DRIFTS)]
        listed = (each for each in spits_sensors() if each.is_vertical != (kind == "turned"))
        sensors = [replace(each, rate_hz=Fraction(5)) for each in listed]
        site = str(random.choice(sorted({each.channel.site for each in sensors})))
        start_ns, growing_ns = random.integers((0, 5 * 1440), (10 * 1440, 20 * 1440)) * MINUTE_NS
        planted = PlantedChange(
            kind, site, START_NS + int(start_ns), size, growing_ns=int(growing_ns)
        )
        archive = LongArchive(sensors, START_NS, 30, seed, [planted]).with_mishaps()
        changes = recorded_history(archive, sensors).changes
        right = [each for each in changes if is_found(each, planted) and each.is_drift]
        told = [
            f"{math.exp(each.size) if kind == 'gain' else each.size:.3g}, begun "
            f"{(each.after_ns - planted.start_ns) / DAY_NS:+.1f} days off"
            for each in right
        ]
        print(f"drift of {site}, {kind} {size:g}: {'; '.join(told) or 'not found'}")
        for change in (each for each in changes if each not in right):
            print(f"  seed {seed}: also {change.subject} {change.explanation}")


def spoiled(blocks: Sequence[SampleBlock], planted: PlantedChange) -> Iterator[SampleBlock]:
    """Plant a change in real samples."""
    own = [block for block in blocks if block.channel.site == planted.site]
    level = [b.between(planted.start_ns, b.end_ns) for b in own if b.channel.channel[-1] != "Z"]
    for block in blocks:
        if block not in own or block.channel.channel[-1] not in planted.components:
            yield block
            continue
        yield block.between(block.start_ns, planted.start_ns)
        later = block.between(planted.start_ns, block.end_ns)
        if planted.kind == "late":
            yield replace(later, start_ns=later.start_ns + round(planted.size * 1e9))
            continue
        samples = later.samples * (-1.0 if planted.kind == "reversed" else planted.size)
        if planted.kind == "turned":
            first, second = sorted(level, key=lambda each: each.channel.channel[-1] not in "N1")
            turned = (first.samples + 1j * second.samples) * np.exp(
                -1j * math.radians(planted.size)
            )
            samples = turned.real if block.channel == first.channel else turned.imag
        yield replace(later, samples=np.rint(samples).astype(np.int32))


def real(name: str, with_inventory: bool) -> None:
    """Plant each kind of change at each site in turn, half-way through a recording."""
    folder = reference_data() / "arrays" / name
    blocks = read_waveforms(sorted(folder.glob("*.mseed")))
    sensors = read_sensors(folder / "stations.xml") if with_inventory else []
    shapes = Responses(folder / "stations.xml").analogue if with_inventory else {}
    plain = recorded_history(InMemory(blocks), sensors, shapes)
    told = sum(each.doubt is None for each in plain.channels.values())
    print(f"{name}, {'with' if with_inventory else 'no'} inventory: {len(plain.changes)} changes "
          f"as recorded; {told} of {len(plain.channels)} channels followed")  # fmt: skip
    middle_ns = (blocks[0].start_ns + blocks[0].end_ns) // 2 + 77 * 10**9
    kinds: list[tuple[PlantedKind, float, str]] = [
        ("reversed", 180, "Z"), ("gain", 2, "Z"), ("late", 2, "ZNE12"), ("turned", 30, "NE12"),
    ]  # fmt: skip
    for kind, size, components in kinds:
        counts: Counter[str] = Counter()
        for site in {b.channel.site for b in blocks if b.channel.channel[-1] in components}:
            planted = PlantedChange(kind, site, middle_ns, size, components)
            history = recorded_history(InMemory(list(spoiled(blocks, planted))), sensors, shapes)
            right = [each for each in history.changes if is_found(each, planted)]
            if any(each.after_ns <= middle_ns <= each.before_ns for each in right):
                counts["found"] += 1
            elif right:
                counts["mistimed"] += 1
            elif any(c.rivals and c.channels[0].site == site for c in history.changes):
                counts["one of two named"] += 1
            else:
                counts[outcome(history, planted)] += 1
            counts["false alarms"] += sum(c not in right and not c.rivals for c in history.changes)
        if counts:
            print(f"  {kind} {size:g}: {', '.join(f'{n} {w}' for w, n in sorted(counts.items()))}")


def main() -> None:
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (40, 0)
    simulated(range(first, first + count))
    drifts(range(first, first + count))
    for name in _REAL if reference_data().is_dir() else ():
        for with_inventory in (True, False):
            real(name, with_inventory)


if __name__ == "__main__":
    main()
