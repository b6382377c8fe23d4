"""A station that runs another program's CD-1.1 sender."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ndc_link.peer import Peer
from station.cd11.control import Acknack, CommandBody, ConnectionBody, Options
from station.cd11.data import build_data_frame
from station.cd11.frame import Frame, FrameType
from station.cd11.subframe import Subframe
from station.keys.ring import Signer
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Backoff, Caller, Endpoint, Every, Socket
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS


@dataclass(frozen=True)
class SenderHabits:
    """How a sender differs from ours. Every one resends only the gaps that are listed."""

    option: str | None = "{station}"
    """The value of its option request, or None if it sends none."""
    refuses_type_ndc: bool = False
    counts_series: bool = False
    """Whether each run has a new series. In any case each run numbers its frames from 1."""
    flags_channel_count: bool = False
    """Whether it sets the bits of the channel count that stand for CD-1.0."""


SENDER_HABITS = {
    "gms-without-options": SenderHabits(option=None, refuses_type_ndc=True),
    "gms": SenderHabits(option="Station", refuses_type_ndc=True),
    "edgecwb": SenderHabits(counts_series=True, flags_channel_count=True),
}


class ForeignStation(Peer, Caller):
    """Signs the blocks that it is given, and sends them to one address."""

    def __init__(self, name: str, address: Socket, habits: SenderHabits, key: Signer) -> None:
        super().__init__(name, None, 2 * MINUTE_NS)
        self.frames: dict[int, Frame] = {}
        """This run's frames by number, with its command responses."""
        self.acknowledged = RangeSet()
        self._address, self._habits, self._key = address, habits, key
        self._series = 0
        self._to_send: deque[int] = deque()
        self._sent_ns: dict[int, int] = {}
        self._is_redirected = self._has_address = False
        self._backoff = Backoff()
        self._heartbeat = Every(MINUTE_NS)

    def record(self, blocks: Sequence[SampleBlock]) -> None:
        """Make a frame of blocks that cover one interval, and send it if the link is up."""
        start_ns, end_ns = blocks[0].start_ns, blocks[0].end_ns
        subframes = [Subframe.build(each, self._key) for each in blocks]
        body = build_data_frame(self.name, 0, start_ns, end_ns - start_ns, subframes, None).body
        if self._habits.flags_channel_count:
            body = b"\0\1" + body[2:]
        self._add(FrameType.DATA, body)

    def answer_command(self) -> None:
        """Send a command response, which takes a number of the frame set."""
        response = CommandBody(self.name, "", "", "", 0, "STATUS", "OK")
        self._add(FrameType.COMMAND_RESPONSE, response.encode())

    def _add(self, kind: FrameType, body: bytes) -> None:
        number = len(self.frames) + 1
        self.frames[number] = Frame.build(
            kind, body, self.name, sequence=number, signer=self._key, series=self._series
        )
        if self.is_streaming:
            self._to_send.appendleft(number)

    def restart(self) -> None:
        """Forget every frame, and number from 1 again."""
        self.frames, self.acknowledged = {}, RangeSet()
        self._series += self._habits.counts_series
        self._to_send.clear()
        self.is_streaming = False
        self.close("restarting")

    @property
    def unacknowledged(self) -> RangeSet:
        """The numbers of this run's frames that the latest acknack does not cover."""
        return RangeSet([(1, len(self.frames) + 1)]) - self.acknowledged

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the consumer's address, unless a failure was too recent."""
        return self._address if self._backoff.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        """Ask where to send, or begin the data connection."""
        super().opened(now_ns)
        if not self._has_address:
            self.send(FrameType.CONNECTION_REQUEST, ConnectionBody(self.name, "IMS"))
        elif self._habits.option is None:
            self._start_streaming()
        else:
            value = self._habits.option.format(station=self.name)
            self.send(FrameType.OPTION_REQUEST, Options(value))

    def _start_streaming(self) -> None:
        self.is_streaming, self._heartbeat = True, Every(MINUTE_NS)
        self._to_send.clear()
        self._sent_ns.clear()
        self._backoff.succeeded()

    def handle(self, frame: Frame, now_ns: int) -> None:
        """Follow the set-up, and queue what an acknack lists as a gap."""
        if frame.type == FrameType.CONNECTION_RESPONSE:
            is_ndc = ConnectionBody.decode(frame.body).station_type == "NDC"
            self._is_redirected = not (is_ndc and self._habits.refuses_type_ndc)
            self.close(FINISHED)
        elif frame.type == FrameType.OPTION_RESPONSE:
            self._start_streaming()
        elif frame.type == FrameType.ACKNACK:
            acknack = Acknack.decode(frame.body)
            self.acknowledged = acknack.held
            for first, stop in acknack.listed_gaps & self.unacknowledged:
                for number in range(first, stop):
                    is_recent = now_ns - self._sent_ns.get(number, -MINUTE_NS) < 30 * SECOND_NS
                    if not (is_recent or number in self._to_send):
                        self._to_send.append(number)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Send the heartbeat, and the next frame."""
        super().poll(now_ns, line_is_idle)
        if self.is_streaming and self._heartbeat.is_due(now_ns):
            held = RangeSet([(1, len(self.frames) + 1)])
            self.send(FrameType.ACKNACK, Acknack(f"{self.name}:0", held))
        if self.is_streaming and self._to_send and line_is_idle:
            self._sent_ns[number := self._to_send.popleft()] = now_ns
            self.outbox.append(self.frames[number].raw)

    def closed(self, reason: str, now_ns: int) -> None:
        """Go on to the data connection, or else start again after a pause."""
        self.is_streaming = False
        self._has_address, self._is_redirected = self._is_redirected, False
        if not self._has_address:
            self._backoff.failed(now_ns)
