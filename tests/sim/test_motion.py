from itertools import islice

import numpy as np

from sim.demo.motion import earthquakes_by_the_clock
from sim.demo.network import live_sources
from sim.network.arrays import network_arrays
from sim.network.sources import trains
from sim.serving import shared_ground
from station.metadata.spits import spits_sensors
from station.times import SECOND_NS
from tests.support.builders import at


def test_processes_that_start_at_different_times_record_the_same_earthquakes():
    def record(start_ns, end_ns):
        ground = shared_ground(spits_sensors(), start_ns)
        starts_ns = range(start_ns, end_ns, 10 * SECOND_NS)
        seconds = [ground.blocks(each, each + 10 * SECOND_NS) for each in starts_ns]
        return np.hstack([[block.samples for block in blocks] for blocks in seconds])

    onset_ns = next(e.p_time_ns for e in earthquakes_by_the_clock(at(0)) if e.p_time_ns > at(0))
    end_ns = onset_ns + 210 * SECOND_NS
    early, in_the_coda = (record(onset_ns + s * SECOND_NS, end_ns) for s in (-400, 10))
    assert np.array_equal(early[:, -in_the_coda.shape[1] :], in_the_coda)
    before, after = (np.diff(early[:, s * 80 : (s + 2) * 80]).std() for s in (397, 400))
    assert after > 10 * before


def test_no_wave_of_the_live_network_comes_before_its_source_is_taken_in():
    for due_ns, source in islice(live_sources(at(0)), 30):
        for sensors in network_arrays().values():
            assert min(train.onset_ns for train in trains(source, sensors)) > due_ns
