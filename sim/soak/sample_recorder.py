"""Recording what a digitizer produced, and whether there was a fair chance to get it."""

from collections.abc import Iterator
from typing import NamedTuple

from sim.digitizers.digitizer import Digitizer
from station.ranges import RangeSet
from station.samples import SampleBlock

# Enough to reopen a line and to fetch a digitizer's whole memory at 19200 baud.
FAIR_CHANCE_S = 150
# From a packet's arrival until its frame is safe.
_SETTLING_S = 40


class _Observation(NamedTuple):
    made: int
    oldest_held: int
    sound_for_s: int
    is_clock_wrong: bool


class SampleRecorder:
    """Records a digitizer's blocks, and works out which of them must reach the archive.

    A packet must if, while its digitizer held it, the line and the station were sound for
    `FAIR_CHANCE_S` on end. Two kinds of digitizer offer less than that:

    - One that never resends owes only what it made well inside such a time.
    - One that resends by time cannot be asked for what it made while its clock was wrong.
    """

    def __init__(self, digitizer: Digitizer) -> None:
        self._digitizer = digitizer
        self._blocks: list[tuple[int, SampleBlock]] = []
        self._observations = [_Observation(0, 0, 0, False)]
        digitizer.recorder = lambda packet, block: self._blocks.append((packet, block))

    def record(self, is_sound: bool) -> None:
        """Note the unit's state, and whether line and station are sound. Call it once a second."""
        unit, sound_for_s = self._digitizer, (self._observations[-1].sound_for_s + 1) * is_sound
        self._observations.append(
            _Observation(
                unit.packets_made, unit.oldest_held, sound_for_s, bool(unit.clock.error_ns)
            )
        )

    def produced(self) -> Iterator[tuple[SampleBlock, bool]]:
        """Yield each block, and whether its loss would be the digitizer's limit and not ours."""
        owed = self._owed()
        return ((block, packet not in owed) for packet, block in self._blocks)

    def _owed(self) -> RangeSet:
        seen, resends, owed = self._observations, self._digitizer.resends, RangeSet()
        for second, each in enumerate(seen):
            if each.sound_for_s >= FAIR_CHANCE_S:
                first = seen[second - FAIR_CHANCE_S + _SETTLING_S].made
                owed.add(first, seen[second - _SETTLING_S].made)
                if resends != "never":
                    owed.add(each.oldest_held, seen[second - FAIR_CHANCE_S].made)
        return owed - self._made_in_breaks_with_a_wrong_clock() if resends == "by time" else owed

    def _made_in_breaks_with_a_wrong_clock(self) -> RangeSet:
        seen, made = self._observations, RangeSet()
        # A half-open connection is a break until its silence has been noticed.
        breaks = RangeSet(
            (max(0, second - _SETTLING_S), second + 1)
            for second, each in enumerate(seen)
            if each.sound_for_s < FAIR_CHANCE_S
        )
        for first, stop in breaks:
            if any(each.is_clock_wrong for each in seen[first:stop]):
                made.add(seen[first].made, seen[stop - 1].made)
        return made
