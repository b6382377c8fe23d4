"""Recording what a digitizer produced, and whether there was a fair chance to fetch it."""

from collections import deque
from collections.abc import Iterator

from sim.digitizers.digitizer import Digitizer
from station.samples import SampleBlock

# Enough to reopen a line and to fetch a digitizer's whole memory at 19200 baud.
FAIR_CHANCE_S = 150


class Witness:
    """A packet must reach the archive if, while the digitizer held it, the line and the station
    were sound for `FAIR_CHANCE_S` on end. Otherwise its loss is the digitizer's limit."""

    def __init__(self, digitizer: Digitizer) -> None:
        self._digitizer = digitizer
        self._blocks: list[tuple[int, SampleBlock]] = []
        self._excused: set[int] = set()
        self._judged_until = 0
        self._counts_while_sound: deque[int] = deque(maxlen=FAIR_CHANCE_S)
        digitizer.witness = lambda packet, block: self._blocks.append((packet, block))

    def look(self, is_sound: bool) -> None:
        """Call once a second."""
        oldest = self._digitizer.oldest_held
        self._excused.update(range(self._judged_until, oldest))
        self._judged_until = max(self._judged_until, oldest)
        if not is_sound:
            self._counts_while_sound.clear()
            return
        self._counts_while_sound.append(self._digitizer.packets_made)
        if len(self._counts_while_sound) == FAIR_CHANCE_S:
            self._judged_until = max(self._judged_until, self._counts_while_sound[0])

    def produced(self) -> Iterator[tuple[SampleBlock, bool]]:
        return ((block, packet in self._excused) for packet, block in self._blocks)
