"""A station's real sender, with frames that a benchmark gives it from memory."""

import time

from ndc_link.sender import Sender
from ndc_link.settings import DestinationSettings
from station.cd11.frame import Frame
from station.keys.ring import KeyRing
from station.ranges import RangeSet


class SendingStation:
    """A sender and the frames that it draws on."""

    def __init__(self, name: str, ndc: DestinationSettings, keys: KeyRing) -> None:
        self.held = RangeSet()
        self._frames: dict[int, bytes] = {}
        self.read = self._frames.get
        self.about_to_expire = RangeSet
        self.sender = Sender(name, ndc, self, keys.station_key)

    def send(self, frame: Frame) -> None:
        """Queue a frame as live data."""
        self._frames[frame.sequence] = frame.raw
        self.held.add(frame.sequence, frame.sequence + 1)
        self.sender.backlog.offer(frame.sequence, time.monotonic_ns())
