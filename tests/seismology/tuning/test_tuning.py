from dataclasses import replace

import numpy as np
import pytest

from seismology.arrays.selection import find_arrays
from seismology.beams.recipe import Band
from seismology.beams.recipe_generation import focused_beams
from seismology.bulletins.reported import ReportedEvent, ReportedOrigin
from seismology.detection.detector import Detector
from seismology.detection.plan import plan_detection
from seismology.tuning.ranges import distance_range
from seismology.tuning.report import tuning_cautions, tuning_json
from seismology.tuning.station import TuningOptions, tune_station
from seismology.tuning.verticals import outlier_channels
from seismology.waveforms.recording import InMemory
from station.metadata.geometry import offsets_km
from station.times import HOUR_NS, SECOND_NS
from tests.support.tuned_stations import (
    SENSORS,
    START_NS,
    Teleseism,
    ak135_p,
    as_blocks,
    motion_with,
)

pytestmark = pytest.mark.slow


def tune(blocks, teleseisms=(), sensors=SENSORS, source=None, **options):
    source = source or InMemory(blocks)
    events = [
        ReportedEvent(str(number), ReportedOrigin(each.origin_ns, 0, 50, 10))
        for number, each in enumerate(teleseisms)
    ]
    stages = plan_detection(source.extents, sensors).stages
    return tune_station(source, stages, events, TuningOptions(**options))


def spaced(count, **keys):
    return [Teleseism(100 + 180 * number, **keys) for number in range(count)]


def test_the_loss_of_a_beam_that_ak135_steers_wrongly_is_the_array_response():
    events = spaced(6, size=25, band_hz=(2.3, 2.7), slowness_s_km=ak135_p(50)[1] + 0.045)
    tuning = tune(as_blocks(motion_with(events, 1100)), events)
    choice = tuning.ranges[2].choice
    response = np.exp(2j * np.pi * 2.5 * 0.045 * offsets_km(SENSORS)[:, 0]).mean()
    assert choice.ak135_loss_db.mean == pytest.approx(-20 * np.log10(abs(response)), abs=0.3)
    assert choice.loss_db.mean == pytest.approx(0.2, abs=0.3)
    assert choice.band == Band(2, 3)

    strong = [replace(each, snrs=100 * each.snrs) for each in tuning.events.signals]
    for weak_count, used in [(6, 6), (2, 5)]:
        signals = strong + tuning.events.signals[:weak_count]
        chosen = distance_range((20, 100), signals, tuning.bands).signals
        assert len(chosen) == used
        assert set(tuning.events.signals[:weak_count]) <= set(chosen)


def test_a_reversed_channel_gets_a_negative_weight_and_no_place_in_the_added_beams():
    events = spaced(5)
    motion = motion_with(events, 1800)
    motion[3] *= -1
    tuning = tune(as_blocks(motion), events)
    assert list(tuning.harmful) == ["XX.R3..BHZ"]
    added = {beam.sensors for beam in tuning.thresholds.recipe.beams if beam.name[0] == "T"}
    assert added == {"R0 R1 R2 R4 R5 R6 R7"}
    weighted = [each["weighted_beam"] for each in tuning_json(tuning)["events"]]
    assert np.mean([w["weights"]["XX.R3..BHZ"] for w in weighted]) == pytest.approx(-1, abs=0.2)
    gains_db = [each["gain_over_plain"]["db"] for each in weighted]
    assert np.mean(gains_db) == pytest.approx(20 * np.log10(8 / 6), abs=0.4)


def test_other_noise_causes_about_the_false_alarms_that_were_asked_for():
    tuning = tune(as_blocks(motion_with([], 3600)), false_alarms_per_day=400)
    other = as_blocks(motion_with([], 2 * 3600, seed=2))
    found = Detector(SENSORS, tuning.thresholds.recipe).feed(other, other[0].end_ns)
    assert 400 / 2.5 < 12 * len(found) < 400 * 2
    assert tuning.spectrum.peaks == []


def test_a_long_archive_is_sampled_from_end_to_end_in_short_windows():
    asked_ns = []

    class Archive:
        extents = InMemory(as_blocks(motion_with([], 10))).extents
        extents = tuple(replace(each, end_ns=START_NS + 2400 * HOUR_NS) for each in extents)

        def between(self, start_ns, end_ns):
            asked_ns.append((start_ns, end_ns))
            motion = motion_with([], (end_ns - start_ns) // SECOND_NS, seed=start_ns)
            return [replace(each, start_ns=start_ns) for each in as_blocks(motion)]

    tuning = tune([], source=Archive(), sensors=SENSORS[:1], noise_hours=3)
    starts_h = sorted({(start_ns - START_NS) / HOUR_NS for start_ns, _ in asked_ns})
    assert max(end_ns - start_ns for start_ns, end_ns in asked_ns) <= HOUR_NS / 2
    assert 3 <= tuning.noise.quiet_s / 3600 < 3.5
    assert np.diff([*starts_h, 2400]).max() < 1000


def test_a_change_of_gain_between_epochs_changes_no_figure():
    events, change_ns = spaced(6), START_NS + 560 * SECOND_NS
    motion = motion_with(events, 1100)
    motion[2, 560 * 20 :] *= 2
    later = replace(SENSORS[2], start_ns=change_ns, nm_per_count=SENSORS[2].nm_per_count / 2)
    sensors = [*SENSORS[:2], replace(SENSORS[2], end_ns=change_ns), later, *SENSORS[3:]]
    signals = tune(as_blocks(motion), events, sensors).events.signals
    assert [each.outliers for each in signals] == [[]] * 6
    assert np.mean([s.weighted.weights[2] for s in signals[3:]]) == pytest.approx(1, abs=0.2)


def test_minutes_of_noise_give_a_spectrum_but_no_recipe():
    tuning = tune(as_blocks(motion_with([], 400)))
    assert tuning.thresholds is None
    assert tuning.spectrum.high_suppression_db.mean == pytest.approx(10 * np.log10(8), abs=0.3)
    assert "thresholds need 10 minutes of noise" in list(tuning_cautions(tuning))[-1]


@pytest.mark.parametrize(
    ("offsets_db", "dropped"),
    [([1, 0, 0, 0, 0, 0], []), ([4, 0, 0, 0, 0, 0], [0]), ([-30, 0, 0, 0, 8, 8], [0, 4, 5])],
)
def test_only_channels_that_are_decibels_off_are_outliers(offsets_db, dropped):
    levels_db = np.random.default_rng(1).normal(0, 0.1, (6, 200)) + np.c_[offsets_db]
    assert np.flatnonzero(outlier_channels(levels_db)).tolist() == dropped


def test_added_beams_lose_at_most_a_decibel_from_any_side():
    array, random = find_arrays(SENSORS).arrays[0], np.random.default_rng(1)
    beams = [each for each in focused_beams(array, Band(2, 4), (0.03, 0.15)) if each.coherent]
    steered = np.array(
        [b.slowness_s_km * np.exp(1j * np.radians(b.backazimuth_deg)) for b in beams]
    )
    waves = random.uniform(0.03, 0.15, 500) * np.exp(2j * np.pi * random.random(500))
    places_km = array.offsets_km[:, 1] + 1j * array.offsets_km[:, 0]
    late_s = ((waves[:, None] - steered)[..., None] * places_km.conj()).real
    gains = abs(np.exp(2j * np.pi * 3 * late_s).mean(axis=-1)).max(axis=1)
    assert 20 * np.log10(gains.min()) > -1
