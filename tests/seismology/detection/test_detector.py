import tracemalloc
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from seismology.beams.recipe import read_recipe
from seismology.detection.detector import Detector
from sim.ground import GroundMotion, SimulatedEvent
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.spits import spits_sensors
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, SECOND_NS

START_NS = 1_700_000_000 * SECOND_NS
SPITS = spits_sensors()
VERTICALS = [sensor for sensor in SPITS if sensor.is_vertical]


def at(seconds):
    return START_NS + round(seconds * SECOND_NS)


def record(seconds, *events, sensors=VERTICALS, seed=1):
    return GroundMotion(sensors, seed, events).blocks(at(0), at(seconds))


def detect(blocks, sensors=SPITS, recipe=None):
    detector = Detector(sensors, recipe)
    return detector.feed(blocks, max(block.end_ns for block in blocks)) + detector.finish()


def rings(aperture_km, rate_hz):
    """A centre and rings of 3, 5 and 7 sites."""
    places = [0j] + [
        share * aperture_km / 222.4 * np.exp(2j * np.pi * (number / count + share))
        for share, count in [(0.2, 3), (0.5, 5), (1, 7)]
        for number in range(count)
    ]
    return [
        Sensor(ChannelId("XX", f"R{row}", "", "BHZ"), z.imag, z.real, 0, Fraction(rate_hz))
        for row, z in enumerate(places)
    ]


def assert_p_then_s(detections, event, degrees=3):
    assert [detection.phase for detection in detections] == ["P", "S"]
    truths = [(event.p_time_ns, event.p_slowness_s_km), (event.s_time_ns, event.s_slowness_s_km)]
    for detection, (time_ns, slowness_s_km) in zip(detections, truths, strict=True):
        assert abs(detection.time_ns - time_ns) < 0.5 * SECOND_NS
        assert abs((detection.backazimuth_deg - event.backazimuth_deg + 180) % 360 - 180) < degrees
        assert detection.slowness_s_km == pytest.approx(slowness_s_km, rel=0.06)


@pytest.mark.parametrize(
    ("seed", "backazimuth_deg", "distance_km"),
    [(1, 0, 60), (2, 75, 120), (3, 160, 250), (4, 230, 600), (5, 310, 90)],
)
def test_an_event_gives_p_then_s(seed, backazimuth_deg, distance_km):
    event = SimulatedEvent(at(30), backazimuth_deg, distance_km)
    assert_p_then_s(detect(record(200, event, sensors=SPITS, seed=seed)), event)


@pytest.mark.parametrize("backazimuth_deg", [10, 130, 250])
def test_the_1992_recipe_finds_p_then_s(backazimuth_deg):
    recipe = read_recipe(Path("spits-1992"))
    event = SimulatedEvent(at(30), backazimuth_deg, 150)
    assert_p_then_s(detect(record(100, event), recipe=recipe), event)


@pytest.mark.parametrize(
    ("aperture_km", "rate_hz"), [(0.4, 100), (3, 40), (10, 20), (25, 40), (60, 20), (100, 20)]
)
def test_any_aperture(aperture_km, rate_hz):
    sensors = rings(aperture_km, rate_hz)
    event = SimulatedEvent(at(70), 205, 400, 20)
    assert_p_then_s(detect(record(160, event, sensors=sensors), sensors), event)


def test_noise_gives_few_false_alarms():
    assert len(detect(record(1800))) <= 1


@pytest.mark.parametrize("frame_s", [0.37, 10, 31])
def test_results_do_not_depend_on_the_cuts(frame_s):
    blocks = record(260, SimulatedEvent(at(25), 40, 100), SimulatedEvent(at(215), 300, 80))
    blocks[2] = blocks[2].between(at(12.3), at(220))
    blocks = [b.between(*span) for b in blocks for span in [(0, at(70.5)), (at(190.2), at(260))]]
    detector, found = Detector(SPITS), []
    for start_s in np.arange(0, 260, frame_s):
        until_ns = at(start_s + frame_s)
        found += detector.feed([b.between(at(start_s), until_ns) for b in blocks], until_ns)
    assert len(found) == 4
    assert found + detector.finish() == detect(blocks)


def test_detection_begins_within_15_s_and_is_reported_within_8():
    ground, detector = GroundMotion(SPITS, 1, [SimulatedEvent(at(15), 40, 300)]), Detector(SPITS)
    (detection,) = detector.feed(ground.blocks(at(0), at(23)), at(23))
    assert abs(detection.time_ns - at(15)) < 0.3 * SECOND_NS


def test_an_event_25_s_into_the_data_is_found_frame_by_frame():
    event = SimulatedEvent(at(25), 130, 100)
    ground, detector, found = GroundMotion(SPITS, 7, [event]), Detector(SPITS), []
    for start_s in range(0, 60, 10):
        found += detector.feed(ground.blocks(at(start_s), at(start_s + 10)), at(start_s + 10))
    assert_p_then_s(found, event)


