from dataclasses import replace

import numpy as np
import pytest

from fieldkit.checks import Examination, judge_noise
from fieldkit.checks.events import KnownEvent
from fieldkit.report.summary import Summary
from seismology.earth.sphere import wrap_deg
from seismology.responses import Response
from sim.field_faults import KINDS, START_NS, field_station
from sim.ground import GroundMotion
from station.metadata.spits import spits_sensors
from station.times import MINUTE_NS
from tests.support.field_builders import check_orientation


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_each_fault_is_named_and_nothing_else(seed):
    station = field_station(seed, KINDS[seed::4], minutes=12)
    summary = Summary.of(Examination(station.blocks, station.sensors), None, 5)
    said = {(f.kind, channel) for _, f in summary.faults() for channel in f.channels}
    true = {(f.kind.removeprefix("all north "), c) for f in station.faults for c in f.channels}
    assert said == true
    errors_deg = [
        wrap_deg(each.azimuth_deg - station.azimuths_deg[each.instrument.site])
        for each in summary.orientations
        if each.azimuth_deg is not None
    ]
    assert len(errors_deg) >= 5
    assert max(map(abs, errors_deg)) < 2


def test_noise_is_calibrated_and_a_beam_gains_10_log_n():
    sensors = spits_sensors()
    blocks = GroundMotion(sensors, 1).blocks(START_NS, START_NS + 8 * MINUTE_NS)
    noises, suppression = judge_noise(Examination(blocks, sensors), Response(2))
    for noise in noises:
        # The simulated sites have 5 nm/s² in a root hertz.
        level_db = np.median(noise.acceleration_db[noise.frequencies_hz > 2])
        assert level_db == pytest.approx(20 * np.log10(5e-9), abs=0.5)
    assert (suppression.sensors, suppression.measured_db) == (9, pytest.approx(9.54, abs=0.3))


@pytest.mark.parametrize("frequency_hz", [1.0, 0.07])
def test_a_lone_sensor_is_oriented_by_a_listed_teleseism(frequency_hz):
    sensors, source = spits_sensors()[:3], KnownEvent(START_NS, 38.3, 142.4, 30)
    time_ns, backazimuth_deg = source.p_wave_at(sensors[0])
    blocks = GroundMotion(sensors, 1).blocks(time_ns - 3 * MINUTE_NS, time_ns + 2 * MINUTE_NS)
    cycles = np.maximum(np.arange(len(blocks[0])) / 80 - 181, 0) * frequency_hz
    pulse = -2e4 * np.sin(2 * np.pi * cycles) * cycles * np.exp(-cycles)
    away = np.radians(backazimuth_deg + 180 - 67.5)
    shares = 1, 0.5 * np.cos(away), 0.5 * np.sin(away)
    blocks = [
        replace(b, samples=b.samples + (s * pulse).astype(np.int32))
        for b, s in zip(blocks, shares, strict=True)
    ]
    (result,) = check_orientation(blocks, sensors, sources=[source])
    assert (result.verdict, result.azimuth_deg) == ("disagrees", pytest.approx(67.5, abs=2))
