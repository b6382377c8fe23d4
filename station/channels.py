"""The name of a channel."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from station.errors import FormatError, InputError

# Codes become file names in the archive, so nothing but these characters may pass.
_CODES = re.compile(r"[\w-]{0,2}\.[\w-]{1,5}\.[\w-]{0,2}\.[\w-]{1,3}", re.ASCII)


@dataclass(frozen=True, order=True, slots=True)
class ChannelId:
    """A channel's name, `NET.STA.LOC.CHA`.

    SEED's station code is our `site`, since here a station is the whole array.
    """

    network: str
    site: str
    location: str
    channel: str

    def __post_init__(self) -> None:
        if not _CODES.fullmatch(str(self)):
            raise _not_an_id(str(self))

    @classmethod
    def parse(cls, text: str) -> "ChannelId":
        """Read `NET.STA.LOC.CHA`, in which `--` may stand for a blank location."""
        codes = [code.strip() for code in text.split(".")]
        if len(codes) != 4:
            raise _not_an_id(text)
        network, site, location, channel = codes
        return cls(network, site, "" if location == "--" else location, channel)

    def __str__(self) -> str:
        return f"{self.network}.{self.site}.{self.location}.{self.channel}"


def cd11_codes(channel: ChannelId) -> tuple[str, str, str]:
    """Return the site, location and channel codes: CD-1.1 has no network code."""
    return channel.site, channel.location, channel.channel


def _not_an_id(text: str) -> FormatError:
    return FormatError(
        f"{text!r} is not a channel id; write NET.STA.LOC.CHA with at most 2, 5, 2 and 3 "
        "letters or digits, such as NO.SPA0..HHZ"
    )


def matching_channels(patterns: Iterable[str], channels: Sequence[ChannelId]) -> list[ChannelId]:
    """Return the channels that match any pattern, sorted.

    Patterns take `*` and `?`, and ignore case. One that matches nothing is an error.
    """
    found: set[ChannelId] = set()
    for pattern in patterns:
        wanted = pattern.upper().replace(".--.", "..")
        if not (matches := {each for each in channels if fnmatchcase(str(each).upper(), wanted)}):
            raise InputError(f"{pattern!r} matches no channel; they are named like {channels[0]}")
        found |= matches
    return sorted(found)
