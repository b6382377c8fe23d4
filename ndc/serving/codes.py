"""Patterns for codes, times and ranges, as clients of any service write them."""

import re
from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True)
class _CodePatterns:
    """A test of codes against patterns in upper case.

    It uses neither `re` nor `fnmatch`, whose caches would keep a client's patterns for good.
    """

    plain: frozenset[str]
    wild: str
    """The patterns that have wildcards, each followed by a comma. No two stars are neighbours."""

    @cached_property
    def _places(self) -> dict[str, int]:
        """For each character of `wild`, a number with a bit set for each place where it stands."""
        zeros, backwards = dict.fromkeys(map(ord, set(self.wild)), "0"), self.wild[::-1]
        return {chr(each): int(backwards.translate(zeros | {each: "1"}), 2) for each in zeros}

    def __call__(self, code: str) -> bool:
        if self is ANY or (code := code.upper()) in self.plain:
            return True
        if not self.wild:
            return False
        places = self._places
        stars, marks, ends = places.get("*", 0), places.get("?", 0), places[","]
        # All patterns advance together, with a bit for each place that the code so far can reach.
        reached = ends << 1 | 1
        reached |= (reached & stars) << 1
        for character in code:
            taken = reached & (marks | places.get(character, 0) & ~ends)
            reached = taken << 1 | reached & stars
            reached |= (reached & stars) << 1
        return bool(reached & ends)


ANY: Match = _CodePatterns(frozenset(), "*,")


def matcher(*patterns: str) -> Match:
    """Return a test of whether a whole code fits any of the patterns, in either case.

    `*` and `?` are wildcards, and `--` is a blank code.
    """
    for pattern in patterns:
        if not _PATTERN.fullmatch(pattern):
            raise Refusal(f"{quoted(pattern)} is not a code; use letters, digits, * and ?")
    if "*" in patterns:
        return ANY
    codes = {"" if each == "--" else each.upper() for each in patterns}
    wild = {each for each in codes if "*" in each or "?" in each}
    joined = "".join(f"{each}," for each in sorted(wild))
    return _CodePatterns(frozenset(codes - wild), re.sub(r"\*+", "*", joined))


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
