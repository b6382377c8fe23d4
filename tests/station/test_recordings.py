from fractions import Fraction

import numpy as np
import pytest

from station.recordings.gaps import without_gaps
from station.recordings.rates import intended_rate
from station.recordings.runs import RawRun

NOISE = np.random.default_rng(2).integers(-500, 500, 200)


@pytest.mark.parametrize("rate_hz", [3, 6, 15, 30, 60, 75, 120, 128, 150, 256, 300, 512])
def test_an_interval_in_microseconds_or_32_bits_gives_the_whole_rate(rate_hz):
    for interval_s in (round(1 / rate_hz, 6), float(np.float32(1 / rate_hz))):
        assert intended_rate(1 / interval_s)[0] == rate_hz


@pytest.mark.parametrize(
    ("stated", "meant", "note"),
    [
        (124.9999924, "125", None),
        (33.333333, "100/3", None),
        (0.0166667, "1/60", None),
        (39.99998, "39.99998", None),
        (99.99, "99.99", None),
        (75.19, "75.19", None),
        (33.33, "100/3", "taken to mean an interval of 0.03 s"),
        (1 / 0.03333, "30", "taken to mean 30 Hz"),
        (1 / 0.0333, "10000/333", "times go wrong by 3.6 s an hour"),
    ],
)
def test_other_rounded_rates_are_mended_or_doubted(stated, meant, note):
    rate_hz, doubt = intended_rate(stated)
    assert rate_hz == Fraction(meant)
    assert note in doubt if note else doubt is None


def parts_of(values):
    parts, _ = without_gaps(RawRun("NO.A0..BHZ", 0, Fraction(1), values))
    return [(part.start_ns // 10**9, len(part.values)) for part in parts]


@pytest.mark.parametrize("fill", [-(2**31), 2**31 - 1, 999_999])
@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
def test_a_fill_value_is_a_gap(fill, dtype):
    values = NOISE.astype(dtype)
    values[:5] = values[50:80] = fill
    assert parts_of(values) == [(5, 45), (80, 120)]


def test_a_signal_that_is_clipped_at_32_bits_is_kept():
    wave = (3e9 * np.sin(np.arange(500) / 20)).clip(-(2**31), 2**31 - 1).astype(np.int32)
    assert parts_of(wave) == [(0, 500)]
