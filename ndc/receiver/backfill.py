"""How much each station has yet to send, by its own acknacks."""

from ndc_link.receiver import Receiver, Reception
from station.ranges import RangeSet
from station.runtime.conversation import Socket


class _Reception(Reception):
    offered: RangeSet | None = None

    def learn_range(self, held: RangeSet) -> None:
        super().learn_range(held)
        self.offered = held


class CountingReceiver(Receiver):
    """A CD-1.1 receiver that also remembers which frames each station says that it holds."""

    def answer(self, peer: Socket, local: Socket) -> Reception:
        """Accept a connection, and return the conversation to hold on it."""
        connection = _Reception(self, peer, local)
        self.admit(connection)
        return connection

    def frames_to_come(self, station: str) -> int | None:
        """Count the frames that a station holds and we lack, or return None if it has not said.

        A connection that has delivered frames is believed before others.
        """
        connections = self.connections(station)
        best = max(connections, key=lambda each: (each.has_delivered, each.heard_ns), default=None)
        if not isinstance(best, _Reception) or best.offered is None:
            return None
        return (best.offered - self.sinks[station].acknowledged()).size
