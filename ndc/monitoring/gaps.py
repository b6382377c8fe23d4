"""Finding the channels that keep arriving, and yet lose much of their data."""

from ndc.archive.history.current import StationHistory
from ndc.archive.history.writer import is_waveform
from station.ranges import RangeSet
from station.times import EARLIEST_NS, MINUTE_NS, SECOND_NS

_WINDOW_NS = 10 * MINUTE_NS
# A digitizer may yet resend what is missing from the newest data.
_RESENT_WITHIN_NS = MINUTE_NS
_SEARCH_EVERY_NS = 20 * SECOND_NS
_LEAST_GAP_NS = SECOND_NS // 10
_LEAST_COUNT, _LEAST_SHARE = 5, 0.02


class GapSearch:
    """Names the channels that lack 2 % or more of the last ten minutes, in five gaps or more."""

    def __init__(self) -> None:
        self._found: set[str] = set()
        self._searched_ns = self._live_since_ns = EARLIEST_NS
        self._backfill_count = 0

    def channels(
        self, history: StationHistory, backfill_count: int | None, now_ns: int
    ) -> set[str]:
        """Return their names. `backfill_count` is how many older frames are still to come."""
        if backfill_count is None:
            self._live_since_ns = now_ns
            return self._found
        if backfill_count > self._backfill_count or now_ns < self._live_since_ns:
            self._live_since_ns = now_ns
        self._backfill_count = backfill_count
        if abs(now_ns - self._searched_ns) >= _SEARCH_EVERY_NS:
            self._searched_ns, end_ns = now_ns, now_ns - _RESENT_WITHIN_NS
            if not backfill_count or self._live_since_ns <= end_ns - _WINDOW_NS:
                self._found = _with_many_gaps(history, end_ns - _WINDOW_NS, end_ns)
            elif self._live_since_ns < end_ns:  # Earlier gaps may be the link's.
                self._found |= _with_many_gaps(history, self._live_since_ns, end_ns)
        return self._found


def _with_many_gaps(history: StationHistory, start_ns: int, end_ns: int) -> set[str]:
    received = dict[str, RangeSet]()
    for key, spans in history.between(start_ns, end_ns).spans.items():
        if key.rate_hz and is_waveform(key.subject):
            received[key.subject] = received.get(key.subject, RangeSet()) | spans
    gaps_ns = {
        name: [stop - start for start, stop in spans.gaps() if stop - start >= _LEAST_GAP_NS]
        for name, spans in received.items()
    }
    return {
        name
        for name, each in gaps_ns.items()
        if len(each) >= _LEAST_COUNT and sum(each) >= _LEAST_SHARE * _WINDOW_NS
    }
