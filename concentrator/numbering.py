"""Sequence numbers, which must never be used twice: not by this host, nor by its successor."""

from random import Random
from typing import Any

from station.times import MINUTE_NS, SECOND_NS

_SKIP_AFTER_NS = 10 * MINUTE_NS
_NUMBERS_PER_SECOND = 10


class Numbering:
    """Issues frame numbers from a random start, skipping ahead wherever some may have been used."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._next: int | None = None
        self._newest_data_ns: int | None = None

    def issue(self, start_ns: int) -> int:
        """Return the number for a new frame that starts at this data time."""
        if self._next is None:
            # An empty host knows nothing of its predecessor's numbers, and its clock may say 1970.
            # Below 2**53, the numbers stay exact in JSON.
            self._next = self._random.randrange(2**40, 2**52)
        silence_ns = start_ns - (self._newest_data_ns or start_ns)
        if silence_ns > _SKIP_AFTER_NS:
            # This may be an old image of a host that went on numbering all that time.
            self._next += silence_ns // SECOND_NS * _NUMBERS_PER_SECOND
        self._newest_data_ns = start_ns + max(0, -silence_ns)
        self._next += 1
        return self._next - 1

    def used(self, sequence: int) -> None:
        """Note a number that the journal shows to have been issued."""
        self._next = max(self._next or 0, sequence + 1)

    def found_stored(self, sequence: int) -> None:
        """Note the store's highest number, and skip ahead if the journal did not know of it.

        If the journal missed this number, it may have missed later ones that were only sent.
        """
        if self._next is None or sequence >= self._next:
            self.used(sequence)
            self.skip_ahead()

    def skip_ahead(self) -> None:
        """Skip far ahead, to numbers that a restart will not reach.

        This is for when the numbers that are issued cannot be noted on disk.
        """
        if self._next is not None:
            self._next += self._random.randrange(2**36, 2**40)

    def snapshot(self) -> dict[str, Any]:
        """Return the next number and the newest data time as JSON data."""
        return {"next": self._next, "newest_data_ns": self._newest_data_ns}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        self._next, self._newest_data_ns = snapshot["next"], snapshot["newest_data_ns"]
