"""One client's packets, a bounded step at a time. Nothing queues: a slow client only lags."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from drivers.seedlink.wire import END, v3_packet, v4_packet
from ndc.archive.history.writer import channel_named
from ndc.archive.reading import QUALITY_AT, Holding, Wanted
from ndc.serving.codes import ANY
from ndc.serving.seedlink.ring import Ring, RingContents
from ndc.serving.seedlink.selection import OLDEST, Subscription, station_id
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack, unpack
from station.ranges import RangeSet
from station.times import EARLIEST_NS, LATEST_NS, SECOND_NS

_PACKETS_IN_A_STEP = 256
# A window that has only just closed waits for its last frame, but not as long as ObsPy waits.
_LAST_FRAME_NS = 15 * SECOND_NS
_WAIT_FOR_RING_NS = 5 * SECOND_NS

Find = Callable[[Sequence[Wanted]], list[Holding]]


class Transfer:
    """Sends what a client subscribed to: from the archive, then from the ring, and then live."""

    def __init__(
        self, ring: Ring, find: Find, subscriptions: list[Subscription], version: int, now_ns: int
    ) -> None:
        self.is_over = False
        self.is_waiting = False
        """Whether the last step found nothing left to do for now."""
        self.awaits_ring = any(each.first == OLDEST for each in subscriptions)
        """Whether it waits for frames that were stored before it began."""
        self._ring = ring
        self._find = find
        self._version = version
        self._began_ns = now_ns
        self._present = ring.contents.stop
        self._subscriptions = [
            replace(each, first=self._present)
            if each.first is None or each.first > self._present
            else each
            for each in subscriptions
        ]
        self._by_channel: dict[str, tuple[Subscription, str] | None] = {}
        self._archived_until_ns: dict[str, int] = {}
        self._steps = self._run()
        self._now_ns = now_ns

    def step(self, now_ns: int) -> bytes:
        """Return the next batch of packets, which may be empty."""
        self._now_ns = now_ns
        data = next(self._steps, None)
        self.is_waiting = data is None
        return data or b""

    @property
    def ends_soon(self) -> bool:
        """Whether every subscription is dial-up, or has a window that is about to close."""
        soon_ns = self._now_ns + _LAST_FRAME_NS
        return all(each.is_dial_up or each.end_ns < soon_ns for each in self._subscriptions)

    def _run(self) -> Iterator[bytes | None]:
        """Yield batches of packets, or None when there is nothing to do until something changes."""
        while self.awaits_ring and not self._is_ring_current():
            yield None
        self.awaits_ring = False
        contents = self._ring.contents
        yield from self._from_archive(contents)
        self._present, backlog = contents.stop, RangeSet()
        for first, start_ns, end_ns in {
            (w.first, w.start_ns, w.end_ns) for w in self._subscriptions
        }:
            low, high = contents.first, contents.stop
            if (start_ns, end_ns) != (EARLIEST_NS, LATEST_NS):
                low, high = self._ring.numbers_between(start_ns, end_ns)
                yield b""
            backlog.add(max(low, first or 0), min(high, contents.stop))
        for first, stop in backlog:
            yield from self._from_ring(first, stop)
        while True:
            is_last, earlier, contents = self._is_complete(), contents, self._ring.contents
            yield from self._from_ring(earlier.stop, contents.stop)
            if is_last:
                self.is_over = True
                yield END
                return
            yield None

    def _is_ring_current(self) -> bool:
        waited_ns = abs(self._now_ns - self._began_ns)
        return self._ring.complete_ns >= self._began_ns or waited_ns > _WAIT_FOR_RING_NS

    def _is_complete(self) -> bool:
        waiting = [
            each
            for each in self._subscriptions
            if not each.is_dial_up and self._now_ns < each.end_ns + _LAST_FRAME_NS
        ]
        if any(self._now_ns < each.end_ns for each in waiting):
            return False
        is_reached: dict[str, bool] = {}
        for name, stream in self._ring.contents.streams.items() if waiting else ():
            if found := self._subscription_for(name):
                subscription, station = found
                is_past = stream.end_ns >= subscription.end_ns or subscription not in waiting
                is_reached[station] = is_reached.get(station, False) or is_past
        return all(is_reached.values())

    def _subscription_for(self, name: str) -> tuple[Subscription, str] | None:
        """Return the subscription that selects a channel, if any, with the station's id."""
        if name not in self._by_channel:
            channel = channel_named(name)
            station = station_id(channel)
            subscriptions = [each for each in self._subscriptions if each.station(station)]
            # In version 4 a station belongs to the first pattern that matches it.
            subscriptions = subscriptions[:1] if self._version == 4 else subscriptions
            self._by_channel[name] = next(
                ((w, station) for w in subscriptions if w.selects(channel)), None
            )
        return self._by_channel[name]

    def _from_ring(self, first: int, stop: int) -> Iterator[bytes]:
        while (first := max(first, self._ring.contents.first)) < stop:
            packets, end = [], min(stop, first + _PACKETS_IN_A_STEP)
            for number, name, start_ns, end_ns, record in self._ring.read(first, end):
                if (found := self._subscription_for(name)) is None:
                    continue
                subscription, station = found
                if number < self._present and end_ns <= self._archived_until_ns.get(name, -(2**63)):
                    continue
                is_in_window = end_ns > subscription.start_ns and start_ns < subscription.end_ns
                if is_in_window and number >= (subscription.first or 0):
                    packets.append(self._packet(number, station, record))
            yield b"".join(packets)
            first = end

    def _from_archive(self, contents: RingContents) -> Iterator[bytes]:
        """Yield from the archive the part of each window that the ring does not hold in full."""
        windows = [w for w in self._subscriptions if w.first == OLDEST and w.start_ns > EARLIEST_NS]
        if not windows:
            return
        span_ns = min(w.start_ns for w in windows), max(w.end_ns for w in windows)
        wanted = Wanted(ANY, ANY, ANY, ANY, *span_ns, lambda s: any(w.station(s) for w in windows))
        count = 0
        for holding in self._find([wanted]):
            name = str(holding.channel)
            if (found := self._subscription_for(name)) is None or found[0] not in windows:
                continue
            subscription, station = found
            stream = contents.streams.get(name)
            until_ns = self._archived_until_ns[name] = stream.whole_from_ns if stream else LATEST_NS
            for records in _archived(holding, subscription.start_ns, subscription.end_ns, until_ns):
                packets = []
                for record in records:
                    # These have no numbers of their own. Resuming from one gives the whole ring.
                    count += 1
                    number = count if self._version == 4 else contents.first - 1
                    packets.append(self._packet(number, station, record))
                yield b"".join(packets)

    def _packet(self, number: int, station: str, record: bytes) -> bytes:
        if self._version == 4:
            return v4_packet(number, b"2D", station, record)
        return v3_packet(number, record)


def _archived(holding: Holding, start_ns: int, end_ns: int, until_ns: int) -> Iterator[list[bytes]]:
    for records in holding.within(start_ns, min(end_ns, until_ns)).records():
        yield [row.tobytes() for row in records.rows[records.ends_ns <= until_ns]]
        for row in records.rows[records.ends_ns > until_ns]:
            yield _cut(row.tobytes(), holding.channel, until_ns)


def _cut(record: bytes, channel: ChannelId, until_ns: int) -> list[bytes]:
    try:
        block = unpack(record, channel)[0].between(EARLIEST_NS, until_ns)
    except FormatError:
        return []
    data = pack(block, RecordQuality.of(block, record[QUALITY_AT] == ord("D")))
    return [data[offset : offset + RECORD_BYTES] for offset in range(0, len(data), RECORD_BYTES)]
