"""Directions on arrays, and in data, that make them hard to measure."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from seismology.arrays.steering import slowness_vector
from seismology.detection.detector import Detector
from station.channels import ChannelId
from station.metadata.geometry import Sensor, offsets_km
from station.samples import SampleBlock
from station.times import SECOND_NS

RATE_HZ, ONSET_S = 40, 40


def ring(count, radius_km):
    places = radius_km / 111.2 * np.exp(2j * np.pi * (np.arange(count) / count + 0.1))
    return [
        Sensor(ChannelId("XX", f"R{row}", "", "BHZ"), z.imag, z.real, 0, Fraction(RATE_HZ))
        for row, z in enumerate(places)
    ]


def arrival(sensors, slowness_s_km, backazimuth_deg, hz=3, seconds=60, rock_km_s=5):
    """The first detection of a strong wave that is the same at every site."""
    random, times_s = np.random.default_rng(1), np.arange(60 * RATE_HZ) / RATE_HZ
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / RATE_HZ)
    band = np.exp(-((np.log((frequencies_hz + 1e-9) / hz) / 0.4) ** 2) / 2)
    since_s = np.maximum(times_s - ONSET_S, 0)
    wave = np.fft.irfft(np.fft.rfft(random.normal(0, 1e4, len(times_s))) * band)
    wave *= (1 - np.exp(-since_s / 0.15)) * np.exp(-since_s / 2)
    upward_s_km = np.sqrt(max(rock_km_s**-2 - slowness_s_km**2, 0))
    delays_s = offsets_km(sensors) @ [
        *slowness_vector(-slowness_s_km, backazimuth_deg),
        upward_s_km,
    ]
    blocks = []
    for sensor, delay_s in zip(sensors, delays_s, strict=True):
        late = np.fft.irfft(np.fft.rfft(wave) * np.exp(-2j * np.pi * frequencies_hz * delay_s))
        counts = np.rint(late + random.normal(0, 30, len(late))).astype(np.int32)
        block = SampleBlock(sensor.channel, 0, sensor.rate_hz, counts)
        blocks.append(block.between(0, round(seconds * SECOND_NS)))
    detector = Detector(sensors)
    return (detector.feed(blocks, blocks[0].end_ns) + detector.finish())[0]


@pytest.mark.parametrize(("count", "radius_km"), [(3, 3.5), (3, 6), (4, 6)])
@pytest.mark.parametrize(("slowness_s_km", "hz"), [(0.06, 1.5), (0.125, 4)])
def test_few_distant_sites_do_not_take_a_delay_for_one_a_window_longer(
    count, radius_km, slowness_s_km, hz
):
    for backazimuth_deg in 20, 97, 215, 337:
        found = arrival(ring(count, radius_km), slowness_s_km, backazimuth_deg, hz)
        assert found.backazimuth_deg == pytest.approx(backazimuth_deg, abs=2)
        assert found.slowness_s_km == pytest.approx(slowness_s_km, abs=0.003)


def test_on_a_slope_the_error_allows_for_slower_rock_than_is_assumed():
    level = ring(8, 1.5)
    sloping = [
        replace(each, elevation_m=1000 + 0.15 * 111_200 * each.longitude_deg) for each in level
    ]
    found = arrival(sloping, 0.06, 180, rock_km_s=3.5)
    assert 5 < abs(found.backazimuth_deg - 180) < 2 * found.backazimuth_error_deg
    assert arrival(level, 0.06, 180, rock_km_s=3.5).backazimuth_error_deg < 2


@pytest.mark.parametrize("left_s", [0.6, 0.8, 1.0, 1.3, 1.6])
def test_the_end_of_the_data_is_not_taken_for_part_of_a_wave(left_s):
    found = arrival(ring(8, 1.5), 0.125, 200, hz=2, seconds=ONSET_S + left_s)
    assert found.slowness_s_km is not None or left_s < 1.3
    if found.slowness_s_km is not None:
        assert abs(found.slowness_s_km - 0.125) < 2.5 * found.slowness_error_s_km


def pulses(sensors, centres_s, seed):
    """The detections in 45 s of noise with short, strong pulses of 3 Hz from 120°."""
    random, times_s = np.random.default_rng(seed), np.arange(45 * RATE_HZ) / RATE_HZ
    delays_s = offsets_km(sensors)[:, :2] @ slowness_vector(-0.125, 120)
    blocks = []
    for sensor, delay_s in zip(sensors, delays_s, strict=True):
        ages_s = times_s - delay_s - np.array(centres_s)[:, None]
        wave = (2000 * np.exp(-((ages_s / 0.6) ** 2) / 2) * np.sin(6 * np.pi * ages_s)).sum(axis=0)
        counts = np.rint(wave + random.normal(0, 20, len(wave))).astype(np.int32)
        blocks.append(SampleBlock(sensor.channel, 0, sensor.rate_hz, counts))
    return Detector(sensors).feed(blocks, blocks[0].end_ns)


@pytest.mark.parametrize("radius_km", [0.6, 0.9])
def test_a_side_lobe_that_triggers_does_not_confirm_itself(radius_km):
    for seed in range(30):
        found = max(pulses(ring(5, radius_km), [20], seed), key=lambda each: each.snr)
        assert found.backazimuth_deg == pytest.approx(120, abs=5), seed


def test_noise_does_not_trigger_as_the_scale_recovers_from_a_wave_at_the_start():
    runs = [pulses(ring(5, 0.6), [2 + seed % 4], seed) for seed in range(40)]
    assert sum(map(len, runs)) <= 1
