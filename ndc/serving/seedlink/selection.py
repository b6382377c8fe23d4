"""What a client asks for: stations, streams and where to begin, in the words of either version."""

import re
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

_V3_SELECTOR = re.compile(r"(!?)(?:([\w?*-]{0,2}?)([\w?*-]{1,3}))?(?:\.([DECOTL?]))?", re.A | re.I)
_V4_SELECTOR = re.compile(r"(!?)([\w?*-]+)(?:\.([\w?*]{1,8}))?(?::(\w+))?", re.ASCII)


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


def v3_selector(text: str) -> Selector:
    """Read a selector of version 3: `[!][LL]CCC[.T]`."""
    bare_type = re.fullmatch(r"(!?)([DECOTL])", text, re.IGNORECASE)
    match = _V3_SELECTOR.fullmatch(f"{bare_type[1]}.{bare_type[2]}" if bare_type else text)
    if match is None or not (match[3] or match[4]):
        raise Refusal(f"{quoted(text)} is not a selector; write [!][LL]CCC[.T]")
    location, code = match[2] or "*", match[3] or "*"
    # A blank location is two spaces in a record, and so `?` matches it.
    locations = {location, location.rstrip("?"), location.removesuffix("?"), location.strip("-")}
    code = "_".join(code).replace("_*", "*").replace("*_", "*")
    stream = matcher(*sorted(f"{each}_{code}" for each in locations))
    return Selector(bool(match[1]), stream, (match[4] or "D").upper() in "D?")


def v4_selector(text: str) -> Selector:
    """Read a selector of version 4: `[!]LOC_B_S_SS[.FORMAT][:FILTER]`."""
    match = _V4_SELECTOR.fullmatch(text)
    if match is None:
        raise Refusal(f"{quoted(text)} is not a selector; write [!]LOC_B_S_SS[.FORMAT][:FILTER]")
    if match[1] and match[4]:
        raise Refusal("a selector that excludes takes no filter")
    if match[4] and match[4].lower() != "native":
        raise SeedLinkRefusal("UNSUPPORTED", f"the only filter is native, not {quoted(match[4])}")
    return Selector(bool(match[1]), matcher(match[2]), bool(matcher(f"{match[3] or ''}*")("2D")))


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
