import numpy as np
import pytest
from scipy import signal

from seismology.beams.weighted import weighted_beam

NOISE, SIGNAL = slice(0, 800), slice(800, None)
SECTIONS = signal.butter(3, (1, 3), "bandpass", output="sos", fs=20)


def in_band(random, *shape):
    values = signal.sosfilt(SECTIONS, random.standard_normal((*shape[:-1], shape[-1] + 100)))
    return values[..., 100:] / 0.455


def arrival(random, size, spread):
    """The traces, the wave in them, and each one's true amplitude and noise."""
    amplitudes, levels = np.exp(spread * random.standard_normal((2, 12)))
    wave = np.r_[np.zeros(800), size * in_band(random, 60)]
    traces = np.outer(amplitudes, wave) + levels[:, None] * in_band(random, 12, 860)
    return traces, wave, amplitudes, levels


@pytest.mark.slow
@pytest.mark.parametrize(("size", "spread"), [(1.5, 0.3), (10, 0.3), (1.5, 0)])
def test_weights_and_gains_are_unbiased_and_their_errors_cover_the_truth(size, spread):
    random, rows = np.random.default_rng(1), []
    for _ in range(120):
        traces, wave, amplitudes, levels = arrival(random, size, spread)
        found = weighted_beam(traces, NOISE, SIGNAL)
        by = np.array([found.weights, np.ones(12), 1 / levels])
        own_db, *others_db = 10 * np.log10((by @ amplitudes) ** 2 / (by**2 @ levels**2))
        gains = np.array([found.over_plain, found.over_scaled])
        off_db = gains[:, 0] - (own_db - np.array(others_db))
        best = amplitudes / levels**2
        is_covered = abs(found.weights - best / best.mean()) < 2 * found.weight_errors
        scale = found.trace @ wave / (wave @ wave) / amplitudes.mean()
        rows.append([*off_db, *(abs(off_db) < 2 * gains[:, 1]), is_covered.mean(), scale])
    means = np.mean(rows, axis=0)
    assert means[:2] == pytest.approx([0, 0], abs=0.12)
    assert means[2:5].min() > 0.87
    assert means[5] == pytest.approx(1, abs=0.03)


def test_noise_alone_has_no_gain_and_too_little_has_no_beam():
    traces = in_band(np.random.default_rng(1), 12, 860)
    found = weighted_beam(traces, NOISE, SIGNAL)
    assert (found.over_plain, found.over_scaled) == (None, None)
    assert weighted_beam(traces[:2], NOISE, SIGNAL) is None
    assert weighted_beam(traces, slice(0, 200), SIGNAL) is None
    assert weighted_beam(traces * np.c_[np.arange(12)], NOISE, SIGNAL) is None
