"""Following a Scream server's packet numbers, to know which packets are missing."""

from typing import Any

from drivers.guralp.scream_packets import NUMBERS, ScreamPacket
from station.ranges import RangeSet

SEARCH_DEPTH = 255

_MAX_MISSING_RANGES = 1024
_STRAGGLES_BY = 4096


class PacketNumbers:
    """The newest number and the missing ones, which count on where 16 bits wrap.

    With a server that sends 64 bits they are its own numbers. A packet has no checksum and may
    straggle, so one whose number makes no sense is believed only once the next follows it.
    """

    def __init__(self) -> None:
        self.newest: int | None = None
        self.missing = RangeSet()
        self.is_long = False
        self.era = 0
        """Changes whenever a number comes to mean another packet."""
        self._doubted: ScreamPacket | None = None

    @property
    def is_in_doubt(self) -> bool:
        """Whether the last packet's number has yet to be believed."""
        return self._doubted is not None

    def take(self, packet: ScreamPacket, is_whole: bool, is_old: bool) -> bool:
        """Account for a live packet, and tell whether it is a late one.

        `is_old` says that its samples are from before those that have come.
        """
        if self.newest is None:
            self.is_long = packet.long_number is not None
            self.newest = packet.number if packet.long_number is None else packet.long_number
        elif not self._fits(packet):
            doubted, self._doubted = self._doubted, packet
            if doubted is None or not _follows(packet, doubted):
                return is_old
            self._leap_to(doubted, is_old)
            self._advance_to(packet)
        elif (number := self._number_of(packet)) in self.missing:
            if is_whole:
                self.missing.remove(number, number + 1)
            return True
        else:
            self._advance_to(packet)
        if not is_whole:
            self.missing.add(self.newest, self.newest + 1)
        self.missing.keep_last(_MAX_MISSING_RANGES)
        return False

    def _number_of(self, packet: ScreamPacket) -> int:
        return self._unwrap(packet.number) if packet.long_number is None else packet.long_number

    def _fits(self, packet: ScreamPacket) -> bool:
        assert self.newest is not None
        if self.is_long != (packet.long_number is not None):
            return False
        if (number := self._number_of(packet)) in self.missing:
            return True
        if self.is_long:
            return 0 < number - self.newest <= NUMBERS
        return self.newest - number > _STRAGGLES_BY

    def _advance_to(self, packet: ScreamPacket) -> None:
        assert self.newest is not None
        # In 16 bits a restart looks like a long gap, which the server's oldest number trims.
        previous, self._doubted = self.newest, None
        self.newest += (packet.number - previous - 1) % NUMBERS + 1
        self.missing.add(previous + 1, self.newest)
        if not self.is_long:
            self._forget_below(self.newest - NUMBERS + 1)

    def _leap_to(self, packet: ScreamPacket, is_old: bool) -> None:
        assert self.newest is not None
        if (number := packet.long_number) is None or not self.is_long:
            # Only the low 16 bits of what came before can be compared.
            self.is_long = False
            self._advance_to(packet)
            if number is not None:
                self.missing = self.missing.shifted(number - self.newest)
                self._forget_below(0)
        elif number > self.newest:
            self.missing.add(self.newest + 1, number)
        else:
            # Old samples may be stragglers and no restart, and a server can hold months.
            self.missing = RangeSet([(max(0, number - SEARCH_DEPTH) if is_old else 0, number)])
        self.is_long, self.era = number is not None, self.era + 1
        self.newest = self.newest if number is None else number

    def want_recent(self) -> None:
        """Mark all recent packets as missing, to find a loss that the numbers do not show."""
        assert self.newest is not None
        first = self.newest - SEARCH_DEPTH
        self.missing.add(max(0, first) if self.is_long else first, self.newest)

    def forget_before(self, oldest: int, is_long: bool) -> None:
        """Stop wanting the packets from before the oldest that the server says it holds."""
        assert self.newest is not None
        if is_long:
            self._forget_below(oldest)
            return
        self._forget_below(self.newest - NUMBERS + 1)
        # The server may have moved past our newest, if its live packets are not reaching us.
        if not 0 < (oldest - self.newest) % NUMBERS <= SEARCH_DEPTH:
            self._forget_below(self._unwrap(oldest))

    def _forget_below(self, number: int) -> None:
        if self.missing:
            self.missing.remove(self.missing.lowest, number)

    def _unwrap(self, short: int) -> int:
        assert self.newest is not None
        return self.newest - (self.newest - short) % NUMBERS

    def snapshot(self) -> dict[str, Any]:
        """Return the numbers as JSON data."""
        long = {"is_long": True} if self.is_long else {}
        return {"newest": self.newest, "missing": list(self.missing), **long}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        self.newest, self.missing = snapshot["newest"], RangeSet(snapshot["missing"])
        self.is_long = snapshot.get("is_long", False)


def _follows(packet: ScreamPacket, earlier: ScreamPacket) -> bool:
    if packet.long_number is None or earlier.long_number is None:
        is_alike = packet.long_number is earlier.long_number
        return is_alike and 0 < (packet.number - earlier.number) % NUMBERS <= SEARCH_DEPTH
    return 0 < packet.long_number - earlier.long_number <= SEARCH_DEPTH
