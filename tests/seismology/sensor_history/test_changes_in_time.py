"""Changes that are planted in simulated days and in real recordings are found, and nothing else."""

import math
from dataclasses import replace

import pytest

from benchmarks.sensor_changes import spoiled
from seismology.responses import Responses
from seismology.sensor_history.changes import Aspect
from seismology.sensor_history.recorded import recorded_history
from seismology.waveforms.files import read_waveforms
from seismology.waveforms.recording import InMemory
from sim.long_archive import LongArchive, PlantedChange
from station.metadata.inventory import read_sensors
from station.times import HOUR_NS, MINUTE_NS
from tests.support.sensor_archives import FOUR, MARCH_NS, at, plant, sensors_of

pytestmark = pytest.mark.slow


def history_of(*planted, sites=FOUR, components="ZNE", days=3, listed=None):
    sensors = sensors_of(sites, components)
    archive = LongArchive(sensors, MARCH_NS, days, 1, planted)
    return recorded_history(archive, sensors if listed is None else listed)


def told(history):
    """Each change's subject, aspect, days in March and state."""
    first = MARCH_NS // (24 * HOUR_NS) - 1
    return [
        (c.subject[3:], c.aspect, *sorted({day - first for day in c.days}), c.state)
        for c in history.changes
    ]


def doubts(history):
    return {str(name)[3:]: own.doubt for name, own in history.channels.items() if own.doubt}


def test_a_reversal_a_gain_and_a_turn_in_thirty_days_are_dated_with_no_false_alarm():
    planted = [
        plant("reversed", "SPB2 Z", at(8, 13.4)),
        plant("gain", "SPB4 E", at(15), 1.5),
        plant("turned", "SPA0", at(23, 23.6), -20),
    ]
    sensors = sensors_of()
    history = recorded_history(
        LongArchive(sensors, MARCH_NS, 30, 7, planted).with_mishaps(), sensors
    )
    assert told(history) == [
        ("SPB2..HHZ", "polarity", 8, "standing"),
        ("SPB4..HHE", "gain", 15, "standing"),
        ("SPA0..HH?", "orientation", 23, "standing"),
    ]
    _, gain, turn = history.changes
    assert math.exp(gain.size) == pytest.approx(1.5, rel=0.04)
    assert turn.size == pytest.approx(-20, abs=1.5)
    for change, truth in zip(history.changes, planted, strict=True):
        assert abs(change.time_ns - truth.start_ns) <= 15 * MINUTE_NS


@pytest.mark.parametrize("listed", [None, []], ids=["listed", "no inventory"])
def test_each_horizontal_fault_is_told_from_the_others(listed):
    history = history_of(
        plant("reversed", "SPA0 N", at(1, 12)),
        plant("reversed", "SPB1 E", at(2, 3)),
        plant("gain", "SPB2 N", at(2, 15), 32),
        plant("reversed", "SPB3 NE", at(3, 20)),
        listed=listed,
    )
    assert told(history) == [
        ("SPA0..HHN", "polarity", 1, "standing"),
        ("SPB1..HHE", "polarity", 2, "standing"),
        ("SPB2..HHN", "gain", 2, "standing"),
        ("SPB3..HH?", "orientation", 3, "standing"),
    ]


def test_two_changes_of_one_sensor_and_their_undoing():
    history = history_of(
        plant("turned", "SPB1", at(1, 12), 40),
        plant("reversed", "SPB1 N", at(2, 2), end_ns=at(3, 4)),
        plant("gain", "SPB1 Z", at(2, 12), 0.5, at(3, 12)),
    )
    assert told(history) == [
        ("SPB1..HH?", "orientation", 1, "standing"),
        ("SPB1..HHN", "polarity", 2, "ended"),
        ("SPB1..HHZ", "gain", 2, "ended"),
        ("SPB1..HHN", "polarity", 3, "ending"),
        ("SPB1..HHZ", "gain", 3, "ending"),
    ]


def test_sensors_that_change_one_after_another_are_each_blamed_though_they_become_the_most():
    times_ns = at(1, 10), at(2, 1), at(2, 16)
    planted = [plant("reversed", f"{site} Z", t) for site, t in zip(FOUR, times_ns, strict=False)]
    assert [each[:3] for each in told(history_of(*planted, components="Z"))] == [
        ("SPA0..HHZ", "polarity", 1),
        ("SPB1..HHZ", "polarity", 2),
        ("SPB2..HHZ", "polarity", 2),
    ]


def test_a_change_in_a_gap_is_a_range_and_those_who_join_or_leave_are_not_blamed():
    history = history_of(
        plant("gap", "SPB1", at(2, 10), end_ns=at(4, 5)),
        plant("reversed", "SPB1 Z", at(3)),
        plant("gap", "SPA0", at(1), end_ns=at(3, 7)),
        plant("gain", "SPA0", at(1), 3),
        plant("dead", "SPB2 Z", at(4, 12)),
        plant("calibration", "SPB3", at(1, 5), end_ns=at(1, 20)),
        plant("unflagged_sine", "SPB4", at(2, 5), end_ns=at(2, 20)),
        sites=None,
        components="Z",
        days=5,
    )
    assert told(history) == [("SPB1..HHZ", "polarity", 2, 4, "standing")]
    assert doubts(history) == {
        "SPB2..HHZ": "it could not be compared with another sensor since 2026-03-04"
    }


