"""What a client asks for: stations, streams and where to begin, in the words of either version."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from drivers.seedlink.wire import V3_NUMBERS
from ndc.archive.reading import Match
from ndc.errors import Refusal
from ndc.serving.codes import matcher, quoted, requested_time_ns
from ndc.serving.seedlink.ring import RingContents
from station.channels import ChannelId
from station.times import EARLIEST_NS, LATEST_NS

OLDEST = 0
V3_ARCHIVE_NUMBER = 0x7FFFFF
"""The number that version 3 gives to every packet from the archive.

A packet of the ring with these bits goes out under the number before, and so may come twice.
"""

_SELECTOR = re.compile(r"(!?)([\w?*-]{0,32})(?:\.([\w?*]{1,8}))?(?::(\w+))?", re.ASCII)
_TYPES = "DECOTL"
_FORMATS = (*(f"2{each}" for each in _TYPES), "3D", "JI", "JE", "X")
# The shapes that an id can have, with an X for each character of a code.
_STREAM_SHAPES = ["X" * location + "_X" * channel for location in range(3) for channel in (1, 2, 3)]
_STATION_SHAPES = [f"{'X' * network}_{'X' * site}" for network in range(9) for site in range(1, 9)]


class SeedLinkRefusal(Refusal):
    """A refusal with one of the error codes of version 4."""

    def __init__(self, code: str, cause: str) -> None:
        super().__init__(cause)
        self.code = code


def station_id(channel: ChannelId) -> str:
    """Return a channel's station as version 4 names it: `NET_STA`."""
    return f"{channel.network}_{channel.site}"


def stream_id(channel: ChannelId) -> str:
    """Return a channel's stream as version 4 names it: `LOC_B_S_SS`."""
    return f"{channel.location}_{'_'.join(channel.channel)}"


class Selector(NamedTuple):
    """One pattern of a SELECT command, which includes or excludes streams."""

    excludes: bool
    stream: Match
    is_of_data: bool
    """Whether it matches waveform data in miniSEED 2, the only kind of packet here."""

    def matches(self, channel: ChannelId) -> bool:
        """Tell whether the pattern fits a channel's packets."""
        return self.is_of_data and bool(self.stream(stream_id(channel)))


@dataclass(eq=False)
class Subscription:
    """What a client wants of the stations that one STATION command names."""

    station: Match
    selectors: list[Selector] = field(default_factory=list)
    first: int | None = None
    """The first number wanted. None asks for what comes from now on."""
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    is_dial_up: bool = False

    @property
    def is_window(self) -> bool:
        """Whether it asks for the data from a time on, which the archive can help to give."""
        return self.start_ns > EARLIEST_NS

    def begin(self, first: int | None, times_ns: list[int]) -> None:
        """Set the first number wanted, and any start and end of a window in `times_ns`."""
        if times_ns != sorted(times_ns):
            raise Refusal("the window ends before it starts")
        self.first = first
        self.start_ns = max(times_ns[0], EARLIEST_NS + 1) if times_ns else EARLIEST_NS
        self.end_ns = times_ns[1] if len(times_ns) > 1 else LATEST_NS

    def selects(self, channel: ChannelId) -> bool:
        """Tell whether the selectors let a channel through. With none, every channel passes."""
        found = {each.excludes for each in self.selectors if each.matches(channel)}
        return True not in found and (bool(found) or all(each.excludes for each in self.selectors))


def station_matcher(pattern: str) -> Match:
    """Return the test for a pattern of `NET_STA`, or refuse one that no station could fit."""
    match = matcher(pattern)
    if not _can_fit(pattern, _STATION_SHAPES):
        raise Refusal(f"{quoted(pattern)} can match no station; an id is NET_STA")
    return match


def v3_selector(text: str) -> Selector:
    """Read a selector of version 3: `[!][LL]CCC[.T]`."""
    if "_" in text or ":" in text or (selector := _selector(text)) is None:
        raise Refusal(f"{quoted(text)} is not a selector; write [!][LL]CCC[.T]")
    return selector


