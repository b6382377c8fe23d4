"""A connection to the NDC, which hands its frames to its station's intake."""

from collections.abc import Mapping

from ndc.receiver.intake import Intake
from ndc.receiver.numbers import Provider
from ndc.remote.dialogue import Dialogue
from ndc_link.receiver import Receiver, Reception
from station.cd11.frame import Frame
from station.ranges import RangeSet
from station.runtime.conversation import Socket

# When a station changes routes, the last frames on the old one may mix with the first on the new.
_TURNS_OF_TWO_HOSTS = 3
_TWO_HOSTS = "two hosts"


class StationReception(Reception):
    """One connection, with what it has shown about the station's numbers."""

    _intake: Intake
    dialogue: Dialogue

    def __init__(
        self, receiver: Receiver, intakes: Mapping[str, Intake], peer: Socket, local: Socket
    ) -> None:
        super().__init__(receiver, peer, local)
        self._intakes = intakes
        self._provider = Provider()
        self._is_overtaken_by: StationReception | None = None
        self._turn_count = 0

    def begin(self, first: Frame | None) -> None:
        """Find the station's intake, and see whether the caller has shown a key."""
        assert self.station is not None
        self._intake = self._intakes[self.station]
        self.dialogue = Dialogue(self._intake.remote, self.name, self._intake.settings.diagnosis)
        # TLS proves who calls. A signed greeting could be a recording, and only spares the caller
        # the limits on strangers.
        self._provider.is_proven = self.has_shown_key
        if first is not None and not first.carries_data:
            self.has_shown_key |= self._intake.is_fresh_greeting(first)
        self._provider.has_greeted = self.has_shown_key

    def learn_offer(self, held: RangeSet, series: int) -> None:
        """Note the numbers that the provider holds, and on a new connection look for a restart."""
        if self.offered is None:
            self._intake.numbers.learn_offer(self._provider, held, series)
        super().learn_offer(held, series)

    def take(self, frame: Frame) -> None:
        """Give a frame to the intake."""
        if self._intake.take(frame, self._provider):
            self.has_delivered = True
            self._watch_for_second_host()

    def take_reply(self, frame: Frame, now_ns: int) -> None:
        """Give a command response to the dialogue."""
        self.dialogue.take(frame, self._intake.is_signed_control(frame), now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Acknowledge frames, and send the command requests that are due."""
        super().poll(now_ns, line_is_idle)
        if self.station is not None and self.close_reason is None and not self.is_stranger:
            # Each of two hosts would carry an order out once.
            for raw in self.dialogue.frames(now_ns, _TWO_HOSTS not in self._intake.problems.advice):
                self.write(raw)

    def _watch_for_second_host(self) -> None:
        if (other := self._is_overtaken_by) is not None:
            self._is_overtaken_by, self._turn_count = None, self._turn_count + 1
            if self._turn_count >= _TURNS_OF_TWO_HOSTS and other in self._others():
                addresses = " and ".join(sorted(str(each.peer) for each in (self, other)))
                self._intake.problems.advise(
                    "two hosts",
                    _TWO_HOSTS,
                    f"two hosts send new frames as {self.station}, from {addresses}; both are "
                    "stored, but stop one or give it a name of its own",
                )
        for each in self._others():
            each._is_overtaken_by = self

    def _others(self) -> list["StationReception"]:
        """Return the station's other connections that have delivered."""
        return [
            each
            for each in self._receiver.connections(self.station)
            if isinstance(each, StationReception) and each is not self and each.has_delivered
        ]

    def acknowledged(self) -> RangeSet:
        """Return the numbers that this provider need not send."""
        return self._intake.numbers.acknowledged(self._provider)

    def closed(self, reason: str, now_ns: int) -> None:
        """Release the connection, and withdraw the advice on two hosts once only one is left."""
        super().closed(reason, now_ns)
        if self.has_delivered and len(self._others()) < 2:
            self._intake.problems.advice.pop(_TWO_HOSTS, None)
