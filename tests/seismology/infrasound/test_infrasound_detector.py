"""The infrasound detector on synthetic scenes, and on one real signal."""

from dataclasses import replace

import numpy as np
import pytest

from seismology.arrays.array import Array
from seismology.detection.infrasound import InfrasoundDetector
from seismology.waveforms.files import read_waveforms
from station.errors import InputError
from station.metadata.inventory import read_sensors
from station.times import SECOND_NS, iso
from tests.seismology.infrasound.scenes import Scene, array_at, detect, ring, seconds
from tests.support.builders import at

SMALL = ring(4, 0.15, 20)


def scene_with_signal(array=SMALL, size=5, **wave):
    scene = Scene(array, 200)
    return scene.add(size * scene.envelope(100), **wave)


@pytest.mark.parametrize("layout", [(3, 0.1, 20), (4, 0.15, 200), (8, 1.2, 50), (15, 3, 20)])
@pytest.mark.parametrize("size", [4, 300])
def test_one_detection_at_the_onset_with_its_direction(layout, size):
    (found,) = scene_with_signal(ring(*layout), size).detect()
    assert found.phase == "I" and found.amplitude_nm is None
    assert seconds(found) == pytest.approx(100, abs=2)
    assert found.backazimuth_deg == pytest.approx(70, abs=3 * found.backazimuth_error_deg)
    assert found.slowness_s_km == pytest.approx(1 / 0.34, abs=3 * found.slowness_error_s_km)


def test_amplitude_and_period():
    scene = Scene(SMALL, 200)
    scene.add(5 * scene.envelope(100))
    pulse = np.exp(-(((scene.times_s - 105) / 0.6) ** 2)) * np.sin(2 * np.pi * 3 * scene.times_s)
    (found,) = scene.add_wave(100 * pulse).detect()
    assert (found.amplitude_counts, found.period_s) == pytest.approx((10_000, 1 / 3), rel=0.15)


def test_a_long_emergent_signal_is_one_detection():
    scene = Scene(SMALL, 500)
    (found,) = scene.add(5 * scene.envelope(100, rise_s=40, decay_s=150)).detect()
    assert 100 < seconds(found) < 115


def test_a_blast_in_the_coda_of_a_weak_signal_and_a_signal_from_another_side():
    scene = Scene(SMALL, 260)
    scene.add(3 * scene.envelope(100, decay_s=60) + 100 * scene.envelope(140, 0.2, 3))
    found = scene.add(10 * scene.envelope(170), 250).detect()
    assert [seconds(each) for each in found] == pytest.approx([100, 140, 170], abs=2)
    assert [each.backazimuth_deg for each in found] == pytest.approx([70, 70, 250], abs=3)


@pytest.mark.parametrize("velocity_km_s", [1.5, 3, 1000])
def test_a_seismic_wave_is_not_infrasound(velocity_km_s):
    assert scene_with_signal(size=30, velocity_km_s=velocity_km_s).detect() == []


def test_steady_sources_make_no_detections_and_hide_no_louder_signal():
    scene = Scene(SMALL, 400, gusts=0.5)
    scene.add(30, 290, band_hz=(0.15, 0.35)).add(2, 200)
    scene.add_wave(20 * np.sin(2 * np.pi * 3.1 * scene.times_s), 130)
    (found,) = scene.add(15 * scene.envelope(300)).detect()
    assert (seconds(found), found.backazimuth_deg) == pytest.approx((300, 70), abs=3)


def test_faulty_channels_and_gaps_make_no_detections_and_hide_none():
    scene = Scene(ring(6, 0.3, 20), 400, gusts=0.5)
    scene.add(8 * scene.envelope(300))
    scene.pressure[0] = 7
    scene.pressure[1] += 1000 * scene.random.standard_normal(len(scene.times_s))
    scene.pressure[2, ::137] += 5000
    scene.pressure[:, 1500] += 5000
    spans_s = [(0, 120), (120.1, 150), (170, 400)]
    blocks = [block.between(*map(at, span_s)) for block in scene.blocks() for span_s in spans_s]
    (found,) = detect(scene.array, blocks)
    assert (seconds(found), found.backazimuth_deg) == pytest.approx((300, 70), abs=3)


def test_no_direction_with_a_reversed_sensor():
    scene = scene_with_signal(size=10)
    scene.pressure[0] *= -1
    assert [each.backazimuth_deg for each in scene.detect()] == [None]


def test_no_direction_from_sensors_in_a_line():
    line = array_at([(0, 0), (0.05, 0), (0.12, 0), (0.2, 0)], 20)
    (found,) = scene_with_signal(line).detect()
    assert found.backazimuth_deg is None and found.slowness_s_km is None


@pytest.mark.parametrize("array", [SMALL, ring(8, 3, 20)])
def test_live_data_gives_the_same_detection_within_30_s(array):
    scene = scene_with_signal(array)
    detector, blocks, live = InfrasoundDetector(array), scene.blocks(), []
    for start_s in np.arange(0, 200, 0.7).tolist():
        span_ns = at(start_s), at(start_s + 0.7)
        found = detector.feed([block.between(*span_ns) for block in blocks], span_ns[1])
        assert all(span_ns[0] < each.time_ns + 30 * SECOND_NS for each in found)
        live += found
    assert len(live) == 1 and live + detector.finish() == scene.detect()


def test_a_restart_finds_the_same_signal_or_nothing_within_it():
    scene = Scene(SMALL, 400)
    blocks = scene.add(5 * scene.envelope(200, decay_s=100)).blocks()
    assert detect(SMALL, [b.between(at(110), at(231)) for b in blocks]) == scene.detect()
    assert detect(SMALL, [b.between(at(210), at(400)) for b in blocks]) == []


def test_a_gap_of_years_is_skipped():
    blocks = scene_with_signal().blocks()
    later = [replace(block, start_ns=block.start_ns + 10**17) for block in blocks]
    detector = InfrasoundDetector(SMALL)
    found = detector.feed(blocks, at(200)) + detector.feed(later, later[0].end_ns)
    assert [each.time_ns - found[0].time_ns for each in found] == [0, 10**17]


@pytest.mark.parametrize(
    "array", [array_at([(0, 0), (0.1, 0)], 20), array_at([(0, 0)] * 3, 20), ring(4, 0.2, 1)]
)
def test_an_array_that_cannot_work_is_refused(array):
    with pytest.raises(InputError):
        InfrasoundDetector(array)


def test_the_published_signal_at_brp(reference_data):
    folder = reference_data / "arrays" / "brp_2012_infrasound"
    sensors = read_sensors(folder / "stations.xml")
    array = Array(tuple(sensors), sensors[0].rate_hz)
    (found,) = detect(array, read_waveforms([folder / "pressure.mseed"]))
    assert "18:06:58" < iso(found.time_ns)[11:] < "18:07:06"
    assert found.backazimuth_deg == pytest.approx(318.2, abs=3)
    assert found.velocity_km_s == pytest.approx(0.371, abs=0.02)
