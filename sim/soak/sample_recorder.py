"""Recording what each digitizer produced and what reached the station, and so what is owed.

A sample that reached the concentrator is owed, unless the process lost its memory before it could
sync. So is one that the concentrator had a fair chance to fetch, whatever its disk was doing.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.digitizers.digitizer import Digitizer
from sim.soak.checker import Fate, samples_of
from sim.soak.faults import disk_of
from sim.virtual.world import World
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock
from station.times import SECOND_NS

# Enough to reopen a line and to fetch a digitizer's whole memory at 19200 baud.
FAIR_CHANCE_S = 150
# For a driver to find its line again, or to get a packet in order.
_SETTLING_S = 40
# The journal is synced every 10 s, and a failing disk is tried again within a minute.
_UNSYNCED_NS, _DISK_RETRY_NS = 12 * SECOND_NS, 62 * SECOND_NS
_UNFRAMED_NS = 60 * SECOND_NS


class StationRisks:
    """The samples that reached the concentrator, and the times when that did not make them safe."""

    def __init__(self, world: World) -> None:
        self.arrivals: dict[ChannelId, list[tuple[int, SampleBlock]]] = defaultdict(list)
        self.unsafe_ns = RangeSet()
        self.forgotten_ns = RangeSet()
        """The times of which a restored concentrator knows nothing."""
        self._scheduler, self._disk = world.scheduler, disk_of(world.station)
        self._disk_failed_ns = RangeSet()
        world.station.on_samples = self._note_arrival
        world.station.on_kill = self._note_kill

    def _note_arrival(self, block: SampleBlock) -> None:
        self.arrivals[block.channel].append((self._scheduler.now_ns, block))

    def observe_disk(self) -> None:
        """Note whether the station's disk is failing. Call it once a second."""
        disk, now_ns = self._disk, self._scheduler.now_ns
        if disk.is_read_only or disk.free_bytes is not None or disk.failing_syncs:
            self._disk_failed_ns.add(now_ns - _UNSYNCED_NS, now_ns + _DISK_RETRY_NS)

    def _note_kill(self, power_cut: bool) -> None:
        """Count as unsafe the step under way, what was unsynced, and what only memory held."""
        now_ns = self._scheduler.now_ns
        failing_ns = [first for first, stop in self._disk_failed_ns if first <= now_ns < stop]
        self.unsafe_ns.add(min([now_ns - _UNSYNCED_NS * power_cut, *failing_ns]), now_ns + 1)

    def note_lost_journal(self, image_ns: int) -> None:
        """Count as unsafe what was not in a frame yet, as the disk is now an image of that time."""
        self.forgotten_ns.add(image_ns, self._scheduler.now_ns + 1)
        self.unsafe_ns.add(self._scheduler.now_ns - _UNFRAMED_NS, self._scheduler.now_ns + 1)


class _Observation(NamedTuple):
    time_ns: int
    made: int
    oldest_held: int
    sound_for_s: int
    is_clock_wrong: bool


class SampleRecorder:
    """Records a digitizer's blocks, and works out the fate of each sample.

    The concentrator has a fair chance to fetch a packet if, while the digitizer holds it, the line
    is sound and the process runs for `FAIR_CHANCE_S` on end. Two kinds of digitizer offer less:

    - One that never resends offers only what it makes well inside such a time.
    - One that resends by time cannot be asked for what it made while its clock was wrong.
    """

    def __init__(self, digitizer: Digitizer, risks: StationRisks) -> None:
        self._digitizer, self._risks = digitizer, risks
        self._blocks: dict[ChannelId, list[tuple[int, SampleBlock]]] = defaultdict(list)
        self._observations = [_Observation(0, 0, 0, 0, False)]
        digitizer.recorder = lambda packet, block: self._blocks[block.channel].append(
            (packet, block)
        )

    def record(self, is_sound: bool, now_ns: int) -> None:
        """Note the unit's state, and whether line and process are sound. Call it once a second."""
        unit, sound_for_s = self._digitizer, (self._observations[-1].sound_for_s + 1) * is_sound
        self._observations.append(
            _Observation(
                now_ns, unit.packets_made, unit.oldest_held, sound_for_s, bool(unit.clock.error_ns)
            )
        )

    def produced(self) -> Iterator[tuple[SampleBlock, NDArray[np.int8]]]:
        """Yield each block, with the `Fate` of each of its samples."""
        chances = self._fair_chances()
        for channel, blocks in self._blocks.items():
            last_ns, is_safe = self._arrivals_of(channel, [block for _, block in blocks])
            first = 0
            for packet, block in blocks:
                part, first = slice(first, first + len(block)), first + len(block)
                chance_ns = max(
                    (ns for ns, packets in chances.items() if packet in packets), default=-1
                )
                excuses = np.where(last_ns[part] < 0, Fate.UNRECOVERABLE, Fate.UNSYNCED)
                is_owed = is_safe[part] | (chance_ns > last_ns[part])
                yield block, np.where(is_owed, Fate.LOST, excuses).astype(np.int8)

    def _arrivals_of(
        self, channel: ChannelId, blocks: list[SampleBlock]
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Return when each sample last reached the concentrator or -1, and if ever safely."""
        made = np.concatenate([samples_of(block) for block in blocks])
        arrivals = self._risks.arrivals[channel]
        came = np.concatenate([made[:0], *(samples_of(block) for _, block in arrivals)])
        distinct, numbers = np.unique(np.concatenate([made, came]), return_inverse=True)
        last_ns, is_safe = np.full(len(distinct), -1), np.zeros(len(distinct), bool)
        first = len(made)
        for time_ns, block in arrivals:
            part, first = numbers[first : first + len(block)], first + len(block)
            last_ns[part] = time_ns
            is_safe[part] |= time_ns not in self._risks.unsafe_ns
        return last_ns[numbers[: len(made)]], is_safe[numbers[: len(made)]]

    def _fair_chances(self) -> dict[int, RangeSet]:
        """Return the packets that could be fetched in each sound period, by the period's start."""
        seen, resends = self._observations, self._digitizer.resends
        chances: dict[int, RangeSet] = defaultdict(RangeSet)
        for second, each in enumerate(seen):
            if each.sound_for_s >= FAIR_CHANCE_S:
                packets = chances[seen[second - each.sound_for_s + 1].time_ns]
                first = seen[second - FAIR_CHANCE_S + _SETTLING_S].made
                packets.add(first, seen[second - _SETTLING_S].made)
                if resends != "never":
                    packets.add(each.oldest_held, seen[second - FAIR_CHANCE_S].made)
        unaskable = (
            self._made_in_breaks_with_a_wrong_clock() if resends == "by time" else RangeSet()
        )
        return {start_ns: packets - unaskable for start_ns, packets in chances.items()}

    def _made_in_breaks_with_a_wrong_clock(self) -> RangeSet:
        seen, made = self._observations, RangeSet()
        forgotten_ns = self._risks.forgotten_ns | self._risks.unsafe_ns
        # A half-open connection is a break until its silence has been noticed.
        breaks = RangeSet(
            (max(0, second - _SETTLING_S), second + 1)
            for second, each in enumerate(seen)
            if each.sound_for_s < FAIR_CHANCE_S or each.time_ns in forgotten_ns
        )
        for first, stop in breaks:
            if any(each.is_clock_wrong for each in seen[first:stop]):
                made.add(seen[first].made, seen[stop - 1].made)
        return made
