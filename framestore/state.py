"""What a store remembers beyond its segments: which frames have expired, and which may not go."""

from collections.abc import Sequence

from framestore.layout import Layout
from framestore.records import encode_state, load_state
from framestore.segment import Segment
from station.ranges import RangeSet

_MAX_EXPIRED_RANGES = 10_000


class StoreState:
    """The contents of a store's file `state`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._saved = load_state(layout.disk, layout.state)
        self.ceiling_bytes: int = self._saved.get("ceiling_bytes", 0)
        self.expired = RangeSet(self._saved.get("expired", ()))

    def note_expired(self, ids: RangeSet) -> None:
        """Add to the ids of the frames that were delivered and have expired."""
        self.expired |= ids
        self.expired.keep_last(_MAX_EXPIRED_RANGES)

    def may_have_expired(self, identity: int) -> bool:
        """Tell whether an id is listed as expired, or lies before a list that was cut short."""
        is_cut_short = self.expired.range_count >= _MAX_EXPIRED_RANGES
        return identity in self.expired or (is_cut_short and identity < self.expired.lowest)

    def undelivered(self) -> tuple[RangeSet, RangeSet]:
        """Return the ids and the data times of the segments that were last saved as undelivered."""
        ids, times_ns = self._saved.get("undelivered", ((), ()))
        return RangeSet(ids), RangeSet(times_ns)

    def save(self, ceiling_bytes: int, undelivered: Sequence[Segment]) -> None:
        """Write the file durably, if anything in it has changed."""
        state = {"ceiling_bytes": ceiling_bytes, "expired": _as_lists(self.expired)}
        if undelivered:
            ids = RangeSet(span for each in undelivered for span in each.ids)
            times_ns = RangeSet(span for each in undelivered for span in each.times_ns)
            state["undelivered"] = [_as_lists(ids), _as_lists(times_ns)]
        if state != self._saved:
            self._layout.disk.replace(self._layout.state, encode_state(state))
            self._saved = state


def _as_lists(ranges: RangeSet) -> list[list[int]]:
    return list(map(list, ranges))
