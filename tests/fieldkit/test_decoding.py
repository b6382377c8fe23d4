from dataclasses import replace
from fractions import Fraction

import numpy as np
import obspy
import pytest

from fieldkit.raw_files.conversion import write_miniseed
from fieldkit.raw_files.decoding import decode_files
from station.channels import ChannelId
from station.errors import InputError
from tests.support.builders import altered, at, block, data_frame
from tests.support.gcf_builders import flipped, gcf_block, in_slots, noise


@pytest.fixture
def decode(tmp_path):
    def run(*contents):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return decode_files(paths)

    return run


def spans(decoded):
    return [(trace.start_ns, len(trace)) for trace in decoded.traces]


def test_streams_stay_apart(decode):
    names = {
        "XX.6018.02.HHZ": {},
        "XX.6018.12.HHZ": {"rate": 200},
        "XX.6018.22.HHZ": {"system": "ZULU"},
        "XX.6018.02.BHZ": {"rate": 50},
        "XX.6018.04.HHZ": {"stream": "6018Z4"},
        "XX.6018.09.MMN": {"stream": "6018M9", "rate": 4},
        "XX.6018.02.HYX": {"stream": "6018X2"},
        "XX.UNIT.02.HHN": {"stream": "N2"},
    }
    blocks = [gcf_block(0, [row] * 100, **stream) for row, stream in enumerate(names.values())]
    decoded = decode(in_slots(blocks))
    assert {str(t.channel): t.samples[0] for t in decoded.traces} == {
        name: row for row, name in enumerate(names)
    }
    assert decoded.problems == []


def test_blocks_join_across_files_in_any_order_and_repeats_count_once(decode):
    files = [in_slots(map(gcf_block, seconds)) for seconds in ([3, 4, 7], [0, 1, 2, 1, 2, 3])]
    decoded = decode(*files)
    assert (spans(decoded), decoded.problems) == ([(at(0), 500), (at(7), 100)], [])
    expected = np.concatenate([noise(100, seed=second) for second in range(5)])
    assert np.array_equal(decoded.traces[0].samples, expected)


def test_an_overlap_that_differs_is_kept(decode):
    decoded = decode(in_slots([gcf_block(0), gcf_block(1), gcf_block(1, noise(100, seed=9))]))
    assert spans(decoded) == [(at(0), 200), (at(1), 100)]


@pytest.mark.parametrize("lay_out", [in_slots, b"".join])
@pytest.mark.parametrize("offset", [1, 2, 3, *range(4, 12), 13, 14, 15])
@pytest.mark.parametrize("mask", [0x01, 0x04, 0xFF])
def test_a_flipped_header_byte_is_reported(decode, lay_out, offset, mask):
    blocks = [gcf_block(second) for second in range(0, 12)]
    blocks[6] = flipped(blocks[6], offset, mask)
    decoded = decode(lay_out(blocks))
    assert len(decoded.problems) == 1
    assert sum(map(len, decoded.traces)) >= 1100


def test_a_damaged_frame_or_subframe_costs_only_itself(decode):
    frames = [data_frame(None, sequence).raw for sequence in range(4)]
    transformation = 88 + 9
    decoded = decode(
        frames[0] + flipped(frames[1], 200) + altered(frames[2], transformation, 8) + frames[3]
    )
    assert spans(decoded) == [(at(0), 200), (at(30), 200), (at(0), 200), (at(20), 400)]
    damage, subframe = decoded.problems
    assert "CRC is wrong" in damage
    assert "frame 2 of XARR, subframe 1: transformation 9" in subframe


@pytest.mark.parametrize("data", [gcf_block(), data_frame(None, 1).raw], ids=["GCF", "CD-1.1"])
def test_a_file_with_nothing_good_is_still_recognised(decode, data):
    decoded = decode(data[:100])
    assert (decoded.traces, len(decoded.problems)) == ([], 1)


def test_other_formats_are_not_mistaken(decode, reference_data, tmp_path):
    others = [bytes(4096), b"hello\n" * 999, np.random.default_rng(1).bytes(2**20)]
    others.append((reference_data / "arrays/geres_2006_dprk/waveforms.mseed").read_bytes())
    others += [noise(50_000, bits).astype(">i4").tobytes() for bits in (2, 10, 20)]
    for data in others:
        with pytest.raises(InputError, match="holds no GCF blocks"):
            decode(data)


@pytest.mark.parametrize(
    "samples",
    [[5], [2**31 - 1] * 9, [0, 2**29 - 1, 0], [0, 2**29], [-(2**31), 2**31 - 1], noise(5000, 32)],
    ids=len,
)
@pytest.mark.parametrize("rate", ["0.1", "625", "5000"])
def test_miniseed_reads_back_exactly(tmp_path, samples, rate):
    trace = replace(block(0.0625), samples=np.array(samples, np.int32), rate_hz=Fraction(rate))
    write_miniseed([trace], tmp_path / "out.mseed")
    (read,) = obspy.read(tmp_path / "out.mseed")
    assert (read.id, read.stats.starttime.ns) == ("XX.A0..BHZ", at(0.0625))
    assert (read.stats.sampling_rate, read.data.tolist()) == (float(rate), list(samples))


@pytest.mark.parametrize("name", ["XX.A0..sz", "XX.A_0.1.B_Z", "XX.ABCDE.--.Z"])
def test_odd_cd11_names_are_written(tmp_path, name):
    write_miniseed([replace(block(), channel=ChannelId(*name.split(".")))], tmp_path / "out.mseed")
    assert obspy.read(tmp_path / "out.mseed")[0].id == name.replace("_", "-")
