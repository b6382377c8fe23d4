"""A wave that is known at every instant, sampled by clocks with each kind of fault."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import obspy
import pytest

from seismology.waveforms.files import read_waveforms
from seismology.waveforms.recording import Recording
from station.recordings.rates import round_rate
from station.times import MINUTE_NS, SECOND_NS
from tests.support.waveform_files import START, make_trace, miniseed

PEAK = 100_000


def wave(times_s):
    return np.rint(PEAK * np.sin(2 * np.pi * 3 * times_s))


def records(ppm, count, length=100, stated_hz=40.0, start_s=0.0):
    """Records of a clock that is slow by `ppm`, each with a true time stamp."""
    times_s = start_s + np.arange(count * length).reshape(count, length) / 40 * (1 + ppm / 1e6)
    return [make_trace(wave(each), start_s=each[0], rate_hz=stated_hz) for each in times_s]


def worst_error_ms(block):
    times_s = (block.start_ns - START.ns) / SECOND_NS + np.arange(len(block)) / float(block.rate_hz)
    return 1000 * np.abs(block.samples - wave(times_s))[12:-12].max() / (PEAK * 2 * np.pi * 3)


def in_windows(recording, minutes):
    edges_ns = [START.ns + each * MINUTE_NS for each in range(0, minutes + 1, 7)]
    return [block for span_ns in pairwise(edges_ns) for block in recording.between(*span_ns)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["long.mseed", "NO.A0..BHZ.D.2021.063"])
@pytest.mark.parametrize("ppm", [50, -20])
def test_records_that_drift_are_read_at_their_true_times(tmp_path, caplog, name, ppm):
    (path := tmp_path / name).write_bytes(miniseed(*records(ppm, 700, 400), encoding="INT32"))
    assert path.stat().st_size > 2**20
    (whole,) = read_waveforms([path])
    assert (whole.rate_hz, worst_error_ms(whole) < 0.6) == (40, True)
    blocks = in_windows(Recording.open([path]), 126)
    assert all(later.start_ns == earlier.end_ns for earlier, later in pairwise(blocks))
    assert np.abs(np.concatenate([each.samples for each in blocks]) - whole.samples).max() < 1000
    assert max(map(worst_error_ms, blocks)) < 0.6
    assert caplog.text.count("NO.A0..BHZ drift from the round rate") == 2


def test_a_gap_in_a_drifting_channel_stays():
    traces = records(100, 100)
    first, second = read_waveforms(obspy.Stream(traces[:50] + traces[51:]))
    assert second.start_ns - first.end_ns == pytest.approx(2.5 * SECOND_NS, abs=0.026 * SECOND_NS)
    assert max(worst_error_ms(first), worst_error_ms(second)) < 0.3


def test_rates_that_differ_between_pieces_give_one_run():
    first = records(-100, 1, 40_000, stated_hz=40.004)
    second = records(25, 1, 40_000, stated_hz=39.999, start_s=1000 * (1 - 1e-4))
    (block,) = read_waveforms(obspy.Stream(first + second))
    assert (block.rate_hz, worst_error_ms(block) < 0.2) == (40, True)


def test_a_rate_that_is_harmlessly_odd_leaves_the_samples_alone(caplog):
    (trace,) = records(0, 1, 4000, stated_hz=40.000016, start_s=0.01)
    (block,) = read_waveforms(obspy.Stream([trace]))
    assert (block.rate_hz, block.start_ns) == (40, trace.stats.starttime.ns)
    assert np.array_equal(block.samples, trace.data)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("found", "meant"),
    [
        ("39.99998", "40"),
        ("19.99", "20"),
        ("0.1000001", "1/10"),
        ("62.49997", "125/2"),
        ("33.33331", "100/3"),
        ("75.19001", "75.19"),
        ("3125/24", "3125/24"),
        ("53/64", "53/64"),
    ],
)
def test_the_round_rate(found, meant):
    assert round_rate(Fraction(found)) == round_rate(Fraction(meant)) == Fraction(meant)


def test_jitter_is_no_drift(caplog):
    traces = records(0, 100)
    for number, trace in enumerate(traces):
        trace.stats.starttime += 0.001 * (number % 2)
    (block,) = read_waveforms(obspy.Stream(traces))
    assert np.array_equal(block.samples, np.concatenate([each.data for each in traces]))
    assert not caplog.messages


def test_long_files_that_each_end_off_the_next_are_doubted(caplog):
    read_waveforms(obspy.Stream(records(50, 3, 144_000)))
    assert "ends up to 0.180 s off the start of the next" in caplog.text


@pytest.mark.parametrize("file_format", ["SAC", "SACXY", "GSE2", "AH", "SH_ASC", "SLIST"])
@pytest.mark.parametrize("rate_hz", [30, 128, 100 / 3])
def test_a_rounded_interval_does_not_move_the_end(tmp_path, caplog, file_format, rate_hz):
    trace = make_trace(np.arange(3000) % 7, rate_hz=rate_hz)
    trace.write(str(path := tmp_path / "a"), file_format)
    (block,) = read_waveforms([path])
    assert float(block.rate_hz) == rate_hz
    assert np.array_equal(block.samples, trace.data)
    assert not caplog.messages
