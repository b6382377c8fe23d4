from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.geometry import offsets_km
from station.metadata.spits import spits_sensors
from station.samples import join
from station.times import SECOND_NS

START_NS = 1_700_000_000 * SECOND_NS
SENSORS = spits_sensors()


def at(seconds):
    return START_NS + round(seconds * SECOND_NS)


def counts(ground, first_s, stop_s):
    blocks = ground.blocks(at(first_s), at(stop_s))
    return {f"{b.channel.site}.{b.channel.channel[-1]}": b.samples.astype(float) for b in blocks}


def band(samples, low_hz, high_hz):
    return sosfiltfilt(butter(3, [low_hz, high_hz], "bandpass", output="sos", fs=80), samples)


@pytest.mark.parametrize("rate_hz", [Fraction(80), Fraction(25, 2)])
def test_samples_do_not_depend_on_the_cuts_or_on_when_an_event_is_added(rate_hz):
    sensors = [replace(sensor, rate_hz=rate_hz) for sensor in SENSORS]
    event = SimulatedEvent(at(21), 120, 100)
    whole = GroundMotion(sensors, 1, [event]).blocks(at(0), at(40))
    ground, pieces = GroundMotion(sensors, 1), []
    for second in range(40):
        if second == 20:
            ground.events.append(event)
        pieces += ground.blocks(at(second), at(second + 1))
    for joined, block in zip(join(pieces), join(whole), strict=True):
        assert (joined.start_ns, joined.end_ns) == (at(0), at(40))
        assert np.array_equal(joined.samples, block.samples)


def test_the_seed_matters():
    first, second = (counts(GroundMotion(SENSORS, seed), 0, 10)["SPA0.Z"] for seed in (1, 2))
    assert np.mean(first == second) < 0.05


def test_noise_is_as_hard_to_compress_as_a_real_channel():
    second_differences = np.diff(counts(GroundMotion(SENSORS, 1), 0, 60)["SPB1.Z"], 2)
    groups = np.abs(second_differences[:4000]).reshape(-1, 4).max(axis=1)
    assert 7 <= np.mean(np.ceil(np.log2(groups + 1)) + 1) <= 9.5


def test_microseisms_are_coherent_and_site_noise_is_not():
    made = counts(GroundMotion(SENSORS, 1), 0, 200)
    pair = np.array([made["SPB1.Z"], made["SPB4.Z"]])
    assert np.corrcoef(band(pair, 0.1, 0.4))[0, 1] > 0.85
    assert abs(np.corrcoef(band(pair, 2, 8))[0, 1]) < 0.1


def test_p_is_delayed_by_distance_and_elevation():
    fast = [replace(sensor, rate_hz=Fraction(1000)) for sensor in SENSORS]
    blocks = GroundMotion(fast, 1, [SimulatedEvent(at(1), 90, 400, 3000)]).blocks(at(0), at(3))
    verticals = [row for row, sensor in enumerate(fast) if sensor.is_vertical]
    traces = np.array([blocks[row].samples for row in verticals], float)
    lags_ms = np.array([np.correlate(trace, traces[0], "full").argmax() for trace in traces])
    east_km, _, up_km = offsets_km(fast)[verticals].T
    expected_ms = 1000 * (-east_km / 8.1 + up_km * np.sqrt(4.75**-2 - 8.1**-2))
    assert lags_ms - lags_ms[0] == pytest.approx(expected_ms - expected_ms[0], abs=1.5)


@pytest.mark.parametrize(("site", "north_deg"), [("SPB1", 0), ("SPA0", 27.5)])
def test_p_moves_up_and_away_and_s_across(site, north_deg):
    event = SimulatedEvent(at(1), 70, 100, 300)
    made = counts(GroundMotion(SENSORS, 1, [event]), 0, 16)
    up, north, east = (made[f"{site}.{component}"] for component in "ZNE")
    p, s = slice(80, 240), slice(-200, None)
    away_deg = np.degrees(np.arctan2(east[p] @ up[p], north[p] @ up[p])) + north_deg
    assert away_deg % 360 == pytest.approx(250, abs=2)
    angle = np.radians(70 - north_deg)
    across = east * np.cos(angle) - north * np.sin(angle)
    assert across[s].std() > 20 * across[p].std()


def test_a_sensor_upside_down_counts_the_other_way():
    sensors = [SENSORS[0], replace(SENSORS[3], dip_deg=90)]
    made = counts(GroundMotion(sensors, 1), 0, 100)
    assert np.corrcoef(band(np.array(list(made.values())), 0.1, 0.4))[0, 1] < -0.85


def test_a_great_earthquake_clips_at_24_bits():
    samples = counts(GroundMotion(SENSORS, 1, [SimulatedEvent(at(1), 0, 50, 1e9)]), 0, 5)["SPA0.Z"]
    assert (samples.min(), samples.max()) == (-(2**23), 2**23 - 1)
