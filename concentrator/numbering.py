"""Sequence numbers, which must never be used twice: not by this host, nor by a copy of it."""

from random import Random


class Numbering:
    """Issues frame numbers, and leaps ahead at random after every start.

    A start cannot tell whether its disk has been put back, or failed to note the last numbers.
    """

    def __init__(self, random: Random, last_known: int | None) -> None:
        # An empty host knows nothing of its predecessor's numbers, and its clock may say 1970.
        # Below 2**53, the numbers stay exact in JSON.
        self.next = (
            random.randrange(2**40, 2**52)
            if last_known is None
            else last_known + random.randrange(2**24, 2**32)
        )

    def issue(self) -> int:
        """Return the number for a new frame."""
        self.next += 1
        return self.next - 1
