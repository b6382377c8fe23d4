"""A drift is put down to its own sensor, and days that tell nothing are not called unchanged."""

import math
from dataclasses import replace

import pytest

from fieldkit.changes.offers import Offers
from fieldkit.changes.verdicts import channel_verdict
from seismology.sensor_history.recorded import recorded_history
from sim.long_archive import LongArchive
from station.times import DAY_NS, MINUTE_NS
from tests.support.sensor_archives import FOUR, MARCH_NS, at, plant, sensors_of

pytestmark = pytest.mark.slow

SIX = "SPA0", "SPB1", "SPB2", "SPB3", "SPB4", "SPB5"


def history_of(*planted, sites=SIX, components="Z", days=8):
    sensors = sensors_of(sites, components)
    return recorded_history(LongArchive(sensors, MARCH_NS, days, 1, planted), sensors)


def verdicts(history):
    offers = Offers(None, [], history.changes)
    return {each.site: channel_verdict(each, history, offers) for each in history.channels}


@pytest.mark.parametrize(("site", "late_s"), [("SPB4", 0.6), ("SPB2", -0.15), ("SPA0", 5)])
def test_a_drifting_clock_is_blamed_and_the_sound_ones_are_not(site, late_s):
    history = history_of(plant("late", site, at(3), late_s, growing_days=6))
    (drift,) = history.changes
    assert (drift.channels[0].site, drift.aspect, drift.rivals) == (site, "timing", ())
    assert drift.is_growing and abs(drift.after_ns - at(3)) < DAY_NS
    assert drift.size == pytest.approx(late_s, rel=0.15)
    found = verdicts(history)
    assert found.pop(site).explanation.startswith("drift: signals stamped")
    assert {each.verdict for each in found.values()} == {"fine"}


def test_a_clock_that_finds_its_gps_again_has_ended_its_drift():
    history = history_of(plant("late", "SPB4", at(2), 0.5, at(6, 12), 4.5))
    drift, jump = (each for each in history.changes if each.aspect == "timing")
    assert (drift.is_drift, drift.state, jump.is_drift, jump.state) == (
        True,
        "ended",
        False,
        "ending",
    )
    assert abs(drift.until_ns - at(6, 12)) <= 15 * MINUTE_NS


def test_a_slow_gain_and_a_slow_turn_are_drifts_and_get_no_command():
    gain = plant("gain", "SPB1 Z", at(2), 0.7, growing_days=3)
    turn = plant("turned", "SPB2", at(3), 15, growing_days=3)
    history = history_of(gain, turn, sites=FOUR, components="ZNE", days=7)
    assert [(c.subject, c.aspect, c.is_drift, c.is_growing) for c in history.changes] == [
        ("NO.SPB1..HHZ", "gain", True, False),
        ("NO.SPB2..HH?", "orientation", True, False),
    ]
    for drift, size in zip(history.changes, (math.log(0.7), 15), strict=True):
        assert drift.size == pytest.approx(size, abs=drift.least_size)
    assert not any(map(Offers(None, [], history.changes).command, history.changes))


def test_a_drift_is_no_fault_once_the_inventory_has_where_it_ended():
    sensors = [replace(each, nm_per_count=1.0) for each in sensors_of(FOUR, "Z")]
    archive = LongArchive(
        sensors, MARCH_NS, 7, 1, [plant("gain", "SPB1", at(2), 2, growing_days=3)]
    )
    own = next(each for each in sensors if each.channel.site == "SPB1")
    listed = [*sensors, replace(own, start_ns=at(5), nm_per_count=0.5)]
    changes = recorded_history(archive, listed).changes
    assert [(c.is_drift, c.state) for c in changes] == [(True, "ended"), (False, "ending")]
    assert not any(map(Offers(None, listed, changes).next_step, changes))


def test_a_flight_of_true_steps_is_no_drift():
    history = history_of(*(plant("late", "SPB4", at(day, 12), 0.3) for day in (1, 2, 3)), days=4)
    assert [(c.is_drift, round(c.size, 1)) for c in history.changes] == [(False, 0.3)] * 3


def test_a_drift_in_a_pair_names_both():
    history = history_of(plant("gain", "SPA0", at(2), 2, growing_days=3), sites=FOUR[:2], days=5)
    assert sorted((c.channels[0].site, c.is_drift, c.rivals[0].site) for c in history.changes) == [
        ("SPA0", True, "SPB1"),
        ("SPB1", True, "SPA0"),
    ]


@pytest.mark.parametrize(
    ("kind", "size", "verdict", "words"),
    [
        ("late", 18, "could not tell", "its data could not be compared with another sensor's"),
        ("gain", 0, "could not tell", "its data could not be compared with another sensor's"),
        ("gap", 0, "fine", "it lacked data"),
    ],
)
def test_days_that_could_not_be_measured_are_named(kind, size, verdict, words):
    found = verdicts(history_of(plant(kind, "SPB4", at(2, 3), size, at(4, 20)), days=5))
    own = found.pop("SPB4")
    assert own.verdict == verdict
    assert own.explanation.startswith(f"{words} from 2026-03-02 to 2026-03-04; at other times no")
    assert all("timing (to 0.0" in each.explanation for each in found.values())


def test_a_reversal_in_the_first_hour_and_one_of_two_hours_are_read_closely_and_found():
    brief = plant("reversed", "SPB2", at(1, 12), end_ns=at(1, 14))
    history = history_of(plant("reversed", "SPB1", at(1, 0.95)), brief, sites=FOUR, days=1)
    assert [(c.channels[0].site, c.state) for c in history.changes] == [
        ("SPB1", "standing"),
        ("SPB2", "ended"),
        ("SPB2", "ending"),
    ]


def test_a_reversal_after_the_first_look_is_a_doubt():
    history = history_of(plant("reversed", "SPB1", at(1, 0.2)), sites=FOUR, days=1)
    own = verdicts(history)["SPB1"]
    assert own.verdict == "could not tell" and "polarity differed on 2026-03-01" in own.explanation
