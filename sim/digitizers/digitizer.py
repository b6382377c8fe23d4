"""What the demo and the soak ask of every simulated digitizer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from station.channels import ChannelId
from station.conversation import Conversation
from station.samples import SampleBlock

Transport = Literal["serial", "tcp", "udp"]


@dataclass
class Clock:
    error_ns: int = 0
    """What is added to the true time of every sample."""
    is_locked: bool = True
    admitted_error_us: int = 0
    """The offset from GPS that the digitizer reports."""


class Digitizer(ABC):
    transports: tuple[Transport, ...]
    """A serial port, or the protocols of one network port."""

    def __init__(self, name: str, channels: Sequence[ChannelId]) -> None:
        self.name = name
        self.channels = list(channels)
        self.clock = Clock()
        self.samples_sent = 0
        self.packets_made = 0
        self.witness: Callable[[int, SampleBlock], None] = lambda packet, block: None
        """Is told of all samples as they are stamped, with the count of the packet they go in."""

    @abstractmethod
    def sample(self, blocks: Iterable[SampleBlock]) -> None:
        """Digitize ground motion. The blocks carry the true time."""

    @abstractmethod
    def flush(self) -> None:
        """Send the samples that do not yet fill a packet."""

    @abstractmethod
    def report(self) -> None:
        """Send a status message now."""

    @abstractmethod
    def reboot(self) -> None:
        """Forget what could be resent, and count from zero."""

    @abstractmethod
    def answer(self, transport: Transport) -> Conversation: ...

    @property
    @abstractmethod
    def oldest_held(self) -> int:
        """The count of the oldest packet that can still be sent again."""

    @abstractmethod
    def settings(self, line: str) -> dict[str, Any]:
        """The `[[digitizer]]` table that reads this unit on a port, or at an address."""

    def _count(self, block: SampleBlock | None) -> None:
        if block is not None:
            self.samples_sent += len(block)
            self.witness(self.packets_made, block)
        self.packets_made += 1
