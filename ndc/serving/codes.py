"""Patterns for codes, times and ranges, as clients of any service write them."""

import fnmatch
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from ndc.archive.reading import Match, Wanted
from ndc.errors import Refusal
from station.channels import ChannelId
from station.times import EARLIEST_NS, LATEST_NS, from_datetime

MAX_REQUEST_BYTES = 1_000_000

_PATTERN = re.compile(r"[\w*?-]{0,40}", re.ASCII)


def too_long() -> Refusal:
    return Refusal(f"a request has at most {MAX_REQUEST_BYTES:,} bytes", 413)


class Bounds(NamedTuple):
    low: float | None = None
    high: float | None = None

    def hold(self, value: float) -> bool:
        if self.low is not None and self.high is not None and self.low > self.high:
            return not self.high < value < self.low  # Longitudes across the date line.
        return (self.low is None or self.low <= value) and (self.high is None or value <= self.high)


def decoded(data: bytes) -> str:
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def quoted(text: str) -> str:
    """A client's words, made safe for one line of any protocol or log."""
    return ascii(text if len(text) <= 60 else f"{text[:60]}...")


@lru_cache(maxsize=4096)
def matcher(*patterns: str) -> Match:
    """Tests a whole code, in either case. `*` and `?` are wildcards, and `--` is a blank code."""
    for pattern in patterns:
        if not _PATTERN.fullmatch(pattern):
            raise Refusal(f"{quoted(pattern)} is not a code; use letters, digits, * and ?")
    choices = (fnmatch.translate("" if each == "--" else each) for each in patterns)
    return re.compile("|".join(choices) or "(?!)", re.IGNORECASE).match


ANY = matcher("*")


def exactly(channel: ChannelId, start_ns: int, end_ns: int) -> Wanted:
    codes = channel.network, channel.site, channel.location, channel.channel
    network, site, location, code = (each.__eq__ for each in codes)
    return Wanted(network, site, location, code, start_ns, end_ns)


def bounded_ns(moment: datetime) -> int:
    """Clients write the year 1 or 2599 for "always"."""
    time_ns = from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    return min(max(time_ns, EARLIEST_NS), LATEST_NS)


def iso_time_ns(text: str) -> int:
    try:
        return bounded_ns(datetime.fromisoformat(text.upper()))
    except ValueError:
        raise Refusal(f"{quoted(text)} is not a time; write 2024-01-31T12:00:00") from None
