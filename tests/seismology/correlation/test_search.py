"""The correlation detector on synthetic repeats."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.injection import crossing, wave_train, with_waves
from seismology.arrays.steering import slowness_vector
from seismology.beams.recipe import Band
from seismology.correlation.peaks import interpolate_peak
from seismology.correlation.search import Search
from seismology.correlation.templates import make_template, read_template_folder
from seismology.waveforms.recording import InMemory
from sim.ground import GroundMotion
from station.errors import InputError
from station.metadata.spits import spits_sensors
from station.status import ChannelStatus, Flag
from station.times import SECOND_NS
from tests.support.builders import at
from tests.support.field_builders import write_blocks

SENSORS = [sensor for sensor in spits_sensors() if sensor.is_vertical]
BAND = Band(3, 6)
NOISE = GroundMotion(SENSORS, 1).blocks(at(0), at(400))
TRAIN = 3000 * wave_train(np.random.default_rng(1), (2, 8), 80, np.exp(-np.arange(1200) / 400))


def wave(backazimuth_deg=40, size=1.0, late_s=0.0):
    waves = crossing(TRAIN, SENSORS, np.array(slowness_vector(0.15, backazimuth_deg)), 80)
    turns = np.exp(-2j * np.pi * late_s * np.fft.rfftfreq(waves.shape[1], 1 / 80))
    return size * np.fft.irfft(np.fft.rfft(waves) * turns)


DATA = with_waves(
    NOISE, {at(50): wave(), at(150): wave(size=0.01, late_s=0.005), at(300): wave(130)}
)
CUTS = [block.between(at(49), at(64)) for block in DATA]
SEARCH = Search([make_template("mine", CUTS, BAND, magnitude=3.0)], SENSORS)


def repeats(blocks, search=SEARCH, span_s=(0, 400)):
    return list(search.repeats(InMemory(blocks).between, *map(at, span_s)))


def accepted_s(found):
    return [round((each.time_ns - at(0)) / SECOND_NS, 1) for each in found if not each.rejected_for]


def test_a_repeat_a_hundred_times_smaller_is_timed_and_sized():
    master, repeat = (each for each in repeats(DATA) if not each.rejected_for)
    assert (master.time_ns, master.coefficient) == (at(49), pytest.approx(1, abs=0.005))
    assert repeat.time_ns == pytest.approx(at(149.005), abs=2e6)
    assert (master.magnitude, repeat.magnitude) == pytest.approx((3, 1), abs=0.05)


def test_the_same_wave_from_another_side_is_rejected_by_its_slowness():
    slow = Search([make_template("mine", CUTS, Band(1.5, 4))], SENSORS, threshold=4)
    (other,) = repeats(DATA, slow, (295, 305))
    assert "slowness" in other.rejected_for and other.slowness_s_km == pytest.approx(0.21, abs=0.03)


def test_without_coordinates_the_other_tests_still_run():
    found = repeats(DATA, replace(SEARCH, sensors=()))
    assert accepted_s(found) == [49, 149]
    assert {each.slowness_s_km for each in found} == {None}


def test_results_do_not_depend_on_the_spans():
    pieces = [r for s in range(0, 400, 50) for r in repeats(DATA, span_s=(s - 0.99, s + 49.01))]
    assert pieces == repeats(DATA)


def test_a_spike_a_gap_and_a_calibration_on_single_channels_change_nothing():
    spiky, broken, calibrating, *rest = DATA
    spiky = replace(spiky, samples=spiky.samples + 10**8 * (np.arange(len(spiky)) == 17_000))
    faulty = [spiky, broken.between(at(0), at(152)), broken.between(at(240), at(400))]
    faulty.append(replace(calibrating, status=ChannelStatus(Flag.CALIBRATING)))
    found = repeats(faulty + rest)
    assert accepted_s(found) == [49, 149]
    assert [each.channels for each in found[:2]] == [8, 7]


def test_data_at_another_rate_than_the_template():
    halved = [replace(b, rate_hz=Fraction(40), samples=b.samples[::2]) for b in DATA[:4]]
    assert accepted_s(repeats(halved + DATA[4:])) == [49, 149]


@pytest.mark.parametrize("offset", [-0.5, -0.2, 0, 0.4])
def test_a_peak_between_samples(offset):
    assert interpolate_peak(*0.7 * np.cos(1.3 * (np.arange(-1, 2) - offset))) == pytest.approx(
        (offset, 0.7)
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("mine.mseed,6,3", "must rise"),
        ("mine.mseed,30,60", "half the rate"),
        ("absent.mseed,3,6", "absent.mseed"),
        ("mine.mseed,3,high", "high_hz"),
    ],
)
def test_a_wrong_table_of_templates_is_named_by_its_line(tmp_path, row, cause):
    write_blocks(CUTS, tmp_path / "mine.mseed")
    (tmp_path / "templates.csv").write_text(f"file,low_hz,high_hz\n{row}\n")
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read_template_folder(tmp_path)


@pytest.mark.parametrize("span_s", [(49, 64), (48, 65), (45, 70)])
def test_a_file_that_is_hardly_longer_than_the_template(span_s):
    assert accepted_s(repeats([block.between(*map(at, span_s)) for block in DATA])) == [49]


def test_a_short_template_in_a_narrow_band_finds_itself_and_no_noise():
    short = make_template("short", [b.between(at(50), at(53)) for b in DATA[:3]], Band(2, 4))
    assert accepted_s(repeats(DATA, Search([short]), (0, 140))) == [50]


def test_a_short_gap_on_every_channel():
    spans_s = [(0, 155), (155.5, 400)]
    broken = [block.between(*map(at, span_s)) for block in DATA for span_s in spans_s]
    assert accepted_s(repeats(broken)) == [49, 149]


@pytest.mark.parametrize(("factor", "dip_deg"), [(10, -90), (-1, 90), (-4, 90)])
def test_a_repeat_keeps_its_size_when_the_sensors_have_been_swapped_or_reversed(factor, dip_deg):
    data = with_waves(NOISE, {at(50): wave(), at(150): wave(size=0.1)})
    for block in data:
        block.samples[block.index_from(at(100)) :] *= factor
    epochs = [replace(each, end_ns=at(100)) for each in SENSORS] + [
        replace(s, start_ns=at(100), nm_per_count=s.nm_per_count / abs(factor), dip_deg=dip_deg)
        for s in SENSORS
    ]
    search = replace(SEARCH, sensors=epochs)
    found = [
        r for r in search.repeats(InMemory(data).between, at(120), at(200)) if not r.rejected_for
    ]
    assert [each.magnitude for each in found] == [pytest.approx(2.0, abs=0.02)]
