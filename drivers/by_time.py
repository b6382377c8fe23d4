"""Recovery for servers that are asked for a span of time: NaqsServer and SeedLink.

The live line never resumes, so no stale number and no wrong clock can make it skip or stall. A
hole in what it brings is fetched on a second line, and the answer is trimmed to the hole.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drivers.driver import Driver
from station.channels import ChannelId
from station.ranges import RangeSet
from station.recent import Recent, fingerprint
from station.samples import SampleBlock
from station.times import DAY_NS, MINUTE_NS, iso, span_ns

ATTEMPTS_WHEN_REFUSED = 30

# Enough for a new host to fetch what only its predecessor's journal held.
_FIRST_LOOK_BACK_NS = 30 * MINUTE_NS
_LONGEST_LOOK_BACK_NS = 7 * DAY_NS
_REQUEST_NS = 10 * MINUTE_NS
# A server fills most holes of its own within a minute.
_WAIT_FOR_LATE_DATA_NS = 2 * MINUTE_NS
# With nothing but old data for this long, it is the clock that has gone back.
_CLOCK_WENT_BACK_NS = MINUTE_NS // 2
_MAX_SPANS = 64


class SpanRequest(NamedTuple):
    """A span of one stream's time that is to be fetched from the server."""

    stream: str
    start_ns: int
    end_ns: int


@dataclass
class _TimedStream:
    """The times of one stream that have come, that may still come late, and that are wanted.

    Edges lie half a sample early, so that rounded times fall on the right side.
    """

    newest_ns: int | None = None
    covered: RangeSet = field(default_factory=RangeSet)
    waiting: RangeSet = field(default_factory=RangeSet)
    wanted: RangeSet = field(default_factory=RangeSet)
    is_flowing: bool = False
    hole_noticed_ns: int = 0
    old_since_ns: int | None = None

    def note(self, block: SampleBlock, now_ns: int) -> bool:
        """Account for a live block and any hole before it, and tell whether it is the newest."""
        half_ns = span_ns(1, block.rate_hz) // 2
        start_ns, end_ns = block.start_ns - half_ns, block.end_ns - half_ns
        since_ns = start_ns - _FIRST_LOOK_BACK_NS if self.newest_ns is None else self.newest_ns
        if end_ns <= since_ns:
            self.old_since_ns = now_ns if self.old_since_ns is None else self.old_since_ns
            if now_ns - self.old_since_ns < _CLOCK_WENT_BACK_NS:
                self.waiting.remove(start_ns, end_ns)
                return False
            self.covered.remove(start_ns, start_ns + DAY_NS)
        elif start_ns - since_ns > half_ns:
            hole = RangeSet([(max(since_ns, start_ns - _LONGEST_LOOK_BACK_NS), start_ns)])
            self.waiting, self.hole_noticed_ns = self.waiting | hole - self.covered, now_ns
        elif start_ns > since_ns:
            start_ns = since_ns
        self.covered.add(start_ns, end_ns)
        self.covered.keep_last(_MAX_SPANS)
        if not self.is_flowing or now_ns - self.hole_noticed_ns > _WAIT_FOR_LATE_DATA_NS:
            self.stop_waiting()
        self.newest_ns, self.is_flowing, self.old_since_ns = end_ns, True, None
        return True

    def stop_waiting(self) -> None:
        if self.waiting:
            self.wanted, self.waiting = self.wanted | self.waiting, RangeSet()
            self.wanted.keep_last(4 * _MAX_SPANS)


class ByTimeDriver(Driver):
    """A driver that finds holes in its live streams, and asks for them as spans of time."""

    def __init__(self, name: str, streams: Mapping[str, ChannelId]) -> None:
        super().__init__(name, streams)
        self._states: dict[str, _TimedStream] = defaultdict(_TimedStream)
        self._seen = Recent(64 * (len(streams) + 1))
        self._failures: Counter[SpanRequest] = Counter()

    def note_break(self) -> None:
        """Note that the live line has broken, so that no hole is left waiting for late data."""
        for state in self._states.values():
            state.is_flowing = False
            state.stop_waiting()

    def take_live(self, stream: str, block: SampleBlock, now_ns: int) -> bool:
        """Keep a live block unless it is a repeat, and tell whether it is its stream's newest."""
        if not self._seen.add(block.fingerprint() ^ fingerprint(stream.encode())):
            return False
        self.blocks.append(block)
        state = self._states[stream]
        is_newest = state.note(block, now_ns)
        if len(list(state.waiting)) >= _MAX_SPANS:
            state.stop_waiting()
        return is_newest

    def next_request(self) -> SpanRequest | None:
        """Return up to ten minutes to fetch next, or None if nothing is wanted.

        The newest span goes first, so that an array's channels come back together.
        """
        spans = [(list(s.wanted)[-1], name) for name, s in self._states.items() if s.wanted]
        if not spans:
            return None
        (start_ns, end_ns), stream = max(spans, key=lambda span: span[0][1])
        return SpanRequest(stream, max(start_ns, end_ns - _REQUEST_NS), end_ns)

    def take_recovered(self, request: SpanRequest, block: SampleBlock) -> None:
        """Keep the part of a fetched block that lies in the span that was asked for."""
        part = block.between(request.start_ns, request.end_ns)
        if len(part) and block.channel == self.streams[request.stream]:
            self.blocks.append(part)

    def finish(self, request: SpanRequest) -> None:
        """Stop wanting a span, whether or not the server had data for it."""
        self._failures.pop(request, None)
        self._states[request.stream].wanted.remove(request.start_ns, request.end_ns)

    def fail(self, request: SpanRequest, cause: str, attempts: int) -> None:
        """Count a failed request, and give its span up once it has failed `attempts` times."""
        if len(self._failures) > _MAX_SPANS:
            self._failures.clear()
        self._failures[request] += 1
        if self._failures[request] >= attempts:
            span = f"{request.stream} from {iso(request.start_ns)} to {iso(request.end_ns)}"
            self.problems.report("not resent", f"{span}: {cause}; given up")
            self.finish(request)

    def resume_point(self) -> dict[str, Any]:
        """Return the resume point, with each stream's newest, covered and wanted times."""
        streams = {
            name: [each.newest_ns, list(each.covered), list(each.wanted | each.waiting)]
            for name, each in self._states.items()
        }
        return super().resume_point() | {"streams": streams}

    def resume(self, point: dict[str, Any]) -> None:
        """Restore the times of the streams that are still configured."""
        super().resume(point)
        # The order settles ties between requests, which a replayed capture has to make again.
        for name, (newest_ns, covered, wanted) in point["streams"].items():
            if name in self.streams:
                state = _TimedStream(newest_ns, RangeSet(covered), wanted=RangeSet(wanted))
                self._states[name] = state
