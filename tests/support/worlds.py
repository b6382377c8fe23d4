"""Small stations in virtual time."""

from fractions import Fraction
from random import Random

from fieldkit.scaffold import gcf_streams
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.kinds import DigitizerKind, make_digitizer
from sim.noise import SeededNoise
from sim.soak.checker import check_archive
from sim.soak.run import START_NS, day_files
from sim.virtual.world import STATION, World, WorldPlan
from station import ChannelId

LINES = ["serial", "udp", "tcp"]


def dm24(line="serial", site="A0", components="Z"):
    streams = gcf_streams(0, [ChannelId("XX", site, "", f"BH{each}") for each in components])
    return SerialDm24(site, streams) if line == "serial" else ScreamDm24(site, streams, live=line)


class TestWorld(World):
    """A station, its link and its NDC, with the parts that tests look at close at hand."""

    def __init__(self, *units, rate=20, stormy=True, started=True, **plan):
        units = units or [dm24()]
        noise = SeededNoise({c: Fraction(rate) for unit in units for c in unit.channels}, 1, stormy)
        plan = {"ground": noise.blocks, "start_ns": START_NS} | plan
        super().__init__(WorldPlan(units, **plan), Random(1))
        self.unit, self.cable = units[0], self.cables[units[0]]
        self.link = next(iter(self.routes.values()))
        self.produced, self.arrivals = [], []
        for unit in units:
            unit.recorder = lambda packet, block: self.produced.append((block, False))
        self.ndc.on_frame = lambda frame: self.arrivals.append((self.scheduler.now_ns, frame))
        if started:
            self.start()

    @property
    def intake(self):
        return self.ndc.core.intakes[STATION]

    @property
    def sender(self):
        return self.station.core.destinations.senders[0]

    @property
    def driver(self):
        return self.station.core.drivers[0]

    def interrupt(self, circuit, seconds, silently=True):
        circuit.cut(silently)
        self.run(seconds)
        circuit.restore()

    def sample_counts(self, ndc=None):
        assert self.drain()
        (ndc or self.ndc).flush()
        counts = check_archive(self.produced, day_files(ndc or self.ndc))
        assert counts.samples_sent > 0
        assert (counts.duplicates, counts.samples_invented, counts.violations) == (0, 0, [])
        return counts

    def is_complete(self, ndc=None):
        return self.sample_counts(ndc).samples_lost == 0


def unit_of(kind, site="A0", components="Z", number=0):
    channels = [ChannelId("XX", site, "", f"BH{each}") for each in components]
    return make_digitizer(DigitizerKind(kind), site, channels, number)
