"""`threshold`, on files."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from station.times import SECOND_NS, iso, parse_time_ns
from tests.support.thresholds import ORIGIN_S, SmallArray, with_gain_stated, write_network

# One station's 90 % limit is this far above its reading.
ABOVE = 1.2816 * 0.3
ORIGIN = iso(ORIGIN_S * SECOND_NS)


def four(**own):
    return [SmallArray(name, **own) for name in ("AA", "BB", "CC", "DD")]


@pytest.fixture
def run(cli, tmp_path):
    def run(arrays, *options, status=0, **files):
        wanted = () if "--map" in options else ("--target", "0,0")
        done = cli(
            "threshold",
            *write_network(tmp_path, arrays, **files),
            *wanted,
            *options,
            "--json",
            status=status,
        )
        if status:
            return done.stderr
        result = json.loads(done.stdout)
        steps = result.get("thresholds", ())
        at = {parse_time_ns(e["time"]) // SECOND_NS - ORIGIN_S: e["magnitude"] for e in steps}
        return result | {"at": at}

    return run


@pytest.mark.parametrize("sites", [1, 4])
def test_a_p_wave_reads_as_its_mb_at_its_origin_time(run, sites):
    at = run([SmallArray("AA", sites, events=[(0, 5.5)])])["at"]
    assert at[0] == pytest.approx(5.5 + ABOVE, abs=0.05)
    assert at[-3] == at[0] == at[3]
    assert max(at[-12], at[12]) < 4.3


def test_a_beam_lowers_the_limit_by_the_root_of_its_sensors(run):
    one, beam = (run([SmallArray("AA", n)])["stations"][0]["median_magnitude"] for n in (1, 4))
    assert one - beam == pytest.approx(np.log10(2), abs=0.06)


def test_a_gain_that_is_stated_too_high_is_named_and_does_not_count(run):
    arrays = four(events=[(0, 5.5)], noise_counts=1000)
    right = run(arrays)
    sensors = with_gain_stated([s for each in arrays for s in each.sensors], 20, "BB")
    wrong = run(arrays, sensors=sensors)
    assert right["notes"] == [] and "BB is far quieter" in wrong["notes"][0]
    assert all(wrong["at"][n] == pytest.approx(right["at"][n], abs=0.2) for n in (-40, 0, 40))
    assert run(arrays, "--trust", "bb", sensors=sensors)["at"][-40] < right["at"][-40] - 0.7


def test_one_wrong_sensor_is_left_out_of_its_beam(run):
    array = SmallArray("AA", events=[(0, 5.5)], noise_counts=1000)
    for factor in (10, 0.1):
        sensors = with_gain_stated(array.sensors, factor, "AA2")
        assert run([array], sensors=sensors)["at"][0] == pytest.approx(5.5 + ABOVE, abs=0.05)


def test_of_an_array_that_is_half_dead_the_live_sensors_are_read(run):
    array = SmallArray("AA", events=[(0, 5.5)], noise_counts=1000)
    blocks = array.blocks()[:2] + SmallArray("AA").blocks()[2:]
    assert run([array], blocks=blocks)["at"][0] == pytest.approx(5.5 + ABOVE, abs=0.05)


def test_a_wide_site_near_an_array_allows_for_the_waves_that_miss_its_beam(run):
    array = SmallArray("AA")
    blocks = array.blocks(500)
    narrow, wide = (
        run([array], "--target", "0,33", "--radius", km, blocks=blocks)["stations"][0]
        for km in ("0", "200")
    )
    # Q rises by 0.41 from 2° to 3.8°, and four sensors can lose up to 0.3.
    assert wide["median_magnitude"] - narrow["median_magnitude"] == pytest.approx(0.68, abs=0.12)


def test_a_lone_station_that_is_quieter_than_the_earth_sets_no_limit(run):
    array = SmallArray("AA")
    result = run([array], sensors=with_gain_stated(array.sensors, 100))
    assert set(result["at"].values()) == {None}
    assert "quietest ground on Earth" in result["left_out"]["AA"]


def test_a_wrong_clock_at_one_station_does_not_hide_an_event(run):
    arrays = four(events=[(0, 6)])
    arrays[0].late_s = 40
    assert run(arrays)["at"][0] > 5.9


def spoil(block, first_s, how):
    first, samples = block.index_from(first_s * SECOND_NS), block.samples.copy()
    if how == "gap":
        return [block.part(0, first), block.part(first + 200, len(block))]
    if how == "zeros":
        samples[first : first + 200] = 0
    if how == "line":
        samples[first : first + 200] = np.linspace(-700, 500, 200)
    if how == "faint":
        samples[first - 100 : first + 300] //= 30
    return [replace(block, samples=samples.clip(-2047, 2047) if how == "clipped" else samples)]


@pytest.mark.parametrize("how", ["gap", "zeros", "line", "faint", "clipped"])
def test_there_is_no_limit_where_the_p_would_have_been_lost(run, how):
    array = SmallArray("AA", 1, events=[(0, 6 if how == "clipped" else 3)])
    at = run([array], blocks=spoil(array.blocks()[0], array.arrival_s - 3, how))["at"]
    assert at[0] is None and at[-40] < 4.5 and at[40] < 4.5


def test_a_step_gives_its_worst_second(run):
    array = SmallArray("AA", events=[(0, 5.5)])
    fine, coarse = run([array])["at"], run([array], "--step", "60")["at"]
    for first, magnitude in coarse.items():
        own = [fine[n] for n in range(first, first + 60) if n in fine]
        assert magnitude == (None if None in own else max(own))
    assert len(coarse) == 4
    one, other = (run([array], "--step", each)["stations"] for each in ("1", "600"))
    assert one == other


def test_tuned_bands_and_their_losses_are_used(run, tmp_path):
    array = SmallArray("AA", events=[(0, 5.5)])
    table = "[[station.threshold_band]]\ndistance_deg = [30, 40]\nband_hz = [1, 2.25]\n"
    (tmp_path / "b.toml").write_text(table + "signal_loss_db = 4\nband_loss_db = 6\n")
    at = run([array], "--bands", tmp_path / "b.toml")["at"]
    assert at[0] == pytest.approx(6 + ABOVE, abs=0.05)
    (tmp_path / "c.toml").write_text(f'[[station]]\nname = "PSA"\n{table}')
    assert "is for PSA" in run([array], "--bands", tmp_path / "c.toml", status=2)
    assert run([array], "--bands", f"AA={tmp_path}/c.toml")["at"][0] > 5.5
    assert "say whose" in run(four(), "--bands", tmp_path / "b.toml", status=2)


def test_a_band_that_misses_most_of_p_does_not_make_the_limit_low(run, tmp_path):
    (tmp_path / "b.toml").write_text(
        "[[station.threshold_band]]\ndistance_deg = [30, 40]\nband_hz = [4, 8]"
    )
    array = SmallArray("AA")
    assert run([array], "--bands", tmp_path / "b.toml")["at"][0] > run([array])["at"][0] + 1


def test_the_map_agrees_with_the_trace_and_shows_the_event_where_it_was(run, tmp_path):
    arrays = four(events=[(0, 5.5)])
    options = "--map", ORIGIN, "--region", "-1,1,-11,11", "--cell", "2"
    found = run(arrays, *options, "--plot", tmp_path / "map.png")
    limits = dict(zip(found["longitudes"], found["magnitudes"][0], strict=True))
    assert limits[0] == pytest.approx(run(arrays)["at"][0], abs=0.03)
    assert max(limits[-6], limits[6]) < 4.2
    without = run(arrays, *options, "--without", "AA", "--without", "CC")
    assert [each["name"] for each in without["stations"]] == ["BB", "DD"]
    assert without["magnitudes"][0][2] > limits[-6]
    assert imread(tmp_path / "map.png").std() > 0.1


def test_a_map_has_no_limit_in_the_cores_shadow_and_may_cross_the_date_line(run):
    array = SmallArray("AA", 1)
    options = "--map", ORIGIN, "--region", "-2.5,2.5,120,-170", "--cell", "5"
    found = run([array], *options, blocks=array.blocks(100, 500))
    known = [x for x, m in zip(found["longitudes"], found["magnitudes"][0], strict=True) if m]
    assert found["longitudes"][-1] == 187.5 and known == [122.5, 127.5, 132.5]


def test_the_text_and_the_plot(cli, tmp_path):
    files = write_network(tmp_path, four(events=[(0, 5.5)]))
    (tmp_path / "b.csv").write_text(f"id,time,latitude,longitude,mb\n$x^$,{ORIGIN},0,0,5.5\n")
    options = "--plot", tmp_path / "a.png", "--bulletin", tmp_path / "b.csv"
    done = cli("threshold", *files, "--target", "0,0", *options)
    assert re.search(r"5.7 at most, at 2026-03-01T(11:59:5[89]|12:00:0[01])Z", done.stdout)
    assert imread(tmp_path / "a.png").shape[:2] == (650, 1100)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--target", "0,170"], "AA: it is over 100° away"),
        (["--target", "95,0"], "not a latitude and a longitude"),
        (["--target", "nan,0"], "not a latitude and a longitude"),
        (["--without", "AB"], "there is no station 'AB', only AA"),
        (["--start", "2027-01-01"], "the data tells of origin times from 2026-03-01T11:5"),
        (["--cell", "1"], "--cell: goes with --map"),
        (["--map", "2020-01-01"], "the data does not hold the P of an event at 2020"),
        (["--map", ORIGIN, "--cell", "0.1"], "must be from 0.97° to 5°"),
        (["--map", ORIGIN, "--region", "80,60,0,10"], "south, north, west and east"),
    ],
)
def test_refusals(run, options, words):
    assert words in run([SmallArray("AA")], *options, status=2)


def test_without_a_gain_there_is_no_limit(run):
    array = SmallArray("AA")
    sensors = [replace(each, nm_per_count=None) for each in array.sensors]
    assert "AA: its gain is not known" in run([array], sensors=sensors, status=2)
