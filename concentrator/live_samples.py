"""The newest samples, kept for those who watch them through the control socket."""

import base64
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any

from concentrator.cutter import Samples, Signed
from concentrator.journal import decode_events, encode_event
from station.samples import SampleBlock
from station.times import SECOND_NS

_WATCHED_FOR_NS = 30 * SECOND_NS
_MOST_KEPT_BYTES = 2_000_000
_MOST_REPLY_BYTES = 200_000


class LiveSamples:
    """Numbers the blocks as they will be signed, and keeps the last few while someone asks.

    Each watcher remembers its own place. One that falls behind loses blocks, and delays nothing.
    """

    def __init__(self) -> None:
        self._records: deque[bytes] = deque()
        self._size_bytes = 0
        self._count = 0
        self._watched_until_ns: int | None = None

    def add(self, arrived: Iterable[Samples], now_ns: int) -> None:
        """Take the blocks that have just been admitted."""
        if self._watched_until_ns is None:
            return
        if now_ns > self._watched_until_ns:
            self._records.clear()
            self._size_bytes, self._watched_until_ns = 0, None
            return
        for record in map(encode_event, arrived):
            self._records.append(record)
            self._size_bytes += len(record)
            self._count += 1
        while self._size_bytes > _MOST_KEPT_BYTES:
            self._size_bytes -= len(self._records.popleft())

    def since(self, after: int | None, now_ns: int) -> dict[str, Any]:
        """Return as JSON data the blocks after a number. None asks for those that are yet to come.

        `last` is the number to give next time, and `more` tells that the reply was cut short.
        """
        self._watched_until_ns = now_ns + _WATCHED_FOR_NS
        dropped = self._count - len(self._records)
        last = self._count if after is None else min(max(after, dropped), self._count)
        data = bytearray()
        for record in islice(self._records, last - dropped, None):
            if len(data) >= _MOST_REPLY_BYTES:
                break
            data += record
            last += 1
        return {"last": last, "more": last < self._count, "blocks": base64.b64encode(data).decode()}


def live_samples_in(reply: dict[str, Any]) -> list[Samples]:
    """Return the blocks in a reply that `LiveSamples.since` has made."""
    events = decode_events(base64.b64decode(reply["blocks"]))
    return [each for each in events if isinstance(each, SampleBlock | Signed)]
