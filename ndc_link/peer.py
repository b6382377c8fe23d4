"""What both ends of a CD-1.1 connection do alike: framing, alerts and noticing silence."""

from abc import abstractmethod
from typing import Protocol

from station.cd11.control import Alert
from station.cd11.frame import Frame, FrameSplitter, FrameType
from station.errors import FormatError
from station.keys.ring import Signer
from station.runtime.conversation import Conversation
from station.times import SECOND_NS

HEARTBEAT_NS = 15 * SECOND_NS
SETUP_TIMEOUT_NS = 30 * SECOND_NS
# Other software sends a heartbeat once a minute.
DEFAULT_SILENCE_S = 150


class PeerMessage(Protocol):
    """The body of a frame that carries no data."""

    def encode(self) -> bytes:
        """Return the body's bytes."""


class Peer(Conversation):
    """One end of a CD-1.1 connection: it splits frames, obeys alerts and times out."""

    def __init__(self, name: str, signer: Signer | None, silence_ns: int) -> None:
        super().__init__()
        self.name = name
        self.destination = "0"
        self.heard_ns = 0
        self.is_streaming = False
        self.signer = signer
        self._silence_ns = silence_ns
        self._opened_ns = 0
        self._splitter = FrameSplitter()

    @abstractmethod
    def handle(self, frame: Frame, now_ns: int) -> None:
        """Act on any frame but an alert. A FormatError closes the connection."""

    def opened(self, now_ns: int) -> None:
        """Start the framing and the time-outs afresh."""
        self._splitter = FrameSplitter()
        self.heard_ns = self._opened_ns = now_ns
        self.is_streaming = False

    def receive(self, data: bytes, now_ns: int) -> None:
        """Handle each frame that the bytes complete. An alert or a bad frame closes the line."""
        self.heard_ns = now_ns
        try:
            for frame in self._splitter.feed(data):
                if frame.type == FrameType.ALERT:
                    self.close(f"the other end says: {Alert.decode(frame.body).message[:200]}")
                else:
                    self.handle(frame, now_ns)
                if self.close_reason is not None:
                    return
        except FormatError as error:
            self.leave(str(error))

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Close the connection if its set-up takes too long, or the other end falls silent."""
        if not self.is_streaming and now_ns - self._opened_ns > SETUP_TIMEOUT_NS:
            self.close(f"the set-up took more than {SETUP_TIMEOUT_NS // SECOND_NS} s")
        elif now_ns - self.heard_ns > self._silence_ns:
            self.close(f"no heartbeat for {self._silence_ns // SECOND_NS} s")

    def leave(self, reason: str) -> None:
        """Send an alert that gives the reason, and close the connection."""
        if self.close_reason is None:
            self.send(FrameType.ALERT, Alert(reason))
        self.close(reason)

    def send(self, frame_type: FrameType, message: PeerMessage) -> None:
        """Put a message in the outbox as a frame, signed if there is a signer."""
        body = message.encode()
        frame = Frame.build(frame_type, body, self.name, self.destination, signer=self.signer)
        self.outbox.append(frame.raw)
