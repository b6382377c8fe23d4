"""Putting a foreign station, or a foreign consumer, into a virtual world."""

from fractions import Fraction

from sim.foreign.consumer import ForeignConsumer
from sim.foreign.station import ForeignStation, SenderHabits
from sim.links import LAN, VSAT
from sim.noise import SeededNoise
from sim.virtual.network import Circuit, Host
from sim.virtual.world import FOREIGN_STATION, World
from station.channels import ChannelId
from station.runtime.conversation import Socket
from station.samples import SampleBlock
from station.times import SECOND_NS

_FRAME_NS = 10 * SECOND_NS
_NDC_ADDRESS = Socket("198.18.0.1", 8041)


class ForeignSite:
    """A foreign station that records one channel, with its link to the world's NDC.

    Make it before the NDC starts, in a world whose plan has `foreign_at_the_ndc`.
    """

    def __init__(self, world: World, habits: SenderHabits) -> None:
        self.sender = ForeignStation(FOREIGN_STATION, _NDC_ADDRESS, habits, world.foreign_key)
        self.link = world.ndc.routes[_NDC_ADDRESS] = Circuit(world.scheduler, VSAT)
        self.produced: list[SampleBlock] = []
        self._world = world
        self._noise = SeededNoise({ChannelId("XX", "F0", "", "BHZ"): Fraction(10)}, 1, stormy=False)
        self._host = Host(world.network, lambda now_ns: None)
        self._host.add_caller(self.sender)
        world.scheduler.every(_FRAME_NS, self._record)

    def _record(self) -> None:
        if self._world.is_recording:
            now_ns = self._world.scheduler.now_ns
            self.produced += (blocks := self._noise.blocks(now_ns - _FRAME_NS, now_ns))
            self.sender.record(blocks)
            self._host.wake()


def serve_consumer(world: World, address: Socket, consumer: ForeignConsumer) -> Circuit:
    """Let a foreign consumer listen at an address, and return the link that leads to it."""
    link = Circuit(world.scheduler, LAN)
    Host(world.network, lambda now_ns: None).listen(address, link, consumer.answer)
    return link
