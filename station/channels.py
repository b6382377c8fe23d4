"""The name of a channel."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from fractions import Fraction

from station.errors import FormatError, InputError

# Codes become file names in the archive, so nothing but these characters may pass.
_CODES = re.compile(r"[\w-]{0,2}\.[\w-]{1,5}\.[\w-]{0,2}\.[\w-]{1,3}", re.ASCII)
# SEED's band codes for broadband sensors, by lowest rate. No GCF rate lies between 1 and 2 Hz.
_BANDS = [(1000, "F"), (250, "C"), (80, "H"), (10, "B"), (2, "M"), (0.5, "L"), (0, "V")]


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


def usable_id(text: str) -> ChannelId:
    """Make a channel id from one that is too long, lacks a code or holds other characters.

    The end of a long code moves to the location if that is free, so that two ids seldom become
    one. A long network code is dropped, since a blank one matches any network in the metadata.
    """
    codes = [re.sub(r"[^\w-]", "", code, flags=re.ASCII) for code in text.split(".")]
    network, *sites, location, channel = codes if len(codes) > 3 else ["", *codes, "", ""]
    site, location = "".join(sites), location.replace("--", "")
    if not site and len(channel) > 3:
        site, channel = channel, ""
    location = (location + site[5:] + channel[3:].lstrip("_-"))[-2:]
    return ChannelId(
        network * (len(network) < 3), site[:5] or "UNKN", location, channel[:3] or "UNK"
    )


def band_code(rate_hz: Fraction) -> str:
    """Return SEED's band code for a broadband sensor at this rate."""
    return next(code for lowest_hz, code in _BANDS if rate_hz >= lowest_hz)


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
