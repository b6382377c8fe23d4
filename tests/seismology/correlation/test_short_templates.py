"""Templates with few independent samples, and the best matches below the threshold."""

import json

import numpy as np
import obspy
import pytest

import arraystation
from benchmarks.injection import band_pass
from station.errors import ArgumentError

BAND = 1.4, 3.5
START = obspy.UTCDateTime(2026, 1, 1)


def trace(samples):
    header = {"station": "A", "channel": "SHZ", "sampling_rate": 20, "starttime": START}
    return obspy.Stream([obspy.Trace(np.rint(1000 * samples).astype(np.int32), header)])


EVENT = band_pass(np.random.default_rng(1).standard_normal(200), (1.8, 2.8), 20)
TEMPLATE = trace(EVENT)


def noise_with_repeat(size, length_s=300):
    samples = np.random.default_rng(2).standard_normal(20 * length_s)
    samples[3000:3200] += size * EVENT / EVENT.std()
    return trace(samples)


def test_a_repeat_under_six_rms_counts_if_noise_would_not_give_it():
    found = arraystation.correlate(noise_with_repeat(0.6), TEMPLATE, BAND)
    assert [(each.accepted, each.scaled) for each in found] == [(True, 6)]
    assert found[0].time - START == pytest.approx(150, abs=0.05) and found[0].coefficient < 0.85
    assert any("unrelated event" in note for note in found.notes)


def test_a_higher_threshold_leaves_it_out_and_the_note_names_it():
    found = arraystation.correlate(noise_with_repeat(0.6), TEMPLATE, BAND, threshold=7)
    assert found == []
    assert any("best match is 0." in note and "under 1 %" in note for note in found.notes)


def test_hours_of_noise_give_no_repeat():
    assert arraystation.correlate(noise_with_repeat(0, 4 * 3600), TEMPLATE, BAND) == []


def test_the_best_matches_are_the_same_few_over_several_hours():
    data = noise_with_repeat(2, 3 * 3600)
    few, many = (arraystation.correlate(data, TEMPLATE, BAND, best=n) for n in (3, 20))
    assert [each.accepted for each in few] == [True, False, False] and len(many) == 20
    assert all(each.rejected_for.startswith("below the threshold") for each in few[1:])
    assert sorted(r.coefficient for r in few) == sorted(r.coefficient for r in many)[-3:]


def test_the_command_lists_the_best_matches(cli, tmp_path):
    noise_with_repeat(0).write(tmp_path / "data.mseed", "MSEED")
    TEMPLATE.write(tmp_path / "known.mseed", "MSEED")
    options = "--template", tmp_path / "known.mseed", "--band", *BAND, "--best", 2, "--json"
    found = json.loads(cli("correlate", tmp_path / "data.mseed", *options).stdout)
    assert [each["accepted"] for each in found["detections"]] == [False, False]


@pytest.mark.parametrize("best", [-1, 1.5, "all"])
def test_a_wrong_count_is_refused(best):
    with pytest.raises(ArgumentError, match="best"):
        arraystation.correlate(TEMPLATE, TEMPLATE, BAND, best=best)


def test_a_real_p_wave_is_found_in_its_likeness_at_the_next_sites(reference_data):
    stream = obspy.read(reference_data / "arrays" / "ilar_2017_dprk" / "waveforms.mseed").sort()
    start = obspy.UTCDateTime("2017-09-03T03:39:04")
    template, coefficients = stream[:1].slice(start, start + 10), []
    for other in stream[1:].slice(start - 120, start + 120):
        other.id = template[0].id
        found = arraystation.correlate(obspy.Stream([other]), template, BAND, best=1)
        # The coda matches up to 0.75 too, and must not count.
        assert [r for r in found if r.accepted] == [r for r in found if abs(r.time - start) < 2]
        coefficients += [each.coefficient for each in found if each.accepted]
    assert len(coefficients) == 17 and min(coefficients) < 0.77
