"""Frames that are on their way: which have arrived, and whether there is room for back-fill.

A frame has arrived once an acknack covers its number which an earlier one did not. TCP keeps order,
so all that was sent before it has arrived too. For a number that was covered all along, only that
order can tell.

A VSAT modem or a proxy takes data faster than it sends it, so an empty socket proves little.
Acknacks show how fast the link really delivers. Back-fill is let out just before the link would run
dry, so that a live frame never finds much in front of it.
"""

from collections import deque
from dataclasses import dataclass

from station.ranges import RangeSet
from station.times import MILLISECOND_NS, MINUTE_NS, SECOND_NS

# How long before the link runs dry the next frame is handed over.
_LEAD_NS = 600 * MILLISECOND_NS
# A consumer that acknowledges this rarely tells us nothing; the socket has to set the pace.
_LAZY_ACKNACKS_NS = 25 * SECOND_NS
# A frame that is listed as a gap may yet be on its way, for this long and at 8 kbit/s.
_LISTED_FOR_NS, _SLOWEST_NS_PER_BYTE = 10 * SECOND_NS, MILLISECOND_NS
_GIVE_UP_NS = 3 * MINUTE_NS
_MAX_BYTES = 4_000_000
_MAX_RANGES = 10_000


@dataclass(slots=True)
class _SentFrame:
    size: int
    sent_ns: int
    is_claimed: bool
    """Whether no acknack has yet shown its number as missing."""
    is_before_echo: bool = False
    listed_ns: int | None = None
    is_listed_twice: bool = False


class SendWindow:
    """The frames that one connection has sent and not heard of, and its measured speed."""

    def __init__(self, round_trip_ns: int, now_ns: int) -> None:
        self.ids = RangeSet()
        self._round_trip_ns = round_trip_ns
        self._frames: dict[int, _SentFrame] = {}
        self._not_taken = RangeSet()
        self._awaiting_echo: list[_SentFrame] | None = None
        self._bytes = 0
        self._deliveries: deque[tuple[int, int]] = deque(maxlen=8)  # size, time taken
        self._busy_since_ns = self._last_acknack_ns = now_ns
        self._consumer_is_lazy = False

    def sent(self, identity: int, size: int, is_claimed: bool, now_ns: int) -> None:
        """Note that a frame of `size` bytes has been handed to the line."""
        if not self._frames:
            self._busy_since_ns = now_ns + self._round_trip_ns
        self._frames[identity] = _SentFrame(size, now_ns, is_claimed)
        self._bytes += size
        self.ids.add(identity, identity + 1)

    def acknowledge(
        self, claimed: RangeSet, listed: RangeSet, now_ns: int
    ) -> tuple[RangeSet, list[int]]:
        """Drop the frames that an acknack shows to have arrived, and measure the link by them.

        Returns the frames that the consumer has taken, and those that it got and did not take.
        """
        self._consumer_is_lazy = now_ns - self._last_acknack_ns > _LAZY_ACKNACKS_NS
        self._last_acknack_ns = now_ns
        count = 0
        for place, (identity, frame) in enumerate(self._frames.items(), 1):
            if frame.is_before_echo or (identity in claimed and not frame.is_claimed):
                count = place
            frame.is_claimed &= identity in claimed
            if identity in listed:
                frame.is_listed_twice = frame.listed_ns is not None
                frame.listed_ns = now_ns if frame.listed_ns is None else frame.listed_ns
        if arrived := list(self._frames)[:count]:
            size = self._drop(arrived)
            self._deliveries.append((size, max(now_ns - self._busy_since_ns, MILLISECOND_NS)))
            next_sent_ns = next((each.sent_ns for each in self._frames.values()), now_ns)
            self._busy_since_ns = max(now_ns, next_sent_ns + self._round_trip_ns)
        # A consumer may take a frame long after it came, as when a certificate is installed.
        self._not_taken |= RangeSet((each, each + 1) for each in arrived)
        taken = self._not_taken & claimed
        self._not_taken -= claimed
        self._not_taken.keep_last(_MAX_RANGES)
        return taken, [each for each in arrived if each not in claimed]

    def give_up(self, now_ns: int) -> list[int]:
        """Drop and return the frames that were listed as gaps twice, or were never heard of."""
        overdue, patience_ns = [], _LISTED_FOR_NS
        for identity, frame in self._frames.items():
            patience_ns += frame.size * _SLOWEST_NS_PER_BYTE
            waited_ns = now_ns - max(frame.listed_ns or 0, self._busy_since_ns)
            is_missed = frame.is_listed_twice and waited_ns > patience_ns
            if not (is_missed or now_ns - frame.sent_ns > _GIVE_UP_NS):
                break
            overdue.append(identity)
            if not frame.is_claimed:
                self._not_taken.add(identity, identity + 1)
        self._drop(overdue)
        return overdue

    def _drop(self, ids: list[int]) -> int:
        size = sum(self._frames.pop(identity).size for identity in ids)
        self._bytes -= size
        for identity in ids:
            self.ids.remove(identity, identity + 1)
        return size

    def unprovable_for_ns(self, now_ns: int) -> int | None:
        """Return how long the last frame has been waiting, if only an echo can show its arrival."""
        last = next(reversed(self._frames.values()), None)
        if last is None or self._awaiting_echo is not None:
            return None
        return now_ns - last.sent_ns if last.is_claimed and not last.is_before_echo else None

    def echo_requested(self) -> None:
        """Note that a request which the consumer will answer has been sent after the frames."""
        self._awaiting_echo = list(self._frames.values())

    def echoed(self) -> None:
        """Note the answer. The next acknack then speaks of all that was sent before the request."""
        for frame in self._awaiting_echo or ():
            frame.is_before_echo = True
        self._awaiting_echo = None

    def has_room(self, now_ns: int) -> bool:
        """Tell whether a back-fill frame can be sent now without holding up live ones."""
        if self._consumer_is_lazy or not self._frames:
            return True
        if not self._deliveries:
            return now_ns - self._last_acknack_ns > _LAZY_ACKNACKS_NS
        if self._bytes > _MAX_BYTES:
            return False
        sizes, times_ns = zip(*self._deliveries, strict=True)
        bytes_per_ns: float = sum(sizes) / sum(times_ns)
        # A stalled link delivers nothing, so we count on no more than the first frame.
        first_bytes = next(iter(self._frames.values())).size
        arrived_bytes = min(first_bytes, bytes_per_ns * (now_ns - self._busy_since_ns))
        return self._bytes - arrived_bytes <= bytes_per_ns * (self._round_trip_ns + _LEAD_NS)
