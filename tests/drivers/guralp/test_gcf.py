import struct
from fractions import Fraction

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.guralp import gcf
from drivers.guralp.gcf_file import read_gcf
from station.errors import FormatError
from station.times import SECOND_NS
from tests.support.builders import T0_NS
from tests.support.gcf_builders import any_samples, flipped, gcf_block, in_slots, noise

SPECIAL = [400, 500, 625, 800, 1000, 1250, 2000, 2500, 4000, 5000]
RATES = [Fraction(rate) for rate in ["0.1", "0.125", "0.2", "0.25", "0.5", 1, 80, 250, *SPECIAL]]


def last_start_ns(rate):
    """The latest start within a second that the rate allows."""
    parts = gcf.RATES[gcf.RATE_CODES[rate]][1]
    return T0_NS + (parts - 1) * SECOND_NS // parts


def obspy_file(folder, samples, rate, start_ns, **options):
    stats = {"sampling_rate": float(rate), "starttime": obspy.UTCDateTime(ns=start_ns)}
    path = folder / "written.gcf"
    obspy.Trace(samples, stats).write(str(path), format="GCF", stream_id="6018N2", **options)
    return path.read_bytes()


# ObsPy writes 800 Hz with the code of 1000 Hz.
@pytest.mark.parametrize("rate", [rate for rate in RATES if rate != 800], ids=str)
@pytest.mark.parametrize(("bits", "compression"), [(7, 4), (15, 2), (30, 1)])
def test_we_read_what_obspy_writes(tmp_path, rate, bits, compression):
    samples = noise(10_000, bits)
    data = obspy_file(tmp_path, samples, rate, last_start_ns(rate), system_id="UNIT")
    found = read_gcf(data)
    (run,) = found.runs
    assert (data[14] & 7, found.problems) == (compression, [])
    assert (run.stream_id, run.rate_hz, run.start_ns) == ("6018N2", rate, last_start_ns(rate))
    assert np.array_equal(run.samples, samples)
    first = gcf.decode_block(data)
    assert first.start_ns == run.start_ns
    assert np.array_equal(first.samples, samples[: len(first.samples)])


@pytest.mark.parametrize(("form", "name"), [(0, "ZIK0ZJ"), (1, "ZZZZZ"), (2, "ZZZZ")])
def test_the_forms_of_system_id(tmp_path, form, name):
    options = {"system_id": name, "sys_type": form, "gain": 8, "digi": 1}
    data = obspy_file(tmp_path, noise(100), 100, T0_NS, **options)
    assert (data[0] >> 6, gcf.decode_block(data).system_id) == (form + 1, name)


@pytest.mark.parametrize("rate", RATES, ids=str)
@pytest.mark.parametrize("bits", [7, 15, 32])
def test_obspy_reads_what_we_write(tmp_path, rate, bits):
    samples, system = noise(240, bits), gcf.extended_system_word("UNIT")
    block = gcf.encode_block(system, "6018N2", last_start_ns(rate), rate, samples)
    (tmp_path / "ours.gcf").write_bytes(in_slots([block]))
    (trace,) = obspy.read(str(tmp_path / "ours.gcf"), format="GCF")
    assert (trace.stats.gcf.system_id, trace.stats.gcf.stream_id) == ("UNIT", "6018N2")
    assert trace.stats.sampling_rate == pytest.approx(float(rate))
    assert abs(trace.stats.starttime.ns - last_start_ns(rate)) < 1000
    assert np.array_equal(trace.data, samples)


@given(any_samples(), st.sampled_from(RATES), st.integers(0, 2**31 - 1))
def test_round_trip(samples, rate, word):
    data = gcf.encode_block(word, gcf.to_base36(word), last_start_ns(rate), rate, samples)
    block = gcf.decode_block(data)
    assert (block.system_word, block.stream_word) == (word, word)
    assert (block.start_ns, block.rate_hz) == (last_start_ns(rate), rate)
    assert np.array_equal(block.samples, samples)


@given(st.binary(max_size=16), st.binary(max_size=1100), st.sampled_from("<>"))
def test_any_bytes_decode_or_are_refused(lead, rest, order):
    data = lead + gcf_block()[len(lead) : 16] + rest
    try:
        block = gcf.decode_block(data, order)
    except FormatError as error:
        assert str(error)
    else:
        assert len(block.samples) or not block.rate_hz


def test_any_flipped_byte_of_the_body_fails_the_check():
    data = gcf_block()
    for offset in range(16, len(data)):
        with pytest.raises(FormatError, match=r"6018Z2 at 2023-11-14T22:13:20.* end-value"):
            gcf.decode_block(flipped(data, offset))


def test_little_endian_blocks():
    fields = struct.unpack(">3I4Bi100hi", gcf_block())
    block = gcf.decode_block(struct.pack("<3I4Bi100hi", *fields), "<")
    assert (block.stream_id, block.start_ns) == ("6018Z2", T0_NS)
    assert np.array_equal(block.samples, noise(100))


def test_a_block_that_starts_in_a_leap_second():
    data = gcf_block()
    block = gcf.decode_block(data[:8] + (9906 << 17 | 86_400).to_bytes(4) + data[12:])
    assert block.in_leap_second
    assert block.start_ns == obspy.UTCDateTime("2017-01-01").ns
