import numpy as np
import obspy
import pytest

from seismology.clipping import clipped_samples


def growing_wave(amplitude):
    return np.rint(amplitude * np.sin(np.arange(100) * 0.71) * np.linspace(0.5, 1, 100))


@pytest.mark.parametrize(
    ("amplitude", "limit"), [(2300, 2047), (3000, 2047), (9e6, 8_387_948), (4e4, 31_000)]
)
def test_the_samples_at_a_limit_are_found(amplitude, limit):
    counts = growing_wave(amplitude).clip(-limit, limit)
    found = clipped_samples(counts)
    assert found.any() and (abs(counts[found]) > 0.99 * limit).all()


@pytest.mark.parametrize(
    "counts",
    [
        growing_wave(1500),
        growing_wave(3),
        np.rint(50_000 * np.sin(np.arange(4000) / 80)),
        np.rint(2040 + 5 * np.sin(np.arange(400))),
        np.rint(1e6 * np.sin(np.arange(400) * np.pi / 5) + np.arange(400) % 37),
        np.r_[growing_wave(30_000), -32_621, 32_608],
        np.full(50, np.nan),
        np.zeros(0),
    ],
    ids=[
        "free",
        "tiny",
        "slow",
        "offset near 12 bits",
        "tone",
        "peaks near 16 bits",
        "missing",
        "empty",
    ],
)
def test_free_signals_are_not_clipped(counts):
    assert not clipped_samples(counts).any()


def test_each_row_is_judged_alone_and_gaps_are_passed_over():
    rows = np.array([growing_wave(9000), growing_wave(9000).clip(-5000, 5000)])
    rows[:, :10] = np.nan
    assert clipped_samples(rows).any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("name", ["ktk_mor_1988_novaya_zemlya", "yka_2012_okhotsk"])
def test_of_real_recordings_only_those_at_their_converters_limit(reference_data, name):
    for trace in obspy.read(reference_data / "arrays" / name / "waveforms.mseed"):
        is_at_limit = abs(trace.data).max() in (2047, 2048)
        assert clipped_samples(trace.data).any() == is_at_limit, trace.id
