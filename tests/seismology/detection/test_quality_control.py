"""Faults of single channels in real data."""

import numpy as np
import pytest

from benchmarks.channel_faults import changes
from seismology.detection.screening import looks_like_noise


@pytest.mark.slow
def test_twenty_faults_in_a_real_hour_add_at_most_one_detection(reference_data, monkeypatch):
    monkeypatch.setenv("ARRAYSTATION_REFERENCE_DATA", str(reference_data))
    ((more, new),) = changes("yka_2012_okhotsk", seeds=[1])
    assert abs(more) <= 1 and new <= 1


def test_the_signal_or_noise_tests_tell_a_wave_from_a_few_loud_sites():
    random = np.random.default_rng(1)
    noise, wave = random.standard_normal((200, 12, 12)), random.standard_normal((200, 1, 12))
    assert np.mean([looks_like_noise(each) for each in noise + wave]) < 0.02
    few = (np.arange(12) < 2)[:, None]
    assert np.mean([looks_like_noise(each) for each in noise + 6 * few * wave]) > 0.7
