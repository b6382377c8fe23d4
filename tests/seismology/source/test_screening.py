import json
import math
from dataclasses import replace

import numpy as np
import obspy
import pytest
import scipy

from benchmarks.source_studies import nuclear_test_scores, surface_wave_readings
from seismology.bulletins.reported import ReportedOrigin
from seismology.events import AmplitudeReading, Onset, Place
from seismology.magnitudes import AmplitudeMeter, MagnitudeWindow
from seismology.magnitudes.amplitudes import SHORT_PERIOD
from seismology.responses import Responses
from seismology.source.autoregression import fit_autoregression
from seismology.source.estimates import median_error
from seismology.source.known_origin import event_in_recording
from seismology.source.screening import screen_event
from seismology.waveforms.recording import InMemory
from station.metadata.inventory import read_sensors
from station.metadata.writing import write_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS
from tests.support.field_builders import write_blocks
from tests.support.known_source import (
    DEPTH_KM,
    ORIGIN_NS,
    ORIGIN_OPTION,
    PLACE,
    distant_block,
    distant_sensors,
)

SENSORS = distant_sensors()


@pytest.fixture(scope="module")
def inventory(tmp_path_factory):
    path = tmp_path_factory.mktemp("screening") / "stations.xml"
    write_sensors(SENSORS, path, flat_to_acceleration=True)
    return path


@pytest.fixture
def screened(inventory):
    sensors = read_sensors(inventory)

    def screen(blocks, depth_km=DEPTH_KM):
        origin, source = ReportedOrigin(ORIGIN_NS, *PLACE, depth_km), InMemory(blocks)
        event, meters = event_in_recording("a", origin, source, sensors, Responses(inventory))
        return screen_event(event, lambda onset: meters[onset.station.name])

    return screen


def recorded(ms, **options):
    return [distant_block(each, ms, **options) for each in SENSORS]


def clipped(blocks, at_counts):
    return [replace(each, samples=each.samples.clip(-at_counts, at_counts)) for each in blocks]


def test_the_coefficients_have_the_reports_signs_and_honest_errors():
    # Subarray 01A's noise in table J.1: X(t) - 1.68 X(t-1) + 0.97 X(t-2) - 0.18 X(t-3) = Z(t).
    white = np.random.default_rng(0).normal(size=(300, 300))
    noise = scipy.signal.lfilter([1], [1, -1.68, 0.97, -0.18], white)[:, 100:]
    models = [fit_autoregression(each) for each in noise]
    mean = np.mean([each.coefficients for each in models], axis=0)
    assert mean == pytest.approx([1.68, -0.97, 0.18], abs=0.03)
    assert 0.85 < np.mean([abs(each.a1 - 1.68) < 1.645 * each.a1_error for each in models]) < 0.95


@pytest.mark.parametrize("frequency_hz", [0.3, 1, 4])
def test_the_ground_is_seen_as_by_the_documented_seismometer(inventory, frequency_hz):
    sensor, times_s = read_sensors(inventory)[0], np.arange(2400) / 20
    counts = (
        -(frequency_hz**2) * 100 * np.sin(math.tau * frequency_hz * times_s) / sensor.nm_per_count
    )
    block = SampleBlock(sensor.channel, ORIGIN_NS, sensor.rate_hz, counts.astype(np.int32))
    meter = AmplitudeMeter([sensor], Responses(inventory), InMemory([block]).between)
    span = ORIGIN_NS + 60 * SECOND_NS, ORIGIN_NS + 80 * SECOND_NS
    trace, _ = meter.beam(MagnitudeWindow(SHORT_PERIOD, Onset(Place("", 0, 0), 0, "P"), *span), 10)
    gain = frequency_hz**3 / abs(1 - frequency_hz**2 + 1.4j * frequency_hz)
    gain /= math.sqrt((1 + (0.2 / frequency_hz) ** 8) * (1 + (frequency_hz / 4.75) ** 8))
    assert trace.std() * math.sqrt(2) == pytest.approx(100 * gain, rel=0.03)


def test_a_surface_wave_gives_its_ms_and_the_scores_follow_their_formulas(screened):
    found = screened(recorded(4.5))
    mb, ms, score, x1, x2 = found.scores.values()
    assert (ms.value, ms.bound, found.missing) == (pytest.approx(4.5, abs=0.05), "", {})
    # Veith and Clawson's Q is about 3.3 at these distances, for 200 nm from peak to peak at 1 s.
    assert mb.value == pytest.approx(math.log10(200) + 3.3, abs=0.1)
    assert score.value == pytest.approx(ms.value - mb.value + 0.64)
    assert score.error == pytest.approx(math.hypot(mb.error, ms.error))
    signal = np.median([each.signal.a1 for each in found.models])
    coda = np.median([each.coda.a1 - each.noise.a1 for each in found.models])
    assert (x1.value, x2.value) == pytest.approx((mb.value - signal / 2, ms.value + coda / 2))


def test_noise_that_hides_the_surface_wave_gives_an_upper_bound(screened):
    quiet, loud = (screened(recorded(2.0, noise_nm=each)).scores for each in (15, 150))
    assert [quiet[key].bound for key in quiet] == ["", "upper", "upper", "", "upper"]
    assert 2.0 < quiet["ms"].value < 3.4
    assert loud["ms"].value - quiet["ms"].value == pytest.approx(1, abs=0.1)


