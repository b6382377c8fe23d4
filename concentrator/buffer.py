"""The station's frames: in the store, or in memory for as long as the disk refuses them."""

from framestore import FrameStore, StoredFrame
from framestore.outages import Outage
from framestore.segment import IndexEntry, Segment
from station.ranges import RangeSet

# About an hour and a half of SPITS.
MAX_MEMORY_BYTES = 16_000_000


class Buffer:
    """The frames that a station can send: those in its store, and those not yet written."""

    def __init__(self, store: FrameStore) -> None:
        self.store = store
        self.unwritten: dict[int, StoredFrame] = {}
        self._unwritten_sequences = RangeSet()
        self._unwritten_bytes = 0

    @property
    def held(self) -> RangeSet:
        """The sequence numbers of the frames on disk and in memory."""
        return self.store.held | self._unwritten_sequences if self.unwritten else self.store.held

    def read(self, sequence: int) -> bytes | None:
        """Return a frame's bytes from memory or the store, or None if it is gone."""
        stored = self.unwritten.get(sequence)
        return stored.frame.raw if stored else self.store.read(sequence)

    def about_to_expire(self) -> RangeSet:
        """Return the numbers of the undelivered frames that the store will soon have to drop."""
        return self.store.about_to_expire()

    def add(self, stored: StoredFrame) -> None:
        """Keep a frame in memory until `write` has stored it."""
        sequence = stored.frame.sequence
        self.unwritten[sequence] = stored
        self._unwritten_sequences.add(sequence, sequence + 1)
        self._unwritten_bytes += len(stored.frame.raw)

    def write(self) -> None:
        """Move the frames in memory to the store, and sync it.

        After an OSError, the frames that did not reach the disk are still in memory.
        """
        try:
            for stored in self.unwritten.values():
                self.store.add(stored)
            self.store.sync()
        finally:
            for sequence in [number for number in self.unwritten if number in self.store.held]:
                self._forget(sequence)

    def limit_memory(self) -> None:
        """Keep memory bounded: delivered frames go first, and any other is recorded as lost."""
        while self._unwritten_bytes > MAX_MEMORY_BYTES:
            delivered = (s for s in self.unwritten.values() if not self._is_needed(s))
            stored = next(delivered, None)
            if stored is None:
                stored = next(iter(self.unwritten.values()))
                cause = "neither the disk nor the link took the frames"
                self.store.outages.record(Outage(stored.start_ns, stored.end_ns, cause))
            self._forget(stored.frame.sequence)

    def _is_needed(self, stored: StoredFrame) -> bool:
        return self.store.is_needed(Segment(0).include([IndexEntry.of(stored, 0, 0)]))

    def _forget(self, sequence: int) -> None:
        self._unwritten_bytes -= len(self.unwritten.pop(sequence).frame.raw)
        self._unwritten_sequences.remove(sequence, sequence + 1)
