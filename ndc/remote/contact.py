"""Whether a station is in contact. An open connection does not show that; bytes from it do."""

from collections.abc import Callable

from ndc.status import LinkState
from ndc.timeline import EntryKind, Timeline, TimelineEntry
from ndc_link.receiver import Reception
from station.times import SECOND_NS

# Ours sends something at least every 15 s, and other programs at least once a minute.
_QUIET_AFTER_NS, _LONGEST_PAUSE_NS = 25 * SECOND_NS, 65 * SECOND_NS
_LOST_AFTER_QUIET_NS = 10 * SECOND_NS
_CAUSE = "no contact with the station"


class Contact:
    """Follows when a station was last heard, and notes in its timeline when it is lost and back."""

    def __init__(self, timeline: Timeline, record: Callable[[TimelineEntry], None]) -> None:
        self.state: LinkState = "down"
        self._record = record
        last = next(reversed(timeline.entries(kinds=[EntryKind.LINK])), None)
        self.lost_ns = last.time_ns if last and last.cause else None
        """Since when there has been no contact by the NDC's clock, once that has lasted."""
        self._was_ever_up = last is not None
        self._connection: Reception | None = None
        self._heard_ns: int | None = None
        self._pause_ns = 0

    def update(self, connection: Reception | None, now_ns: int, wall_ns: int) -> None:
        """Look at the station's best connection. Call about once a second."""
        if self._heard_ns is None:
            self._heard_ns = now_ns
        if connection is not None and not connection.is_stranger:
            is_same, pause_ns = connection is self._connection, connection.heard_ns - self._heard_ns
            if pause_ns:  # A long pause that is not repeated was a stall, and is slowly forgotten.
                usual_ns = pause_ns if pause_ns < _LONGEST_PAUSE_NS else 0
                self._pause_ns = max(self._pause_ns * 9 // 10, usual_ns) if is_same else 0
            self._connection, self._heard_ns = connection, connection.heard_ns
        quiet_ns, limit_ns = now_ns - self._heard_ns, _QUIET_AFTER_NS
        limit_ns = max(limit_ns, self._pause_ns + 5 * SECOND_NS)
        is_lost = quiet_ns > limit_ns + _LOST_AFTER_QUIET_NS
        if connection is None or connection.is_stranger:
            self.state = "down" if connection is None else "unproven"
        else:
            self.state = "silent" if is_lost else "quiet" if quiet_ns > limit_ns else "up"
        if self.state == "up" and (self.lost_ns is not None or not self._was_ever_up):
            self.lost_ns, self._was_ever_up = None, True
            self._record(TimelineEntry(wall_ns, EntryKind.LINK, "in contact"))
        elif is_lost and self.lost_ns is None:
            self.lost_ns = wall_ns - quiet_ns
            if self._was_ever_up:  # Otherwise it may have no link, and its data be carried home.
                self._record(
                    TimelineEntry(self.lost_ns, EntryKind.LINK, "no contact", cause=_CAUSE)
                )
