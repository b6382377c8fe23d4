"""What the page is given to draw, against signals whose size and time are known."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from obspy import UTCDateTime, read_inventory
from obspy.signal.spectral_estimation import get_nlnm

from fieldkit.scope.gains import ScopeGains, chosen_gain
from fieldkit.scope.history import KEPT_S, RecentSamples
from fieldkit.scope.pictures import plot_picture, status_picture
from station import ChannelId, InputError
from station.health import MASSES, HealthReading
from tests.support.builders import block
from tests.support.scopes import RATE_HZ


def picture(scope, view="traces", columns=300):
    scope.viewer.view = view
    return json.loads(json.dumps(plot_picture(scope.viewer, columns), allow_nan=False))


def tiles(scope):
    return {t["name"]: (t["value"], t["state"]) for t in status_picture(scope.viewer)["tiles"]}


def white_noise(sigma):
    random = np.random.default_rng(1)
    return lambda times_s: random.normal(0, sigma, len(times_s))


def test_one_spike_keeps_its_sign_its_size_and_its_time_at_any_zoom(scope):
    scope.play(30, wave=lambda times_s: -900 * (times_s == 20.5))
    for _ in range(6):
        plot = picture(scope)
        row, column_ms = plot["rows"][0], (plot["end_ms"] - plot["start_ms"]) / 300
        lowest = np.nanargmin(np.array(row["lows"], float))
        half_range, *centre = (float(w.replace(",", "")) for w in row["label"][1:].split()[::3])
        assert row["lows"][lowest] * half_range + sum(centre) == pytest.approx(-900, abs=2)
        spike_ms = scope.start_ns / 1e6 + 20_500
        assert abs(plot["start_ms"] + (lowest + 0.5) * column_ms - spike_ms) <= column_ms
        scope.viewer.press("longer")


@pytest.mark.parametrize(("name", "passed"), [("2-8 Hz", 100), ("0.1-1 Hz", 1000)])
def test_a_filter_passes_its_own_band_and_no_offset(scope, name, passed):
    scope.play(150, wave=lambda t: 5e5 + 100 * np.sin(25 * t) + 1000 * np.sin(2 * t))
    scope.viewer.choose_filter(name)
    row = picture(scope)["rows"][0]
    half_range = float(row["label"].removeprefix("±").removesuffix(" counts").replace(",", ""))
    assert max(row["highs"]) * half_range == pytest.approx(passed, rel=0.05)


def test_a_gap_is_drawn_as_one_until_a_late_block_fills_it(scope):
    scope.play(10)
    scope.time_s += 5
    scope.send(after_s=5)
    scope.play(15)
    row = picture(scope)["rows"][0]
    assert row["gaps"] == [[100, 150]] and set(row["lows"][100:150]) == {None}
    scope.send(scope.block(10, 5))
    plot = picture(scope)
    assert [each["gaps"] for each in plot["rows"]] == [[], [[100, 150]], [[100, 150]]]
    assert plot["end_ms"] == scope.start_ns / 1e6 + 30_000 and scope.alarms() == []


def test_a_dead_line_never_looks_live_even_in_a_pause(scope):
    assert status_picture(scope.viewer)["dead"].startswith("NO DATA YET")
    scope.play(30)
    assert scope.alarms() == [] and {state for _, state in tiles(scope).values()} == {"fine"}
    scope.send(scope.block(29, 1), after_s=10)  # A repeat is no sign of life.
    assert scope.alarms() == ["NO DATA for 10 s"]
    assert {state for _, state in tiles(scope).values()} == {"doubt"}
    assert [row["gaps"] for row in picture(scope)["rows"]] == [[[200, 300]]] * 3
    scope.viewer.press("pause")
    scope.changes = {"fault": "the port is gone"}
    scope.send(after_s=1)
    assert scope.alarms() == ["NO DATA for 11 s: the port is gone"]


def test_a_silent_a_flat_and_a_clipped_channel_are_each_named(scope):
    scope.play(10)
    for second in range(10, 20):
        flat, clipped = np.full(RATE_HZ, 17), np.arange(RATE_HZ) + 2**23 - RATE_HZ
        blocks = (
            scope.block(second, 1, "BHN", samples=flat),
            scope.block(second, 1, samples=clipped),
        )
        scope.send(*blocks, after_s=1)
    scope.viewer.choose_filter("2-8 Hz")
    assert scope.alarms() == ["NO DATA: BHE", "CLIPPED: BHZ", "FLAT: BHN"]
    assert [row["warning"] for row in picture(scope)["rows"]] == ["CLIPPED", "FLAT", "NO DATA"]


@pytest.mark.parametrize(
    ("by_s", "words"), [(3e8, "forward by 9 years"), (-3e8, "back by 9 years")]
)
def test_the_traces_follow_a_clock_that_jumps_and_say_so(scope, by_s, words):
    scope.play(10)
    scope.time_s += int(by_s)
    scope.play(10)
    assert picture(scope)["end_ms"] == pytest.approx(
        scope.start_ns / 1e6 + 1000 * scope.time_s, abs=1
    )
    wrong_time, jump = scope.viewer.alarms(scope.viewer.sensor)
    assert wrong_time.startswith("TIME is 9 years") and jump.startswith(f"TIME JUMPED {words}")


def test_a_pause_holds_the_picture_and_can_be_moved(scope):
    scope.play(60)
    scope.viewer.press("pause")
    held = picture(scope)
    scope.play(5)
    assert picture(scope) == held
    scope.viewer.press("earlier")
    assert picture(scope)["end_ms"] == held["end_ms"] - 15_000
    scope.viewer.press("pause")
    assert picture(scope)["end_ms"] == held["end_ms"] + 5000


def test_bigger_says_when_a_trace_leaves_its_row(scope):
    scope.play(30)
    assert picture(scope)["rows"][0]["warning"] is None
    scope.viewer.press("bigger")
    assert picture(scope)["rows"][0]["warning"] == "OFF SCALE"
    scope.viewer.press("fit")
    assert picture(scope)["rows"][0]["warning"] is None


def test_the_spectrum_is_in_counts_until_the_gain_is_known(scope):
    scope.play(120, wave=white_noise(100))
    counts_db, plot = 10 * math.log10(2 * 100**2 / RATE_HZ), picture(scope, "spectrum")
    assert plot["models"] is None and "press Gain" in plot["words"][-1]
    assert np.median(plot["curves"][0]["db"]) == pytest.approx(counts_db, abs=0.5)

    scope.session.gains.chosen = dict.fromkeys(
        scope.viewer.sensor.channels, chosen_gain("", "", 1e9)
    )
    plot = picture(scope, "spectrum")
    hz, db = (np.array(plot["curves"][0][key]) for key in ("hz", "db"))
    assert np.median(db - 20 * np.log10(math.tau * hz / 1e9)) == pytest.approx(counts_db, abs=0.5)
    periods_s, low_db = get_nlnm()
    theirs = np.interp(plot["models"]["hz"], 1 / periods_s, low_db)
    assert np.abs(theirs - plot["models"]["low_db"]).max() < 1


def test_a_spectrum_that_no_ground_could_give_is_doubted(scope):
    scope.play(200, wave=white_noise(2))
    gain = chosen_gain("STS-2-HG", "HRD24", None)
    scope.session.gains.chosen = dict.fromkeys(scope.viewer.sensor.channels, gain)
    assert "BHZ, BHN, BHE: quieter than any ground" in picture(scope, "spectrum")["words"][0]


def test_an_inventorys_gain_is_obspys_and_only_for_what_it_lists(tmp_path):
    inventory, path = read_inventory().select(station="FUR", channel="BHZ"), tmp_path / "fur.xml"
    inventory.write(path, "STATIONXML")
    gains, hz, data = ScopeGains(path), np.array([0.01, 0.2, 3]), block(channel="GR.FUR..BHZ")
    response = inventory.get_response("GR.FUR..BHZ", UTCDateTime(data.start_ns / 1e9))
    theirs = np.abs(response.get_evalresp_response_for_frequencies(hz, "ACC"))
    assert gains.of(data).at(hz) == pytest.approx(theirs, rel=0.02)
    assert "does not list GR.FUR..BHZ on 1970" in gains.of(replace(data, start_ns=0))
    assert "does not list" in gains.of(replace(data, channel=ChannelId.parse("GR.WET..BHZ")))


@pytest.mark.parametrize("counts", [0, -6e8, math.inf, math.nan])
def test_an_impossible_gain_is_refused(counts):
    with pytest.raises(InputError, match="such as 6e8"):
        chosen_gain(None, None, counts)


def test_the_spectrogram_puts_a_tone_at_its_frequency_and_time(scope):
    scope.play(120, wave=lambda t: np.sin(t**2) * 5 + 3000 * np.sin(math.tau * 7.3 * t) * (t > 60))
    row = picture(scope, "spectrogram")["rows"][0]
    levels_db = np.array(row["levels_db"], float)
    edges_hz = np.geomspace(row["low_hz"], row["high_hz"], levels_db.shape[1] + 1)
    loudest = levels_db[90].argmax()
    assert edges_hz[loudest] < 7.3 < edges_hz[loudest + 1]
    assert levels_db[50, loudest] + 40 < levels_db[70, loudest]
    assert np.isnan(levels_db[-1]).all()


def test_health_goes_by_the_reports_verdicts_and_by_its_age(scope):
    scope.readings |= {MASSES[1]: -80, HealthReading.GPS_LOCK: 0}
    del scope.readings[HealthReading.SUPPLY_V]
    scope.play(3)
    assert tiles(scope) == {
        "Masses Z N E": ("+3 -80 +3 %", "bad"),
        "GPS": ("no lock", "bad"),
        "Supply": ("unknown", "doubt"),
        "Line errors": ("0", "fine"),
    }
    assert "Centre the masses" in scope.alarms()[0]
    scope.age_s = 3600
    scope.play(1)
    assert tiles(scope)["GPS"] == ("no lock", "doubt") and scope.alarms() == []


@pytest.mark.parametrize("every_s", [60, 61], ids=["unbroken", "with gaps"])
def test_a_day_of_samples_takes_no_more_room_than_half_an_hour(every_s):
    history = RecentSamples()
    for start_s in range(0, 86_400, every_s):
        history.add(block(start_s, 60), start_s)
    assert KEPT_S <= sum(map(len, history.pieces)) / 20 <= KEPT_S + 60
    assert history.pieces[-1].end_ns == block(start_s, 60).end_ns
