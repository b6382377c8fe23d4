"""The task that turns every station's frames into the ring's packets."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from framestore import Cursor, StoredFrame
from framestore.reader import Position
from ndc.serving.seedlink.ring import Batch, ReadPosition, Ring, RingPacket
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.consumer import accepted_blocks
from station.cd11.verdicts import Verdict
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.retry import Retrier
from station.times import EARLIEST_NS, LATEST_NS, MINUTE_NS

_COUNT_AT = slice(30, 32)
# A first start on a long store would keep live data waiting. Time windows have the archive.
_SEGMENTS_TO_BEGIN_WITH = 2
_PACKETS_IN_A_COMMIT = 10_000


class RingWriter:
    """Reads the new frames of every station, and adds their samples to the ring as records."""

    def __init__(self, settings: NdcSettings, ring: Ring, wall_clock: Callable[[], int]) -> None:
        self._settings = settings
        self._ring = ring
        self._wall_clock = wall_clock
        self._cursors: dict[str, Cursor] = {}
        self._retriers = {
            s.name: Retrier(Problems(f"{s.name} SeedLink")) for s in settings.stations
        }
        self._problems = Problems("SeedLink")
        self._problems.is_logged = False  # The archiver reports the same subframes.

    def step(self) -> bool:
        """Add each station's next frames to the ring, and tell whether more are waiting."""
        began_ns, outcomes = self._wall_clock(), set()
        batches: list[Batch] = []
        for station in self._settings.stations:
            read = partial(self._read, station, batches)
            outcomes.add(self._retriers[station.name].attempt(read, time.monotonic_ns()))
            if sum(len(packets) for _, _, packets in batches) > _PACKETS_IN_A_COMMIT:
                self._ring.add(batches)
                batches = []
        if batches:
            self._ring.add(batches)
        if outcomes <= {False}:  # None is a station that could not be read.
            self._ring.complete_ns = began_ns
        return True in outcomes

    def _read(self, station: StationSettings, batches: list[Batch]) -> bool:
        """Add a station's next packets to `batches`, and return whether it has more."""
        cursor = self._cursor(station)
        place = self._place_to_read(cursor, self._ring.contents.places.get(station.name))
        cursor.position = Position(place.segment, place.offset)
        if not (frames := cursor.read()):
            return False
        linked = (stored for stored in frames if not stored.is_imported)
        packets = [each for stored in linked for each in self._packets(stored, station)]
        reached = ReadPosition(*cursor.position, place.skipped_until_ns)
        batches.append((station.name, reached, packets))
        return bool(cursor.read())

    def _cursor(self, station: StationSettings) -> Cursor:
        """Return a cursor in a station's store.

        It is never saved: the ring keeps the position, and the store does not wait for it.
        """
        if station.name not in self._cursors:
            store = self._settings.store_of(station)
            self._cursors[station.name] = Cursor(Disk(), store, "seedlink")
        return self._cursors[station.name]

    def _place_to_read(self, cursor: Cursor, known: ReadPosition | None) -> ReadPosition:
        if known is not None and cursor.layout.segment(known.segment).exists():
            return known
        numbers = cursor.layout.segment_numbers()
        if known is None and len(numbers) <= _SEGMENTS_TO_BEGIN_WITH:
            return ReadPosition(0, 0, EARLIEST_NS)
        until_ns = (self._wall_clock() // MINUTE_NS + 1) * MINUTE_NS
        return ReadPosition(min(numbers[-_SEGMENTS_TO_BEGIN_WITH:], default=0), 0, until_ns)

    def _packets(self, stored: StoredFrame, station: StationSettings) -> Iterator[RingPacket]:
        for block, verdict in accepted_blocks(stored, station, self._problems):
            if not EARLIEST_NS < block.start_ns < block.end_ns < LATEST_NS:
                continue
            records, first = pack(block, RecordQuality.of(block, verdict is Verdict.VERIFIED)), 0
            for offset in range(0, len(records), RECORD_BYTES):
                record = records[offset : offset + RECORD_BYTES]
                stop = first + int.from_bytes(record[_COUNT_AT])
                start_ns, end_ns = block.time_of(first), block.time_of(stop)
                yield RingPacket(str(block.channel), start_ns, end_ns, record)
                first = stop
