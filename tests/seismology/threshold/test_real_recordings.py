"""The threshold at real nuclear tests, and for signals of known size in real noise."""

import numpy as np
import pytest

from benchmarks import threshold_truth as truth

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tests(reference_data):
    return truth.nuclear_tests(reference_data / "arrays" / "nnsn_nuclear_tests")


def test_the_limit_rises_to_the_mb_of_a_nuclear_test(tests):
    found = np.array([(test.mb, *test.limits(test.network())[:2]) for test in tests])
    mb, at, before = found[np.isfinite(found[:, 1])].T
    assert len(mb) == 14 and (abs(at - mb) <= 0.6).mean() >= 0.8
    assert (at - before > 0.8).mean() > 0.8


def test_the_limit_holds_nine_times_in_ten(tests):
    waves = list(truth.real_p_waves(tests[:5]))
    stations = [truth.NoisyStation("yka_2012_okhotsk", site) for site in (0, 6, 12)]
    _, shares = truth.shares_held(stations, waves, 10, np.random.default_rng(1))
    assert 0.85 <= shares[2:].mean() <= 0.97 and shares.min() >= 0.85