def test_finish_reports_an_arrival_at_the_very_end():
    detector = Detector(SPITS)
    assert detector.feed(record(32, SimulatedEvent(at(30), 40, 300)), at(32)) == []
    (detection,) = detector.finish()
    assert detection.backazimuth_deg == pytest.approx(40, abs=5)


def test_a_gap_of_years_restarts_the_detector():
    detector, later_ns = Detector(SPITS), 9000 * DAY_NS
    event = SimulatedEvent(at(20), 40, 100)
    assert detector.feed(record(30), at(30)) == []
    blocks = [replace(b, start_ns=b.start_ns + later_ns) for b in record(50, event)]
    found = detector.feed(blocks, at(50) + later_ns)
    assert_p_then_s([replace(d, time_ns=d.time_ns - later_ns) for d in found], event)


def changed(block, first_s, stop_s, change):
    samples = block.samples.copy()
    part = slice(round(first_s * 80), round(stop_s * 80))
    samples[part] = change(samples[part])
    return [replace(block, samples=samples)]


def calibrating(block):
    (loud,) = changed(block, 40, 60, lambda samples: samples * 1000)
    during = replace(loud.between(at(40), at(60)), status=ChannelStatus(Flag.CALIBRATING))
    return [during, *FAULTS["gap"](block)]


FAULTS = {
    "gap": lambda b: [b.between(at(0), at(40)), b.between(at(60), at(150))],
    "late start": lambda b: [b.between(at(50), at(150))],
    "offset": lambda b: changed(b, 0, 150, lambda samples: samples + 2_000_000_000),
    "dead": lambda b: changed(b, 0, 150, lambda samples: 7),
    "stuck a while": lambda b: changed(b, 40.1, 60.3, lambda samples: 8_000_000),
    "calibrating": calibrating,
    "wrong gain": lambda b: changed(b, 0, 150, lambda samples: samples * 32),
    "other rate": lambda b: [replace(b, rate_hz=Fraction(40))],
    "spike": lambda b: changed(b, 40, 40.02, lambda samples: 8_000_000),
    "step": lambda b: changed(b, 40, 150, lambda samples: samples + 1_000_000),
    "suddenly loud": lambda b: changed(b, 40, 150, lambda samples: samples * 32),
}


@pytest.mark.parametrize(
    ("fault", "channels"),
    [(fault, 1) for fault in FAULTS] + [(fault, 6) for fault in list(FAULTS)[:7]],
)
def test_faulty_channels_neither_cause_nor_hide_detections(fault, channels):
    event = SimulatedEvent(at(110), 140, 100)
    blocks = record(150, event)
    faulty = [piece for block in blocks[:channels] for piece in FAULTS[fault](block)]
    assert_p_then_s(detect(faulty + blocks[channels:]), event, degrees=5)


def test_repeated_and_foreign_blocks_change_nothing():
    blocks = record(60, SimulatedEvent(at(30), 140, 100))
    foreign = replace(blocks[0], channel=ChannelId("XX", "ELSE", "", "BHZ"))
    repeats = [block.between(at(20), at(35)) for block in blocks]
    assert detect([foreign, *repeats, *blocks]) == detect(blocks)


def test_polarity_follows_the_metadata():
    sensors = [replace(s, dip_deg=90) if row % 2 else s for row, s in enumerate(VERTICALS)]
    event = SimulatedEvent(at(30), 140, 100)
    assert_p_then_s(detect(record(60, event, sensors=sensors), sensors), event)


def test_channels_that_sample_at_different_instants_keep_their_timing():
    sensors = rings(0.5, 40)
    event = SimulatedEvent(at(30), 140, 100)
    fine = record(60, event, sensors=[replace(s, rate_hz=Fraction(200)) for s in sensors])
    starts = [2 if sensor.latitude_deg > 0 else 3 for sensor in sensors]
    blocks = [
        replace(b, start_ns=b.time_of(first), rate_hz=Fraction(40), samples=b.samples[first::5])
        for b, first in zip(fine, starts, strict=True)
    ]
    assert_p_then_s(detect(blocks, sensors), event)


def test_a_wave_from_straight_below_has_no_direction():
    sensors = rings(3, 40)
    first, *others = record(50, SimulatedEvent(at(30), 0, 900), sensors=sensors)
    (detection,) = detect([first, *(replace(b, samples=first.samples) for b in others)], sensors)
    assert (detection.slowness_s_km, detection.backazimuth_deg, detection.phase) == (0, None, "P")


def test_a_stronger_p_in_the_coda_is_its_own_detection():
    found = detect(
        record(50, SimulatedEvent(at(30), 40, 900, 3), SimulatedEvent(at(35), 220, 900, 40))
    )
    assert [d.backazimuth_deg for d in found] == pytest.approx([40, 220], abs=5)


