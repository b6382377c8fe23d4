"""One simulated earthquake at SPITS, 60 s after the data begins."""

import obspy
import pytest

from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from tests.support.builders import at
from tests.support.field_builders import write_blocks


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder, sensors = tmp_path_factory.mktemp("earthquake"), spits_sensors()
    ground = GroundMotion(sensors, 1, [SimulatedEvent(at(60), 120, 150)])
    write_blocks(ground.blocks(at(0), at(200)), folder / "data.mseed")
    write_sensors(sensors, folder / "stations.xml", flat_to_acceleration=True)
    return folder / "data.mseed", folder / "stations.xml"


@pytest.fixture
def stream(files):
    return obspy.read(files[0])


@pytest.fixture
def inventory(files):
    return obspy.read_inventory(files[1])
