"""Frames that are on their way, and whether there is room for back-fill behind them.

A VSAT modem or a proxy takes data faster than it sends it, so an empty socket proves little.
Acknacks show what has really arrived, and how fast. Back-fill is let out just before the link
would run dry, so that a live frame never finds much in front of it.
"""

from collections import deque

from station.ranges import RangeSet
from station.times import MILLISECOND_NS, MINUTE_NS, SECOND_NS

# How long before the link runs dry the next frame is handed over.
_LEAD_NS = 600 * MILLISECOND_NS
# A consumer that acknowledges this rarely tells us nothing; the socket has to set the pace.
_LAZY_ACKNACKS_NS = 25 * SECOND_NS
_GIVE_UP_NS = 3 * MINUTE_NS
_MAX_BYTES = 4_000_000


class SendWindow:
    """The frames that one connection has sent and not had acknowledged, and its measured speed."""

    def __init__(self, round_trip_ns: int, now_ns: int) -> None:
        self.sequences = RangeSet()
        self._round_trip_ns = round_trip_ns
        self._frames: dict[int, tuple[int, int]] = {}  # sequence: size, time sent
        self._bytes = 0
        self._deliveries: deque[tuple[int, int]] = deque(maxlen=8)  # size, time taken
        self._busy_since_ns = self._last_acknack_ns = now_ns
        self._consumer_is_lazy = False

    def sent(self, sequence: int, size: int, now_ns: int) -> None:
        """Note that a frame of `size` bytes has been handed to the line."""
        if not self._frames:
            self._busy_since_ns = now_ns + self._round_trip_ns
        self._frames[sequence] = size, now_ns
        self._bytes += size
        self.sequences.add(sequence, sequence + 1)

    def acknowledge(self, held: RangeSet, now_ns: int) -> list[int]:
        """Drop the frames that an acknack shows to have arrived, and measure the link by them.

        Returns the numbers of those that the consumer got and did not take.
        """
        self._consumer_is_lazy = now_ns - self._last_acknack_ns > _LAZY_ACKNACKS_NS
        self._last_acknack_ns = now_ns
        # TCP keeps order, so everything up to the last acknowledged frame has arrived.
        arrived = 0
        for place, (sequence, (_, sent_ns)) in enumerate(self._frames.items(), 1):
            if sequence in held or now_ns - sent_ns > _GIVE_UP_NS:
                arrived = place
        delivered = list(self._frames)[:arrived]
        if delivered:
            size = sum(self._frames.pop(sequence)[0] for sequence in delivered)
            self._bytes -= size
            self._deliveries.append((size, max(now_ns - self._busy_since_ns, MILLISECOND_NS)))
            _, next_sent_ns = next(iter(self._frames.values()), (0, now_ns))
            self._busy_since_ns = max(now_ns, next_sent_ns + self._round_trip_ns)
        for sequence in delivered:
            self.sequences.remove(sequence, sequence + 1)
        return [sequence for sequence in delivered if sequence not in held]

    def has_room(self, now_ns: int) -> bool:
        """Tell whether a back-fill frame can be sent now without holding up live ones."""
        if self._consumer_is_lazy or not self._frames:
            return True
        if not self._deliveries or self._bytes > _MAX_BYTES:
            return False
        sizes, times_ns = zip(*self._deliveries, strict=True)
        bytes_per_ns: float = sum(sizes) / sum(times_ns)
        # A stalled link delivers nothing, so we count on no more than the first frame.
        first_bytes, _ = next(iter(self._frames.values()))
        arrived_bytes = min(first_bytes, bytes_per_ns * (now_ns - self._busy_since_ns))
        return self._bytes - arrived_bytes <= bytes_per_ns * (self._round_trip_ns + _LEAD_NS)
