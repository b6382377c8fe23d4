"""Ground motion without end, in real time, and the earthquakes in it."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from random import Random

from sim.ground import GroundMotion, SimulatedEvent, Train
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS

Shaking = tuple[int, Sequence[SimulatedEvent | Train]]
"""A time no later than its first onset, and the waves of one earthquake."""

_SLOT_NS = 100 * SECOND_NS
# No regional earthquake's coda lasts longer.
_FELT_FOR_NS = 5 * MINUTE_NS


def _earthquake(time_ns: int, random: Random) -> SimulatedEvent:
    backazimuth_deg, distance_km = random.uniform(0, 360), random.uniform(70, 220)
    return SimulatedEvent(time_ns, backazimuth_deg, distance_km, random.uniform(5, 20))


def earthquakes(first_ns: int) -> Iterator[SimulatedEvent]:
    """Yield regional earthquakes for ever, one every minute or two, from all directions."""
    random, time_ns = Random(1), first_ns
    while True:
        yield _earthquake(time_ns, random)
        time_ns += random.randrange(80, 120) * SECOND_NS


def earthquakes_by_the_clock(since_ns: int) -> Iterator[SimulatedEvent]:
    """Yield such earthquakes as depend only on the time, from those that are still felt.

    So processes that start at different times, or on different hosts, agree on them.
    """
    for slot in count((since_ns - _FELT_FOR_NS) // _SLOT_NS):
        random = Random(slot)
        yield _earthquake(slot * _SLOT_NS + random.randrange(20) * SECOND_NS, random)


def one_by_one(events: Iterator[SimulatedEvent]) -> Iterator[Shaking]:
    """Yield each regional earthquake as a shaking of its own."""
    return ((event.p_time_ns, [event]) for event in events)


class EndlessGround:
    """An array's ground motion, which takes in each earthquake as its time comes near."""

    def __init__(self, sensors: Sequence[Sensor], seed: int, coming: Iterator[Shaking]) -> None:
        self._ground, self._coming = GroundMotion(sensors, seed), coming
        self._next = next(coming)
        self._waves: list[SimulatedEvent | Train] = []

    def blocks(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return one block for each sensor. No span may begin before the last one did."""
        while self._next[0] < end_ns + MINUTE_NS:
            self._waves += self._next[1]
            self._next = next(self._coming)
        self._waves = [each for each in self._waves if each.is_felt(start_ns - MINUTE_NS, 2**63)]
        self._ground.events = [each for each in self._waves if isinstance(each, SimulatedEvent)]
        self._ground.trains = [each for each in self._waves if isinstance(each, Train)]
        return self._ground.blocks(start_ns, end_ns)


async def generate_motion(
    ground: EndlessGround, digitize: Callable[[Sequence[SampleBlock]], None], since_ns: int
) -> None:
    """Pass ground motion to `digitize` in real time, for ever."""
    done_ns = since_ns // SECOND_NS * SECOND_NS
    while True:
        now_ns = time.time_ns() // SECOND_NS * SECOND_NS
        # A laptop that was asleep has recorded nothing meanwhile.
        done_ns = max(done_ns, now_ns - 2 * MINUTE_NS)
        digitize(ground.blocks(done_ns, now_ns))
        done_ns = max(done_ns, now_ns)
        await asyncio.sleep(1 - time.time() % 1)
