"""A small array with an earthquake every five minutes, and NDCs for it."""

import json
from dataclasses import replace

import obspy

from benchmarks.month_without_link import SENSORS, START_NS
from framestore import FrameReader
from ndc.catalogue.bulletin import BulletinKind
from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.settings import NdcSettings
from ndc.sources import Sources
from sim.ground import GroundMotion, SimulatedEvent
from sim.network.recorded import DirectNdc, RecordedStation
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from station.times import SECOND_NS

SAMPLES_IN_A_SECOND = 100


def at(seconds):
    return START_NS + round(seconds * SECOND_NS)


QUAKES = [SimulatedEvent(at(second), 120, 100, 30) for second in range(150, 3000, 300)]
GROUND = GroundMotion(SENSORS, 1, QUAKES).blocks


def recorded_station(folder, ground=GROUND, sensors=SENSORS):
    return RecordedStation(folder, "SPITS", sensors, ground)


def received(config, store):
    """The settings of an NDC that has been handed a store's frames, as the link would have."""
    with DirectNdc(config) as ndc:
        ndc.receive(stored.frame for stored in FrameReader(Disk(), store))
        ndc.wait(1, flush=True)
    return ndc.settings


def swapped(time_ns, factor, sensors=SENSORS):
    """The epochs of sensors that give `factor` times the counts from a time on."""
    return [
        epoch
        for each in sensors
        for epoch in (
            replace(each, end_ns=time_ns),
            replace(each, start_ns=time_ns, nm_per_count=each.nm_per_count / factor),
        )
    ]


def louder(ground, time_ns, factor):
    def blocks(start_ns, end_ns):
        made = ground(start_ns, end_ns)
        for block in made:
            block.samples[block.index_from(time_ns) :] *= factor
        return made

    return blocks


def bulletin_of(settings, kind="both"):
    with Sources(settings).bulletin() as stored:
        return list(stored.events(EventFilter(), EventOrder(is_falling=False), BulletinKind(kind)))


class Site:
    """The files of one NDC, as its commands and readers see them."""

    def __init__(self, config, cli):
        self.config, self.folder, self._cli = config, config.parent, cli
        self.settings = load_settings(config, NdcSettings)

    def list_sensors(self, sensors):
        write_sensors(sensors, self.folder / "stations.xml", flat_to_acceleration=True)

    def take(self, *words, status=0):
        return json.loads(self._cli("import", self.config, *words, "--json", status=status).stdout)

    def counts(self, *words, status=0):
        """Imported, held and refused, in seconds of the whole array."""
        result = self.take(*words, status=status)
        keys = "samples_imported", "samples_already_held", "samples_refused"
        self.problems = "\n".join(result["problems"])
        return tuple(result[key] / SAMPLES_IN_A_SECOND for key in keys)

    def archive(self):
        paths = sorted(self.settings.archive.glob("2*/*/*/*/*"))
        return sum(map(obspy.read, paths), obspy.Stream())

    def files(self):
        return {path: path.read_bytes() for path in self.settings.archive.glob("2*/*/*/*/*")}

    def detections(self):
        return [each.detection for each in Sources(self.settings).detections()]

    def events(self):
        return bulletin_of(self.settings)
