"""Data as a notebook leaves it gives the right answer, or a note that says what is unknown."""

import numpy as np
import obspy
import pytest

import arraystation
from station import InputError
from tests.support.builders import at

ONSET = obspy.UTCDateTime(ns=at(60))


def scaled(stream, factor):
    """The stream in other units, with no word of that in its headers."""
    copy = stream.copy()
    for trace in copy:
        trace.data = trace.data * factor
    return copy


def has_note(result, words):
    return any(words in each for each in result.notes)


def test_other_units_give_no_amplitude(stream, inventory):
    normalized = obspy.Stream([each.copy().normalize(1e-3) for each in stream])
    for data in normalized, scaled(stream, 1e-9):
        found = arraystation.detect(data, inventory)
        assert [(each.amplitude_nm, each.amplitude_counts) for each in found] == [(None, None)] * 2
        assert has_note(found, "not in raw counts")


def test_fractions_are_said_to_be_taken_as_counts(stream, inventory):
    assert has_note(arraystation.detect(scaled(stream, 0.7), inventory), "as filtered counts")
    assert not has_note(arraystation.detect(scaled(stream, 1.0), inventory), "counts")


@pytest.mark.parametrize(
    ("data_unit", "template_unit", "magnitude", "words"),
    [(1, 1e-9, None, "only one"), (1e-9, 1, None, "only one"), (1e-9, 1e-9, 2, "same unit")],
)
def test_a_repeats_magnitude_needs_one_unit(stream, data_unit, template_unit, magnitude, words):
    verticals = stream.select(component="Z")
    template = scaled(verticals.slice(ONSET - 1, ONSET + 9), template_unit)
    for trace in template:
        trace.stats.network = ""  # As a SAC file may have it.
    found = arraystation.correlate(scaled(verticals, data_unit), template, (2, 8), magnitude=2)
    (repeat,) = (each for each in found if each.accepted)
    assert repeat.magnitude == pytest.approx(magnitude, abs=0.02) and has_note(found, words)


def test_two_versions_of_a_channel_are_named(stream, inventory):
    assert not has_note(arraystation.detect(stream + stream.copy(), inventory), "same times")
    found = arraystation.detect(scaled(stream[:1], 2) + stream, inventory)
    assert has_note(found, f"In {stream[0].id}, different samples carry the same times")


def test_a_channel_in_two_units_is_refused(stream, inventory, tmp_path):
    stream.slice(endtime=ONSET).write(tmp_path / "a.mseed")
    scaled(stream.slice(ONSET + 1), 1e-14).write(tmp_path / "b.mseed", encoding="FLOAT64")
    with pytest.raises(InputError, match=r"two different units.* in .*a\.mseed.* in .*b\.mseed"):
        arraystation.detect(tmp_path, inventory)


def test_channels_without_motion_are_named(stream, inventory):
    masked, not_numbers, zeros = stream.select(component="Z")[:3]
    masked.data = np.ma.masked_all(len(masked), np.int32)
    not_numbers.data, zeros.data = not_numbers.data * np.nan, zeros.data * 0
    for function in arraystation.detect, arraystation.find_events, arraystation.check:
        found = function(stream, inventory)
        assert all(has_note(found, f"{each.id} from") for each in (masked, not_numbers))
    found = arraystation.detect(stream, inventory)
    assert found.left_out[zeros.id] == "all its samples have one value"
    assert has_note(found, "7 vertical channels")


def test_a_window_that_begins_at_the_onset_says_why_it_is_missed(stream, inventory):
    found = arraystation.detect(stream.slice(ONSET - 2, ONSET + 12), inventory)
    assert found == [] and has_note(found, "first 15 s")


def test_the_callers_mask_is_left_alone(stream, inventory):
    values = stream[0].data.astype(float)
    values[5] = np.nan
    stream[0].data = np.ma.array(values, mask=np.zeros(len(values), bool))
    arraystation.detect(stream, inventory)
    assert not stream[0].data.mask.any()


@pytest.mark.parametrize("converted", [1, 20])
def test_check_blames_no_sensor_for_its_unit(stream, inventory, converted):
    mixed = scaled(stream[:converted], 1e-9) + stream[converted:]
    result = arraystation.check(mixed, inventory)
    assert result.faults == ()
    assert list(result.passed_over) == [stream[0 if converted == 1 else -1].id]


def test_check_finds_a_dead_channel_in_any_unit(stream, inventory):
    stream = scaled(stream, 1e-9)
    stream[3].data *= 0
    stream[4].remove_sensitivity(inventory).data[:] = 0
    result = arraystation.check(stream, inventory)
    assert [(f.fault, *f.channels) for f in result.faults] == [("dead", stream[3].id, stream[4].id)]
    assert has_note(result, "not in raw counts")
    assert {each.level_db for each in result.noise} == {None}


def test_the_blind_time_after_a_change_of_metadata_is_named(stream, inventory):
    changed = inventory.copy()
    site = changed[0][0]
    site.channels.append(later := site[0].copy())
    site[0].end_date = later.start_date = ONSET - 2
    assert has_note(arraystation.detect(stream, changed), f"change at {str(ONSET - 2)[:19]}")
    assert not has_note(arraystation.detect(stream, inventory), "change at")
