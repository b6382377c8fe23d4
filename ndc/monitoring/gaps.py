"""Finding the channels that keep arriving, and yet lose much of their data."""

from ndc.archive.history.current import StationHistory
from ndc.archive.history.writer import is_waveform
from station.ranges import RangeSet
from station.times import MINUTE_NS, SECOND_NS

_WINDOW_NS = 10 * MINUTE_NS
# A digitizer may yet resend what is missing from the newest data.
_RESENT_WITHIN_NS = MINUTE_NS
_LEAST_GAP_NS = SECOND_NS // 10
_LEAST_COUNT, _LEAST_SHARE = 5, 0.02


def with_many_gaps(history: StationHistory, now_ns: int) -> set[str]:
    """Name the channels that lack 2 % or more of the last ten minutes, in five gaps or more."""
    end_ns, received = now_ns - _RESENT_WITHIN_NS, dict[str, RangeSet]()
    for key, spans in history.between(end_ns - _WINDOW_NS, end_ns).spans.items():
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
