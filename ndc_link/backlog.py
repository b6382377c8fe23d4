"""Which frame a destination should get next."""

from collections import deque
from typing import Protocol

from station.ranges import RangeSet
from station.times import MINUTE_NS, SECOND_NS

# A frame that has waited this long is no longer live, and is sent as back-fill.
_LIVE_FOR_NS = MINUTE_NS
_LIVE_ACROSS_A_RECONNECT_NS = 10 * SECOND_NS
_MAX_LIVE_FRAMES = 10_000


class FrameSource(Protocol):
    """The frames that a sender can send, by sequence number."""

    @property
    def held(self) -> RangeSet:
        """The sequence numbers of the frames that can be read."""

    def read(self, sequence: int) -> bytes | None:
        """Return a frame's bytes, or None if it is gone or damaged."""

    def about_to_expire(self) -> RangeSet:
        """Return the numbers of the undelivered frames that will soon be lost for lack of room."""


class Backlog:
    """The frames that one destination still lacks: live ones first, and then back-fill."""

    def __init__(self, source: FrameSource, oldest_first: bool) -> None:
        self.acknowledged = RangeSet()
        self.refused = RangeSet()
        """Frames sent but not taken, most likely for want of a certificate. Retried later."""
        self._source = source
        self._oldest_first = oldest_first
        self._live: deque[tuple[int, int]] = deque(maxlen=_MAX_LIVE_FRAMES)

    def offer(self, sequence: int, now_ns: int) -> None:
        """Queue a frame that has just been made, to be sent live."""
        self._live.append((sequence, now_ns))

    def reconnect(self, now_ns: int) -> None:
        """Start a new connection: retry refused frames, and drop stale ones from the live queue.

        What piled up during an outage is back-fill, however short the outage was.
        """
        self.refused = RangeSet()
        while self._live and now_ns - self._live[0][1] > _LIVE_ACROSS_A_RECONNECT_NS:
            self._live.popleft()

    def unacknowledged(self) -> RangeSet:
        """Return the numbers of the held frames that the destination has not acknowledged."""
        return self._source.held - self.acknowledged

    def next_live(self, in_flight: RangeSet, now_ns: int) -> int | None:
        """Take the oldest frame from the live queue that is still fresh and not yet sent."""
        while self._live:
            sequence, offered_ns = self._live.popleft()
            is_on_its_way = sequence in in_flight or sequence in self.acknowledged
            if now_ns - offered_ns <= _LIVE_FOR_NS and not is_on_its_way:
                return sequence
        return None

    def next_backfill(self, in_flight: RangeSet) -> int | None:
        """Choose a frame to back-fill: one about to expire, or else by the configured order."""
        wanted = self.unacknowledged() - in_flight - self.refused
        if not wanted:
            return None
        if urgent := wanted & self._source.about_to_expire():
            return urgent.lowest
        return wanted.lowest if self._oldest_first else wanted.highest
