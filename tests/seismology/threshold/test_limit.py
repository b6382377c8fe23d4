"""The network's limit from given readings."""

import numpy as np
import pytest
from scipy import optimize, stats

from seismology.threshold.limit import StationChoices, StationReadings, network_limit


def limit(magnitudes, before=None, noise=None, clipped=(), quietest=None, **choices):
    magnitudes = np.array(magnitudes, float).reshape(len(magnitudes), -1)
    before = magnitudes if before is None else np.broadcast_to(np.c_[before], magnitudes.shape)
    quietest = before if quietest is None else np.c_[quietest]
    is_clipped = np.zeros(magnitudes.shape, bool)
    is_clipped[list(clipped)] = True
    noise = np.c_[np.ones(len(magnitudes)) if noise is None else np.array(noise, float)]
    names = list("ABCDEFGHIJKLMNOPQRST"[: len(magnitudes)])
    scatters = np.full(magnitudes.shape, 0.3)
    readings = StationReadings(names, magnitudes, before, quietest, is_clipped, scatters, noise)
    return network_limit(readings, StationChoices(**choices)).magnitudes.squeeze()


@pytest.mark.parametrize("noise", [[4], [4, 4], [3.8, 4.1, 4.5, 6], [4] * 10, [3, 5, 5, 5]])
def test_in_noise_it_is_the_published_formula(noise):
    def chance_seen(m):
        return 1 - np.prod(1 - stats.norm.cdf((m - np.array(noise)) / 0.3))

    published = optimize.brentq(lambda m: chance_seen(m) - 0.9, 0, 9)
    assert limit(noise) == pytest.approx(published, abs=0.01)


@pytest.mark.parametrize("count", [1, 3, 12])
@pytest.mark.parametrize("above_noise", [0, 0.4, 2])
def test_it_holds_nine_times_in_ten_for_an_event_of_any_size(count, above_noise):
    random = np.random.default_rng(count)
    noise = random.uniform(4, 4.6, count)
    mb = limit(noise) + above_noise + 0.02
    readings = np.maximum(noise[:, None], random.normal(mb, 0.3, (count, 4000)))
    assert 0.85 < (limit(readings, noise) >= mb).mean() < 0.94


def test_a_clipped_or_silent_station_sets_no_limit():
    assert limit([3, np.nan, 5], clipped=[0]) == pytest.approx(limit([5]), abs=0.01)
    assert np.isnan(limit([3, np.nan], clipped=[0]))


def test_a_station_that_is_far_the_quietest_is_raised_and_then_not_counted():
    assert limit([3.4, 4, 4], noise=[0.25, 1, 1]) == pytest.approx(limit([3.9, 4, 4]), abs=0.01)
    # However near it is.
    assert limit([1, 4, 4], noise=[0.1, 1, 1]) == pytest.approx(limit([4, 4]), abs=0.01)
    trusted = limit([2, 4, 4], noise=[0.01, 1, 1], trusted=frozenset("A"))
    assert trusted == pytest.approx(limit([2]), abs=0.01)


def test_a_station_that_is_only_nearer_keeps_its_worth():
    assert limit([2, 4, 4]) == pytest.approx(limit([2]), abs=0.01)


def test_a_station_that_is_left_out_may_cast_doubt_but_cannot_vouch():
    assert np.isnan(limit([2, 4], noise=[0.01, 1], without=frozenset("B")))
    two_dead = limit([2, 2, 4], noise=[0.01, 0.01, 1], without=frozenset("A"))
    assert two_dead == pytest.approx(limit([4]), abs=0.01)


def test_a_wrong_clock_does_not_hide_an_event_in_a_coda():
    assert limit([3.6, 6, 6, 6], [3.6, 5.7, 5.7, 5.7], quietest=[3.5] * 4) > 5.6
    # Two stations that the coda has not reached bear each other out.
    assert limit([3.6, 3.6, 6, 6, 6], [3.6, 3.6, 6, 6, 6], quietest=[3.5] * 5) < 3.8


def test_a_station_that_misses_what_the_others_see_does_not_hide_it():
    assert limit([4, 6, 6, 6], [4, 4, 4, 4]) > 5.9
    # Nor when those have clipped.
    assert limit([4, 6, 6], [4, 4, 4], clipped=[1, 2]) > 5.7


def test_a_local_event_at_one_station_leaves_the_limit_to_the_others():
    assert limit([7, 4, 4, 4, 4], [4] * 5) < limit([4]) + 0.05


def test_a_stations_term_is_taken_off():
    assert limit([4.5], terms=(("A", 0.5),)) == pytest.approx(limit([4]), abs=0.01)