def v4_selector(text: str) -> Selector:
    """Read a selector of version 4: `[!]LOC_B_S_SS[.FORMAT][:FILTER]`."""
    if (selector := _selector(text)) is None:
        raise Refusal(f"{quoted(text)} is not a selector; write [!]LOC_B_S_SS[.FORMAT][:FILTER]")
    return selector


def _selector(text: str) -> Selector | None:
    """Read a selector in either version's form, or return None if no stream could fit it.

    libslink takes version 3's selectors for version 4, and translates them only in part.
    """
    if (match := _SELECTOR.fullmatch(text)) is None:
        return None
    excludes, stream, form, filter_ = match.groups("")
    if excludes and filter_:
        raise Refusal("a selector that excludes takes no filter")
    if filter_ and filter_.lower() != "native":
        raise SeedLinkRefusal("UNSUPPORTED", f"the only filter is native, not {quoted(filter_)}")
    if not form and len(stream) == 1 and stream.upper() in _TYPES:
        stream, form = "", stream
    is_format = matcher(f"{form}*", f"2{form}")  # Version 3's type is the subformat alone.
    if not any(map(is_format, _FORMATS)):
        raise Refusal(f"{quoted(form)} is not a format; the data here is D, or 2D")
    patterns = [each for each in _stream_patterns(stream or "*") if _can_fit(each, _STREAM_SHAPES)]
    if not (patterns and (stream or form)):
        return None
    return Selector(bool(excludes), matcher(*patterns), bool(is_format("2D")))


def _stream_patterns(text: str) -> Iterator[str]:
    """Yield the patterns of `LOC_B_S_SS` that a selector's stream stands for."""
    if "_" in text:
        location, _, code = text.partition("_")
        yield from (f"{each}_{code}" for each in _locations(location))
        return
    splits = {2 if text.startswith("--") else max(0, len(text) - 3)}
    if "*" in text:
        yield text
        splits |= {2} if len(text) > 2 else set()
    for split in splits:
        code = "_".join(text[split:] or "*").replace("_*", "*").replace("*_", "*")
        yield from (f"{each}_{code}" for each in _locations(text[:split] or "*"))


def _locations(pattern: str) -> set[str]:
    # A blank location is two spaces in a record, and so `?` matches it.
    return {pattern, pattern.rstrip("?"), pattern.removesuffix("?"), pattern.strip("-")}


def _can_fit(pattern: str, shapes: list[str]) -> bool:
    return any(map(matcher(re.sub(r"[^_?*]", "X", pattern)), shapes))


def v3_number(text: str, contents: RingContents) -> int | None:
    """Expand a 24-bit sequence number of version 3, or return None if it is no longer held.

    It stands for the newest number with those bits that a client can be waiting for.
    """
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,16}", text, re.IGNORECASE):
        raise Refusal(f"{quoted(text)} is not a hexadecimal sequence number")
    if (int(text, 16) - 1) % V3_NUMBERS == V3_ARCHIVE_NUMBER:
        # Version 3 does not repeat its window, and one channel's time says nothing of the others.
        raise Refusal("that packet came from the archive; ask for the window again with TIME")
    number = contents.stop - (contents.stop - int(text, 16)) % V3_NUMBERS
    return number if number >= contents.first else None


def v4_number(text: str) -> int:
    """Read a sequence number of version 4, or ALL for the oldest."""
    if text.upper() == "ALL":
        return OLDEST
    if not re.fullmatch(r"[0-9]{1,20}", text) or int(text) >= 2**64:
        raise Refusal(f"{quoted(text)} is neither a decimal sequence number nor ALL")
    return int(text)


def v3_time_ns(text: str) -> int:
    """Read a time as version 3 writes it. Its fraction of a second is not used."""
    form = re.compile(r"(\d+),(\d+),(\d+),(\d+),(\d+),(\d+)(?:\.\d+)?()", re.ASCII)
    return requested_time_ns(text, form, "2024,1,31,12,0,0")
