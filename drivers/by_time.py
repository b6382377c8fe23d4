"""Recovery for servers that are asked for a span of time: NaqsServer and SeedLink.

The live line never resumes, so no stale number and no wrong clock can make it skip or stall.
Whatever lies between a channel's last sample before a break and its first after it is fetched on a
second line, and trimmed to that span.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from drivers.driver import Driver
from station.channels import ChannelId
from station.ranges import RangeSet
from station.recent import Recent, fingerprint
from station.samples import SampleBlock
from station.times import DAY_NS, MINUTE_NS, span_ns

# Enough for a new box to fetch what only its predecessor's journal held.
_FIRST_LOOK_BACK_NS = 30 * MINUTE_NS
_LONGEST_LOOK_BACK_NS = 7 * DAY_NS
_REQUEST_NS = 10 * MINUTE_NS
_MAX_SPANS = 256


class Request(NamedTuple):
    stream: str
    start_ns: int
    end_ns: int


class ByTimeDriver(Driver):
    def __init__(self, name: str, streams: Mapping[str, ChannelId]) -> None:
        super().__init__(name, streams)
        self._last_end_ns: dict[str, int] = {}
        self._flowing: set[str] = set()
        self._wanted: dict[str, RangeSet] = defaultdict(RangeSet)
        self._seen = Recent(64 * len(streams))

    def note_break(self) -> None:
        self._flowing.clear()

    def take_live(self, stream: str, block: SampleBlock, is_late: bool = False) -> None:
        if not self._seen.add(block.fingerprint() ^ fingerprint(stream.encode())):
            return
        self.blocks.append(block)
        if is_late:
            return
        if stream not in self._flowing:
            self._flowing.add(stream)
            since_ns = self._last_end_ns.get(stream, block.start_ns - _FIRST_LOOK_BACK_NS)
            # Edges lie between samples, so that rounded times fall on the right side.
            half_ns = span_ns(1, block.rate_hz) // 2
            if block.start_ns - since_ns > half_ns:
                since_ns = max(since_ns, block.start_ns - _LONGEST_LOOK_BACK_NS)
                self._wanted[stream].add(since_ns - half_ns, block.start_ns - half_ns)
                self._wanted[stream].keep_last(_MAX_SPANS)
        self._last_end_ns[stream] = block.end_ns

    def next_request(self) -> Request | None:
        """The newest of what is wanted, so that an array's channels come back together."""
        spans = [(list(wanted)[-1], stream) for stream, wanted in self._wanted.items() if wanted]
        if not spans:
            return None
        (start_ns, end_ns), stream = max(spans, key=lambda span: span[0][1])
        return Request(stream, max(start_ns, end_ns - _REQUEST_NS), end_ns)

    def take_recovered(self, request: Request, block: SampleBlock) -> None:
        part = block.between(request.start_ns, request.end_ns)
        if len(part) and block.channel == self.streams[request.stream]:
            self.blocks.append(part)

    def finish(self, request: Request) -> None:
        self._wanted[request.stream].remove(request.start_ns, request.end_ns)

    def resume_point(self) -> dict[str, Any]:
        wanted = {stream: list(spans) for stream, spans in self._wanted.items() if spans}
        return super().resume_point() | {"last_end_ns": dict(self._last_end_ns), "wanted": wanted}

    def resume(self, point: dict[str, Any]) -> None:
        super().resume(point)
        self._last_end_ns.update(point["last_end_ns"])
        for stream in self.streams.keys() & point["wanted"].keys():
            self._wanted[stream] = RangeSet(point["wanted"][stream])
