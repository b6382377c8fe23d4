import numpy as np
import pytest

from seismology.arrays.fk import best_plane_wave, steer
from station.metadata.geometry import offsets_km
from station.metadata.spits import spits_sensors

OFFSETS_KM = offsets_km([sensor for sensor in spits_sensors() if sensor.is_vertical])
FREQUENCIES_HZ = np.arange(2, 8, 1 / 3)
FLAT = np.ones((len(FREQUENCIES_HZ), len(OFFSETS_KM)), complex)


def wave(slowness_s_km):
    return steer(FLAT, FREQUENCIES_HZ, OFFSETS_KM, np.array(slowness_s_km)).conj()


def fit(spectra, offsets_km=OFFSETS_KM, reach_s_km=0.5):
    return best_plane_wave(spectra, FREQUENCIES_HZ, offsets_km, np.zeros(2), reach_s_km)


@pytest.mark.parametrize("slowness_s_km", [(0.0123, -0.0567), (-0.111, 0.089), (0.2, 0.17)])
def test_a_clean_wave_is_found_between_the_points_of_any_grid(slowness_s_km):
    found = fit(wave(slowness_s_km))
    assert found.slowness_s_km == pytest.approx(slowness_s_km, abs=1e-6)
    assert found.relative_power == pytest.approx(1)


def test_rounding_in_the_samples_does_not_move_the_direction():
    random = np.random.default_rng(1)
    for _ in range(30):
        noisy = wave(random.uniform(-0.02, 0.02, 2)) + random.normal(0, 0.3, FLAT.shape)
        rounded = noisy * random.normal(1, 1e-7, FLAT.shape)
        one, other = (fit(each, reach_s_km=0.06).slowness_s_km for each in (noisy, rounded))
        assert one == pytest.approx(other, abs=1e-7)


def test_sensors_in_a_line_give_the_slowness_along_it():
    line_km = OFFSETS_KM * [1, 0, 0]
    found = fit(steer(FLAT, FREQUENCIES_HZ, line_km, np.array([0.1, 0.0])).conj(), line_km)
    assert found.slowness_s_km[0] == pytest.approx(0.1, abs=0.005)
    assert found.covariance[1, 1] > 100 * found.covariance[0, 0]
