"""Who signs what, and the file names that tie a key or certificate to its holder."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from station.keys.signatures import Sign

MAX_KEY_ID = 2**31 - 1
ALWAYS_NS = -(2**63)

_NAME = re.compile(r"([\w-]+)\.([\w-]+)\.(\d{1,10})", re.ASCII)
_LAST_NS = 2**63


@dataclass(frozen=True, slots=True, order=True)
class KeyName:
    """A key's name, `STATION.HOLDER.ID`. The holder is a site, or the station itself."""

    station: str
    holder: str
    key_id: int

    @classmethod
    def parse(cls, text: str) -> "KeyName | None":
        """Read `STATION.HOLDER.ID`, or return None if the text is no such name."""
        match = _NAME.fullmatch(text)
        if match is None or int(match[3]) > MAX_KEY_ID:
            return None
        return cls(match[1], match[2], int(match[3]))

    @classmethod
    def of_file(cls, path: Path) -> "KeyName | None":
        """Return the key name in a file's name, or None if there is none."""
        return cls.parse(path.stem)

    def __str__(self) -> str:
        return f"{self.station}.{self.holder}.{self.key_id}"


@dataclass(frozen=True, slots=True)
class Signer:
    """A function that signs with one key, and the id by which frames name that key."""

    key_id: int
    sign: Sign
    """Returns the signature of some bytes, which is empty while the key's token fails."""


Terms = Mapping[str, Sequence[tuple[int, Signer]]]
"""Each holder's keys in order, with the data time from which each signs."""


class KeyRing:
    """A station's private keys. A site without a key of its own signs with the station's."""

    def __init__(self, station: str, terms: Terms) -> None:
        self._station = station
        self.terms = terms

    @property
    def station_key(self) -> Signer:
        """The station's own latest key."""
        return self.signer(self._station)

    def signer(self, holder: str, time_ns: int = _LAST_NS) -> Signer:
        """Return the key that signs for a holder at a data time; by default its latest."""
        for name in (holder, self._station):
            for from_ns, signer in reversed(self.terms.get(name, ())):
                if from_ns <= time_ns:
                    return signer
        # The key for so early a time has been removed, or a clock is wrong.
        return self.terms[self._station][0][1]
