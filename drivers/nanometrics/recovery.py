"""Which NMXP packets to ask an instrument for again. Each channel counts by itself."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any

from drivers.nanometrics.nmxp import NmxpPacket
from drivers.nanometrics.requests import Resend
from drivers.time_gaps import TimeGaps
from station.ranges import RangeSet
from station.recent import Recent
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import SECOND_NS

_SEARCH_DEPTH = 255
# Resent packets share the line with live ones, so they are asked for a few at a time.
_AT_ONCE = 16
_ANSWER_WITHIN_NS = 5 * SECOND_NS
_MAX_UNANSWERED = 40
_MAX_RANGES = 1024


@dataclass
class _NumberedStream:
    newest: int
    missing: RangeSet = field(default_factory=RangeSet)
    is_searching: bool = False
    asked: range = range(0)
    asked_ns: int = 0
    heard_ns: int | None = None
    unanswered: int = 0
    time_s: int = 0
    seen: Recent = field(default_factory=lambda: Recent(2 * _SEARCH_DEPTH))


class Recovery:
    """Tracks the missing packet numbers of each channel, and makes the requests for them."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._streams: dict[int, _NumberedStream] = {}
        self._time_gaps = TimeGaps()

    def note(self, packet: NmxpPacket, block: SampleBlock, now_ns: int) -> None:
        """Account for a data packet: it fills a missing number, or shows which were skipped."""
        number = packet.sequence
        stream = self._streams.get(packet.key)
        if stream is None:
            # A new host takes the last of what the instrument holds.
            stream = _NumberedStream(number - _SEARCH_DEPTH - 1, is_searching=True)
            self._streams[packet.key] = stream
        elif not stream.missing:
            stream.is_searching = False
        is_new = stream.seen.add(block.fingerprint())
        fills_a_gap = number in stream.missing and number < stream.newest
        is_late = packet.is_resent or not is_new or fills_a_gap
        stream.heard_ns, stream.time_s = now_ns, packet.time_ns // SECOND_NS
        if number in stream.missing:
            stream.missing.remove(number, number + 1)
            stream.unanswered, stream.asked_ns = 0, now_ns
        if is_new:
            self._time_gaps.note(block, is_late, stream.is_searching)
        if is_late:
            return
        if number <= stream.newest:
            # What the count does at a reboot or a wrap is not known, only that it has begun anew.
            stream.missing, stream.newest = RangeSet(), number - _SEARCH_DEPTH - 1
        stream.missing.add(stream.newest + 1, number)
        stream.newest = number
        self._trim(stream, packet.oldest)
        if not stream.missing and self._time_gaps.take(str(block.channel)):
            stream.missing.add(number - _SEARCH_DEPTH, number)
            stream.is_searching = True
            self._trim(stream, packet.oldest)

    def _trim(self, stream: _NumberedStream, oldest: int) -> None:
        stream.missing.remove(-(2**32), oldest if oldest <= stream.newest else 0)
        stream.missing.keep_last(_MAX_RANGES)

    def requests(self, now_ns: int, datagrams_from: Container[int] | None) -> Iterator[bytes]:
        """Yield the resend requests that are due, and give up on those long unanswered.

        `datagrams_from` names the instruments behind one source of datagrams, and is None for a
        serial line.
        """
        for key, stream in self._streams.items():
            if not stream.missing or stream.heard_ns is None:
                continue
            if datagrams_from is not None and key >> 16 not in datagrams_from:
                continue
            if stream.missing.overlaps(stream.asked.start, stream.asked.stop):
                # A request counts as unanswered only if the instrument has been heard since.
                is_overdue = now_ns - stream.asked_ns >= _ANSWER_WITHIN_NS
                if not is_overdue or stream.heard_ns < stream.asked_ns:
                    continue
                stream.unanswered += 1
            if stream.unanswered >= _MAX_UNANSWERED:
                count, stream.missing, stream.unanswered = stream.missing.size, RangeSet(), 0
                message = f"{count} packets were not sent again; given up"
                self._problems.report("not resent", message)
                continue
            first, stop = next(iter(stream.missing))
            stream.asked, stream.asked_ns = range(first, min(stop, first + _AT_ONCE)), now_ns
            request = Resend(key >> 16, key & 7, first, stream.asked[-1])
            yield request.encode(stream.time_s, is_datagram=datagrams_from is not None)

    def snapshot(self) -> dict[str, Any]:
        """Return each channel's newest and missing numbers, and its gaps in time, as JSON data."""
        streams = [[key, each.newest, list(each.missing)] for key, each in self._streams.items()]
        return self._time_gaps.snapshot() | {"streams": streams}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        self._time_gaps.restore(snapshot)
        for key, newest, missing in snapshot["streams"]:
            self._streams[key] = _NumberedStream(newest, RangeSet(missing))
