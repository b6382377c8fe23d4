"""Patterns for codes, times and ranges, as clients of any service write them."""

import fnmatch
import re
from functools import lru_cache
from typing import NamedTuple

from ndc.archive.reading import Match, Wanted
from ndc.errors import Refusal
from station.channels import ChannelId
from station.times import parse_time_ns

MAX_REQUEST_BYTES = 1_000_000

_PATTERN = re.compile(r"[\w*?-]{0,40}", re.ASCII)


def too_long() -> Refusal:
    """Return the refusal for a request of more than `MAX_REQUEST_BYTES`."""
    return Refusal(f"a request has at most {MAX_REQUEST_BYTES:,} bytes", 413)


class Bounds(NamedTuple):
    """A closed range, of which either end may be left out."""

    low: float | None = None
    high: float | None = None

    def hold(self, value: float) -> bool:
        """Tell whether a value is in the range, which wraps round if `low` is above `high`."""
        if self.low is not None and self.high is not None and self.low > self.high:
            return not self.high < value < self.low  # Longitudes across the date line.
        return (self.low is None or self.low <= value) and (self.high is None or value <= self.high)


def decoded(data: bytes) -> str:
    """Decode a client's text as UTF-8, or as UTF-16 if it begins with that byte order mark."""
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def quoted(text: str) -> str:
    """Quote a client's words, made safe for one line of any protocol or log."""
    return ascii(text if len(text) <= 60 else f"{text[:60]}...")


@lru_cache(maxsize=4096)
def matcher(*patterns: str) -> Match:
    """Return a test of whether a whole code fits any of the patterns, in either case.

    `*` and `?` are wildcards, and `--` is a blank code.
    """
    for pattern in patterns:
        if not _PATTERN.fullmatch(pattern):
            raise Refusal(f"{quoted(pattern)} is not a code; use letters, digits, * and ?")
    choices = (fnmatch.translate("" if each == "--" else each) for each in patterns)
    return re.compile("|".join(choices) or "(?!)", re.IGNORECASE).match


ANY = matcher("*")


def exactly(channel: ChannelId, start_ns: int, end_ns: int) -> Wanted:
    """Return a request for just one channel during a span."""
    codes = channel.network, channel.site, channel.location, channel.channel
    network, site, location, code = (each.__eq__ for each in codes)
    return Wanted(network, site, location, code, start_ns, end_ns)


def requested_time_ns(
    text: str, form: re.Pattern[str] | None = None, example: str = "2024-01-31T12:00:00"
) -> int:
    """Read a client's time. A protocol's own `form` has a group for each of year to fraction."""
    try:
        if form is None:
            return parse_time_ns(text, clamp=True)
        if match := form.fullmatch(text):
            in_iso = "{:0>4}-{}-{}T{:0>2}:{:0>2}:{:0>2}.{}0".format(*match.groups("0"))
            return parse_time_ns(in_iso, clamp=True)
    except ValueError:
        pass
    raise Refusal(f"{quoted(text)} is not a time; write {example}")
