"""An array in which some sensors have been swapped for another model."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from seismology.arrays.selection import find_arrays
from seismology.detection.detector import Detector
from seismology.responses import Response
from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.spits import spits_sensors
from tests.support.builders import at


def seismometer(corner_hz):
    pole = math.tau * corner_hz * complex(-0.707, 0.707)
    return Response(1, (pole, pole.conjugate()), (0, 0))


ACCELERATION = Response(2)
MODELS = {"accelerometer": ACCELERATION, "broadband": seismometer(1 / 120)}
MODELS |= {"short period": seismometer(1), "geophone": seismometer(4.5)}


def recorded_by(block, shape):
    frequencies_hz = np.fft.rfftfreq(len(block), 1 / float(block.rate_hz))
    ratio = shape.at(frequencies_hz) / ACCELERATION.at(frequencies_hz) * (frequencies_hz > 0.1)
    samples = np.fft.irfft(np.fft.rfft(block.samples) * ratio, len(block))
    return replace(block, samples=np.rint(samples).astype(np.int32))


def arrivals(models, rate_hz, step_s=200):
    sensors = [replace(s, rate_hz=Fraction(rate_hz)) for s in spits_sensors() if s.is_vertical]
    ground = GroundMotion(sensors, 1, [SimulatedEvent(at(90), 120, 150, 30)]).blocks(at(0), at(200))
    shapes = {s.channel: MODELS[name] for s, name in zip(sensors, models, strict=True)}
    array = replace(find_arrays(sensors).arrays[0], shapes=shapes)
    blocks, detector = [recorded_by(b, shapes[b.channel]) for b in ground], Detector(array)
    found = [
        each
        for start_s in range(0, 200, step_s)
        for each in detector.feed(
            [b.between(at(start_s), at(start_s + step_s)) for b in blocks], at(start_s + step_s)
        )
    ]
    return array, [each for each in found if at(80) < each.time_ns < at(130)]


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [20, 40, 80])
@pytest.mark.parametrize(
    ("most", "others"),
    [
        ("accelerometer", ["short period", "broadband", "broadband"]),
        ("short period", ["accelerometer", "broadband", "geophone"]),
        ("broadband", ["geophone", "geophone", "short period"]),
    ],
)
def test_other_models_among_the_sensors_change_neither_direction_nor_size(most, others, rate_hz):
    _, expected = arrivals([most] * 9, rate_hz)
    array, found = arrivals([most] * 5 + [*others, most], rate_hz)
    assert "3 filtered to the response of the others" in array.description
    assert [each.phase for each in found] == [each.phase for each in expected] == ["P", "S"]
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.backazimuth_deg == pytest.approx(theirs.backazimuth_deg, abs=1)
        assert ours.slowness_s_km == pytest.approx(theirs.slowness_s_km, rel=0.02)
        assert ours.amplitude_nm == pytest.approx(theirs.amplitude_nm, rel=0.05)


def test_it_does_not_matter_how_the_data_is_cut():
    models = ["short period"] * 6 + ["accelerometer"] * 3
    assert arrivals(models, 40, 10)[1] == arrivals(models, 40)[1] != []


def test_the_only_sensor_with_other_poles_is_left_out_since_they_may_be_a_slip():
    array, found = arrivals(["short period"] * 8 + ["broadband"], 40)
    assert f"{array.verticals[8].channel} left out" in array.description
    assert found[0].backazimuth_deg == pytest.approx(120, abs=5)
    assert "1 filtered" in arrivals(["broadband"] * 8 + ["accelerometer"], 40)[0].description