def test_one_station_that_sees_a_wave_does_not_outvote_quiet_ones_that_do_not(screened):
    ms = screened([recorded(5.0)[0], *recorded(2.0)[1:]]).scores["ms"]
    assert ms.bound == "upper" and ms.value < 3.5


def test_a_clipped_p_leaves_an_upper_bound_and_two_lower_bounds_leave_nothing(screened):
    found = screened(clipped(recorded(2.0, p_nm=3000), 1_000_000))
    assert (found.scores["mb"].bound, found.scores["score"].bound) == ("lower", "upper")
    assert "clipped" in found.missing["x1"]
    found = screened(clipped(recorded(8.5, p_nm=3000), 1_000_000))
    assert (found.scores["mb"].bound, found.scores["ms"].bound) == ("lower", "lower")
    assert "both lower bounds" in found.missing["score"]


def test_a_window_that_nothing_covers_gives_no_bound(screened):
    assert "unbroken data in its window" in screened(recorded(4.5, length_s=1100)).missing["ms"]
    assert "deeper than 60 km" in screened(recorded(4.5), depth_km=65).missing["ms"]
    assert "quieter than the Earth" in screened(recorded(0, noise_nm=0.01)).missing["ms"]
    found = screened(recorded(4.5, p_nm=0))
    assert "3 times the noise" in found.missing["mb"] and list(found.scores) == ["ms"]


@pytest.mark.parametrize("how", ["zeros", "line", "spike", "step"])
def test_a_filled_gap_is_no_quiet_ground_and_a_glitch_no_surface_wave(screened, how):
    block = recorded(5.0 if how in ("zeros", "line") else 2.0)[0]
    first, stop = (block.index_from(ORIGIN_NS + each * 10**9) for each in (850, 1180))
    samples = block.samples.copy()
    if how in ("zeros", "line"):
        samples[first:stop] = np.linspace(0, 900 * (how == "line"), stop - first)
    else:
        samples[first : first + 1 if how == "spike" else None] += 3_000_000
    assert "unbroken data" in screened([replace(block, samples=samples)]).missing["ms"]


def test_the_bound_allows_for_a_wave_that_comes_late(screened):
    quiet, loud = recorded(2.0)[0], recorded(5.0, p_nm=0, noise_nm=0)[0]
    late = np.roll(loud.samples, 330 * round(loud.rate_hz))
    assert screened([replace(quiet, samples=quiet.samples + late)]).scores["ms"].value > 4.9


def test_stations_close_together_count_for_less_than_those_far_apart():
    near, far = ([Place("", 0, step * number) for number in range(9)] for step in (0.1, 40))
    alone = median_error([5], near[:1], 0.3)
    assert alone == pytest.approx(0.3)
    assert (
        median_error([5] * 9, far, 0.3)
        < 0.4 * alone
        < 0.75 * alone
        < median_error([5] * 9, near, 0.3)
    )


@pytest.mark.slow
@pytest.mark.parametrize("lead_s", [300, 1500])
def test_real_noise_is_seldom_read_as_a_surface_wave(lead_s):
    readings = surface_wave_readings(0, lead_s)
    assert sum(isinstance(each, AmplitudeReading) for each in readings) < 0.06 * len(readings)


@pytest.mark.slow
def test_a_real_explosion_has_the_usgs_mb_and_noise_like_the_reports(reference_data):
    ((usgs, found),) = nuclear_test_scores(reference_data / "arrays/nnsn_nuclear_tests", "CHI1995")
    assert abs(found.scores["mb"].value - usgs) < found.scores["mb"].error < 0.3
    assert "no channel has a known broadband response" in found.missing["ms"]
    # Table J.1 has means from 1.42 to 1.80, with a scatter of 0.1 to 0.3.
    assert 1.3 < np.median([each.noise.a1 for each in found.models]) < 2.0


@pytest.mark.slow
def test_the_command_takes_an_origin_or_a_bulletin(cli, tmp_path, inventory):
    write_blocks(recorded(2.0), data := tmp_path / "data.mseed")
    words = "screen", data, "--inventory", inventory, "--json"
    printed = cli(*words, "--origin", ORIGIN_OPTION, "--plot", tmp_path / "s.png")
    (given,) = json.loads(printed.stdout)["events"]
    assert given["score"]["bound"] == "upper" and given["score"]["value"] < -1
    other = ORIGIN_OPTION.replace(str(obspy.UTCDateTime(ns=ORIGIN_NS).year), "1999")
    rows = f"name,time,latitude,longitude,depth_km\nold,{other}\n1,{ORIGIN_OPTION}\n"
    (bulletin := tmp_path / "origins.csv").write_text(rows)
    assert json.loads(cli(*words, "--bulletin", bulletin).stdout)["events"] == [given]
    (refused,) = json.loads(cli(*words, "--origin", other, status=1).stdout)["refused"]
    assert "no listed vertical has data" in refused["reason"]
    assert "not a time and a place" in cli(*words, "--origin", "41,129", status=2).stderr
