"""A data centre that runs another program's CD-1.1 receiver."""

from collections.abc import Callable
from dataclasses import dataclass

from ndc_link.peer import Peer
from station.cd11.control import Acknack, CommandBody, ConnectionBody, Options
from station.cd11.data import DataBody
from station.cd11.frame import Frame, FrameType
from station.cd11.subframe import Subframe
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Every, Socket
from station.times import MINUTE_NS


@dataclass(frozen=True)
class ConsumerHabits:
    """How a receiver differs from ours. Every one sends an acknack only once a minute."""

    refuses_type_ndc: bool = False
    stores_late_every: int = 0
    """Each frame of this many stays a gap until it is sent a second time."""
    adopts_first_range: bool = False
    """Whether on first contact it claims the provider's highest frame without having it."""
    discards_held_numbers: bool = False


CONSUMER_HABITS = {
    "gms": ConsumerHabits(refuses_type_ndc=True, stores_late_every=7),
    "edgecwb": ConsumerHabits(adopts_first_range=True, discards_held_numbers=True),
}


class ForeignConsumer:
    """Receives one station's frames, and never acknowledges one with a channel it does not know."""

    def __init__(
        self, habits: ConsumerHabits, knows: Callable[[Subframe], bool] = lambda subframe: True
    ) -> None:
        self.subframes: list[Subframe] = []
        self.complaints: list[str] = []
        self.stored, self.claimed = RangeSet(), RangeSet()
        self.span = range(0)
        self.commands_to_send = 0
        self.habits = habits
        self._knows = knows
        self._seen_once: set[int] = set()

    def answer(self, peer: Socket, local: Socket) -> Peer:
        """Accept a connection."""
        return _ConsumerConnection(self, local)

    def learn_range(self, offered: range) -> None:
        """Take a provider's acknack, which on first contact or far below ours begins the list."""
        if self.span and offered and offered[-1] < self.span.start:
            self.stored, self.claimed, self.span = RangeSet(), RangeSet(), range(0)
        if self.habits.adopts_first_range and offered and not self.span:
            self.span, self.claimed = offered, RangeSet([(offered[-1], offered.stop)])

    def take(self, frame: Frame) -> None:
        """Count a numbered frame and keep its subframes, as far as the habits allow."""
        number, late_every = frame.sequence, self.habits.stores_late_every
        known = self.span or range(number, number + 1)
        self.span = range(min(known.start, number), max(known.stop, number + 1))
        if number in self.stored and self.habits.discards_held_numbers:
            if not frame.carries_data:
                self.complaints.append(f"a command response has the used number {number}")
            return
        subframes = DataBody.decode(frame.body).readable() if frame.carries_data else []
        if frame.carries_data and not (subframes and all(map(self._knows, subframes))):
            self.complaints.append(f"frame {number} has an unknown channel, or none")
        elif (
            subframes and late_every and number % late_every == 0 and number not in self._seen_once
        ):
            self._seen_once.add(number)
        else:
            self.subframes += subframes
            self.stored.add(number, number + 1)


class _ConsumerConnection(Peer):
    def __init__(self, consumer: ForeignConsumer, local: Socket) -> None:
        super().__init__("OTHER", None, 5 * MINUTE_NS)
        self._consumer, self._local = consumer, local
        self._frame_set: str | None = None
        self._heartbeat = Every(MINUTE_NS)

    def handle(self, frame: Frame, now_ns: int) -> None:
        consumer = self._consumer
        if frame.type == FrameType.CONNECTION_REQUEST:
            is_ndc = ConnectionBody.decode(frame.body).station_type == "NDC"
            if not (is_ndc and consumer.habits.refuses_type_ndc):
                response = ConnectionBody(self.name, "IDC", self._local.host, self._local.port)
                self.send(FrameType.CONNECTION_RESPONSE, response)
            self.close(FINISHED)
        elif frame.type == FrameType.OPTION_REQUEST:
            self.is_streaming = True
            self.send(FrameType.OPTION_RESPONSE, Options.decode(frame.body))
        elif frame.type == FrameType.ACKNACK:
            acknack = Acknack.decode(frame.body)
            self._frame_set = acknack.frame_set
            consumer.learn_range(acknack.span)
        else:
            consumer.take(frame)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        consumer = self._consumer
        if self._frame_set is None or not self._heartbeat.is_due(now_ns):
            return
        held = consumer.stored | consumer.claimed
        self.send(FrameType.ACKNACK, Acknack(self._frame_set, held, consumer.span))
        if consumer.commands_to_send:
            consumer.commands_to_send -= 1
            self.send(FrameType.COMMAND_REQUEST, CommandBody("", "", "", "", 0, "STATUS"))
