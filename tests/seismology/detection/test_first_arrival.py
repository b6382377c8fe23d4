"""A weak wave that a stronger one follows within seconds."""

import numpy as np
import pytest

from benchmarks.first_arrivals import ILAR, first_arrival_figures
from seismology.detection.detector import Detector
from station.times import SECOND_NS
from tests.support.plane_waves import ONSET_S, Burst, detect_all, record, sites_at

RINGS = [0j] + [
    radius_km * np.exp(2j * np.pi * (number / count + radius_km))
    for radius_km, count in [(1.1, 3), (2.6, 5), (5, 7)]
    for number in range(count)
]
TEN_KM = sites_at(RINGS)
P = Burst(0.07, 100, size=4)


def assert_is(found, burst):
    """The detection is near the wave, or its errors cover the difference."""
    within_s = max(0.35, 2.5 * found.time_error_s)
    assert found.time_ns / SECOND_NS == pytest.approx(ONSET_S + burst.lag_s, abs=within_s)
    within_deg = max(4, 3 * found.backazimuth_error_deg)
    assert found.backazimuth_deg == pytest.approx(burst.backazimuth_deg, abs=within_deg)
    within_s_km = np.clip(2 * found.slowness_error_s_km, 0.006, 0.02)
    assert found.slowness_s_km == pytest.approx(burst.slowness_s_km, abs=within_s_km)


@pytest.mark.parametrize("lag_s", [1.1, 1.5, 2.4])
@pytest.mark.parametrize("ratio", [3, 8])
def test_a_scattered_wave_gives_neither_its_onset_nor_its_direction(lag_s, ratio):
    scattered = Burst(0.12, 110, ratio * P.size, lag_s)
    assert_is(detect_all(record(TEN_KM, P, scattered), TEN_KM)[0], P)


def test_a_site_with_a_wrong_clock_does_not_turn_the_first_wave():
    blocks = record(TEN_KM, P, Burst(0.12, 110, 20, 1.5), late_s=[0] * 15 + [0.2])
    assert_is(detect_all(blocks, TEN_KM)[0], P)


@pytest.mark.parametrize("later", [Burst(0.06, 20, 40, 2), Burst(0.28, 100, 40, 2)])
def test_a_strong_wave_that_is_no_sequel_keeps_its_own_detection(later):
    first, second = detect_all(record(TEN_KM, P, later), TEN_KM)
    assert_is(first, P)
    assert_is(second, later)
    assert first.amplitude_counts < second.amplitude_counts / 3


@pytest.mark.parametrize("size", [0.5, 0.7, 1, 1.5])
def test_a_faint_wave_does_not_take_the_place_of_a_great_one(size):
    great = Burst(0.08, 130, 1000, 2.5)
    found = detect_all(record(TEN_KM, Burst(0.05, 100, size), great), TEN_KM)
    assert_is(max(found, key=lambda each: each.snr), great)


@pytest.mark.parametrize("slowness_s_km", [0.06, 0.28])
def test_wrongly_steered_beams_make_no_first_arrival(slowness_s_km):
    sensors, lone = sites_at([2.3 * place for place in RINGS]), Burst(slowness_s_km, 200, 300)
    (found,) = detect_all(record(sensors, lone), sensors)
    assert_is(found, lone)


@pytest.mark.parametrize("frame_s", [0.25, 7])
def test_the_first_arrival_does_not_depend_on_the_cuts(frame_s):
    blocks = record(TEN_KM, P, Burst(0.12, 110, 20, 2.2))
    detector, found, step_ns = Detector(TEN_KM), [], round(frame_s * SECOND_NS)
    for start_ns in range(0, blocks[0].end_ns, step_ns):
        frame = [block.between(start_ns, start_ns + step_ns) for block in blocks]
        found += detector.feed(frame, start_ns + step_ns)
    assert found + detector.finish() == detect_all(blocks, TEN_KM)


@pytest.mark.slow
def test_first_arrivals_on_real_noise(reference_data):
    figures = first_arrival_figures(ILAR)
    assert figures.right >= 0.85 * figures.cases
    assert figures.misleading <= 0.05 * figures.cases
