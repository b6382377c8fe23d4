"""An hour of an array across midnight, and the command that reprocesses it."""

import json

from ndc.archive.sds import SdsWriter
from sim.ground import SimulatedEvent
from station.formats.miniseed import RecordQuality
from station.metadata.spits import spits_sensors
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import DAY_NS, SECOND_NS, iso

SENSORS = [sensor for sensor in spits_sensors() if sensor.is_vertical]


def at(seconds):
    return 20_000 * DAY_NS + seconds * SECOND_NS


# The second P comes just before midnight, where a piece ends.
EVENTS = [
    SimulatedEvent(at(-1500), 40, 100),
    SimulatedEvent(at(-1), 200, 150),
    SimulatedEvent(at(1300), 310, 80),
]


def archive(root, blocks):
    writer = SdsWriter(Disk(), root, "SPITS", Problems("SPITS"))
    writer.write((block, RecordQuality.of(block, True)) for block in blocks)
    writer.tidy(everything=True)


def reprocess(cli, root, output, *options, status=0):
    span = "--start", iso(at(-1800)), "--end", iso(at(1800)), "--piece-minutes", 20
    result = cli("reprocess", root, "-o", output, *span, "--json", *options, status=status)
    return result.stderr if status else json.loads(result.stdout)
