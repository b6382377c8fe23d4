"""What both ends of a CD-1.1 connection do alike: framing, alerts and noticing silence."""

import ssl
from abc import abstractmethod
from typing import Protocol

from ndc_link.tls import TlsSession, describe_refusal
from station.cd11.control import Alert
from station.cd11.frame import Frame, FrameSplitter, FrameType
from station.errors import FormatError, InputError
from station.keys.ring import Signer
from station.keys.tls import TlsFolder
from station.runtime.conversation import Conversation
from station.times import SECOND_NS

HEARTBEAT_NS = 15 * SECOND_NS
SETUP_TIMEOUT_NS = 30 * SECOND_NS
# Other software sends a heartbeat once a minute.
DEFAULT_SILENCE_S = 150
ALERT_PREFIX = "the other end says: "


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
        self.tls: TlsSession | None = None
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
        self.is_streaming, self.tls = False, None

    def call_in_tls(self, folder: TlsFolder | None, peer: str | None) -> None:
        """Begin TLS on a line that has just opened, if a peer is named. There is no fall-back."""
        if folder is not None and peer is not None:
            try:
                self.tls = TlsSession(folder.client_context(peer), is_server=False)
            except InputError as error:
                self.close(str(error))
            self._decrypt(b"")

    def receive(self, data: bytes, now_ns: int) -> None:
        """Take bytes from the line, and handle the frames that they complete."""
        self.heard_ns = now_ns
        self._splitter.add(self._decrypt(data))
        self.handle_waiting(now_ns)

    def _decrypt(self, data: bytes) -> bytes:
        if self.tls is None:
            return data
        try:
            return self.tls.decrypt(data)
        except ssl.SSLError as error:
            self.close(describe_refusal(error))
            return b""
        finally:
            if reply := self.tls.bytes_to_send():
                self.outbox.append(reply)

    def may_handle(self, now_ns: int) -> bool:
        """Tell whether the next frame may be handled now."""
        return self.close_reason is None

    def handle_waiting(self, now_ns: int) -> None:
        """Handle the frames that have come. An alert or a bad frame closes the line."""
        frames = self._splitter.feed(b"")
        try:
            while self.may_handle(now_ns) and (frame := next(frames, None)):
                if frame.type == FrameType.ALERT:
                    self.close(ALERT_PREFIX + Alert.decode(frame.body).message[:200])
                else:
                    self.handle(frame, now_ns)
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
        self.send(FrameType.ALERT, Alert(reason))
        self.close(reason)

    def send(self, frame_type: FrameType, message: PeerMessage, sequence: int = 0) -> None:
        """Send a message as a frame, signed if there is a signer."""
        names = self.name, self.destination
        self.write(Frame.build(frame_type, message.encode(), *names, sequence, self.signer).raw)

    def write(self, raw: bytes) -> None:
        """Put a frame's bytes in the outbox, unless the connection is closing."""
        if self.close_reason is not None:
            return
        if self.tls is not None:
            self.tls.encrypt(raw)
            raw = self.tls.bytes_to_send()
        if raw:
            self.outbox.append(raw)
