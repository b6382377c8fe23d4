"""What every simulated digitizer has: a sensor, a clock, samples waiting, and ways to be wired."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from sim.digitizers.seismometer import Seismometer
from station.channels import ChannelId
from station.runtime.conversation import Answer, Caller, Conversation, Socket
from station.samples import SampleBlock, concatenate
from station.times import MINUTE_NS

Transport = Literal["serial", "tcp", "udp"]
Services = Mapping[str, Mapping[Transport, Callable[[], Conversation]]]
"""The ports that a unit answers on, by the key that names each in the configuration."""

BAUD = 19200
HELD_PACKETS = 256


@dataclass
class DigitizerClock:
    """A digitizer's clock: how wrong it really is, and what it reports about itself."""

    error_ns: int = 0
    """What is added to the true time of every sample."""
    is_locked: bool = True
    admitted_error_us: int = 0
    """The offset from GPS that the digitizer reports."""


class Digitizer(ABC):
    """The base of all simulated digitizers, which turn ground motion into packets."""

    calls: Literal["tcp", "udp"] | None = None
    """The transport of a unit that opens the line itself, to the concentrator's `listen`."""
    resends: Literal["by number", "by time", "never"] = "by number"

    def __init__(self, name: str, channels: Sequence[ChannelId]) -> None:
        self.name = name
        self.channels = list(channels)
        self.clock = DigitizerClock()
        self.sensor = Seismometer()
        self.supply_v, self.temperature_c = 13.0, 4.5
        self.baud = BAUD
        self.status_every_ns = MINUTE_NS
        self.samples_sent = 0
        self.packets_made = 0
        self.recorder: Callable[[int, SampleBlock], None] = lambda packet, block: None
        """Is called with each packet's count and its samples, as they are stamped."""
        self.time_ns: int | None = None
        """The time of the latest samples, by its own clock."""
        self.true_time_ns = 0
        self._pending: dict[ChannelId, SampleBlock] = {}
        self._true_ends_ns: dict[ChannelId, int] = {}
        self._reported_ns = 0

    @abstractmethod
    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        """Send whole packets, and return the rest."""

    @abstractmethod
    def _send_status(self, time_ns: int) -> None:
        """Send a status message for a time, in the unit's own format."""

    @property
    @abstractmethod
    def oldest_held(self) -> int:
        """The count of the oldest packet that can still be sent again."""

    @abstractmethod
    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table that reads this unit, given where its ports are."""

    def services(self) -> Services:
        """Return the ports that it answers on, each with what makes a conversation there."""
        return {}

    def caller(self, concentrator: Socket) -> Caller:
        """Return the conversation that connects to the concentrator, if `calls` is set."""
        raise TypeError(f"{type(self).__name__} only answers")

    def enrol(self, station: str, trust: Path) -> None:  # noqa: B027
        """Make the unit's key and put its certificate in `trust`, if it is one that signs."""

    @property
    def is_heard(self) -> bool:
        """Whether what it sends now has somebody to go to, as far as it can tell."""
        return True

    def sample(self, blocks: Iterable[SampleBlock]) -> None:
        """Digitize ground motion. The blocks carry the true time."""
        for ground in blocks:
            is_resuming = self._true_ends_ns.get(ground.channel) != ground.start_ns
            self._true_ends_ns[ground.channel] = self.true_time_ns = ground.end_ns
            self.time_ns = time_ns = ground.start_ns + self.clock.error_ns
            is_due = abs(time_ns - self._reported_ns) >= self.status_every_ns
            if is_due or (is_resuming and time_ns != self._reported_ns):
                self.report()
            self._take(self.sensor.sense(_component_of(ground.channel), ground))

    def _take(self, block: SampleBlock) -> None:
        if self.clock.error_ns:
            block = replace(block, start_ns=block.start_ns + self.clock.error_ns)
        pending = self._pending.pop(block.channel, None)
        if pending is not None and block.follows(pending):
            block = concatenate([pending, block])
        elif pending is not None:
            self._cut(pending, everything=True)
        if len(rest := self._cut(block, everything=False)):
            self._pending[block.channel] = rest

    def flush(self) -> None:
        """Send the samples that do not yet fill a packet."""
        pending, self._pending = self._pending, {}
        for block in pending.values():
            self._cut(block, everything=True)

    def report(self) -> None:
        """Send a status message now."""
        if self.time_ns is not None:
            self._reported_ns = self.time_ns
            self._send_status(self.time_ns)

    def reboot(self) -> None:
        """Forget what could be resent, and count from zero."""
        self._pending.clear()
        self._true_ends_ns.clear()

    def _is_calibrating(self, stamped: SampleBlock) -> bool:
        """Tell whether a block was taken during a calibration.

        The sensor goes by the true time, whatever the clock has put on the block.
        """
        true = replace(stamped, start_ns=stamped.start_ns - self.clock.error_ns)
        return self.sensor.is_calibrating(_component_of(stamped.channel), true)

    def _count(self, *blocks: SampleBlock) -> None:
        """Count one packet, and tell the recorder of the blocks in it."""
        for block in blocks:
            self.samples_sent += len(block)
            self.recorder(self.packets_made, block)
        self.packets_made += 1

    def _table(
        self, driver: str, streams: Mapping[str, ChannelId], **keys: object
    ) -> dict[str, Any]:
        named = {stream: str(channel) for stream, channel in streams.items()}
        return {"name": self.name, "driver": driver, **keys, "streams": named}


def _component_of(channel: ChannelId) -> str:
    letter = channel.channel[-1]
    return {"1": "N", "2": "E"}.get(letter, letter)


def answering(make: Callable[[], Conversation]) -> Answer:
    """Return an `Answer` that accepts every connection, as a unit's port does."""
    return lambda peer, local: make()


class Subscriber(Conversation):
    """A client of a server, which is sent live packets from the time it asks for them."""

    def __init__(self, subscribers: list[Any]) -> None:
        super().__init__()
        self._subscribers = subscribers

    def subscribe(self) -> None:
        """Start getting live packets."""
        if self not in self._subscribers:
            self._subscribers.append(self)

    def closed(self, reason: str, now_ns: int) -> None:
        """Stop getting live packets, now that the line is down."""
        if self in self._subscribers:
            self._subscribers.remove(self)


def close_subscribers(subscribers: list[Any]) -> None:
    """Close the connection of every subscriber, as a reboot does."""
    for subscriber in subscribers:
        subscriber.close("rebooting")
    subscribers.clear()