@pytest.mark.parametrize("late_s", [0.08, -2.5])
def test_a_clock_is_told_from_the_waves_and_from_a_reversal(late_s):
    history = history_of(plant("late", "SPB4", at(2, 9), late_s), sites=None, components="Z")
    assert told(history) == [("SPB4..HHZ", "timing", 2, "standing")]
    assert history.changes[0].size == pytest.approx(late_s, abs=0.02)


def test_noise_is_told_from_gain():
    planted = plant("noisy", "SPB1 Z", at(5, 12), 20), plant("gain", "SPB2 Z", at(6, 12), 4)
    found = history_of(*planted, components="Z", days=12).changes
    assert [(c.subject, c.aspect) for c in found] == [
        ("NO.SPB1..HHZ", "noise"),
        ("NO.SPB2..HHZ", "gain"),
    ]
    assert found[0].after_ns <= at(5, 12) <= found[0].before_ns


def test_a_change_in_the_last_hour_is_a_doubt_and_not_yet_a_change():
    history = history_of(plant("reversed", "SPB1 Z", at(1, 22.5)), components="Z", days=1)
    assert history.changes == [] and list(doubts(history)) == ["SPB1..HHZ"]


def test_a_pair_names_both_sensors():
    history = history_of(plant("turned", "SPA0", at(2, 12), 30), sites=FOUR[:2])
    found = [(c.subject, round(c.size / 10), c.rivals[0].site) for c in history.changes]
    assert found == [("NO.SPA0..HH?", 3, "SPB1"), ("NO.SPB1..HH?", -3, "SPA0")]


def test_a_lone_sensor_shows_only_a_gross_gain():
    planted = plant("reversed", "SPA0 Z", at(2)), plant("gain", "SPA0 N", at(3, 12), 8)
    history = history_of(*planted, sites=FOUR[:1], days=6)
    assert told(history) == [("SPA0..HHN", "gain", 3, "standing")]
    assert list(doubts(history).values()) == ["no other sensor moves with it"] * 3


def test_two_streams_of_one_sensor_do_not_vouch_for_each_other():
    blocks = LongArchive(sensors_of(FOUR[:1]), MARCH_NS, 1, 1).between(at(1), at(1, 2))
    second = [
        replace(b, channel=replace(b.channel, channel=f"M{b.channel.channel[1:]}")) for b in blocks
    ]
    assert len(doubts(recorded_history(InMemory(blocks + second)))) == 3


def with_epoch(sensors, sites, start_ns, **changed):
    old = [replace(s, end_ns=start_ns) if s.channel.site in sites else s for s in sensors]
    return old + [
        replace(s, start_ns=start_ns, **changed) for s in sensors if s.channel.site in sites
    ]


@pytest.mark.parametrize("epoch_ns", [at(2, 14), at(2), at(3)], ids=["exact", "early", "late"])
def test_changes_that_the_inventory_records_are_no_fault_even_if_most_sensors_made_them(epoch_ns):
    planted = [plant("reversed", site, at(2, 14)) for site in FOUR[:3]]
    listed = with_epoch(sensors_of(FOUR, "Z"), FOUR[:3], epoch_ns, dip_deg=90)
    history = history_of(*planted, components="Z", days=4, listed=listed)
    assert [(c.channels[0].site, c.state) for c in history.changes] == [
        (site, "recorded") for site in FOUR[:3]
    ]


def test_an_epoch_that_the_data_do_not_bear_out_is_a_fault():
    listed = with_epoch(sensors_of(FOUR, "Z"), ["SPB1"], at(2, 14), dip_deg=90)
    (change,) = history_of(components="Z", listed=listed).changes
    assert change.is_fault and change.is_only_listed and change.time_ns == at(2, 14)


@pytest.mark.parametrize(
    ("name", "planted", "aspect"),
    [
        ("ilar_2017_dprk", ("gain", "IL02", 1.5, "Z"), Aspect.GAIN),
        ("yka_2012_okhotsk", ("reversed", "YKR4", 0, "Z"), Aspect.POLARITY),
        ("psar_2013_noise_orientation", ("turned", "PSA00", 15, "12"), Aspect.ORIENTATION),
    ],
)
def test_real_recordings(reference_data, name, planted, aspect):
    folder = reference_data / "arrays" / name
    blocks = read_waveforms(sorted(folder.glob("*.mseed")))
    metadata = read_sensors(folder / "stations.xml"), Responses(folder / "stations.xml").analogue
    assert recorded_history(InMemory(blocks), *metadata).changes == []
    kind, site, size, components = planted
    truth = PlantedChange(kind, site, blocks[0].start_ns + 27 * MINUTE_NS, size, components)
    (change,) = recorded_history(InMemory(list(spoiled(blocks, truth))), *metadata).changes
    assert (change.aspect, change.channels[0].site) == (aspect, site)
    assert change.after_ns <= truth.start_ns <= change.before_ns


def test_a_pair_tells_which_horizontal_has_another_gain():
    (change,) = history_of(plant("gain", "SPA0 N", at(2, 12), 2), sites=FOUR[:2]).changes
    assert (change.subject, change.rivals) == ("NO.SPA0..HHN", ())
