"""Directions that are aliased, or on which the bands disagree."""

import math

import numpy as np
import pytest

from seismology.arrays.fk import best_plane_wave, steer
from seismology.arrays.steering import slowness_vector
from seismology.waveforms.files import read_waveforms
from station.metadata.geometry import offsets_km
from station.metadata.inventory import read_sensors
from station.times import SECOND_NS, parse_time_ns
from tests.support.plane_waves import ONSET_S, Burst, detect_all, record, sites_at


def ring(count, radius_km):
    return sites_at(radius_km * np.exp(2j * np.pi * (np.arange(count) / count + 0.1)))


def strongest(sensors, *bursts, **options):
    found = detect_all(record(sensors, *bursts, **options), sensors)
    return max(found, key=lambda each: each.snr, default=None)


def is_misleading(found, slowness_s_km, backazimuth_deg):
    if found is None or found.slowness_s_km is None:
        return False
    measured = slowness_vector(found.slowness_s_km, found.backazimuth_deg or 0)
    across_s_km = math.radians(found.backazimuth_error_deg or 0) * found.slowness_s_km
    allowed_s_km = max(0.03, 2.5 * found.slowness_error_s_km, 2.5 * across_s_km)
    return math.dist(measured, slowness_vector(slowness_s_km, backazimuth_deg)) > allowed_s_km


def real_array(folder, waveforms, inventory, prefix):
    blocks = [b for b in read_waveforms([folder / waveforms]) if b.channel.site.startswith(prefix)]
    listed = [each for each in read_sensors(folder / inventory) if each.is_vertical]
    return blocks, [each for each in listed if each.channel in {b.channel for b in blocks}]


@pytest.mark.parametrize(("band_hz", "is_aliased"), [((2, 2.01), True), ((1, 4), False)])
def test_one_frequency_is_aliased_on_three_sites_and_two_octaves_are_not(band_hz, is_aliased):
    places_km, frequencies_hz = offsets_km(ring(3, 3)), np.linspace(*band_hz, 12)
    random = np.random.default_rng(1)
    spectra = steer(np.ones((12, 3)), frequencies_hz, places_km, np.array([-0.05, 0.02]))
    spectra *= np.exp(0.2j * random.standard_normal(spectra.shape))
    wave = best_plane_wave(spectra, frequencies_hz, places_km, np.zeros(2), 0.3)
    assert wave.is_aliased == is_aliased


def test_an_aliased_arrival_keeps_its_onset_and_power():
    found = strongest(ring(3, 1.2), Burst(0.125, 40, 100, band_hz=(4, 6), scattered=3))
    assert (found.phase, found.backazimuth_deg, found.slowness_s_km) == ("unknown", None, None)
    assert found.time_ns / SECOND_NS == pytest.approx(ONSET_S, abs=0.5)
    assert 0 < found.relative_power < 1


@pytest.mark.parametrize("radius_km", [8, 20])
def test_three_distant_sites_give_a_slow_wave_its_direction_or_none(radius_km):
    for seed, backazimuth_deg in enumerate(range(10, 360, 45)):
        burst = Burst(0.28, backazimuth_deg, 20, band_hz=(2, 4), scattered=0.7)
        found = strongest(ring(3, radius_km), burst, seed=seed)
        assert not is_misleading(found, 0.28, backazimuth_deg), seed


def test_the_envelopes_settle_a_wave_that_differs_from_site_to_site():
    found = strongest(ring(6, 6), Burst(0.14, 230, 100, band_hz=(3, 8), scattered=3))
    assert found.backazimuth_deg == pytest.approx(230, abs=10)
    assert found.slowness_s_km == pytest.approx(0.14, abs=0.02)


@pytest.mark.parametrize("backazimuth_deg", [30, 90, 200])
def test_thirteen_sites_over_100_km_keep_a_teleseism_s_direction(backazimuth_deg):
    random = np.random.default_rng(backazimuth_deg)
    centres_km = np.repeat([-8 + 38j, 6, -3 - 38j], [4, 5, 4])
    sensors = sites_at(centres_km + random.uniform(-13, 13, (13, 2)) @ [1, 1j])
    burst = Burst(0.06, backazimuth_deg, 10, band_hz=(0.5, 2), scattered=0.4)
    found = strongest(sensors, burst, late_s=random.normal(0, 0.07, 13))
    assert found.backazimuth_deg == pytest.approx(backazimuth_deg, abs=3)
    assert found.slowness_s_km == pytest.approx(0.06, abs=0.004)


@pytest.mark.parametrize("subarray", ["NAO", "NBO", "NC2", "NC3", "NC4", "NC6"])
def test_a_subarray_of_noa_gives_p_its_direction_or_none(reference_data, subarray):
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    found = detect_all(*real_array(folder, "window_1740.mseed", "stations.xml", subarray))
    p_ns = parse_time_ns("2021-01-05T17:42:17Z")
    (p,) = [each for each in found if abs(each.time_ns - p_ns) < 6 * SECOND_NS]
    assert not is_misleading(p, 0.137, 235)


def test_high_frequencies_that_are_common_to_all_channels_do_not_set_the_slowness():
    low, common = Burst(0.08, 100, 300, band_hz=(1, 3)), Burst(0, 0, 60, band_hz=(4, 8))
    for seed in range(5):
        found = strongest(ring(6, 0.3), low, common, seed=seed)
        assert not is_misleading(found, 0.08, 100), seed


def test_ktk_takes_its_slowness_from_the_band_that_fits(reference_data):
    folder = reference_data / "arrays" / "nnsn_nuclear_tests"
    first, *_ = detect_all(*real_array(folder, "USS19881250057.mseed", "USS19881250057.xml", "KTK"))
    assert first.slowness_s_km == pytest.approx(0.079, abs=0.02)
