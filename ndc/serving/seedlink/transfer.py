"""One client's packets, a bounded step at a time. Nothing queues: a slow client only lags.

A time window is never ended with a part left out. Whenever the next number that it needs is not in
the ring, the archive gives what the client has not had on this connection. The archive's packets
carry numbers that are not in the ring either, so a window resumed from one begins again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from drivers.seedlink.wire import END, V3_NUMBERS, v3_packet, v4_packet
from ndc.archive.history.writer import channel_named
from ndc.archive.reading import Holding, Wanted
from ndc.serving.codes import ANY
from ndc.serving.seedlink.ring import Ring, RingContents
from ndc.serving.seedlink.selection import OLDEST, V3_ARCHIVE_NUMBER, Subscription, station_id
from ndc.serving.seedlink.window_fill import WindowFill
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
        self.awaits_ring = any(each.first == OLDEST or each.is_window for each in subscriptions)
        """Whether it waits for frames that were stored before it began."""
        self._ring = ring
        self._find = find
        self._version = version
        self._began_ns = now_ns
        self._present = ring.contents.stop
        self._subscriptions = [self._placed(each) for each in subscriptions]
        self._by_channel: dict[str, tuple[Subscription, str] | None] = {}
        self._fills: dict[str, WindowFill] = {}
        self._archive_numbers: dict[Subscription, int] = {}
        self._next = OLDEST
        """Everything that the ring has had under lower numbers is dealt with."""
        self._steps = self._run()
        self._now_ns = now_ns

    def _placed(self, subscription: Subscription) -> Subscription:
        """Settle where a subscription begins, if it names no number or one not yet given out."""
        if subscription.first is not None and subscription.first <= self._present:
            return subscription
        return replace(subscription, first=OLDEST if subscription.is_window else self._present)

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
        while self.awaits_ring and self._ring.complete_ns < self._began_ns:
            if abs(self._now_ns - self._began_ns) > _WAIT_FOR_RING_NS:
                break
            yield None
        self.awaits_ring = False
        is_current, contents = self._ring.complete_ns >= self._began_ns, self._ring.contents
        self._present, backlog = contents.stop, RangeSet()
        if not is_current:
            # The ring may lack any part of a window, so the archive is asked for all of it.
            windows = [w for w in self._subscriptions if w.is_window]
            yield from self._from_archive(windows, contents._replace(streams={}))
        yield from self._make_up_for_expired(contents)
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
        while True:
            first = max(first, self._ring.contents.first)
            end = min(stop, first + _PACKETS_IN_A_STEP)
            rows = self._ring.read(first, end) if first < end else []
            # After the reading, so that no packet can expire between the check and it.
            yield from self._make_up_for_expired(self._ring.contents)
            if rows:
                yield b"".join(self._ring_packet(*row) for row in rows)
            first, self._next = end, max(self._next, end)
            if end == stop:
                return

    def _ring_packet(
        self, number: int, name: str, start_ns: int, end_ns: int, record: bytes
    ) -> bytes:
        """Return a record of the ring as a packet, or nothing if the client does not need it."""
        if (found := self._subscription_for(name)) is None:
            return b""
        subscription, station = found
        is_in_window = end_ns > subscription.start_ns and start_ns < subscription.end_ns
        if not is_in_window or number < (subscription.first or OLDEST):
            return b""
        if subscription.is_window:
            fill = self._fill(name, subscription)
            if number < self._present and fill.has_given(start_ns, end_ns):
                return b""
            fill.note_sent(start_ns, end_ns)
        if self._version == 4:
            return v4_packet(number, b"2D", station, record)
        return v3_packet(number - (number % V3_NUMBERS == V3_ARCHIVE_NUMBER), record)

    def _make_up_for_expired(self, contents: RingContents) -> Iterator[bytes]:
        """Yield from the archive for each window whose next number has left the ring."""
        if self._next < contents.first:
            behind = (w for w in self._subscriptions if (w.first or OLDEST) < contents.first)
            yield from self._from_archive([w for w in behind if w.is_window], contents)
            self._next = contents.first

    def _from_archive(self, windows: list[Subscription], contents: RingContents) -> Iterator[bytes]:
        """Yield from the archive the part of each window that the ring does not hold in full."""
        if not windows:
            return
        span_ns = min(w.start_ns for w in windows), max(w.end_ns for w in windows)
        wanted = Wanted(ANY, ANY, ANY, ANY, *span_ns, lambda s: any(w.station(s) for w in windows))
        for holding in self._find([wanted]):
            name = str(holding.channel)
            if (found := self._subscription_for(name)) is None or found[0] not in windows:
                continue
            stream = contents.streams.get(name)
            until_ns = stream.whole_from_ns if stream else LATEST_NS
            for records in self._fill(name, found[0]).read(holding, until_ns):
                yield b"".join(self._archive_packet(*found, each, contents) for each in records)

    def _archive_packet(
        self, subscription: Subscription, station: str, record: bytes, contents: RingContents
    ) -> bytes:
        if self._version == 3:
            return v3_packet(V3_ARCHIVE_NUMBER, record)
        # It counts on from the client's last number, but the one after it must not be in the ring.
        last = self._archive_numbers.get(subscription, 0)
        number = min(max(last + 1, self._next, subscription.first or OLDEST), contents.first - 2)
        self._archive_numbers[subscription] = number
        return v4_packet(number, b"2D", station, record)

    def _fill(self, name: str, window: Subscription) -> WindowFill:
        if name not in self._fills:
            self._fills[name] = WindowFill(window.start_ns, window.end_ns)
        return self._fills[name]