def test_memory_does_not_grow():
    ground, detector, sizes = GroundMotion(VERTICALS, 1), Detector(SPITS), []
    detector.feed(ground.blocks(at(-10), at(0)), at(0))
    tracemalloc.start()
    for start_s in range(0, 1000, 10):
        detector.feed(ground.blocks(at(start_s), at(start_s + 10)), at(start_s + 10))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[-10:]) < max(sizes[10:20]) + 100_000 < 3_000_000


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        (VERTICALS[:1], "fewer than"),
        (VERTICALS[:2], "fewer than"),
        ([replace(sensor, latitude_deg=78.0) for sensor in VERTICALS], "line"),
    ],
)
def test_sensors_that_cannot_tell_a_direction_still_give_onsets(sensors, cause):
    assert cause in Detector(sensors).array.why_no_direction
    first, *_ = detect(record(60, SimulatedEvent(at(30), 90, 100), sensors=sensors), sensors)
    assert (first.phase, first.backazimuth_deg, first.slowness_s_km) == ("unknown", None, None)
    assert first.time_ns == pytest.approx(at(30), abs=0.3 * SECOND_NS)


def test_mixed_rates():
    rates_hz = [Fraction(rate) for rate in (80, 40, 100)]
    sensors = [replace(sensor, rate_hz=rates_hz[row % 3]) for row, sensor in enumerate(VERTICALS)]
    event = SimulatedEvent(at(30), 140, 100)
    assert len(Detector(sensors).channels) == 9
    assert_p_then_s(detect(record(60, event, sensors=sensors), sensors), event)


def test_s_that_moves_only_the_horizontals():
    event = SimulatedEvent(at(30), 140, 200)
    shaken, calm = record(90, event, sensors=SPITS), record(90, sensors=SPITS)
    blocks = [c if s.is_vertical else b for s, b, c in zip(SPITS, shaken, calm, strict=True)]
    last = detect(blocks)[-1]
    assert (last.phase, last.beam[1]) == ("S", "H")
    assert last.time_ns == pytest.approx(event.s_time_ns, abs=0.5 * SECOND_NS)
    assert last.backazimuth_deg == pytest.approx(140, abs=5)


@pytest.mark.parametrize("frequency_hz", [1.2, 2.5, 5])
def test_amplitude_and_period_of_a_known_wave(frequency_hz):
    times_s = np.arange(4800) / 80 - 30
    wave = 20_000 * np.sin(2 * np.pi * frequency_hz * times_s) * (times_s > 0)
    blocks = [replace(b, samples=b.samples + np.rint(wave).astype(np.int32)) for b in record(60)]
    first, *_ = detect(blocks)
    assert first.amplitude_counts == pytest.approx(20_000, rel=0.15)
    assert first.period_s == pytest.approx(1 / frequency_hz, rel=0.05)


def test_direction_errors_cover_the_misses_and_grow_as_the_array_shrinks():
    events = [SimulatedEvent(at(60 * number), 45 * number - 20, 120, 3) for number in range(1, 9)]
    errors_deg = []
    for sensors in (rings(3, 40), rings(0.5, 40)):
        found = [
            d for d in detect(record(500, *events, sensors=sensors), sensors) if d.phase == "P"
        ]
        for each, event in zip(found, events, strict=True):
            assert (
                abs(each.backazimuth_deg - event.backazimuth_deg) < 2 * each.backazimuth_error_deg
            )
        errors_deg.append(np.median([each.backazimuth_error_deg for each in found]))
    assert 2 * errors_deg[0] < errors_deg[1] < 5


def without(blocks, start_s, length_s):
    spans = [(at(0), at(start_s)), (at(start_s + length_s), at(1000))]
    return [block.between(*span) for block in blocks for span in spans]


@pytest.mark.parametrize(
    ("start_s", "length_s"),
    [(53, 0.0125), (59, 0.0125), (59.7, 0.2), (61, 0.05), (52, 1), (35, 18)],
)
def test_a_short_gap_on_every_channel_hides_no_arrival(start_s, length_s):
    event = SimulatedEvent(at(60), 140, 100)
    assert_p_then_s(detect(without(record(90, event), start_s, length_s)), event)


def test_an_arrival_that_begins_in_a_gap_says_that_its_onset_is_unsure():
    first, *_ = detect(without(record(100, SimulatedEvent(at(60), 140, 200)), 57, 1))
    assert first.phase == "P" and first.backazimuth_deg == pytest.approx(140, abs=5)
    assert 0 < (first.time_ns - at(60)) / SECOND_NS < first.time_error_s


def test_gaps_on_every_channel_cause_no_detection():
    blocks = record(600)
    for number, length_s in enumerate([0.0125, 0.1, 0.25, 0.3, 1, 5, 19, 24] * 2):
        blocks = without(blocks, 30 + 33.3 * number, length_s)
        blocks = [block for block in blocks if len(block)]
    assert detect(blocks) == []


def test_two_rates_that_differ_by_parts_in_a_million():
    rates_hz = [Fraction(3_995_711, 99_893), Fraction(3_999_641, 99_991)]
    sensors = [replace(sensor, rate_hz=rates_hz[row % 2]) for row, sensor in enumerate(VERTICALS)]
    event = SimulatedEvent(at(30), 140, 100)
    assert_p_then_s(detect(record(60, event, sensors=sensors), sensors), event)
