"""How many detections twenty faults on single channels add to a real hour.

python -m benchmarks.channel_faults [SEEDS]
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.injection import real_verticals
from seismology.arrays.selection import sensors_for
from seismology.detection.detector import Detector
from seismology.numerics import Floats
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.status import ChannelStatus, Flag
from station.times import HOUR_NS, SECOND_NS

_RECORDINGS = ("yka_2012_okhotsk", "ilar_2017_dprk", "psar_2013_noise_orientation")


Fault = Callable[[SampleBlock, np.random.Generator], list[SampleBlock]]
Change = Callable[[Floats, np.random.Generator, float], Floats]


def altered(change: Change) -> Fault:
    def inject(block: SampleBlock, random: np.random.Generator) -> list[SampleBlock]:
        samples = change(block.samples.astype(np.float64), random, np.diff(block.samples).std())
        return [replace(block, samples=np.rint(samples).clip(-(2**31), 2**31 - 1).astype(np.int32))]

    return inject


def flagged(change: Change, flag: Flag) -> Fault:
    return lambda *given: [replace(altered(change)(*given)[0], status=ChannelStatus(flag))]


def at_start(shape: Callable[[Floats], Floats]) -> Fault:
    """Adds a shape that is given in units of the channel's usual step."""
    return altered(lambda x, r, step: x + step * 10 ** r.uniform(1, 4) * shape(np.arange(len(x))))


FAULTS: list[Fault] = [
    lambda block, random: [],
    at_start(lambda n: n == 7),
    at_start(lambda n: (n % 23 < 2) * 1.0),
    at_start(lambda n: n > 5),
    at_start(lambda n: np.exp(-n / 15) * np.sin(n)),
    at_start(lambda n: np.sin(n / 3)),
    at_start(lambda n: n / 30 * np.exp(-n / 30)),
    altered(lambda x, r, step: x * 0),
    altered(lambda x, r, step: x * 32),
    altered(lambda x, r, step: x + step * r.uniform(3, 30) * r.standard_normal(len(x))),
    altered(lambda x, r, step: (x * 500).clip(-(2**15), 2**15 - 1)),
    altered(lambda x, r, step: np.roll(x, 50)),
    flagged(lambda x, r, step: 1e6 * np.sin(np.arange(len(x)) / 4), Flag.CALIBRATING),
    flagged(lambda x, r, step: x[::-1], Flag.CLOCK_DIFFERENTIAL),
]


def with_faults(blocks: list[SampleBlock], count: int, seed: int) -> list[SampleBlock]:
    """Each of 3 to 40 s on one channel, at a random time."""
    random, pieces = np.random.default_rng(seed), [[block] for block in blocks]
    slot_ns = (blocks[0].end_ns - blocks[0].start_ns) // count
    for number in range(count):
        own = pieces[random.integers(len(pieces))]
        start_ns = (
            blocks[0].start_ns + number * slot_ns + int(random.integers(slot_ns - 45 * SECOND_NS))
        )
        end_ns, last = start_ns + int(random.uniform(3, 40) * SECOND_NS), own.pop()
        own.append(last.between(last.start_ns, start_ns))
        own += FAULTS[number % len(FAULTS)](last.between(start_ns, end_ns), random)
        own.append(last.between(end_ns, last.end_ns))
    return [piece for own in pieces for piece in own]


def onsets_s(blocks: list[SampleBlock], sensors: list[Sensor]) -> Floats:
    detector = Detector(sensors_for(sensors, blocks))
    found = detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()
    return np.array([each.time_ns / SECOND_NS for each in found])


def changes(name: str, seeds: Iterable[int]) -> Iterator[tuple[int, int]]:
    """For each seed, how many more detections there are, and how many are at new times."""
    blocks, sensors = real_verticals(name)
    blocks = [block.between(block.start_ns, block.start_ns + HOUR_NS) for block in blocks]
    clean = onsets_s(blocks, sensors)
    for seed in seeds:
        faulty = onsets_s(with_faults(blocks, 20, seed), sensors)
        yield len(faulty) - len(clean), int((np.abs(faulty[:, None] - clean).min(axis=1) > 2).sum())


def main(seeds: int = 10) -> None:
    for name in _RECORDINGS:
        more, new = zip(*changes(name, range(1, seeds + 1)), strict=True)
        print(f"{name}: more detections {more}; at new times {new}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
