"""Sending a destination only the channels that it has asked for."""

import re
from collections.abc import Callable, Sequence
from fnmatch import translate

from station.cd11.data import DataBody, build_data_frame
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.errors import FormatError
from station.keys.ring import Signer

_PATTERN = re.compile(r"!?([\w*?-]*\.[\w*?-]+\.[\w*?-]*\.)?[\w*?]+", re.ASCII)


def check_pattern(pattern: str) -> str:
    """Return a pattern of channels if it is well formed, and otherwise raise ValueError."""
    if not _PATTERN.fullmatch(pattern):
        raise ValueError(f'{pattern!r} is neither a code such as "BH?" nor "NET.STA.LOC.CHA"')
    return pattern


def _matcher(patterns: Sequence[str]) -> re.Pattern[str]:
    # CD-1.1 has no network code.
    forms = [each.partition(".")[2] or f"*.*.{each}" for each in patterns]
    return re.compile("|".join(map(translate, forms)) or "(?!)", re.IGNORECASE)


class ChannelChoice:
    """Makes frames anew, under their own numbers, from the chosen subframes."""

    def __init__(self, patterns: Sequence[str], signer_at: Callable[[int], Signer] | None) -> None:
        """Sign the frames with `signer_at`. An NDC has no key, so its frames go unsigned."""
        self._wanted = _matcher([each for each in patterns if each[0] != "!"] or ["*"])
        self._unwanted = _matcher([each[1:] for each in patterns if each[0] == "!"])
        self._signer_at = signer_at

    def _is_chosen(self, subframe: Subframe) -> bool:
        name = ".".join(subframe.codes)
        return bool(self._wanted.match(name)) and not self._unwanted.match(name)

    def apply(self, raw: bytes) -> bytes | None:
        """Return a frame with only the chosen subframes, or None if it has none of them."""
        frame = Frame.parse(raw)
        try:
            body = DataBody.decode(frame.body)
        except FormatError:
            return None
        if not (chosen := list(filter(self._is_chosen, body.readable()))):
            return None
        # From an NDC all go unsigned: a receiver refuses such frames once it has had a signed one.
        if self._signer_at and len(chosen) == len(body.subframes):
            return raw
        signer = self._signer_at(body.start_ns) if self._signer_at else None
        times_ns = body.start_ns, body.duration_ns
        return build_data_frame(
            frame.creator, frame.sequence, *times_ns, chosen, signer, frame.series
        ).raw
